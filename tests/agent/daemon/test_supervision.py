import asyncio

import pytest

from supertune._daemon.orders import (
    AbortOrder,
    NotFoundError,
    PauseOrder,
    ResumeOrder,
    RollbackOrder,
    TriggerOrder,
)
from supertune_drivers import InputError, UnsafeError
from tests.agent.rig import PLANNED, config, running_daemon, superchannel
from tests.support import virtual_time


def several(count, **keys):
    return {f"sc{i}": superchannel(f"OCH{i}", **keys) for i in range(count)}


def have_ended(rig, names, count=1):
    return lambda: all(sum(bool(run.outcome) for run in rig.runs(name)) >= count for name in names)


def most_at_once(runs):
    return max(sum(b.started_at <= a.started_at < b.ended_at for b in runs) for a in runs)


async def run_all(rig):
    for name in rig.daemon.supervisors:
        await rig.daemon.order(name, TriggerOrder())
    await rig.until(have_ended(rig, rig.daemon.supervisors))
    return {name: rig.runs(name)[0] for name in rig.daemon.supervisors}


@virtual_time
async def test_superchannels_run_side_by_side_under_the_limit():
    async with running_daemon(superchannels=several(5), top={"max_concurrent_runs": 2}) as rig:
        runs = (await run_all(rig)).values()
        assert {run.outcome for run in runs} == {"improved"}
        assert most_at_once(runs) == 2


@virtual_time
async def test_those_that_watch_each_other_take_turns():
    watcher = superchannel("W", watch=[{"device": "east", "channel": "OCH0-4"}])
    async with running_daemon(superchannels={**several(2), "watcher": watcher}) as rig:
        runs = await run_all(rig)
        assert most_at_once([runs["sc0"], runs["watcher"]]) == 1
        assert most_at_once(runs.values()) == 2


@virtual_time
async def test_one_superchannels_failure_stays_its_own():
    async with running_daemon(superchannels=several(3)) as rig:
        rig.inject("dark", device="east", channel="OCH0-2")
        rig.daemon.supervisors["sc1"].controller.setup.optimizer = lambda memory: 1 / 0
        for name in rig.daemon.supervisors:
            await rig.daemon.order(name, TriggerOrder())
        await rig.until(have_ended(rig, ["sc0", "sc2"]))
        assert [rig.runs(name)[0].outcome for name in ("sc0", "sc2")] == ["aborted", "improved"]
        assert "ZeroDivisionError" in rig.notices("error", "sc1")[0].text
        assert not rig.daemon.stuck_supervisors()
        assert (await rig.daemon.status()).superchannels[0].name == "sc0"


@virtual_time
async def test_a_stop_walks_back_at_once_and_drops_what_waits():
    async with running_daemon(superchannels=several(2), top={"max_concurrent_runs": 1}) as rig:
        for name in ("sc0", "sc1"):
            await rig.daemon.order(name, TriggerOrder())
        await asyncio.sleep(300)
        assert rig.setpoints("sc0") != PLANNED
        async with asyncio.timeout(10):
            assert await rig.daemon.stop()
        assert rig.setpoints("sc0") == PLANNED
        assert ([run.reason for run in rig.runs("sc0")], rig.runs("sc1")) == (["shutdown"], [])


@virtual_time
async def test_a_stop_keeps_its_time_limit_when_a_device_hangs():
    async with running_daemon(top={"shutdown_timeout": "20 s"}) as rig:
        rig.inject("stall", device="west", after_writes=2)
        await rig.daemon.order("sc", TriggerOrder())
        await asyncio.sleep(300)
        async with asyncio.timeout(21):
            assert not await rig.daemon.stop()


@virtual_time
async def test_a_reload_waits_for_the_run_in_progress():
    async with running_daemon() as rig:
        await rig.daemon.order("sc", TriggerOrder())
        await asyncio.sleep(100)
        await rig.daemon.reload(config(superchannels={"sc": superchannel(), **several(1)}))
        assert [run.outcome for run in rig.runs()] == ["improved"]
        assert set(rig.daemon.supervisors) == {"sc", "sc0"}
        with pytest.raises(InputError, match="state_dir needs a restart"):
            await rig.daemon.reload(config(top={"state_dir": "elsewhere"}))
        await rig.daemon.order("sc0", TriggerOrder())
        await rig.until(have_ended(rig, ["sc0"]))


