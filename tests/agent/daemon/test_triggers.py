import asyncio
from datetime import UTC, datetime

import pytest

from supertune._config.triggers import Triggers
from supertune._daemon.levels import LevelWatch
from supertune._daemon.orders import AlertOrder, TriggerOrder
from supertune._daemon.schedule import Schedule
from supertune._model.records import Origin
from tests.agent.control.strategies import Scripted, shifted
from tests.agent.groups import one_passband
from tests.agent.rig import PLANNED, running_daemon
from tests.support import virtual_time

HOUR = 3600
TUNED = {"laser_offsets": ["2.7 GHz", "1 GHz", "-1 GHz", "-2.7 GHz"]}


def triggers_of(rig):
    return [run.origin.trigger for run in rig.runs()]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("triggers", "kind"),
    [
        ({"drop": "1 dB"}, "drop"),
        ({"below": "13.5 dB"}, "below"),
        ({"every": "1 h"}, "every"),
        ({"cron": "0 * * * *"}, "cron"),
        ({"alarms": "true"}, "alarm"),
        ({}, "webhook"),
        ({}, "person"),
    ],
)
@virtual_time
async def test_each_kind_of_trigger_corrects_a_drift(triggers, kind):
    async with running_daemon(triggers=triggers, simulation=TUNED) as rig:
        rig.inject("drift", amount=1000)
        rig.inject("alarm", device="east")
        assert rig.shortfall_db() > 1
        if kind in ("webhook", "person"):
            await rig.daemon.order("sc", AlertOrder() if kind == "webhook" else TriggerOrder())
        await rig.until(lambda: any(run.outcome == "improved" for run in rig.runs()))
        assert set(triggers_of(rig)) == {kind}
        assert rig.shortfall_db() < 0.2


@virtual_time
async def test_starting_up_and_ordinary_wander_trigger_nothing():
    noisy = {"noise": "0.1 dB", "wild_share": 0.01, "rounding": "0.1 dB"}
    triggers = {"drop": "0.5 dB", "every": "13 h"}
    async with running_daemon(triggers=triggers, simulation=noisy) as rig:
        await asyncio.sleep(12 * HOUR)
        assert not rig.runs()
        assert (await rig.status()).state == "idle"


@virtual_time
async def test_a_short_drop_triggers_nothing():
    async with running_daemon(triggers={"drop": "1 dB"}, simulation=TUNED) as rig:
        rig.inject("drift", amount=1000, duration_s=40)
        await asyncio.sleep(HOUR)
        assert not rig.runs()


def test_hysteresis_keeps_a_level_on_the_line_from_flapping():
    watch = LevelWatch(one_passband([193_100_000], 50_000), Triggers(below_db=12.0), sustain_s=30)
    levels = [11.95, 12.05, 11.95, 12.1, 12.25, 12.05, 11.95]
    found = [watch.judge(10 * i, [snr], [13.0]).condition for i, snr in enumerate(levels)]
    assert found == ["normal"] * 3 + ["below"] + ["normal"] * 3


@virtual_time
async def test_an_alarm_storm_makes_one_run():
    async with running_daemon(triggers={"alarms": [{"severity": "major"}]}) as rig:
        for _ in range(200):
            rig.inject("alarm", device="east", duration_s=25)
            await asyncio.sleep(5)
        await asyncio.sleep(2 * HOUR)
        assert triggers_of(rig) == ["alarm"]


@virtual_time
async def test_an_alarm_that_the_filter_leaves_out_makes_none():
    async with running_daemon(triggers={"alarms": [{"type": "BER*"}]}) as rig:
        rig.inject("alarm", device="east")
        await asyncio.sleep(HOUR)
        assert not rig.runs()


@virtual_time
async def test_runs_that_find_nothing_back_off():
    triggers = {"below": "15 dB", "cooldown": "5 min", "max_backoff": "1 h"}
    async with running_daemon(triggers=triggers, simulation=TUNED, tolerance="0.3 dB") as rig:
        await rig.until(lambda: len(rig.runs()) == 6, 6 * HOUR)
        runs = rig.runs()
        rests = [(b.started_at - a.ended_at) / 60 for a, b in zip(runs, runs[1:], strict=False)]  # noqa: RUF007
        assert rests == pytest.approx([10, 20, 40, 60, 60], abs=0.5)


