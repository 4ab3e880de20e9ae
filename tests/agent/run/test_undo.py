"""A move that hurts is taken back first, and a device that rounds strands nothing."""

import asyncio

import pytest

from supertune._control.destination import Destination
from supertune_drivers import Write
from supertune_sim._plant import WritePoint
from tests.agent.control.strategies import shifted
from tests.agent.rig import BY_HAND, PLANNED, one_controller
from tests.agent.run.test_mishaps import at, follow
from tests.support import virtual_time

# The last of these leads towards home for two lasers, so the straight way home would go on.
MOVES = [(500, 500, 500, 500), (1000, 1000, 1000, 1000), (1500, 700, 1400, 600)]


def shifts(rig, count):
    """Where the lasers were after the first edits."""
    edits = sorted({write.edit for write in rig.network.record()})[:count]
    last = {w.channel: w.new_mhz for w in rig.network.record() if w.edit in edits}
    return tuple(last[f"OCH-{i + 1}"] - mhz for i, mhz in enumerate(PLANNED))


def hurt_the_third_move(rig, *others):
    def strike():
        for kind, fields in (("dark", {"device": "east", "duration_s": 25}), *others):
            rig.inject(kind, **fields)

    follow(rig, *MOVES)
    at(rig, "west", WritePoint.BEFORE_READ_BACK, strike, skip=2)


@pytest.mark.parametrize("can_undo", [True, False])
@virtual_time
async def test_the_first_step_back_is_the_move_in_reverse(can_undo, monkeypatch):
    async with one_controller(min_snr="3 dB") as rig:
        if not can_undo:
            for shelf in rig.network.shelves.values():
                monkeypatch.setattr(shelf, "undo_later", lambda *_: None)
        hurt_the_third_move(rig)
        result = await rig.optimize()
        assert (result.reason, result.stranded, rig.setpoints()) == ("dark", False, PLANNED)
        assert (shifts(rig, 6), shifts(rig, 8)) == (MOVES[2], MOVES[1])
        assert len(rig.our_writes()) == len(rig.network.record())


@pytest.mark.parametrize("kind", ["lock", "refuse", "ignore"])
@virtual_time
async def test_a_device_that_takes_no_edit_still_undoes_the_move(kind):
    async with one_controller(min_snr="3 dB") as rig:
        hurt_the_third_move(rig, (kind, {"device": "west", "duration_s": 9000}))
        assert (await rig.optimize()).stranded
        assert shifts(rig, 8) == MOVES[1]
        record = rig.network.record()
        hurt, undone = (w for w in record if w.channel == "OCH-1" and w.edit >= record[8].edit)
        assert undone.at_s - hurt.at_s < 21  # two samples show it


@pytest.mark.parametrize(("absent", "other"), [("west", 3), ("north", 0)])
@virtual_time
async def test_a_device_that_does_not_answer_holds_up_no_other(absent, other):
    async with one_controller(min_snr="3 dB") as rig:
        rig.network.shelves[absent].undo_later = lambda *_: None
        follow(rig, (300, 0, 0, -300))
        run = asyncio.create_task(rig.optimize())
        await rig.until(lambda: len(rig.our_writes()) == 2)
        rig.inject("dark", device="east")
        rig.inject("reboot", device=absent, duration_s=9000)
        assert (await run).stranded
        assert rig.setpoints()[other] == PLANNED[other]


@virtual_time
async def test_another_groups_unconfirmed_move_is_not_undone_with_it():
    async with one_controller() as rig:
        shelf, device = rig.network.shelves["west"], rig.site.devices["west"]
        for i, name in enumerate(("OCH-1", "OCH-2")):
            await device.write_frequencies(Write({name: PLANNED[i] + 100}, undo_after_s=60))
        assert not await device.undo_unconfirmed(Write({"OCH-1": PLANNED[0]}))
        assert list(shelf.setpoints_mhz().values()) == [PLANNED[0] + 100, PLANNED[1] + 100]


def make_it_round(rig, grid_mhz, bias):
    shelf = rig.network.shelves["west"]
    apply = shelf.apply
    shelf.apply = lambda asked, *rest: apply(
        {name: (mhz + bias) // grid_mhz * grid_mhz for name, mhz in asked.items()}, *rest
    )


@pytest.mark.parametrize("bias", [0, 125], ids=["down", "to the nearest"])
@virtual_time
async def test_a_device_that_rounds_is_walked_back_on_its_own_grid(bias):
    async with one_controller(min_snr="3 dB") as rig:
        make_it_round(rig, 250, bias)
        follow(rig, (500, 250, 0, 0), (1000, 250, 0, 0), (1250, 250, 0, 0), (1600, 700, 0, 0))
        result = await rig.optimize()
        assert "set `resolution` to 250 MHz" in result.explanation
        assert (result.reason, result.stranded, rig.setpoints()) == ("write_failed", False, PLANNED)
        assert rig.our_writes()
        assert not rig.controller.claim.state.foreign_change


@virtual_time
async def test_so_is_one_that_rounds_up():
    async with one_controller(min_snr="3 dB") as rig:
        make_it_round(rig, 250, 249)
        follow(rig, (300, 0, 0, 0))
        result = await rig.optimize()
        assert "set `resolution` to 250 MHz" in result.explanation
        assert (result.reason, result.stranded, rig.setpoints()) == ("write_failed", False, PLANNED)


@virtual_time
async def test_a_rounded_value_is_still_ours_after_the_way_back_was_blocked():
    async with one_controller() as rig:
        make_it_round(rig, 250, 0)
        rig.network.shelves["west"].undo_later = lambda *_: None
        follow(rig, (300, 0, 0, 0))
        at(rig, "west", WritePoint.BEFORE_READ_BACK, lambda: rig.inject("refuse", device="west"))
        assert (await rig.optimize()).stranded
        await asyncio.sleep(1)
        assert ((await rig.controller.recover()).outcome, rig.setpoints()) == ("restored", PLANNED)


@virtual_time
async def test_a_step_that_is_rounded_away_gets_the_same_advice():
    async with one_controller() as rig:
        make_it_round(rig, 250, 0)
        follow(rig, (100, 0, 0, 0))
        assert "if it rounds, set `resolution` to 250 MHz" in (await rig.optimize()).explanation


@virtual_time
async def test_a_change_by_hand_onto_a_grid_coarser_than_a_step_is_left_alone():
    async with one_controller() as rig:
        await rig.controller.go_to(
            Destination(shifted(-750, -250, 0, 0)), BY_HAND, force=True
        )  # on 1250 MHz
        follow(rig, (-1000, -250, 0, 0))

        def by_hand():
            rig.inject("manual", device="west", channel="OCH-1", amount=-1000)

        at(rig, "west", WritePoint.BEFORE_READ_BACK, by_hand)
        result = await rig.optimize()
        assert (result.reason, rig.setpoints()[0]) == ("foreign_change", PLANNED[0] - 2000)
        assert "if it rounds, set `resolution` to 1250 MHz" in result.explanation
