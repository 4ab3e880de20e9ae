"""Both directions of a link in one run, beside one direction alone.

Run as `python -m tests.benchmarks.two_way [--links N]`. docs/figures.md has the results.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from tests.agent.guided.physics import Bench
from tests.agent.guided.two_way import TwoWayBench, two_way
from tests.benchmarks.optimizers.links import make_link, make_reverse_link
from tests.benchmarks.targets import Targets

# The optimiser was developed on seeds below 1000. Keep these for published figures.
FIRST_SEED = 10_000
DRIFT_MHZ, FILTER_MHZ, NEAR_DB = 1500, 1000, 0.2
PHYSICS = ("low-pass", "equalizer", "other-filter")
# These rows count retunes in place of measurements.
OUT_OF_SERVICE = "out of service"
# The physics, how the ends drifted, and the variant. The targets are for the rows without one.
ROWS = [
    *((physics, drift, "") for physics in PHYSICS for drift in ("independent", "opposite")),
    ("low-pass", "independent", "limit 1 GHz"),
    ("low-pass", "opposite", "offset signed the other way"),
    ("low-pass", "independent", "no offset reported"),
    ("low-pass", "independent", "mean"),
    *((physics, "independent", OUT_OF_SERVICE) for physics in PHYSICS),
]
COLUMNS = (
    "Link", "Drift", "Variant", "Links", "End near", "Each direction near", "Largest loss, dB",
    "Past the limit, MHz", "Whole run", "One direction", "Dip ≤ 0.5 dB", "Aborted",
)  # fmt: skip


def make(physics, drift, variant, seed):
    random, objective = np.random.default_rng([seed, 2]), "mean" if variant == "mean" else "min"
    near_mhz, far_mhz = random.uniform(-DRIFT_MHZ, DRIFT_MHZ, (2, 4))
    keys = {
        "limit 1 GHz": {"limit_mhz": 1000},
        "offset signed the other way": {"sign": -1},
        "no offset reported": {"sign": None},
    }
    return two_way(
        make_link(physics, 4, objective, seed),
        make_reverse_link(physics, 4, objective, seed),
        (near_mhz, -near_mhz if drift == "opposite" else far_mhz),
        random.uniform(-FILTER_MHZ, FILTER_MHZ, 2),
        **keys.get(variant, {}),
    )


def trial(job):
    *row, seed = job
    link = make(*row, seed)
    bench = TwoWayBench(link, seed=seed)
    options = {"out_of_service": row[2] == OUT_OF_SERVICE}
    cost = "retunes" if row[2] == OUT_OF_SERVICE else "measurements"
    result, end_mhz = bench.tune(**options)
    end_db = link.values_db(end_mhz)
    return {
        "shortfall_db": link.shortfall_db(end_mhz),
        "each_shortfall_db": (link.values_db(link.optimum_mhz) - end_db).max(),
        "loss_db": (link.values_db(link.start_mhz) - end_db).max(),
        "excess_mhz": bench.worst_offset_excess_mhz if link.sign else np.nan,
        "measurements": getattr(result, cost),
        "alone": getattr(Bench(link.forward, seed=seed).tune(**options), cost),
        "dip_db": bench.dip_db,
        "aborted": result.outcome == "aborted",
    }


def line(row, runs):
    figures = (
        len(runs["alone"]),
        f"{np.mean(runs['shortfall_db'] <= NEAR_DB):.0%}",
        f"{np.mean(runs['each_shortfall_db'] <= NEAR_DB):.0%}",
        f"{max(runs['loss_db'].max(), 0):.2f}",
        f"{max(runs['excess_mhz'].max(), 0):.0f}".replace("nan", ""),
        f"{np.median(runs['measurements']):g}",
        f"{np.median(runs['alone']):g}",
        f"{np.mean(runs['dip_db'] <= 0.5):.0%}",
        runs["aborted"].sum(),
    )
    return "| " + " | ".join(map(str, (*row, *figures))) + " |"


def main():
    parser = argparse.ArgumentParser(description="Tune both directions of seeded links.")
    parser.add_argument("--links", type=int, default=100, help="links a row")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, help="processes")
    parser.add_argument("--rows", type=int, nargs="*", help="only these, counted from 0")
    arguments, results = parser.parse_args(), {}
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.links)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    with ProcessPoolExecutor(arguments.jobs, mp_context=get_context("spawn")) as pool:
        for row in (ROWS[i] for i in arguments.rows or range(len(ROWS))):
            runs = list(pool.map(trial, [(*row, seed) for seed in seeds]))
            results[row] = {key: np.array([run[key] for run in runs]) for key in runs[0]}
            print(line(row, results[row]), flush=True)
    targets = Targets()
    if plain := [runs for row, runs in results.items() if not row[2]]:
        near = min(np.mean(runs["shortfall_db"] <= NEAR_DB) for runs in plain)
        cost = max(np.median(runs["measurements"]) / np.median(runs["alone"]) for runs in plain)
        worst = {key: max(runs[key].max() for runs in plain) for key in ("loss_db", "excess_mhz")}
        targets.at_least("Ending near, in the worst row", 100 * near, 90, "%")
        targets.at_most("Largest loss of a direction", max(worst["loss_db"], 0), 0.1, "dB")
        targets.at_most("Carrier offset past its limit", max(worst["excess_mhz"], 0), 0, "MHz")
        targets.at_most("Measurements against one direction, in the worst row", cost, 1.3, "x")
    targets.exit()


if __name__ == "__main__":
    main()
