"""Runs the rows of a benchmark on seeded cases, and prints a line for each."""

import argparse
import os
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from supertune import InputError
from supertune._optimizers import load_optimizer, optimizer_name

# The optimiser was developed on other seeds. Keep these for published figures.
FIRST_SEED = 10_000
_COLUMNS = (
    "Physics", "Channels", "Method", "Links", "Whole run", "Gain, dB", "Within 0.2 dB",
    "Within 0.3 dB", "Worst shortfall, dB", "Dip ≤ 0.5 dB",
)  # fmt: skip


def add_optimizer_option(parser):
    def installed(word):
        try:
            load_optimizer(word)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        return optimizer_name(word)

    text = "add rows for this installed optimiser"
    parser.add_argument("--optimizer", type=installed, action="append", default=[], help=text)


def optimizer_and_method(label):
    name, _, method = label.rpartition(": ")
    return name or "guided", method


def run_rows(description, trial, rows, links, tuned=()):
    """`rows` gives each (physics, channels, method) its share of the links.

    The `tuned` methods are run with each `--optimizer` too, as `NAME: METHOD`.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--links", type=int, default=links, help="links in a full row")
    parser.add_argument("--first-seed", "--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--rows", default="", help="only those that this regex finds")
    parser.add_argument("--jobs", type=int, help="processes")
    add_optimizer_option(parser)
    arguments, results = parser.parse_args(), {}
    for name in arguments.optimizer:
        rows |= {(*row[:2], f"{name}: {row[2]}"): rows[row] for row in rows if row[2] in tuned}
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("| " + " | ".join(_COLUMNS) + " |\n" + "|---" * len(_COLUMNS) + "|")
    with ProcessPoolExecutor(arguments.jobs, mp_context=get_context("spawn")) as pool:
        for row, share in rows.items():
            if re.search(arguments.rows, " ".join(map(str, row))):
                count = max(round(share * arguments.links), 1)
                seeds = range(arguments.first_seed, arguments.first_seed + count)
                runs = list(pool.map(trial, *zip(*((*row, seed) for seed in seeds), strict=True)))
                results[row] = {key: np.array([run[key] for run in runs]) for key in runs[0]}
                print(_line(row, results[row]), flush=True)
    return results


def hold_to(targets, row, runs, most_measurements, near_db, *, dips=True):
    what = ", ".join(map(str, row))
    targets.at_most(f"{what}: whole run", np.median(runs["measurements"]), most_measurements, "")
    near = 100 * np.mean(runs["shortfall_db"] <= near_db)
    targets.at_least(f"{what}: within {near_db} dB", near, 90, "%")
    if dips:
        targets.at_least(f"{what}: dip ≤ 0.5 dB", 100 * np.mean(runs["dip_db"] <= 0.5), 90, "%")


def _line(row, runs):
    figures = (
        len(runs["gain_db"]),
        f"{np.median(runs['measurements']):g}",
        f"{np.median(runs['gain_db']):.2f}",
        *(f"{np.mean(runs['shortfall_db'] <= near_db):.0%}" for near_db in (0.2, 0.3)),
        f"{runs['shortfall_db'].max():.2f}",
        f"{np.mean(runs['dip_db'] <= 0.5):.0%}",
    )
    return "| " + " | ".join(map(str, (*row, *figures))) + " |"
