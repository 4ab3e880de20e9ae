"""Which delays of a levelling line system the daemon notices, and how often it sees one in vain.

Run it as `python -m tests.benchmarks.levelling [LINKS]`. Each link has four subchannels with
drifted lasers and spread powers, at the default timing. It gets one run of `guided`, and is then
watched for an hour and a half.
"""

import asyncio
import logging
import math
import sys
from collections import Counter
from unittest.mock import patch

import numpy as np
import structlog

from supertune._daemon.orders import TriggerOrder
from supertune_common.virtual_time import run_virtual
from supertune_sim._plant.line import Line
from tests.agent.rig import running_daemon

DELAYS = ("1 s", "3 min", "5 min", "8 min", "11 min", "15 min", "1 h")
TIME_CONSTANTS_MIN = (1, 5, 20)
LINES = {
    **{f"levels after {t}": {"level_after": t} for t in DELAYS},
    "does not level": {},
    "does not level, and wanders": {"wander": "0.2 dB", "wander_time": "1000 s"},
}


async def verdict(line, seed):
    simulation = {"laser_offsets": None, "power_spread": "1 dB", "seed": seed, **line}
    async with running_daemon(simulation=simulation, power_range="2 dB", min_snr="5 dB") as rig:
        supervisor = rig.daemon.supervisors["sc"]
        await TriggerOrder().carry_out(supervisor)
        await rig.until(lambda: supervisor.last_run)
        if supervisor.last_run.reason == "power_levelled":
            return "in the run"
        for _ in range(90):
            await asyncio.sleep(60)
            if supervisor.last_run.reason == "power_levelled":
                return "afterwards"
        return "not said"


def gradually(time_s):
    """In place of the simulated line's own levelling, which is all at once."""
    as_launched = Line._power_changes_db

    def changes_db(self, tunings, now_s):
        launched_db = np.array(as_launched(self, tunings, now_s)) - self.power_offsets_db
        then_s, taken_db = vars(self).get("levelled", (now_s, launched_db))
        taken_db = taken_db + (launched_db - taken_db) * -math.expm1(
            min(then_s - now_s, 0) / time_s
        )
        self.levelled = max(now_s, then_s), taken_db
        return tuple(np.round(launched_db - taken_db + self.power_offsets_db, 2))

    return patch.object(Line, "_power_changes_db", changes_db)


def count(name, line, links):
    counts = Counter(run_virtual(verdict(line, seed)) for seed in range(int(links)))
    print(f"{name}: {dict(counts)}", flush=True)


def main(links=6):
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    for name, line in LINES.items():
        count(name, line, links)
    for minutes in TIME_CONSTANTS_MIN:
        with gradually(60 * minutes):
            # A delay that never ends has the line worked out afresh at each sample.
            count(f"levels gradually, in {minutes} min", {"level_after": "1 d"}, links)


if __name__ == "__main__":
    main(*sys.argv[1:])
