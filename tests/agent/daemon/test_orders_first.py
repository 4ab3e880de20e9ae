"""What takes permission away, or restores service, goes before running work and interrupts it."""

import asyncio

import numpy as np
import pytest

from supertune._daemon.orders import (
    AbortOrder,
    PauseAllOrder,
    PauseOrder,
    ResumeOrder,
    RollbackOrder,
    TriggerOrder,
)
from supertune._daemon.reloading import allows_less
from supertune._model.reasons import Cause, Reason
from supertune_common.errors import InputError
from supertune_sim._plant import WritePoint
from tests.agent.daemon.test_supervision import have_ended, several
from tests.agent.rig import PLANNED, config, running_daemon, superchannel
from tests.support import virtual_time

ONE_AT_A_TIME = {"max_concurrent_runs": 1}
OBSERVE = {"mode": "observe"}


def outward(rig, since):
    """The writes, after this many, that took a laser further from its plan."""
    planned = {str(i + 1): mhz for i, mhz in enumerate(PLANNED)}
    return [
        write
        for write in rig.our_writes()[since:]
        if abs(write.new_mhz - (mhz := planned[write.channel[-1]])) > abs(write.old_mhz - mhz)
    ]


async def tune(rig, name):
    await rig.daemon.order(name, TriggerOrder())
    await rig.until(have_ended(rig, [name], len(rig.runs(name)) + 1))


async def start(rig, *names):
    """The first is then well into its run."""
    for name in names:
        await rig.daemon.order(name, TriggerOrder())
        # A supervisor may be reading its lasers, and the next would then get the turn.
        await asyncio.sleep(1)
    await asyncio.sleep(200)


@pytest.mark.parametrize("force", [True, False])
@virtual_time
async def test_a_rollback_waits_for_no_turn_and_for_no_neighbour(force):
    watcher = superchannel("W", watch=[{"device": "east", "channel": "OCH0-4"}])
    groups = {**several(2), "watcher": watcher}
    async with running_daemon(superchannels=groups, top=ONE_AT_A_TIME) as rig:
        await tune(rig, "sc0")
        await start(rig, "watcher", "sc1")
        tuned = rig.setpoints("sc0")
        await rig.daemon.order("sc0", RollbackOrder(force=force))
        await rig.until(lambda: rig.setpoints("sc0") != tuned, 2 if force else 50)
        await rig.until(have_ended(rig, ["watcher", "sc0"], 2))
        assert rig.setpoints("sc0") == PLANNED
        assert [run.reason for run in rig.runs("watcher")] == ["preempted", "converged"]


@pytest.mark.parametrize("force", [True, False])
@virtual_time
async def test_a_rollback_ends_its_own_groups_run_for_good(force):
    async with running_daemon() as rig:
        await tune(rig, "sc")
        rig.inject("drift", amount=1000)
        await start(rig, "sc")
        count = len(rig.our_writes())
        await rig.daemon.order("sc", RollbackOrder(to="plan", force=force))
        await rig.until(lambda: len(rig.our_writes()) > count, 2)
        await asyncio.sleep(3600)
        assert [run.outcome for run in rig.runs()] == ["improved", "aborted", "restored"]
        assert rig.setpoints() == PLANNED


@virtual_time
async def test_a_neighbour_that_waited_does_not_slip_in_before_a_rollback():
    watcher = superchannel("W", watch=[{"device": "east", "channel": "OCH0-4"}])
    async with running_daemon(superchannels={**several(1), "watcher": watcher}) as rig:
        await tune(rig, "sc0")
        await start(rig, "sc0", "watcher")
        await rig.daemon.order("sc0", RollbackOrder(to="plan"))
        await rig.until(have_ended(rig, ["sc0"], 3))
        assert "improved" not in [run.outcome for run in rig.runs("watcher")]
        await rig.until(lambda: "improved" in [run.outcome for run in rig.runs("watcher")])


