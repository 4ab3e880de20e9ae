"""Faults that come in pairs, or at an awkward instant. The fault campaign found each kind."""

import asyncio

import pytest

from supertune_drivers import OutcomeUnknownError
from supertune_sim._plant import WritePoint
from tests.agent.control.strategies import Scripted, shifted
from tests.agent.rig import PLANNED, one_controller
from tests.agent.run.test_controller import FlakyClaim
from tests.support import virtual_time

LONG_AFTER_S = 7200


def follow(rig, *moves):
    script = Scripted([shifted(*move) for move in moves])
    rig.controller.setup.optimizer = lambda memory: lambda problem: script


def at(rig, device, point, action, skip=0):
    rig.network.shelves[device].hooks.call(point, action, skip=skip)


def farthest_mhz(rig):
    return max(abs(w.new_mhz - PLANNED[int(w.channel[-1]) - 1]) for w in rig.our_writes())


@pytest.mark.parametrize(
    ("kind", "fields", "reason"),
    [
        ("dark", {"device": "east"}, "dark"),
        ("dark", {"device": "east", "duration_s": 25}, "dark"),
        ("freeze", {"device": "east"}, "silent"),
        ("line-loss", {"amount": 6}, "below_floor"),
    ],
)
@pytest.mark.parametrize("visits", [1, 2])
@virtual_time
async def test_trouble_between_a_measurement_and_the_next_move_stops_it(
    kind, fields, reason, visits
):
    async with one_controller() as rig:

        async def confirm_slowly():
            rig.inject(kind, **fields)
            await asyncio.sleep(50)

        follow(rig, *[(100, 0, 0, 0)] * visits, (200, 0, 0, 0))
        at(rig, "west", WritePoint.BEFORE_CONFIRM, confirm_slowly)
        assert (await rig.optimize()).reason == reason
        assert (farthest_mhz(rig), rig.setpoints()) == (100, PLANNED)


@virtual_time
async def test_trouble_while_a_locked_device_is_tried_again_stops_the_move():
    async with one_controller(device={"sample_interval": "0.2 s"}, window="2 s") as rig:

        async def lock():
            rig.inject("lock", device="west", duration_s=2)
            rig.inject("line-loss", amount=6)

        follow(rig, (100, 0, 0, 0), (200, 0, 0, 0))
        at(rig, "west", WritePoint.BEFORE_WRITE, lock, skip=1)
        assert (await rig.optimize()).reason == "below_floor"
        assert (farthest_mhz(rig), rig.setpoints()) == (100, PLANNED)


@virtual_time
async def test_a_slow_write_that_holds_up_the_samples_does_not_end_the_run():
    async with one_controller() as rig:

        async def write_slowly():
            rig.inject("freeze", device="east", duration_s=60)
            await asyncio.sleep(60)

        at(rig, "west", WritePoint.BEFORE_REPLY, write_slowly)
        assert (await rig.optimize()).outcome == "improved"


@virtual_time
async def test_a_change_by_hand_that_is_found_while_a_move_is_taken_back_stays():
    async with one_controller() as rig:
        follow(rig, (100, 0, 100, 0))
        rig.inject("refuse", device="west")
        change = {"device": "north", "channel": "OCH-3", "amount": 350}
        at(rig, "north", WritePoint.BEFORE_REPLY, lambda: rig.inject("manual", **change), skip=1)
        assert (await rig.optimize()).reason == "foreign_change"
        assert rig.network.record()[-1].author == "by hand"
        assert rig.controller.claim.state.foreign_change


@virtual_time
async def test_what_a_person_accepts_is_not_undone_by_a_device_later():
    async with one_controller() as rig:
        follow(rig, (100, 0, 0, 0))
        at(rig, "west", WritePoint.BEFORE_REPLY, lambda: rig.inject("manual", device="north"))
        rig.inject("line-loss", device="west", amount=6, after_writes=1)
        assert (await rig.optimize()).reason == "foreign_change"
        await rig.controller.accept("tester")
        accepted = rig.setpoints()
        await asyncio.sleep(LONG_AFTER_S)
        assert list(await rig.controller.locate()) == accepted


@virtual_time
async def test_an_undo_just_before_a_write_is_no_change_by_hand():
    async with one_controller() as rig:
        follow(rig, (100, 0, 0, 0))
        rig.inject("line-loss", device="west", amount=6, after_writes=1)
        at(rig, "west", WritePoint.BEFORE_WRITE, rig.network.shelves["west"].reboot, skip=1)
        result = await rig.optimize()
        assert (result.stranded, rig.setpoints()) == (False, PLANNED)
        assert rig.controller.claim.state.foreign_change is None