def test_healthy_scheduled_runs_do_not_delay_the_answer_to_a_drop():
    schedule = Schedule(Triggers(every_s=HOUR), 500, 0, None, 0)
    for hour in range(1, 9):
        schedule.ran(Origin(trigger="every"), hour * HOUR, improved=False)
    schedule.offer(Origin(trigger="drop"), 8 * HOUR + 600)
    assert schedule.obstacle(8 * HOUR + 600) is None


@pytest.mark.parametrize(("last_run_at", "due"), [(9000, 12_600), (100, 13_600), (None, 13_600)])
def test_a_period_carries_over_a_restart_but_never_fires_at_start_up(last_run_at, due):
    assert Schedule(Triggers(every_s=HOUR), 0, 10_000, last_run_at, 0).next_scheduled_at == due


@virtual_time
async def test_a_dark_link_is_reported_and_not_probed():
    async with running_daemon(
        triggers={"drop": "1 dB", "every": "10 min", "alarms": "true"}
    ) as rig:
        rig.inject("dark", device="east", duration_s=HOUR)
        await asyncio.sleep(HOUR - 60)
        assert (await rig.status()).state == "dark"
        assert len(rig.notices("dark")) == 1
        assert not rig.runs()
        await rig.until(rig.runs)


@virtual_time
async def test_a_drop_that_hits_all_alike_is_a_line_fault():
    async with running_daemon(triggers={"drop": "1 dB"}) as rig:
        rig.inject("line-loss", amount=2)
        await asyncio.sleep(HOUR)
        assert (await rig.status()).state == "line_fault"
        assert "likely a line fault" in rig.notices("line_fault")[0].text
        assert not rig.runs()


def window_from_now(opens_s, closes_s):
    now = datetime.now(UTC).timestamp()
    start, end = (f"{datetime.fromtimestamp(now + s, UTC):%H:%M}" for s in (opens_s, closes_s))
    return [{"start": start, "end": end}]


@virtual_time
async def test_a_run_waits_for_its_window_and_is_walked_back_when_it_closes():
    triggers = {"every": "10 min", "windows": window_from_now(HOUR, HOUR + 900)}
    async with running_daemon(triggers=triggers) as rig:
        # The first search is far longer than the file suggests.
        setup, endless = (
            rig.daemon.supervisors["sc"].controller.setup,
            [shifted(100, 0, 0, 0), shifted(200, 0, 0, 0)] * 50,
        )
        usual, setup.optimizer = setup.optimizer, lambda memory: lambda problem: Scripted(endless)
        await asyncio.sleep(HOUR - 180)
        assert "maintenance window" in (await rig.status()).message
        assert not rig.runs()
        await asyncio.sleep(HOUR)
        assert [run.reason for run in rig.runs()] == ["window_closed"]
        assert rig.our_writes()
        assert rig.setpoints() == PLANNED
        setup.optimizer = usual
        await rig.daemon.order("sc", TriggerOrder())
        await rig.until(lambda: rig.runs()[-1].outcome == "improved")


def test_windows_and_cron_follow_the_time_zone_and_its_summer_time():
    night = {"start": "23:00", "end": "2:00", "days": ["Sat"]}
    triggers = Triggers(windows=[night], cron="0 3 * * *", time_zone="Europe/Paris")
    assert triggers.in_window(utc(2026, 1, 3, 22, 0))
    assert triggers.in_window(utc(2026, 1, 4, 0, 59))
    assert not triggers.in_window(utc(2026, 1, 4, 1, 0))
    assert not triggers.in_window(utc(2026, 1, 3, 0, 30))
    assert triggers.in_window(utc(2026, 7, 4, 21, 0))
    assert triggers.next_cron(utc(2026, 1, 3)) == utc(2026, 1, 3, 2)
    assert triggers.next_cron(utc(2026, 7, 3)) == utc(2026, 7, 3, 1)


@virtual_time
async def test_observe_says_what_would_run_and_never_writes():
    keys = {"triggers": {"drop": "1 dB"}, "simulation": TUNED, "top": {"mode": "observe"}}
    async with running_daemon(**keys) as rig:
        rig.inject("drift", amount=1000)
        rig.inject("manual", device="west", amount=50)
        await asyncio.sleep(HOUR)
        assert 1 <= len(rig.notices("would_run")) <= 4
        assert not rig.our_writes()
        assert (await rig.status()).frequencies_mhz == rig.setpoints()
