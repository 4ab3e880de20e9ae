"""Runs on lines that wander, through `tune()`, which is told nothing of it.

Run as `python -m tests.benchmarks.wander [--links N]`. docs/figures.md has the results.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from tests.agent.guided.physics import Bench
from tests.agent.guided.wandering import wandering
from tests.benchmarks.optimizers.links import FOREIGN, SIMULATED, make_link
from tests.benchmarks.targets import Targets

# The model of the wander was developed on seeds below 1000. Keep these for published figures.
FIRST_SEED = 10_000
PHYSICS = (*SIMULATED, *FOREIGN)
# The optimiser; the own and the common wander in dB, and their memory; the share of the links.
# The targets are for the first row.
ROWS = [
    ("guided", 0.2, 0.2, 20, 1),
    ("guided", 0, 0, 20, 0.3),
    ("guided", 0.1, 0.1, 5, 0.15),
    ("guided", 0.1, 0.5, 100, 0.15),
    ("subgradient", 0.2, 0.2, 20, 0.1),
]
COLUMNS = (
    "Optimiser", "Own, dB", "Common, dB", "Memory", "Links", "Within 0.3 dB", "Within 0.6 dB",
    "Whole run", "Claim holds", "Mean error, dB", "Uncertainty, dB", "Within 1 SD", "Within 2 SD",
)  # fmt: skip


def trial(job):
    optimizer, *wander, seed = job
    link = make_link(PHYSICS[seed % len(PHYSICS)], 4, "min", seed)
    bench = Bench(link, seed=seed, tamper=wandering(seed, *wander))
    result = bench.tune(optimizer=optimizer, step_mhz=500)
    end_mhz = result.after.frequencies_mhz
    return {
        "shortfall_db": link.shortfall_db(end_mhz),
        "measurements": result.measurements,
        "error_db": result.gain_db - (link.value_db(end_mhz) - link.value_db(link.start_mhz)),
        "uncertainty_db": result.gain_uncertainty_db,
        "improved": result.outcome == "improved",
    }


def figures(runs):
    """Those of the uncertainty are over the runs that improved: the rest gained exactly nothing."""
    errors_db, stated_db = (runs[key][runs["improved"]] for key in ("error_db", "uncertainty_db"))
    return (
        *(100 * np.mean(runs["shortfall_db"] <= db) for db in (0.3, 0.6)),
        np.median(runs["measurements"]),
        100 * np.mean(runs["error_db"] <= 0.25),
        errors_db.mean(),
        np.median(stated_db),
        *(100 * np.mean(np.abs(errors_db) <= sigmas * stated_db) for sigmas in (1, 2)),
    )


def main():
    parser = argparse.ArgumentParser(description="Tune seeded links on lines that wander.")
    parser.add_argument("--links", type=int, default=200, help="links in the first row")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, help="processes")
    arguments, results = parser.parse_args(), []
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    cells = "{:.1f}% | {:.1f}% | {:g} | {:.1f}% | {:+.2f} | {:.2f} | {:.0f}% | {:.0f}%"
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    with ProcessPoolExecutor(arguments.jobs, mp_context=get_context("spawn")) as pool:
        for *row, share in ROWS:
            links = max(round(share * arguments.links), len(PHYSICS))
            runs = list(pool.map(trial, [(*row, arguments.first_seed + k) for k in range(links)]))
            results.append(figures({key: np.array([run[key] for run in runs]) for key in runs[0]}))
            print("", *row, links, cells.format(*results[-1]), "", sep=" | ", flush=True)
    near, fairly_near, measurements, holding, *_, covered = results[0]
    targets = Targets()
    targets.at_least("Ending within 0.3 dB", near, 85, "%")
    targets.at_least("Ending within 0.6 dB", fairly_near, 99, "%")
    targets.at_most("Median whole run", measurements, 18, "measurements")
    targets.at_least("Claiming at most 0.25 dB over the truth", holding, 95, "%")
    # 95% are due, and 200 links leave a standard error of 1.6 points.
    targets.at_least("Truth within two stated standard deviations", covered, 92, "%")
    targets.exit()


if __name__ == "__main__":
    main()
