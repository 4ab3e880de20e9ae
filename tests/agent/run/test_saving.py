"""What a driver is told of a run: its name with each write, and when its lasers are to stay."""

from unittest.mock import AsyncMock, Mock

from supertune._control.destination import Destination
from supertune_drivers import PermanentError
from tests.agent.rig import BY_HAND, one_controller
from tests.agent.run.test_way_back import AWAY, crash
from tests.support import virtual_time


def saving(rig, **keys):
    device = rig.site.devices["west"]
    device.hold_saving, device.save = Mock(), AsyncMock(**keys)
    return device


@virtual_time
async def test_each_write_names_its_run_and_a_failed_save_spoils_nothing():
    async with one_controller() as rig:
        device = saving(rig, side_effect=PermanentError("no rights"))
        device.write_frequencies = AsyncMock(wraps=device.write_frequencies)
        record = await rig.controller.go_to(Destination(AWAY), BY_HAND, force=True)
        comments = {call.args[0].comment for call in device.write_frequencies.call_args_list}
        assert (record.outcome, comments) == ("restored", {f"supertune {record.id}: rollback"})
        (notice,) = rig.notices("error")
        assert "not saved to startup: no rights" in notice.text


@virtual_time
async def test_nothing_is_saved_until_an_unfinished_run_is_walked_back():
    async with one_controller() as rig:
        device = saving(rig)
        await crash(rig)
        rig.network.shelves["west"].keep(["OCH-1", "OCH-2"])
        rig.inject("refuse", device="west")
        assert (await rig.controller.recover()).result.stranded
        device.hold_saving.assert_called_with(["OCH-1", "OCH-2"])
        device.save.assert_not_called()
        await rig.controller.recover()
        device.save.assert_awaited_once()
