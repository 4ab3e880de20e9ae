"""The guard on uncorrectable blocks, when its data is steady, late, lost or missing."""

import asyncio
import math
from contextlib import aclosing
from dataclasses import replace

import pytest

from supertune_drivers import Metric, Sample
from supertune_drivers._decoding import Freshness, Reading
from supertune_sim._plant.driver import SimulatedDevice
from tests.agent.rig import PLANNED, one_controller
from tests.support import virtual_time

PLAIN = SimulatedDevice.stream
BRIEF = {"max_measurements": 6}


@pytest.fixture
def counts(monkeypatch):
    """Passes each count of OCH-2 through a function of it and of the seconds since the first."""

    def install(change):
        async def stream(device, channels):
            began = asyncio.get_running_loop().time()
            async with aclosing(PLAIN(device, channels)) as items:
                async for item in items:
                    is_count = getattr(item, "metric", None) is Metric.UNCORRECTABLE_BLOCKS
                    is_ours = is_count and item.channel == "OCH-2"
                    if out := change(item, round(item.taken_at - began)) if is_ours else item:
                        yield out

        monkeypatch.setattr(SimulatedDevice, "stream", stream)

    return install


@pytest.mark.parametrize(
    "lost", [lambda count: None, lambda count: replace(count, value=math.nan, valid=False)]
)
@virtual_time
async def test_a_count_that_is_lost_stops_the_run(counts, lost):
    counts(lambda count, t: count if t < 100 else lost(count))
    async with one_controller() as rig:
        result = await rig.optimize()
        assert list(rig.setpoints()) == PLANNED
        assert not rig.controller.claim.state.stop
    assert (result.outcome, result.reason) == ("aborted", "silent")
    assert "OCH-2" in result.explanation
    assert "no count of uncorrectable blocks for 40 s" in result.explanation
    assert None not in result.after.snr_db


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda count, t: None, "no count was reported"),
        (lambda count, t: count if t > 100 else None, "began only during the run"),
        (lambda count, t: replace(count, value=t), "before the first move"),
    ],
)
@virtual_time
async def test_a_receiver_without_a_guard_is_named(counts, change, words):
    counts(change)
    async with one_controller(**BRIEF) as rig:
        result = await rig.optimize()
        assert rig.journal.run(rig.runs()[-1].id).result.unguarded == result.unguarded
    (name,) = result.unguarded
    assert result.outcome != "aborted"
    assert "OCH-2" in name
    assert f"not watched at {name}: " in result.explanation
    assert words in result.explanation


@virtual_time
async def test_a_run_without_a_guard_can_end_with_no_measurement(counts):
    counts(lambda count, t: None)
    async with one_controller(**BRIEF) as rig:
        run = asyncio.create_task(rig.optimize())
        await asyncio.sleep(5)
        rig.inject("manual", device="west", channel="OCH-1", amount=70)
        result = await run
    assert (result.reason, result.trace) == ("foreign_change", [])


@virtual_time
async def test_a_count_that_comes_less_often_is_waited_for(counts):
    counts(lambda count, t: count if t % 60 < 10 else None)
    async with one_controller(**BRIEF) as rig:
        await asyncio.sleep(200)
        result = await rig.optimize()
    assert (result.outcome != "aborted", result.unguarded) == (True, [])


@pytest.mark.parametrize(
    ("values", "is_hit"),
    [({0: 1000, 100: 55}, True), ({0: 1000, 100: 0}, False), ({0: 9, 10: 0, 100: 55}, True)],
)
@virtual_time
async def test_a_count_that_is_reset(counts, values, is_hit):
    counts(lambda count, t: replace(count, value=values[max(s for s in values if s <= max(t, 0))]))
    async with one_controller(**BRIEF) as rig:
        result = await rig.optimize()
    assert (result.reason == "uncorrectable_blocks", result.unguarded) == (is_hit, [])


@pytest.mark.parametrize("resends", [True, False])
@virtual_time
async def test_blocks_are_seen_on_a_device_that_stamps_the_last_change(monkeypatch, resends):
    async def stream(device, channels):
        freshness, changes = Freshness(device.shelf.settings), {}
        async with aclosing(PLAIN(device, channels)) as items:
            async for item in items:
                if isinstance(item, Sample):
                    key, value = (item.channel, item.metric), item.value
                    if key[1] is Metric.UNCORRECTABLE_BLOCKS and len(rig.our_writes()) > 2:
                        value += 55_000
                    if not resends and changes.get(key, (None,))[0] == value:
                        continue
                    if changes.setdefault(key, (value, 1.6e9))[0] != value:
                        changes[key] = (value, 1.7e9 + item.taken_at)
                    reading = Reading(*key, value, item.valid, changes[key][1])
                    for event in freshness.events([reading], channels):
                        yield event

    monkeypatch.setattr(SimulatedDevice, "stream", stream)
    async with one_controller() as rig:
        result = await rig.optimize()
    assert (result.reason, not result.unguarded) == ("uncorrectable_blocks", resends)
    assert "55000" in result.explanation
