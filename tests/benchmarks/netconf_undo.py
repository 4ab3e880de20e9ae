"""How long a move that hurts keeps a receiver dark, and how long a run keeps a device locked.

Run it as `python -m tests.benchmarks.netconf_undo`. The dark times are those of the real driver
on the lab, in real time, with the undo and with the straight way home alone. The locks are those
of simulated devices at the default timing, on virtual time.
"""

import asyncio
import statistics
import tempfile
from contextlib import ExitStack, closing
from itertools import groupby
from pathlib import Path
from unittest.mock import AsyncMock, patch

import yaml

from supertune._config.root import Config
from supertune._run.controller import RunController
from supertune._run.mover import Mover
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune._store.local_claims import MemoryClaim
from supertune_common.virtual_time import run_virtual
from supertune_drivers._netconf.device import NetconfDevice
from supertune_sim._lab import Lab, ShelfOptions
from supertune_sim._lab.standalone.configuration import configuration
from supertune_sim._plant import Fault
from tests.agent.control.strategies import Scripted
from tests.agent.rig import BY_HAND, one_controller
from tests.benchmarks.netconf_move import quiet

NAME = "west-east"
SAMPLE_S = 0.2
# Every laser goes up by 2 GHz. Then the first closes in on the second, which puts the light out.
SHIFTS_MHZ = [*((mhz,) * 4 for mhz in (500, 1000, 1500, 2000)), (2500, 2000, 2000, 2000)]
CLOSEST_MHZ = 100
SEEDS = range(10)


async def dark_s(fault, folder):
    """From the move until the two lasers are apart for good, while the agent stays connected."""
    async with Lab(shelves=ShelfOptions(sample_interval_s=SAMPLE_S)) as lab:
        keys = yaml.safe_load(configuration(lab, "netconf", state_dir=folder, range_mhz=6000))
        keys["superchannels"][NAME] |= {"min_snr": "3 dB", "tuning_time": "1 s"}
        network, home = lab.network, lab.network.setpoints_mhz(NAME)

        def is_close():
            at = network.setpoints_mhz(NAME)
            return (at[0] - home[0]) - (at[1] - home[1]) > CLOSEST_MHZ

        with closing(Journal.open(None)) as journal:
            async with Site(Config.model_validate(keys)) as site:
                setup = site.setup(NAME)
                script = [tuple(map(sum, zip(home, one, strict=False))) for one in SHIFTS_MHZ]
                script = [(*one, *home[len(one) :]) for one in script]
                setup.optimizer = lambda memory: lambda problem: Scripted(script)
                setup.receivers.start()
                controller = RunController(setup, MemoryClaim(), journal, lambda run, news: None)
                run = asyncio.create_task(controller.optimize(BY_HAND))
                times_s = []
                while not run.done() or is_close():
                    await asyncio.sleep(0.005)
                    if is_close():
                        if not times_s:
                            network.inject(Fault(kind="dark", device="east", duration_s=1))
                        if fault and not times_s:
                            network.inject(Fault(kind=fault, device="west", duration_s=600))
                        times_s.append(asyncio.get_running_loop().time())
                assert run.result().reason == "dark"
                return times_s[-1] - times_s[0]


async def locked(seed):
    """One run's length, and each stretch of it in which a commit waited, in seconds."""
    async with one_controller(simulation={"seed": seed}) as rig:
        run, seconds = asyncio.create_task(rig.optimize()), []
        while not (await asyncio.wait([run], timeout=1))[0]:
            seconds.append(bool(rig.network.shelves["west"].unconfirmed_mhz()))
        return len(seconds), [len(list(group)) for is_on, group in groupby(seconds) if is_on]


def main():
    quiet()
    for fault in (None, "refuse"):
        for has_undo in (False, True):
            with ExitStack() as stack:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                if not has_undo:
                    stack.enter_context(patch.object(Mover, "reversal", lambda self: None))
                    never = AsyncMock(return_value=False)
                    stack.enter_context(patch.object(NetconfDevice, "undo_unconfirmed", never))
                seconds = asyncio.run(dark_s(fault, folder))
            device = "refuses further edits" if fault else "takes every edit"
            print(f"{device}, {'with' if has_undo else 'without'} the undo: dark {seconds:.1f} s")
    runs = [run_virtual(locked(seed)) for seed in SEEDS]
    share = sum(sum(stretches) for _, stretches in runs) / sum(length for length, _ in runs)
    length_s = statistics.median(length for length, _ in runs)
    longest_s = statistics.median(max(stretches) for _, stretches in runs)
    print(f"locked for {share:.0%} of {len(runs)} runs; a run takes {length_s / 60:.1f} min")
    print(f"the longest stretch with no free second: {longest_s / 60:.1f} min (medians)")


if __name__ == "__main__":
    main()