@pytest.mark.parametrize("after_s", [0, 1.5, 15])
@virtual_time
async def test_abort_turns_a_forced_rollback_round_and_pause_does_not(after_s):
    async with running_daemon() as rig:
        await tune(rig, "sc")
        tuned = rig.setpoints()
        for order, outcome, end in (
            (AbortOrder(), "aborted", tuned),
            (PauseOrder(), "restored", PLANNED),
        ):
            await rig.daemon.order("sc", RollbackOrder(force=True))
            await asyncio.sleep(after_s)
            count = len(rig.our_writes())
            await rig.daemon.order("sc", order)
            await asyncio.sleep(600)
            assert rig.setpoints() == end
            assert rig.runs()[-1].outcome == outcome or (after_s, outcome) == (0, "aborted")
            assert len(outward(rig, count)) in (0, len(rig.our_writes()) - count)
            assert (await rig.status()).state in ("idle", "paused")


@virtual_time
async def test_a_forced_rollback_that_ends_under_a_floor_says_so():
    async with running_daemon(min_snr="13.5 dB") as rig:
        await tune(rig, "sc")
        await rig.daemon.order("sc", RollbackOrder(force=True))
        await rig.until(have_ended(rig, ["sc"], 2))
        warned = np.flatnonzero(np.less(rig.network.true_snr_db("sc"), 13.5)) + 1
        assert rig.runs()[-1].explanation.count("under its floor of 13.50 dB") == len(warned) > 0
        assert all(f"subchannel {i} (" in rig.runs()[-1].explanation for i in warned)


@pytest.mark.parametrize("how", ["pause", "abort", "reload", "all"])
@pytest.mark.parametrize("is_locked", [False, True])
@virtual_time
async def test_no_outward_write_begins_after_an_order_in_the_middle_of_a_move(how, is_locked):
    async with running_daemon() as rig:
        network = rig.network
        stalls = [
            network.shelves[d].hooks.stall(WritePoint.BEFORE_REPLY) for d in ("west", "north")
        ]
        await rig.daemon.order("sc", TriggerOrder())
        await rig.until(lambda: any(stall.reached.is_set() for stall in stalls))
        if is_locked:
            other = "north" if stalls[0].reached.is_set() else "west"
            rig.inject("lock", device=other, duration_s=1)
            for stall in stalls:
                stall.release()
            await asyncio.sleep(0.1)
        count = len(rig.our_writes())
        orders = {
            "pause": lambda: rig.daemon.order("sc", PauseOrder()),
            "abort": lambda: rig.daemon.order("sc", AbortOrder()),
            "reload": lambda: rig.daemon.reload(config(top=OBSERVE)),
            "all": lambda: rig.daemon.order_all(PauseOrder()),
        }
        order = asyncio.create_task(orders[how]())
        await asyncio.sleep(0.01)
        for stall in stalls:
            stall.release()
        await order
        await asyncio.sleep(600)
        assert count > 0
        assert (outward(rig, count), rig.setpoints()) == ([], PLANNED)


@virtual_time
async def test_a_reload_to_observe_ends_every_run_and_every_wait_at_once():
    async with running_daemon(superchannels=several(3), top=ONE_AT_A_TIME) as rig:
        await start(rig, "sc0", "sc1", "sc2")
        waiting = asyncio.create_task(rig.daemon.reload(config(superchannels=several(4))))
        await asyncio.sleep(5)
        count = len(rig.our_writes())
        async with asyncio.timeout(10):
            assert await rig.daemon.reload(config(superchannels=several(3), top=OBSERVE))
            assert not await waiting
        await asyncio.sleep(600)
        assert (outward(rig, count), rig.setpoints("sc0")) == ([], PLANNED)
        assert (rig.daemon.config.mode, rig.runs("sc1")) == ("observe", [])


@virtual_time
async def test_permission_is_gone_even_if_the_rest_of_the_file_needs_a_restart():
    async with running_daemon(triggers={"every": "5 min"}) as rig:
        await rig.until(lambda: rig.setpoints() != PLANNED)
        count = len(rig.our_writes())
        with pytest.raises(InputError, match="needs a restart"):
            await rig.daemon.reload(config(top=OBSERVE | {"state_dir": "elsewhere"}))
        await asyncio.sleep(3600)
        assert (outward(rig, count), rig.setpoints()) == ([], PLANNED)
        assert not (await rig.status()).writable


