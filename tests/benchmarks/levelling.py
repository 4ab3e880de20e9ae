"""Which delays of a levelling line system the daemon notices, and how often it sees one in vain.

Run it as `python -m tests.benchmarks.levelling [LINKS]`. Each link has four subchannels with
drifted lasers and spread powers, at the default timing. It gets one run of `guided`, and is then
watched for an hour and a half.
"""

import asyncio
import logging
import sys
from collections import Counter

import structlog

from supertune._daemon.orders import TriggerOrder
from supertune_common.virtual_time import run_virtual
from tests.agent.rig import running_daemon

DELAYS = ("1 s", "3 min", "5 min", "8 min", "11 min", "15 min", "1 h")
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


def main(links=6):
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    for name, line in LINES.items():
        counts = Counter(run_virtual(verdict(line, seed)) for seed in range(int(links)))
        print(f"{name}: {dict(counts)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
