"""Devices that report every 10 s, but measure far less often."""

import asyncio
from contextlib import aclosing

import pytest

from supertune._config.run_length import run_length_s
from supertune._config.triggers import Triggers
from supertune._daemon.orders import TriggerOrder
from supertune_drivers import Sample
from supertune_drivers._decoding import Freshness, Reading
from supertune_sim._plant.driver import SimulatedDevice
from tests.agent.daemon.test_triggers import HOUR, utc, window_from_now
from tests.agent.rig import PLANNED, one_controller, running_daemon
from tests.support import virtual_time

SNR_ONLY = {"metrics": ["snr"]}


@pytest.fixture
def undeclared(monkeypatch):
    """Call it with the seconds between two refreshes, and those until the first."""
    plain = SimulatedDevice.stream

    def slow_down(period_s, first_s=0):
        async def stream(device, channels):
            freshness, held = Freshness(device.shelf.settings), {}
            async with aclosing(plain(device, channels)) as items:
                async for item in items:
                    key, turn = (item.channel, item.metric), (item.taken_at - first_s) // period_s
                    if key not in held or held[key][0] != turn:
                        held[key] = (turn, item.value, item.valid)
                    reading = Reading(*key, *held[key][1:], 1.7e9 + item.taken_at)
                    for event in freshness.events([reading], channels):
                        assert isinstance(event, Sample)
                        yield event

        monkeypatch.setattr(SimulatedDevice, "stream", stream)

    return slow_down


@pytest.mark.parametrize("rounding", ["0.01 dB", "0.1 dB"])
@pytest.mark.parametrize(("period_s", "first_s"), [(900, 0), (900, 100), (300, 60), (86_400, 0)])
@virtual_time
async def test_a_run_on_values_that_do_not_refresh_is_walked_back(
    undeclared, rounding, period_s, first_s
):
    undeclared(period_s, first_s)
    async with one_controller(simulation=SNR_ONLY | {"rounding": rounding}) as rig:
        result = await rig.optimize()
        assert (result.outcome, result.reason, rig.setpoints()) == ("aborted", "silent", PLANNED)
    assert "refresh_interval" in result.explanation


@virtual_time
async def test_a_run_waits_for_a_refresh_that_is_only_a_little_slow(undeclared):
    undeclared(120)
    async with one_controller(simulation=SNR_ONLY | {"rounding": "0.1 dB"}) as rig:
        assert (await rig.optimize()).outcome == "improved"
        assert rig.shortfall_db() < 0.3


@virtual_time
async def test_the_daemon_learns_a_slow_refresh_and_tunes_at_its_pace(undeclared):
    undeclared(900)
    async with running_daemon(simulation=SNR_ONLY) as rig:
        await asyncio.sleep(HOUR)
        assert "east change only every 900 s" in (await rig.status()).message
        await rig.daemon.order("sc", TriggerOrder())
        await rig.until(lambda: rig.daemon.supervisors["sc"].last_run, 12 * HOUR)
        assert rig.runs()[0].outcome == "improved"
        assert rig.shortfall_db() < 0.3


@pytest.mark.parametrize("is_declared", [True, False])
@virtual_time
async def test_a_run_that_no_window_has_room_for_is_not_started(undeclared, is_declared):
    device = {"sample_interval": "60 s"} | ({"refresh_interval": "15 min"} if is_declared else {})
    if not is_declared:
        undeclared(900)
    triggers = {"every": "1 h", "windows": window_from_now(2 * HOUR, 4 * HOUR)}
    async with running_daemon(triggers=triggers, device=device, simulation=SNR_ONLY) as rig:
        await asyncio.sleep(3 * HOUR)
        assert not rig.runs()
        assert "longest maintenance window is 120 min" in (await rig.status()).message


@virtual_time
async def test_a_trigger_late_in_a_window_waits_for_the_next():
    windows = window_from_now(0, 900) + window_from_now(1800, HOUR)
    async with running_daemon(triggers={"every": "10 min", "windows": windows}) as rig:
        await asyncio.sleep(660)
        assert "window with room for a run" in (await rig.status()).message
        assert not rig.runs()
        await rig.until(lambda: rig.daemon.supervisors["sc"].last_run)
        assert [run.outcome for run in rig.runs()] == ["improved"]


def test_windows_that_touch_are_one():
    sunday, monday = {"days": ["sun"]}, {"days": ["mon"]}
    both = [sunday | {"start": "22:00", "end": "24:00"}, monday | {"start": "0:00", "end": "1:00"}]
    triggers = Triggers(windows=both)
    assert triggers.longest_window_s == 3 * HOUR
    assert triggers.has_room(utc(2026, 1, 4, 23), 2 * HOUR)
    assert not triggers.has_room(utc(2026, 1, 4, 23), 2 * HOUR + 1)


@pytest.mark.parametrize("device", [{}, {"sample_interval": "60 s", "refresh_interval": "5 min"}])
@virtual_time
async def test_the_estimate_is_near_the_length_of_a_run(device):
    async with one_controller(device=device, simulation=SNR_ONLY) as rig:
        await rig.optimize()
        (run,) = rig.runs()
        assert 0.5 < (run.ended_at - run.started_at) / run_length_s(rig.site.config, "sc") < 1.2