@virtual_time
async def test_lasers_stranded_on_the_way_back_with_a_full_disk_are_still_ours():
    async with one_controller() as rig:
        claim = FlakyClaim(saves=3)
        rig.controller = rig.new_controller(claim)
        follow(rig, (400, 0, 0, 0), (700, 0, 0, 0), (900, 0, 0, 0))
        rig.inject("refuse", device="west", after_writes=3, duration_s=600)
        assert (await rig.optimize()).stranded
        assert rig.setpoints()[0] == PLANNED[0] + 350
        claim.saves = 100
        await asyncio.sleep(700)
        await rig.controller.recover()
        assert rig.setpoints() == PLANNED


@virtual_time
async def test_a_way_home_that_cannot_be_confirmed_stays_unfinished():
    async with one_controller() as rig:
        follow(rig, (250, 0, 0, 0), (0, 0, 0, 0))
        reboot = {"device": "west", "duration_s": 100}
        at(rig, "west", WritePoint.BEFORE_CONFIRM, lambda: rig.inject("reboot", **reboot), skip=1)
        rig.inject("line-loss", device="west", amount=6, after_writes=2)
        assert (await rig.optimize()).stranded
        await asyncio.sleep(LONG_AFTER_S)
        await rig.controller.recover()
        assert rig.setpoints() == PLANNED


@pytest.mark.parametrize("losses", [1, 10**6])
@virtual_time
async def test_a_confirmation_that_may_not_have_arrived_does_not_count(losses):
    async with one_controller(max_measurements=6) as rig:
        west = rig.controller.setup.laser_set.tuners["west"]
        confirm, left = west.confirm, losses

        async def lose_some(channels):
            nonlocal left
            left = left - 1 if left else losses
            if left != losses:
                raise OutcomeUnknownError("no reply")
            await confirm(channels)

        west.confirm = lose_some
        result = await rig.optimize()
        assert result.outcome == ("improved" if losses == 1 else "aborted")
        await asyncio.sleep(LONG_AFTER_S)
        assert rig.setpoints() == result.after.frequencies_mhz


@virtual_time
async def test_a_store_that_fails_on_the_way_back_sends_no_laser_out_again():
    async with one_controller() as rig:
        rig.controller = rig.new_controller(FlakyClaim(saves=5, shared=True))
        follow(rig, (300, 0, 0, 0), (600, 0, 0, 0), (700, 0, 0, 0))
        at(rig, "west", WritePoint.BEFORE_REPLY, lambda: rig.inject("dark", device="east"), skip=2)
        assert (await rig.optimize()).stranded
        assert [write.new_mhz - PLANNED[0] for write in rig.our_writes()] == [300, 600, 700, 600]


@virtual_time
async def test_a_move_that_waits_for_a_lock_sees_a_change_by_hand_on_another_device():
    async with one_controller() as rig:
        follow(rig, (100, 0, 0, 0))
        rig.inject("lock", device="west", duration_s=9000)

        async def change_and_unlock():
            await asyncio.sleep(0.1)
            rig.inject("manual", device="north", amount=-300)
            await asyncio.sleep(1)
            rig.network.clear()

        changes = []
        at(
            rig,
            "west",
            WritePoint.BEFORE_WRITE,
            lambda: changes.append(asyncio.create_task(change_and_unlock())),
        )
        assert (await rig.optimize()).reason == "foreign_change"
        assert changes
        assert not rig.our_writes()


@pytest.mark.parametrize("point", [WritePoint.BEFORE_REPLY, WritePoint.BEFORE_READ_BACK])
@virtual_time
async def test_a_floor_that_is_crossed_in_the_middle_of_a_slow_move_ends_it(point):
    async with one_controller() as rig:
        shelves = [rig.network.shelves[name] for name in ("west", "north")]
        stalls = [shelf.hooks.stall(point) for shelf in shelves]
        run = asyncio.create_task(rig.optimize())
        await rig.until(lambda: any(stall.reached.is_set() for stall in stalls))
        rig.inject("line-loss", amount=6, duration_s=70)
        await asyncio.sleep(95)
        for stall in stalls:
            stall.release()
        assert ((await run).reason, rig.setpoints()) == ("below_floor", PLANNED)
        assert len({write.device for write in rig.our_writes()}) == 1
