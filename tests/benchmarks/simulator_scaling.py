"""How the split-step grows with spans or symbols, and the fast model with a network's size."""

import functools
import tracemalloc

from supertune_sim import build_model, load_scenario
from tests.benchmarks.targets import Targets, cpu_seconds
from tests.simulator.models.links import chain, snr_db

SYMBOLS = 4096


def simulate(link, symbols):
    """Build a model and evaluate it once, as `supertune simulate` does."""
    snr_db(build_model(link, symbols=symbols), link)


def peak_mb(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    short = load_scenario("modern-4x32")
    long = short.model_copy(update={"elements": short.elements * 10})
    jobs = {
        "2 spans, 4,096 symbols": functools.partial(simulate, short, SYMBOLS),
        "20 spans": functools.partial(simulate, long, SYMBOLS),
        "40,960 symbols": functools.partial(simulate, short, 10 * SYMBOLS),
    }
    seconds = cpu_seconds(*jobs.values(), repeats=3)
    memory_mb = [peak_mb(job) for job in jobs.values()]
    for name, taken, peak in zip(jobs, seconds, memory_mb, strict=True):
        print(f"modern-4x32, {name:<24}{taken:>7.2f} s{peak:>7.0f} MB")
    targets = Targets()
    for index, what, most in ((1, "spans", 12), (2, "symbols", 15)):
        targets.at_most(f"Time for ten times the {what}", seconds[index] / seconds[0], most, "x")
        ratio = memory_mb[index] / memory_mb[0]
        targets.at_most(f"Memory for ten times the {what}", ratio, 11, "x")
    networks = [chain(count, receiver="equalizer") for count in (26, 256)]
    calls = [functools.partial(snr_db, build_model(one, "fast"), one) for one in networks]
    small_s, large_s = cpu_seconds(*calls)
    print(f"The fast model: {small_s * 1e3:.1f} ms for 26 channels, {large_s * 1e3:.0f} ms for 256")
    targets.at_most("Its time for ten times the channels", large_s / small_s, 15, "x")
    targets.exit()


if __name__ == "__main__":
    main()
