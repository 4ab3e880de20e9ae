import asyncio

import pytest

from supertune._control.destination import Destination
from supertune._model.reasons import Cause, Reason
from supertune._store.claim import JournalError, LeaseLostError
from supertune._store.local_claims import MemoryClaim
from supertune_drivers import ForeignChangeError, RetryableError, UnsafeError
from supertune_sim._plant import WritePoint
from tests.agent.control.strategies import Scripted, shifted
from tests.agent.rig import BY_HAND, PLANNED, one_controller, superchannel
from tests.support import virtual_time


class FlakyClaim(MemoryClaim):
    """Stores this many changes, and then fails."""

    def __init__(self, saves=10**6, shared=False):
        super().__init__()
        self.saves, self.is_shared, self.is_lost = saves, shared, False

    def check(self):
        if self.is_lost:
            raise LeaseLostError("the lease ended")

    async def _save(self, state):
        self.saves -= 1
        if self.saves < 0:
            raise JournalError("the disk is full")


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"optimizer": "subgradient"},
        {"metric": "ber"},
        {"metric": "q"},
        {"metric": "evm"},
        {"simulation": {"metrics": ["ber"]}, "modulation": "16qam"},
        {"simulation": {"rounding": "0.1 dB"}},
        {"simulation": {"wild_share": 0.02}},
        {"simulation": {"delay": "15 s", "transient_depth": "2 dB", "transient_time": "12 s"}},
        {"device": {"refresh_interval": "60 s"}},
        {"device": {"resolution": "100 MHz"}},
        {"far_end": True},
    ],
    ids=str,
)
@virtual_time
async def test_a_run_ends_near_the_optimum(keys):
    async with one_controller(**keys) as rig:
        result = await rig.optimize()
        assert result.outcome == "improved"
        assert rig.shortfall_db() < 0.2
        assert result.after.frequencies_mhz == rig.setpoints()
        assert rig.our_writes()
        # Nothing is left for a device to undo.
        await asyncio.sleep(7200)
        assert result.after.frequencies_mhz == rig.setpoints()


@virtual_time
async def test_the_way_back_is_stored_before_each_write_and_all_is_journalled():
    async with one_controller() as rig:
        seen = []

        def look():
            seen.append((rig.controller.claim.state, rig.journal.run(rig.runs()[0].id).writes[-1]))

        for skip in range(4):
            rig.network.shelves["west"].hooks.call(WritePoint.BEFORE_WRITE, look, skip=skip)
        result = await rig.optimize()
        for state, edit in seen:
            assert [frequency.confirmed for frequency in state.frequencies.values()] == PLANNED
            assert edit.status == "pending"
            possible = {port.channel: one.possible for port, one in state.frequencies.items()}
            assert all(mhz in possible[channel] for channel, mhz in edit.after_mhz.items())
        record = rig.journal.run(rig.runs()[0].id)
        assert len(seen) == 4
        assert record.trace == result.trace
        journalled = [(c, mhz) for edit in record.writes for c, mhz in edit.after_mhz.items()]
        assert journalled == [(write.channel, write.new_mhz) for write in rig.our_writes()]


@pytest.mark.parametrize("after_writes", [1, 3])
@pytest.mark.parametrize(
    ("kind", "fields", "reason"),
    [
        ("refuse", {"device": "north"}, "write_failed"),
        ("ignore", {"device": "north"}, "write_failed"),
        ("lock", {"device": "north", "duration_s": 15}, "write_failed"),
        ("reboot", {"device": "north", "duration_s": 10}, "write_failed"),
        ("line-loss", {"device": "west", "amount": 6}, "below_floor"),
    ],
)
@virtual_time
async def test_a_fault_walks_back(kind, fields, reason, after_writes):
    async with one_controller(far_end=True) as rig:

        async def lock():
            rig.inject(kind, **fields)

        if kind == "lock":
            # It has to end during the way back, however long the measurement before it takes.
            rig.network.shelves["north"].hooks.call(
                WritePoint.BEFORE_WRITE, lock, skip=after_writes
            )
        else:
            rig.inject(kind, after_writes=after_writes, **fields)
        result = await rig.optimize()
        assert (result.outcome, result.reason, result.stranded) == ("aborted", reason, False)
        assert list(await rig.controller.setup.laser_set.read()) == PLANNED * 2
        assert rig.controller.claim.state.unfinished_run is None
        assert rig.our_writes()


@pytest.mark.parametrize(("locked_s", "status"), [(2, "applied"), (10, "failed")])
@virtual_time
async def test_the_tries_on_a_locked_device_are_one_entry(locked_s, status):
    async with one_controller() as rig:
        stall = rig.network.shelves["north"].hooks.stall(WritePoint.BEFORE_WRITE)
        run = asyncio.create_task(rig.controller.optimize(BY_HAND))
        await stall.reached.wait()
        rig.inject("lock", device="north", duration_s=locked_s)
        stall.release()
        writes = rig.journal.run((await run).id).writes
        (noted,) = (edit for edit in writes if edit.note or edit.status != "applied")
        assert noted.status == status
        assert "is locked by" in noted.note


