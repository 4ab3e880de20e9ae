"""A clock that was a year ahead, and was then corrected."""

import asyncio
import time
from contextlib import closing

import pytest

from supertune._config.triggers import Triggers
from supertune._daemon.schedule import Schedule
from supertune._model.records import Notice
from supertune._model.state import Hold
from supertune._process.one_shot import open_controller
from supertune._process.pruning import keep_pruning, prune
from supertune._site.site import Site
from supertune._store.journal import Journal, journal_path
from tests.agent.daemon.test_triggers import HOUR, TUNED, triggers_of
from tests.agent.rig import BY_HAND, config, one_controller, running_daemon
from tests.support import virtual_time

DAY = 24 * HOUR
YEAR = 365 * DAY


def set_clock(rig, controller, ahead_s):
    controller.setup.now = lambda: rig.site.now() + ahead_s


def add_notices(journal, *dates):
    for at in dates:
        journal.add_notice(Notice(at=at, superchannel="sc", kind="any", text=""))


@pytest.mark.parametrize("kind", ["every", "cron", "drop"])
@virtual_time
async def test_triggers_go_on_once_the_clock_is_corrected(kind):
    in_half_an_hour = f"{time.gmtime(time.time() + 1800).tm_min} * * * *"
    triggers = {kind: {"every": "30 min", "cron": in_half_an_hour, "drop": "1 dB"}[kind]}
    async with running_daemon(triggers=triggers, simulation=TUNED) as rig:
        supervisor = rig.daemon.supervisors["sc"]
        set_clock(rig, supervisor.controller, YEAR)
        supervisor.trigger(BY_HAND)
        await rig.until(lambda: supervisor.last_run)
        await asyncio.sleep(30)
        set_clock(rig, supervisor.controller, 0)
        await asyncio.sleep(60)
        assert supervisor.controller.claim.state.last_run_at <= rig.site.now()
        rig.inject("drift", amount=1000)
        await rig.until(lambda: len(rig.runs()) == 2, 1900)
        assert triggers_of(rig) == ["person", kind]
        assert await rig.daemon.runs("sc", 2) == rig.runs()[::-1]
        assert max(p.at for p in supervisor.monitor.chart.readings()) <= rig.site.now()


def test_a_stored_run_in_the_future_delays_nothing_after_a_restart():
    schedule = Schedule(Triggers(every_s=HOUR), 500, 10_000, 10_000 + YEAR, 0)
    assert (schedule.next_scheduled_at, schedule.quiet_until) == (10_000 + HOUR, 10_500)


def test_a_small_correction_does_not_repeat_a_cron_run():
    schedule = Schedule(Triggers(cron="0 3 * * *"), 0, DAY + 3 * HOUR + 20, None, 0)
    schedule.follow_clock(DAY + 3 * HOUR - 20)
    assert schedule.next_scheduled_at == 2 * DAY + 3 * HOUR


@virtual_time
async def test_a_pause_for_an_hour_does_not_last_a_year():
    async with running_daemon() as rig:
        since = rig.site.now() + YEAR
        pause = Hold(author="tester", reason="work", since=since, until=since + HOUR)
        await rig.daemon.supervisors["sc"].pause(pause)
        await asyncio.sleep(HOUR - 60)
        assert (await rig.status()).state == "paused"
        await asyncio.sleep(120)
        assert (await rig.status()).state == "idle"


@virtual_time
async def test_only_what_is_truly_old_is_pruned_before_and_after_the_correction():
    now = time.time()
    with closing(Journal.open(None)) as journal:
        add_notices(journal, now - 100 * DAY, now - 80 * DAY, now)
        await prune(journal, config(), now + YEAR)
        add_notices(journal, now + YEAR)
        await prune(journal, config(), now + YEAR + DAY)
        await prune(journal, config(), now + DAY)
        assert [notice.at for notice in journal.notices()] == [now + YEAR, now, now - 80 * DAY]


@virtual_time
async def test_a_smaller_leap_under_a_running_daemon_prunes_nothing(monkeypatch):
    now = time.time()
    with closing(Journal.open(None)) as journal:
        add_notices(journal, now - 100 * DAY, now - 80 * DAY)
        pruning = asyncio.create_task(keep_pruning(journal, config))
        await asyncio.sleep(60)
        monkeypatch.setattr(time, "time", lambda: now + 30 * DAY)
        await asyncio.sleep(3 * HOUR)
        pruning.cancel()
        assert [notice.at for notice in journal.notices()] == [now - 80 * DAY]


@virtual_time
async def test_a_run_dated_in_the_future_does_not_outlast_later_ones():
    async with one_controller(max_measurements=1) as rig:
        set_clock(rig, rig.controller, YEAR)
        await rig.optimize()
        set_clock(rig, rig.controller, 0)
        last = await rig.controller.optimize(BY_HAND)
        rig.journal.prune(before=0, keep_runs=1)
        assert [run.id for run in rig.runs()] == [last.id]


@virtual_time
async def test_a_command_with_no_daemon_prunes_too(tmp_path):
    settings = config(max_measurements=1, top={"state_dir": str(tmp_path), "retention_runs": 2})
    for _ in range(3):
        async with (
            Site(settings) as site,
            open_controller(site, "sc", "optimize", lambda run, news: None) as controller,
        ):
            await controller.optimize(BY_HAND)
    with closing(Journal.open(journal_path(tmp_path, simulated=True))) as journal:
        assert len(journal.runs()) == 2
