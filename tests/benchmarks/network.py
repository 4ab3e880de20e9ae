"""All the channels of a network at once, beside one passband at a time.

Run as `python -m tests.benchmarks.network [--links N] [--rows REGEX]`.
"""

import tracemalloc

import numpy as np

import supertune
from tests.benchmarks.cases.case import STEP_MHZ, CaseBench
from tests.benchmarks.cases.draw import PHYSICS, draw_case
from tests.benchmarks.cases.table import FIRST_SEED, hold_to, optimizer_and_method, run_rows
from tests.benchmarks.targets import Targets

WHOLE, WITH_POWER, IN_TURN = "whole group", "whole group, with power", "one passband at a time"
FILTERS = {10: 3, 12: 4, 100: 33}
SHARES = {
    (12, WHOLE): 1,
    (12, WITH_POWER): 0.25,
    (12, IN_TURN): 0.5,
    (100, WHOLE): 0.25,
    (100, IN_TURN): 0.1,
}


def trial(physics, size, method, seed):
    optimizer, method = optimizer_and_method(method)
    case = draw_case(physics, size, FILTERS[size], seed, power_range_db=2 * (method == WITH_POWER))
    bench = CaseBench(case, seed)
    if method == IN_TURN:
        return bench.judge(_in_turn(bench))
    after = bench.tune(optimizer=optimizer).after
    return bench.judge(after.frequencies_mhz, after.powers_dbm)


def _in_turn(bench):
    """One round, each filter's channels as a superchannel that knows nothing of the others."""
    case, at_mhz = bench.case, bench.case.start_mhz.copy()
    for passband in case.passbands:
        ones = passband["channels"]

        def measure(own_mhz, ones=ones):
            at_mhz[ones] = own_mhz
            return bench(at_mhz)[ones]

        try:
            supertune.tune(
                measure,
                start_mhz=at_mhz[ones],
                center_mhz=passband["center_mhz"],
                width_mhz=passband["width_mhz"],
                symbol_rate_gbd=case.rates_gbd[ones],
                range_mhz=case.range_mhz - np.abs(at_mhz - case.start_mhz)[ones],
                max_step_mhz=STEP_MHZ,
                seed=bench.seed,
            )
        except supertune.InputError:
            # An earlier turn has pushed a channel past this filter's limits.
            continue
    return at_mhz


def cost_of_deciding(size):
    """The median CPU time of a decision, and the peak of memory in a whole run."""
    timed, traced = (CaseBench(draw_case("foreign", size, FILTERS[size], FIRST_SEED)) for _ in "ab")
    timed.tune()
    tracemalloc.start()
    traced.tune()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([np.median(timed.thinking_s), peak / 1e6])


def main():
    rows = {(physics, *row): share for row, share in SHARES.items() for physics in PHYSICS}
    results, targets = (
        run_rows(__doc__.splitlines()[0], trial, rows, 40, (WHOLE, WITH_POWER)),
        Targets(),
    )
    for row, runs in results.items():
        if row[1:] == (12, WHOLE):
            hold_to(targets, row, runs, 25, 0.2)
        elif row[1:] == (100, WHOLE):
            hold_to(targets, row, runs, 40, 0.3, dips=False)
    if large := [runs for row, runs in results.items() if row[1:] == (100, WHOLE)]:
        longest_s = max(runs["thinking_s"].max() for runs in large)
        targets.at_most("The longest decision for 100 channels", longest_s, 2, "s")
        few, many = cost_of_deciding(10), cost_of_deciding(100)
        for what, unit, a, b in zip(("Time", "Memory"), ("s", "MB"), few, many, strict=True):
            what = f"{what}, from 10 to 100 channels ({a:.3g} to {b:.3g} {unit})"
            targets.at_most(what, b / a, 30, "x")
    targets.exit()


if __name__ == "__main__":
    main()