@pytest.mark.parametrize(("kind", "reason"), [("dark", "dark"), ("freeze", "silent")])
@virtual_time
async def test_a_lost_receiver_walks_back_and_is_not_probed_again(kind, reason):
    async with one_controller() as rig:
        asyncio.get_running_loop().call_later(200, lambda: rig.inject(kind, device="east"))
        result = await rig.optimize()
        assert (result.outcome, result.reason, rig.setpoints()) == ("aborted", reason, PLANNED)
        assert "east/OCH-1" in result.explanation
        count = len(rig.our_writes())
        assert count
        await rig.controller.resume("tester")
        assert (await rig.optimize()).reason == reason
        assert len(rig.our_writes()) == count


@virtual_time
async def test_a_move_that_the_device_undoes_is_not_taken_for_a_change_by_hand():
    async with one_controller() as rig:
        loop = asyncio.get_running_loop()
        loop.call_later(135, lambda: rig.inject("reboot", device="north", duration_s=1))
        result = await rig.optimize()
        assert (result.reason, rig.setpoints()) == ("undone_by_device", PLANNED)
        assert rig.controller.claim.state.foreign_change is None


@virtual_time
async def test_a_hit_between_two_samples_ends_the_run():
    async with one_controller() as rig:
        rig.inject("not-hitless", device="north", amount=0.001, after_writes=2)
        result = await rig.optimize()
        assert (result.reason, rig.setpoints()) == ("uncorrectable_blocks", PLANNED)


@pytest.mark.parametrize("last_move", [(0, 0, 0, 0), (0, 0, 0, -250)])
@virtual_time
async def test_a_laser_that_an_unconfirmed_move_brought_home_stays_there(last_move):
    async with one_controller() as rig:
        script = Scripted([shifted(250, 0, 0, 0), shifted(*last_move)])
        rig.controller.setup.optimizer = lambda memory: lambda problem: script
        rig.inject("line-loss", device="west", amount=6, after_writes=2)
        assert (await rig.optimize()).reason == "below_floor"
        await asyncio.sleep(7200)
        assert rig.setpoints() == PLANNED


@virtual_time
async def test_a_lost_reply_is_read_back_and_the_run_goes_on():
    async with one_controller() as rig:
        rig.inject("lose-reply", device="west", writes=3)
        assert (await rig.optimize()).outcome == "improved"


@virtual_time
async def test_a_move_that_fails_on_the_second_device_is_undone_on_the_first():
    async with one_controller() as rig:
        for device in ("west", "north"):
            other = "north" if device == "west" else "west"
            rig.network.shelves[device].hooks.call(
                WritePoint.BEFORE_REPLY,
                lambda other=other: (
                    rig.network.faults() or rig.inject("reboot", device=other, duration_s=9000)
                ),
            )
        result = await rig.optimize()
        assert (result.outcome, result.stranded, rig.setpoints()) == ("aborted", False, PLANNED)
        assert len({write.device for write in rig.our_writes()}) == 1


@virtual_time
async def test_stranded_lasers_are_named_and_walked_back_when_the_device_allows():
    async with one_controller() as rig:
        rig.inject("refuse", device="north", after_writes=4, duration_s=600)
        result = await rig.optimize()
        assert result.stranded
        assert result.after.frequencies_mhz == rig.setpoints() != PLANNED
        with pytest.raises(UnsafeError, match="could not be walked back"):
            await rig.optimize()
        await asyncio.sleep(700)
        assert (await rig.controller.recover()).outcome == "restored"
        assert rig.setpoints() == PLANNED
        assert rig.our_writes()


@pytest.mark.parametrize("moment_s", [10, 130, 175])
@virtual_time
async def test_a_change_by_hand_is_left_alone_until_a_person_accepts_it(moment_s):
    async with one_controller() as rig:
        loop = asyncio.get_running_loop()
        loop.call_later(moment_s, lambda: rig.inject("manual", device="north", amount=1350))
        result = await rig.optimize()
        assert (result.outcome, result.reason) == ("aborted", "foreign_change")
        assert "north/OCH-3" in result.explanation
        assert result.after.frequencies_mhz == rig.setpoints()
        with pytest.raises(ForeignChangeError, match="--accept"):
            await rig.optimize()
        await asyncio.sleep(7200)
        changes = [write for write in rig.network.record() if write.author != "undo"]
        assert changes[-1].author != "agent"
        await rig.controller.accept("tester")
        assert (await rig.optimize()).outcome == "improved"


@virtual_time
async def test_a_watched_receiver_is_protected_by_the_floor():
    watch = [{"device": "west", "channel": "REVERSE"}]
    async with one_controller(watch=watch) as rig:
        rig.inject("dark", device="west", channel="REVERSE", after_writes=2)
        result = await rig.optimize()
        assert (result.reason, rig.setpoints()) == ("dark", PLANNED)
        assert "west/REVERSE" in result.explanation


