"""`python -m tests.chaos`. Exits 1 if a rule was broken."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from tests.chaos.campaign import SERIES, Tally, play, play_seed, spare_the_collector

_SHOWN = 40
_SEEDS = "17, life-17, oos-17, power-17, group-17, powerlife-17 or real-17"
# Of each series: its title, and how many schedules a worker takes at a time.
_SERIES = {
    "": ("On virtual time", 20),
    "life": ("Lifetimes", 1),
    "oos": ("Out of service", 20),
    "power": ("With launch power", 10),
    "group": ("Groups", 10),
    "powerlife": ("Lifetimes with launch power", 1),
    "real": ("With real processes", 1),
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description="The fault campaign")
    add = partial(parser.add_argument, type=int, metavar="N")
    add("--virtual", default=10_000, help="schedules on virtual time (default: %(default)s)")
    add("--lifetimes", default=200, help="schedules that last weeks (default: %(default)s)")
    add("--out-of-service", default=2000, help="schedules of those (default: %(default)s)")
    add("--power", default=2000, help="schedules with launch power (default: %(default)s)")
    add("--groups", default=2000, help="schedules of a group (default: %(default)s)")
    add("--power-lifetimes", default=100, help="lifetimes with power (default: %(default)s)")
    add("--real", default=100, help="schedules with real processes (default: %(default)s)")
    add("--seed", default=0, help="the first seed of each series (default: %(default)s)")
    add("--workers", default=os.cpu_count(), help="processes (default: one for each core)")
    parser.add_argument("--replay", metavar="SEED", help=f"tell the story of {_SEEDS}")
    options = parser.parse_args()
    if options.replay:
        kind, _, seed = options.replay.rpartition("-")
        if kind not in SERIES or not seed.isdecimal():
            parser.error(f"--replay takes a seed such as {_SEEDS}")
        tally = play(SERIES[kind](int(seed)), narrate=print)
        _show_broken(tally, kind)
        return bool(tally.broken)
    counts = {
        "": options.virtual,
        "life": options.lifetimes,
        "oos": options.out_of_service,
        "power": options.power,
        "group": options.groups,
        "powerlife": options.power_lifetimes,
        "real": options.real,
    }
    if min(*counts.values(), options.seed, options.workers - 1) < 0:
        parser.error("counts and seeds start at 0, and --workers at 1")
    tallies = [_series(count, kind, options) for kind, count in counts.items() if count]
    return any(tally.broken for tally in tallies)


def _series(count, kind, options):
    title, chunk = _SERIES[kind]
    total, seeds = Tally(), range(options.seed, options.seed + count)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(options.workers, get_context("spawn"), spare_the_collector) as pool:
        work = partial(play_seed, series=kind)
        for done, tally in enumerate(pool.map(work, seeds, chunksize=chunk), 1):
            total.add(tally)
            if done % (25 * chunk) == 0:
                print(f"{done} of {count}", file=sys.stderr)
            for seed, rule, what in tally.broken[:1]:
                print(f"seed {seed} breaks {rule}: {what}", file=sys.stderr)
    print(f"\n{title}, seeds {seeds[0]} to {seeds[-1]}")
    for heading, counts in total.counts.items():
        print(f"\n  {heading}")
        for name, number in counts.most_common():
            print(f"  {number:10,.0f}  {name}")
    _show_broken(total, kind)
    return total


def _show_broken(tally, kind):
    firsts = {(seed, rule): what for seed, rule, what in reversed(tally.broken)}
    print(f"\nSchedules with a broken rule: {len({seed for seed, _ in firsts})}")
    for (seed, rule), what in sorted(firsts.items())[:_SHOWN]:
        print(f"  --replay {kind and kind + '-'}{seed}  {rule}: {what}")


if __name__ == "__main__":
    sys.exit(main())
