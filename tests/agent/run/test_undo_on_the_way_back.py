"""A device may undo an unconfirmed move while the other end of a pair is being walked back."""

import asyncio
from dataclasses import replace

import pytest

from supertune._control.destination import Destination
from supertune._control.gate import TieBounds
from supertune._control.states import Move
from supertune._run.mover import Mover, UndoneError
from supertune._run.patience import ROLLBACK
from supertune_common.errors import OutcomeUnknownError, PermanentError
from supertune_sim._plant import WritePoint
from tests.agent.rig import BY_HAND, PLANNED, one_controller
from tests.support import virtual_time

NEAR, FAR = 0, 4


def shifted(near_mhz, far_mhz):
    at = [*PLANNED, *PLANNED]
    at[NEAR] += near_mhz
    at[FAR] += far_mhz
    return tuple(at)


async def all_is_well():
    pass


@pytest.mark.parametrize("is_recovery", [False, True])
@virtual_time
async def test_a_move_whose_undoing_would_break_a_tie_is_confirmed_first(is_recovery):
    async with one_controller(bidirectional=True) as rig:
        controller, setup, home = rig.controller, rig.controller.setup, shifted(0, 0)
        gate = replace(setup.rules.gate.starting_at(home), ties=(TieBounds(NEAR, FAR, 0, 500),))
        recorder = controller.new_recorder("optimize", BY_HAND)
        await recorder.begin()
        parts = (setup.laser_set, gate, controller.claim, recorder, controller.check_permit)
        mover = Mover(*parts, at=home)
        for shifts in ((500, 0), (500, 500), (500, 0)):
            await mover.keep()
            await mover.move(Move(shifted(*shifts), "step", gate), 600, all_is_well)
        if is_recovery:
            possible = [laser.possible for laser in controller.claim.state.frequencies.values()]
            mover = Mover(*parts, at=mover.at, inherited=possible)

        shelves = rig.network.shelves
        shelves["west"].hooks.call(WritePoint.BEFORE_WRITE, shelves["east"].reboot)
        await mover.move(Move(home, ROLLBACK, gate), 600, all_is_well)
        assert tuple(rig.setpoints()) == home


@virtual_time
async def test_the_undoing_of_a_write_that_was_read_back_late_is_no_change_by_hand():
    def fail():
        raise PermanentError("no answer")

    async with one_controller(bidirectional=True) as rig:
        controller, setup, home = rig.controller, rig.controller.setup, shifted(0, 0)
        gate, west = setup.rules.gate.starting_at(home), rig.network.shelves["west"]
        recorder = controller.new_recorder("optimize", BY_HAND)
        await recorder.begin()
        parts = (setup.laser_set, gate, controller.claim, recorder, controller.check_permit)
        mover = Mover(*parts, at=home)
        await mover.move(Move(shifted(100, 0), "step", gate), 600, all_is_well)
        await mover.keep()
        west.hooks.call(WritePoint.BEFORE_READ_BACK, fail)
        with pytest.raises(OutcomeUnknownError):
            await mover.move(Move(home, "confirm", gate), 600, all_is_well)
        await mover.verify(ROLLBACK)
        await asyncio.sleep(700)
        with pytest.raises(UndoneError):
            await mover.verify(ROLLBACK)


@virtual_time
async def test_a_forced_rollback_goes_by_what_the_last_measurement_showed_of_a_tie():
    drifts = {"laser_offsets": ["420 MHz"] * 4, "reverse_laser_offsets": ["0 MHz"] * 4}
    keys = {"bidirectional": True, "max_carrier_offset": "400 MHz", "simulation": drifts}
    async with one_controller(**keys) as rig:
        await rig.controller.go_to(Destination(shifted(-100, 0)), BY_HAND, force=False)
        assert rig.network.carrier_offsets_mhz("sc")[NEAR] == 320
        await rig.controller.go_to(Destination(shifted(0, 0)), BY_HAND, force=True)
        assert rig.network.carrier_offsets_mhz("sc")[NEAR] <= 400


@virtual_time
async def test_a_rollback_takes_back_a_step_too_short_to_show_that_it_leads_past_the_limit():
    drifts = {"laser_offsets": ["380 MHz"] * 4, "reverse_laser_offsets": ["0 MHz"] * 4}
    simulation = drifts | {"invert_carrier_offset": True}
    async with one_controller(
        bidirectional=True, max_carrier_offset="400 MHz", simulation=simulation
    ) as rig:
        record = await rig.controller.go_to(Destination(shifted(50, 0)), BY_HAND, force=False)
        assert rig.our_writes()
        assert (record.outcome, tuple(rig.setpoints())) == ("restored", shifted(0, 0))