@virtual_time
async def test_a_far_end_follows_on_its_own_grid():
    async with one_controller(far_end=True) as rig:
        await rig.optimize()
        *_, first, second, third, fourth = await rig.controller.setup.laser_set.read()
        assert [first, second, third, fourth] == rig.setpoints() != PLANNED


@pytest.mark.parametrize("far_end", [False, True])
@pytest.mark.parametrize("point", list(WritePoint))
@pytest.mark.parametrize("device", ["west", "north"])
@pytest.mark.parametrize("downtime_s", [0, 3600])
@virtual_time
async def test_an_agent_that_dies_mid_move_is_walked_back_by_the_next(
    far_end, point, device, downtime_s
):
    async with one_controller(far_end=far_end) as rig:
        stall = rig.network.shelves[device].hooks.stall(point, skip=3)
        doomed = asyncio.create_task(rig.optimize())
        await stall.reached.wait()
        doomed.cancel()
        await asyncio.sleep(downtime_s)
        assert rig.setpoints() != PLANNED
        record = await rig.new_controller(rig.controller.claim).recover()
        assert record.outcome == "restored"
        assert list(await rig.controller.setup.laser_set.read()) == PLANNED * (1 + far_end)
        assert [run.reason for run in rig.runs()] == ["interrupted"] * 2
        assert rig.our_writes()


@virtual_time
async def test_without_a_journal_no_new_move_is_made():
    async with one_controller() as rig:
        rig.controller = rig.new_controller(FlakyClaim(saves=1))
        assert (await rig.optimize()).reason == "journal_failed"
        assert not rig.our_writes()
        rig.controller = rig.new_controller(FlakyClaim(saves=4))
        result = await rig.optimize()
        assert (result.reason, rig.setpoints()) == ("journal_failed", PLANNED)
        assert sum(point.phase in ("probe", "step") for point in result.trace) == 3


@virtual_time
async def test_in_a_fleet_only_the_move_in_hand_is_undone_without_the_store():
    async with one_controller() as rig:
        rig.controller = rig.new_controller(FlakyClaim(saves=4, shared=True))
        rig.inject("line-loss", device="west", amount=6, after_writes=3)
        result = await rig.optimize()
        assert result.stranded
        assert rig.setpoints() == result.trace[2].frequencies_mhz


@virtual_time
async def test_a_lost_lease_stops_every_write():
    async with one_controller() as rig:
        claim = FlakyClaim()
        rig.controller = rig.new_controller(claim)
        running = asyncio.create_task(rig.optimize())
        await asyncio.sleep(150)
        claim.is_lost, count = True, len(rig.our_writes())
        assert (await running).reason == "lease_lost"
        assert len(rig.our_writes()) == count > 0


@virtual_time
async def test_a_shutdown_walks_back_without_waiting_for_samples():
    async with one_controller() as rig:
        running = asyncio.create_task(rig.optimize())
        await asyncio.sleep(300)
        rig.controller.abort(Cause(Reason.SHUTDOWN, "stopped"))
        result = await running
        assert (result.reason, rig.setpoints()) == ("shutdown", PLANNED)
        assert result.duration_s < 310


@virtual_time
async def test_an_unreachable_device_raises_before_a_run_begins():
    async with one_controller() as rig:
        for device in ("east", "west"):
            rig.inject("reboot", device=device, duration_s=9000)
            with pytest.raises(RetryableError, match=device):
                await rig.optimize()
        assert not rig.runs()


@pytest.mark.parametrize("force", [False, True])
@virtual_time
async def test_a_rollback_by_order_becomes_the_confirmed_configuration(force):
    async with one_controller(far_end=True) as rig:
        await rig.optimize()
        record = await rig.controller.go_to(Destination(PLANNED), BY_HAND, force=force)
        assert record.outcome == "restored"
        assert list(await rig.controller.locate()) == PLANNED * 2
        assert rig.our_writes()


@virtual_time
async def test_subchannels_may_be_listed_in_any_order():
    backwards = superchannel()["subchannels"][::-1]
    async with one_controller(subchannels=backwards) as rig:
        assert (await rig.optimize()).before.frequencies_mhz == PLANNED
        assert rig.shortfall_db() < 0.2


@pytest.mark.parametrize(
    ("keys", "rest_s"),
    [({}, 1.0), ({"settle": "300 ms"}, 0.3), ({"tuning_time": "4 s"}, 4.0)],
    ids=str,
)
@virtual_time
async def test_the_way_back_gives_a_laser_its_time_for_each_step(keys, rest_s):
    async with one_controller(**keys) as rig:
        script = Scripted([shifted(-1500, 0, 0, 0)])
        rig.controller.setup.optimizer = lambda memory: lambda problem: script
        assert (await rig.optimize()).outcome == "unchanged"
        *_, before, last = rig.our_writes()
        assert last.at_s - before.at_s == pytest.approx(rest_s, abs=0.15)
