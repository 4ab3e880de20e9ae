"""Thirty simulated days of drifting lasers, with the real daemon and without it.

Run as `python -m tests.benchmarks.month`.
"""

import asyncio
import tempfile
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from supertune._daemon.daemon import Daemon
from supertune._daemon.sole_ownership import SoleOwnership
from supertune._logs import configure_logs
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune_common.virtual_time import run_virtual
from tests.agent.rig import BY_HAND, Rig, config
from tests.benchmarks.process import resident_mb
from tests.benchmarks.targets import Targets

DAYS, LOOK_S, SEEDS = 30, 300, (11, 12, 13)
TRIGGERS = {"drop": "0.5 dB"}


@dataclass
class Month:
    shortfalls_db: np.ndarray
    runs: int
    growth_mb: float


async def month(seed, triggers, drift_per_day):
    """The lasers are tuned once at the start, in every case, and then left to drift."""
    simulation = {"seed": seed, "laser_offsets": None, "drift_per_day": drift_per_day}
    settings = config(
        simulation={**simulation, "metrics": ["snr"]},
        device={"sample_interval": "60 s"},
        triggers=triggers,
        settle="60 s",
        window="180 s",
        range="12 GHz",
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Journal.open(Path(folder) / "journal.db")) as journal,
    ):
        rig = Rig(Site(settings), journal)
        daemon = Daemon(rig.site, journal, SoleOwnership(journal, simulated=True))
        await daemon.adopt_all(await daemon.ownership.claims(settings))
        daemon.supervisors["sc"].trigger(BY_HAND)
        await rig.until(lambda: daemon.supervisors["sc"].last_run, 86_400)
        if not triggers:
            await daemon.stop()
        shortfalls_db, memory_mb = [], []
        for _ in range(DAYS * 86_400 // LOOK_S):
            await asyncio.sleep(LOOK_S)
            shortfalls_db.append(rig.shortfall_db())
            memory_mb.append(resident_mb())
        await daemon.stop()
        growth_mb = memory_mb[-1] - memory_mb[len(memory_mb) // 10]
        return Month(np.array(shortfalls_db), len(rig.runs()) - 1, growth_mb)


def report(label, months):
    shortfalls_db = np.concatenate([one.shortfalls_db for one in months])
    share = 100 * np.mean(shortfalls_db <= 1)
    runs = np.mean([one.runs for one in months])
    figures = (
        f"{share:.2f}% | {np.mean(shortfalls_db):.2f} | {shortfalls_db.max():.2f} | {runs:.0f}"
    )
    print(f"| {label} | {figures} |", flush=True)
    return share


def main():
    configure_logs("error")
    print(
        "| | Within 1 dB | Mean shortfall (dB) | Worst (dB) | Runs a month |\n|---|---|---|---|---|"
    )
    tended = [run_virtual(month(seed, TRIGGERS, "300 MHz")) for seed in SEEDS]
    share = report("Agent", tended)
    report("No agent", [run_virtual(month(seed, {}, "300 MHz")) for seed in SEEDS])
    still = [run_virtual(month(SEEDS[0], TRIGGERS, "0 MHz"))]
    report("Agent, no drift", still)
    targets = Targets()
    targets.at_least("Time within 1 dB of the optimum", share, 99, "%")
    targets.at_most("Runs without drift", still[0].runs, 0, "")
    targets.at_most("Memory growth from day 3 to 30", max(m.growth_mb for m in tended), 5, "MB")
    targets.exit()


if __name__ == "__main__":
    main()