@virtual_time
async def test_a_reload_drops_what_a_removed_trigger_left_waiting():
    async with running_daemon(triggers={"every": "5 min"}) as rig:
        await rig.daemon.order("sc", PauseOrder())
        await asyncio.sleep(600)
        assert (await rig.status()).pending.trigger == "every"
        await rig.daemon.reload(config())
        assert (await rig.status()).pending is None


@virtual_time
async def test_a_pause_walks_back_keeps_observing_and_expires():
    async with running_daemon(triggers={"every": "5 min"}) as rig:
        await rig.until(lambda: rig.setpoints() != PLANNED)
        await rig.daemon.order("sc", PauseOrder(actor="noc", reason="splice", duration_s=3600))
        await asyncio.sleep(3500)
        status = await rig.status()
        assert (status.state, status.pause.author, rig.setpoints()) == ("paused", "noc", PLANNED)
        assert rig.site.now() - status.sampled_at < 30
        with pytest.raises(UnsafeError, match="splice"):
            await rig.daemon.order("sc", TriggerOrder())
        assert [run.reason for run in rig.runs()] == ["requested"]
        await rig.until(have_ended(rig, ["sc"], 2))


@virtual_time
async def test_an_abort_ends_one_run_and_not_the_next():
    async with running_daemon() as rig:
        assert await rig.daemon.order("sc", AbortOrder()) == "no run is in progress"
        await rig.daemon.order("sc", TriggerOrder())
        await asyncio.sleep(200)
        assert "already" in await rig.daemon.order("sc", TriggerOrder())
        await rig.daemon.order("sc", AbortOrder(actor="noc"))
        await rig.until(have_ended(rig, ["sc"]))
        assert "noc" in rig.runs()[0].explanation
        await rig.daemon.order("sc", TriggerOrder())
        await rig.until(have_ended(rig, ["sc"], 2))
        assert [run.outcome for run in rig.runs()] == ["aborted", "improved"]


@virtual_time
async def test_rollback_goes_to_either_end_of_a_run_or_to_the_plan():
    async with running_daemon(triggers={"drop": "1 dB"}) as rig:
        with pytest.raises(NotFoundError):
            await rig.daemon.order("sc", RollbackOrder())
        first = (await run_all(rig))["sc"]
        tuned = rig.setpoints()
        orders = [
            RollbackOrder(),
            RollbackOrder(to="after", run=first.id),
            RollbackOrder(to="plan"),
        ]
        for count, (order, place) in enumerate(
            zip(orders, [PLANNED, tuned, PLANNED], strict=True), 2
        ):
            await rig.daemon.order("sc", order)
            await rig.until(have_ended(rig, ["sc"], count))
            # The level is confirmed afresh, so `drop` does not undo the operator's choice.
            await asyncio.sleep(1800)
            assert (rig.runs()[-1].outcome, rig.setpoints()) == ("restored", place)
        assert rig.our_writes()


@virtual_time
async def test_a_change_by_hand_between_runs_holds_the_superchannel_until_it_is_resumed():
    async with running_daemon(triggers={"every": "20 min"}) as rig:
        rig.inject("manual", device="north")
        await asyncio.sleep(600)
        assert (await rig.status()).state == "held"
        await asyncio.sleep(3600)
        assert len(rig.notices("foreign_change")) == 1
        assert not rig.our_writes()
        await rig.daemon.order("sc", ResumeOrder())
        await rig.until(have_ended(rig, ["sc"]))
        assert rig.shortfall_db() < 0.2


@virtual_time
async def test_stranded_lasers_are_walked_back_when_the_device_returns():
    async with running_daemon() as rig:
        rig.inject("reboot", device="north", after_writes=4, duration_s=900)
        await run_all(rig)
        await asyncio.sleep(60)
        assert (await rig.status()).state == "stranded"
        await asyncio.sleep(1800)
        assert (rig.setpoints(), (await rig.status()).state) == (PLANNED, "idle")
        assert rig.our_writes()
