"""python -m tests.benchmarks.optimizers [--quick] [--plot docs/img/optimizers.png]"""

import argparse
import json
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks.cases.table import add_optimizer_option
from tests.benchmarks.optimizers import report
from tests.benchmarks.optimizers.trials import decision_times_ms, plan_jobs, run_job

# The optimiser was developed on seeds below 1000. Keep these for published figures.
FIRST_SEED = 10_000


def main():
    parser = argparse.ArgumentParser(description="Compare the optimisers on seeded links.")
    parser.add_argument("--links", type=int, default=200, help="links a row, for `guided`")
    parser.add_argument("--quick", action="store_const", dest="links", const=2, help="2 links")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--methods", default="", help="only those that this regex finds")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    parser.add_argument("--records", type=Path, help="keep the runs here, and resume from it")
    parser.add_argument("--plot", type=Path, help="draw the plot here")
    add_optimizer_option(parser)
    arguments = parser.parse_args()
    threadpool_limits(1)
    jobs = list(
        plan_jobs(
            arguments.links,
            arguments.first_seed,
            re.compile(arguments.methods).search,
            arguments.optimizer,
        )
    )
    records = run_all(jobs, arguments.jobs, arguments.records)
    groups = report.grouped(records)
    retunes = report.retune_table(report.grouped(records, out_of_service=True))
    print(report.table(groups), report.healthy_table(groups), retunes, sep="\n\n", end="\n\n")
    print(*report.notes(groups), sep="\n")
    for size, runs in ((4, 10), (10, 3), (32, 1)):
        seeds = range(arguments.first_seed, arguments.first_seed + runs)
        times_ms = np.concatenate([decision_times_ms(size, seed) for seed in seeds])
        print(
            f"CPU time of a decision, {size} subchannels: median {np.median(times_ms):.0f} ms, "
            f"longest of {len(times_ms)} {times_ms.max():.0f} ms"
        )
    if arguments.plot:
        report.plot(groups, arguments.plot)


def run_all(jobs, processes, path):
    """The file has one line for each job that is done, in order."""
    lines = path.read_text().splitlines() if path and path.exists() else []
    with ProcessPoolExecutor(processes, initializer=threadpool_limits, initargs=(1,)) as pool:
        for records in pool.map(run_job, jobs[len(lines) :]):
            lines.append(json.dumps(records))
            if path:
                with path.open("a") as file:
                    print(lines[-1], file=file)
            print(f"\r{len(lines)} of {len(jobs)} links", end="", file=sys.stderr)
    print(file=sys.stderr)
    return [record for line in lines for record in json.loads(line)]


if __name__ == "__main__":
    main()