@virtual_time
async def test_a_run_that_gave_way_to_another_groups_reload_is_made_again():
    async with running_daemon(superchannels=several(2)) as rig:
        await start(rig, "sc0", "sc1")
        narrowed = several(2) | {"sc0": superchannel("OCH0", range="1 GHz")}
        async with asyncio.timeout(10):
            await rig.daemon.reload(config(superchannels=narrowed))
        await rig.until(have_ended(rig, ["sc1"], 2))
        assert {run.reason for run in rig.runs("sc1")} == {"preempted", "converged"}
        assert [run.reason for run in rig.runs("sc0")] == ["preempted"]


@virtual_time
async def test_a_reload_that_waits_holds_up_no_rollback_and_starts_no_run_that_was_queued():
    async with running_daemon(superchannels=several(3), top=ONE_AT_A_TIME) as rig:
        await tune(rig, "sc0")
        await start(rig, "sc1", "sc2")
        reload = asyncio.create_task(rig.daemon.reload(config(superchannels=several(4))))
        await asyncio.sleep(1)
        await rig.daemon.order("sc0", RollbackOrder(force=True))
        await rig.until(lambda: rig.setpoints("sc0") == PLANNED, 15)
        await reload
        assert ([run.outcome for run in rig.runs("sc1")], rig.runs("sc2")) == (["improved"], [])
        await rig.until(have_ended(rig, ["sc2"]))


@virtual_time
async def test_a_reload_does_not_wait_while_a_way_back_is_blocked():
    async with running_daemon(superchannels=several(2)) as rig:
        await start(rig, "sc0")
        rig.inject("refuse", device="north", duration_s=9000)
        await rig.until(have_ended(rig, ["sc0"]))
        await rig.daemon.order("sc1", TriggerOrder())
        await asyncio.sleep(0.5)
        assert (await rig.status("sc0")).state == "stranded"
        async with asyncio.timeout(10):
            await rig.daemon.reload(config(superchannels=several(2)))


@virtual_time
async def test_a_scheduled_run_that_is_aborted_in_the_queue_waits_for_its_next_time():
    groups = {"sc0": superchannel("OCH0"), "sc1": superchannel("OCH1", triggers={"every": "1 h"})}
    async with running_daemon(superchannels=groups, top=ONE_AT_A_TIME) as rig:
        await asyncio.sleep(3400)
        await start(rig, "sc0")
        assert (await rig.status("sc1")).state == "waiting"
        await rig.daemon.order("sc1", AbortOrder())
        await asyncio.sleep(3000)
        assert not rig.runs("sc1")
        await rig.until(have_ended(rig, ["sc1"]))


@virtual_time
async def test_a_drop_that_is_aborted_in_the_queue_waits_for_the_cool_down():
    triggers = {"below": "14 dB", "sustain": "2 min", "cooldown": "20 min"}
    groups = {"sc0": superchannel("OCH0"), "sc1": superchannel("OCH1", triggers=triggers)}
    async with running_daemon(superchannels=groups, top=ONE_AT_A_TIME) as rig:
        await start(rig, "sc0")
        assert (await rig.status("sc1")).state == "waiting"
        await rig.daemon.order("sc1", AbortOrder())
        await rig.daemon.order("sc0", AbortOrder())
        await asyncio.sleep(1100)
        assert not rig.runs("sc1")
        await rig.until(lambda: rig.runs("sc1"), 200)


@virtual_time
async def test_all_groups_are_paused_and_resumed_by_one_order():
    async with running_daemon(superchannels=several(3, triggers={"every": "10 min"})) as rig:
        await asyncio.sleep(800)
        receipts = await rig.daemon.order_all(PauseOrder(reason="freeze"))
        assert receipts == dict.fromkeys(several(3), "paused until it is resumed")
        await asyncio.sleep(3600)
        assert all(len(rig.runs(n)) == 1 and rig.setpoints(n) == PLANNED for n in several(3))
        await rig.daemon.order_all(ResumeOrder())
        await rig.until(have_ended(rig, several(3), 2))


