"""Healthy receivers whose values repeat, heard as the real drivers hear them."""

import asyncio
from contextlib import aclosing

import pytest

from supertune_drivers import Sample
from supertune_drivers._decoding import Freshness, Reading
from supertune_sim._plant.driver import SimulatedDevice
from tests.agent.rig import one_controller, running_daemon
from tests.support import virtual_time

NO_NOISE = {"noise": "0 dB", "wander": "0 dB"}


@pytest.fixture
def refresh(monkeypatch):
    """Devices stamp each value anew, but measure it only every `refresh["samples"]` samples."""
    plain, refresh = SimulatedDevice.stream, {"samples": 1}

    async def stream(device, channels):
        freshness, held, counts = Freshness(device.shelf.settings), {}, {}
        async with aclosing(plain(device, channels)) as items:
            async for item in items:
                if isinstance(item, Sample):
                    key = (item.channel, item.metric)
                    counts[key] = counts.get(key, -1) + 1
                    if counts[key] % refresh["samples"] == 0:
                        held[key] = (item.value, item.valid)
                    reading = Reading(*key, *held[key], 1.7e9 + item.taken_at)
                    for event in freshness.events([reading], channels):
                        yield event

    monkeypatch.setattr(SimulatedDevice, "stream", stream)
    return refresh


@pytest.mark.parametrize(
    "simulation",
    [
        NO_NOISE | {"transient_depth": "0 dB"},
        NO_NOISE | {"transient_depth": "0 dB", "rounding": "0 dB"},
        {"rounding": "0.25 dB", "transient_depth": "0 dB"},
    ],
)
@virtual_time
async def test_a_run_on_steady_values_is_not_aborted(refresh, simulation):
    async with one_controller(simulation=simulation) as rig:
        result = await rig.optimize()
    assert result.outcome == "improved", result.explanation


@virtual_time
async def test_a_slow_refresh_is_not_silence_but_its_end_is(refresh):
    refresh["samples"] = 6
    async with running_daemon() as rig:
        await asyncio.sleep(900)
        assert not rig.notices("silent")
        assert rig.daemon.supervisors["sc"].monitor.levels.is_steady
        rig.inject("freeze", device="east")
        await rig.until(lambda: rig.notices("silent"), patience_s=60)
