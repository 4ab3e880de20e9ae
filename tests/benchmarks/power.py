"""Launch power with frequency, and alone, beside two optimisers from libraries.

Run as `python -m tests.benchmarks.power [--links N] [--rows REGEX]`. The rivals need the extra
`bench`.
"""

import numpy as np

from supertune._control.gate import Gate
from supertune._model.group import PER_DB
from tests.agent.groups import one_passband, with_powers
from tests.agent.guided.physics import CENTER_MHZ
from tests.benchmarks.cases.case import STEP_DB, STEP_MHZ, CaseBench
from tests.benchmarks.cases.draw import PHYSICS, draw_case
from tests.benchmarks.cases.table import hold_to, optimizer_and_method, run_rows
from tests.benchmarks.optimizers.rivals import Walker, spend_budget
from tests.benchmarks.targets import Targets

BOTH, ALONE = "with frequency", "power alone"
RANGE_DB = 2.0
RIVAL_BUDGETS = {"CMA-ES": 150, "Bayesian": 60}
SHARES = {
    (4, BOTH): 1,
    (10, BOTH): 0.5,
    (4, ALONE): 1,
    **{(size, name): 0.05 for size in (4, 10) for name in RIVAL_BUDGETS},
}
MOST_MEASUREMENTS = {(4, BOTH): 18, (10, BOTH): 28, (4, ALONE): 10}


def trial(physics, size, method, seed):
    optimizer, method = optimizer_and_method(method)
    # With ten subchannels the outer lasers have far to go.
    range_mhz = 0 if method == ALONE else 12_000
    bench = CaseBench(
        draw_case(physics, size, 1, seed, range_mhz=range_mhz, power_range_db=RANGE_DB), seed
    )
    if method in RIVAL_BUDGETS:
        return bench.judge(*_run_rival(method, bench))
    after = bench.tune(optimizer=optimizer).after
    return bench.judge(after.frequencies_mhz, after.powers_dbm)


def _run_rival(name, bench):
    """It goes through the same gate, and one unit of its search is one step of either kind."""
    case, size = bench.case, bench.case.size
    shift_mhz = case.passbands[0]["center_mhz"] - CENTER_MHZ
    plan = (case.start_mhz - shift_mhz, case.passbands[0]["width_mhz"], case.rates_gbd)
    group = one_passband(*plan, case.range_mhz, max_step_mhz=STEP_MHZ)
    step = round(STEP_DB * PER_DB)
    planned = np.rint(case.start_dbm * PER_DB).astype(int)
    group = with_powers(group, planned, round(RANGE_DB * PER_DB), step)
    start = tuple(setting.plan for setting in group.settings)

    def split(at):
        return np.add(at[:size], shift_mhz), np.divide(at[size:], PER_DB)

    gate, units = Gate.for_group(group).starting_at(start), np.repeat([STEP_MHZ, step], size)
    walker = Walker(
        lambda at: bench(*split(at)).min(), gate, units, RIVAL_BUDGETS[name], bench.seed
    )
    return split(spend_budget(name, walker))


def main():
    rows = {(physics, *row): share for row, share in SHARES.items() for physics in PHYSICS}
    results, targets = run_rows(__doc__.splitlines()[0], trial, rows, 60, (BOTH, ALONE)), Targets()
    for row, runs in results.items():
        if most := MOST_MEASUREMENTS.get(row[1:]):
            hold_to(targets, row, runs, most, 0.2, dips=row[2] == BOTH)
    off_db = max(runs["total_db"].max() for runs in results.values())
    targets.at_most("Total power off its start, at any measurement", off_db, 0.1, "dB")
    targets.exit()


if __name__ == "__main__":
    main()
