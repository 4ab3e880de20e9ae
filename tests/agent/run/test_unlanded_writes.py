import asyncio

import pytest

from supertune_common.errors import ForeignChangeError
from supertune_sim._plant.hooks import WritePoint
from tests.agent.rig import PLANNED, one_controller
from tests.agent.run.test_power import script
from tests.support import virtual_time

TARGET = PLANNED[0] + 1000


async def die_before_the_second_step(rig):
    script(rig.controller, (), mhz=1000)
    west = rig.network.shelves["west"]
    stall = west.hooks.stall(WritePoint.BEFORE_WRITE, skip=1)
    run = asyncio.create_task(rig.optimize())
    await stall.reached.wait()
    run.cancel()
    await asyncio.wait([run])
    return west, lambda: west.apply({"OCH-1": TARGET}, "by hand")


@virtual_time
async def test_a_target_is_not_ours_once_the_device_has_answered_a_later_write():
    async with one_controller() as rig:
        west, set_the_target = await die_before_the_second_step(rig)
        west.hooks.call(WritePoint.BEFORE_READ_BACK, set_the_target)
        assert (await rig.controller.recover()).reason == "foreign_change"
        assert rig.setpoints()[0] == TARGET


@pytest.mark.parametrize("wait_s", [0, 100])
@virtual_time
async def test_a_target_is_ours_until_a_late_read_has_not_shown_it(wait_s):
    async with one_controller() as rig:
        _, set_the_target = await die_before_the_second_step(rig)
        await asyncio.sleep(wait_s)
        rig.inject("lock", device="west", duration="40 s")
        assert (await rig.controller.recover()).result.stranded
        await asyncio.sleep(40)
        set_the_target()
        if wait_s:
            with pytest.raises(ForeignChangeError):
                await rig.controller.recover()
        else:
            assert (await rig.controller.recover()).outcome == "restored"
