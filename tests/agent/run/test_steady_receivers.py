"""Healthy receivers whose values repeat, heard as the real drivers hear them."""

import asyncio
from contextlib import aclosing

import pytest

from supertune_drivers import Sample
from supertune_drivers._decoding import Freshness, Reading
from supertune_sim._plant.driver import SimulatedDevice
from tests.agent.rig import PLANNED, one_controller, running_daemon
from tests.support import virtual_time

NO_NOISE = {"noise": "0 dB", "wander": "0 dB"}


@pytest.fixture
def refresh(monkeypatch):
    """Devices stamp each value anew, but measure it only every `refresh["samples"]` samples.

    They do not measure at all while `refresh["is_frozen"](channel)`.
    """
    plain, refresh = SimulatedDevice.stream, {"samples": 1, "is_frozen": lambda channel: False}

    async def stream(device, channels):
        freshness, held, counts = Freshness(device.shelf.settings), {}, {}
        async with aclosing(plain(device, channels)) as items:
            async for item in items:
                if isinstance(item, Sample):
                    key = (item.channel, item.metric)
                    counts[key] = counts.get(key, -1) + 1
                    if counts[key] % refresh["samples"] == 0 and not refresh["is_frozen"](key[0]):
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
        NO_NOISE,
        NO_NOISE | {"rounding": "0 dB"},
        {"noise": "0.005 dB", "wander": "0 dB"},
        {"noise": "0.05 dB", "rounding": "0.1 dB"},
    ],
)
@virtual_time
async def test_a_run_on_steady_values_is_not_aborted(refresh, simulation):
    async with one_controller(simulation=simulation) as rig:
        result, again = await rig.optimize(), await rig.optimize()
    assert result.outcome == "improved", result.explanation
    assert again.outcome != "aborted", again.explanation


@pytest.mark.parametrize("watched_s", [0, 900])
@pytest.mark.parametrize("frozen", ["OCH-", "OCH-2"], ids=["a device", "one receiver"])
@virtual_time
async def test_no_move_follows_one_that_a_frozen_receiver_did_not_show(refresh, frozen, watched_s):
    async with one_controller(simulation={"noise": "0.1 dB"}) as rig:
        await asyncio.sleep(watched_s)
        refresh["is_frozen"] = lambda channel: frozen in channel and rig.our_writes()
        result = await rig.optimize()
        assert (result.outcome, result.reason, rig.setpoints()) == ("aborted", "silent", PLANNED)
        channels = [write.channel for write in rig.our_writes()]
        assert max(map(channels.count, channels)) == 2


@virtual_time
async def test_nothing_moves_on_a_baseline_that_has_just_frozen(refresh):
    async with one_controller() as rig:
        await asyncio.sleep(905)
        refresh["is_frozen"] = lambda channel: True
        assert ((await rig.optimize()).reason, rig.our_writes()) == ("silent", [])


@virtual_time
async def test_a_slow_refresh_is_not_silence_but_its_end_is(refresh):
    refresh["samples"] = 6
    async with running_daemon() as rig:
        await asyncio.sleep(900)
        assert not rig.notices("silent")
        assert rig.daemon.supervisors["sc"].monitor.levels.is_steady
        rig.inject("freeze", device="east")
        await rig.until(lambda: rig.notices("silent"), patience_s=60)
