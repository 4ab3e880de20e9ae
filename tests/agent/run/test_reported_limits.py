"""The range and the resolution that a device reports."""

import asyncio

import pytest

from supertune._control.destination import Destination
from supertune._run.tuning_limits import reach_mhz
from supertune_drivers import RetryableError
from supertune_drivers.internal.profiles import TuningLimits
from supertune_sim._plant.driver import SimulatedDevice
from tests.agent.rig import BY_HAND, PLANNED, one_controller
from tests.support import virtual_time


@pytest.fixture
def report(monkeypatch):
    def install(**answers):
        async def read_limits(device, channels):
            answer = answers.get(device.name)
            answer = await answer() if callable(answer) else answer
            return dict.fromkeys(channels, answer) if answer else {}

        monkeypatch.setattr(SimulatedDevice, "read_limits", read_limits, raising=False)

    return install


def moves_mhz(rig, device):
    writes = (write for write in rig.our_writes() if write.device == device)
    return {write.new_mhz - PLANNED[int(write.channel[-1]) - 1] for write in writes}


@virtual_time
async def test_a_run_keeps_to_them(report):
    report(west=TuningLimits(range_mhz=600, resolution_mhz=250))
    async with one_controller() as rig:
        assert (await rig.optimize()).outcome == "improved"
        assert moves_mhz(rig, "west") <= {-500, -250, 0, 250, 500}
        assert max(map(abs, moves_mhz(rig, "west"))) == 500
        assert max(map(abs, moves_mhz(rig, "north"))) > 600
        said = list(rig.controller.setup.limits.disagreements(rig.site.config.groups["sc"]))
        assert said == [
            "west/OCH-1 reports steps of 250 MHz, so runs use 250 MHz and not its `resolution`; "
            "set that to 250 MHz (likewise west/OCH-2)",
            "west/OCH-1 reports that it fine-tunes from 193.04765 THz to 193.04885 THz, which is "
            "less than its `range` of 6 GHz; runs keep to that (likewise west/OCH-2)",
        ]


@virtual_time
async def test_a_device_that_failed_to_say_is_asked_again(report):
    answers = [TuningLimits(range_mhz=100), RetryableError("busy")]

    async def answer():
        if isinstance(found := answers.pop(), Exception):
            raise found
        return found

    report(west=answer)
    async with one_controller() as rig:
        await rig.controller.survey()
        await rig.optimize()
        assert max(map(abs, moves_mhz(rig, "west"))) == 100


@virtual_time
async def test_a_forced_rollback_does_not_wait_for_them(report):
    report(north=asyncio.Event().wait)
    async with one_controller() as rig:
        target, began = (PLANNED[0] + 100, *PLANNED[1:]), asyncio.get_running_loop().time()
        await rig.controller.go_to(Destination(target), BY_HAND, force=True)
        assert rig.our_writes()[0].at_s - began < 5


@pytest.mark.parametrize(
    ("limits", "reach"),
    [
        (TuningLimits(2000), (193_046_250, 193_050_250)),
        (TuningLimits(2000, grid_mhz=6250), (193_048_000, 193_052_000)),
        (TuningLimits(2000, center_mhz=193_047_000, grid_mhz=6250), (193_045_000, 193_049_000)),
        (TuningLimits(resolution_mhz=100), None),
    ],
)
def test_where_the_range_counts_from(limits, reach):
    assert reach_mhz(193_048_250, limits) == reach