@virtual_time
async def test_a_pause_for_all_shortens_none():
    async with running_daemon(superchannels=several(4)) as rig:
        for name, duration_s in (("sc0", None), ("sc1", 900), ("sc2", 10)):
            await rig.daemon.order(name, PauseOrder(duration_s=duration_s))
        await rig.daemon.order_all(PauseAllOrder(duration_s=100))
        for expected in (["paused"] * 4, ["paused", "paused", "idle", "idle"]):
            await asyncio.sleep(60)
            assert [(await rig.status(name)).state for name in several(4)] == expected


def with_first(**keys):
    one = superchannel()
    one["subchannels"][0] |= keys
    return {"superchannels": {"sc": one}}


@pytest.mark.parametrize(
    ("keys", "is_less"),
    [
        ({}, False),
        ({"range": "7 GHz", "max_step": "1 GHz", "min_snr": "8 dB"}, False),
        ({"triggers": {"every": "1 h"}, "window": "1 min", "objective": "mean"}, False),
        ({"top": OBSERVE}, True),
        ({"superchannels": several(1)}, True),
        ({"range": "5 GHz"}, True),
        ({"max_step": "250 MHz"}, True),
        ({"min_snr": "10 dB"}, True),
        ({"width": "137 GHz"}, True),
        ({"max_carrier_offset": "2 GHz"}, True),
        ({"watch": [{"device": "west", "channel": "X"}]}, True),
        ({"triggers": {"windows": [{"start": "01:00", "end": "02:00"}]}}, True),
        (with_first(pinned=True), True),
        (with_first(frequency="193.049 THz"), True),
    ],
)
def test_which_changes_allow_less(keys, is_less):
    assert allows_less(config(), config(**keys), "sc") == is_less


@virtual_time
async def test_abort_stops_a_forced_rollback_between_two_edits_of_a_move():
    async with running_daemon() as rig:
        await tune(rig, "sc")
        tuned, shelves = rig.setpoints(), rig.network.shelves
        stalls = [shelves[d].hooks.stall(WritePoint.BEFORE_REPLY) for d in ("west", "north")]
        await rig.daemon.order("sc", RollbackOrder(force=True))
        await rig.until(lambda: any(stall.reached.is_set() for stall in stalls))
        count = len(rig.our_writes())
        await rig.daemon.order("sc", AbortOrder())
        for stall in stalls:
            stall.release()
        await asyncio.sleep(600)
        assert (outward(rig, count), rig.setpoints()) == (rig.our_writes()[count:], tuned)


@pytest.mark.parametrize("wait_s", [2, 25, 300], ids="after {} s".format)
@pytest.mark.parametrize("order", [AbortOrder(), PauseOrder()], ids=["abort", "pause"])
@virtual_time
async def test_abort_turns_round_a_forced_rollback_that_a_device_has_blocked(order, wait_s):
    async with running_daemon(triggers={"drop": "0.5 dB"}) as rig:
        await tune(rig, "sc")
        tuned = rig.setpoints()
        await rig.daemon.order("sc", RollbackOrder(force=True))
        await asyncio.sleep(0.5)
        assert rig.setpoints() not in (tuned, PLANNED)
        rig.inject("lock", device="north", duration_s=400)
        await asyncio.sleep(wait_s)
        count, blocked = len(rig.our_writes()), rig.runs()[1]
        assert wait_s < 20 or "`supertune abort` calls it off" in blocked.explanation
        assert await rig.daemon.order("sc", order) != "no run is in progress"
        if wait_s == 300:
            # As after a restart, there is only the stored state to go by.
            claim = rig.daemon.supervisors["sc"].controller.claim
            assert not claim.unsaved
            await rig.daemon.dismiss(["sc"], Cause(Reason.SHUTDOWN, "restart"))
            rig.daemon.adopt("sc", claim)
        await asyncio.sleep(900)
        if isinstance(order, AbortOrder):
            assert (outward(rig, count), rig.setpoints()) == (rig.our_writes()[count:], tuned)
        else:
            await rig.daemon.order("sc", ResumeOrder())
            await asyncio.sleep(900)
            assert rig.setpoints() == PLANNED
        assert (await rig.status()).state == "idle"
