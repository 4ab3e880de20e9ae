"""Runs out of service against simulated devices that go dark at each retune."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import pytest

from supertune._run.controller import RunController
from supertune._store.regroup import regroup
from supertune_common.errors import UnsafeError
from supertune_common.port import Port
from supertune_common.quality import Metric
from supertune_sim._plant import WritePoint
from supertune_sim._plant.shelf import Shelf
from tests.agent.rig import BY_HAND, config, one_controller, superchannel
from tests.support import virtual_time

QUICK = {"sample_interval": "2 s", "relock_time": "40 s"}
DISABLE_FIRST = {**QUICK, "profile": "ciena-waveserver", "refresh_interval": "2 s"}
PACE = {"settle": "4 s", "window": "6 s", "max_measurements": 4}


@asynccontextmanager
async def out_of_service(device=QUICK, **keys):
    """The simulated outage is half of `relock_time`."""
    async with one_controller(device=device, **{**PACE, **keys}) as rig:
        rig.in_service, rig.controller = rig.controller, successor(rig)
        yield rig


def successor(rig):
    setup = rig.site.setup("sc", out_of_service=True)
    setup.receivers.start()
    return RunController(setup, rig.controller.claim, rig.journal, lambda run, news: None)


def disabled(rig):
    return [(name, port) for name, one in rig.network.shelves.items() for port in one.disabled()]


def with_one_pinned():
    keys = superchannel(**PACE)
    keys["subchannels"][0]["pinned"] = True
    return {"sc": keys}


@pytest.mark.parametrize("device", [QUICK, DISABLE_FIRST])
@virtual_time
async def test_it_waits_for_the_light_and_no_longer_and_counts_the_outage(device):
    async with out_of_service(device) as rig:
        before_db = rig.shortfall_db()
        record = await rig.controller.optimize(BY_HAND)
        result = record.result
        assert (result.outcome, rig.shortfall_db() < before_db - 0.2) == ("improved", True)
        assert 20 <= result.outage_s / result.retunes <= 23
        assert result.duration_s < result.retunes * 23 + result.measurements * 14
        assert (rig.controller.claim.state.stop, result.unguarded, disabled(rig)) == (None, [], [])
        assert (rig.runs()[0].retunes, rig.runs()[0].outage_s) == (result.retunes, result.outage_s)
        assert {bool(edit.disabled) for edit in record.writes} == {device is DISABLE_FIRST}


@pytest.mark.parametrize("shows", ["a dead link", "nothing", "its last value", "lost blocks"])
@virtual_time
async def test_a_receiver_that_does_not_come_back_marks_only_that_try(monkeypatch, shows):
    reading, last = Shelf.reading, {}

    def bad_at_the_first_try(shelf, channel):
        shown, writes = reading(shelf, channel), rig.network.record()
        if channel != "OCH-2" or not writes or writes[-1].at_s > writes[0].at_s + 1:
            last[channel] = shown.values
            return shown
        if shows == "lost blocks":
            shelf.receivers[channel].uncorrectable_blocks += 1
            return shown
        values = {"a dead link": {Metric.SNR: 0.0}, "nothing": {}}.get(shows, last[channel])
        return shown._replace(values=values, locked=shows != "a dead link")

    async with out_of_service(max_measurements=6) as rig:
        monkeypatch.setattr(Shelf, "reading", bad_at_the_first_try)
        result = await rig.optimize()
        assert [snr is None for snr in result.trace[1].snr_db] == [False, True, False, False]
        assert (result.outcome, rig.controller.claim.state.stop) == ("improved", None)


@virtual_time
async def test_it_finds_a_subchannel_that_starts_dark():
    async with out_of_service(max_measurements=8) as rig:
        receiver = rig.network.shelves["east"].receivers["OCH-2"]
        light_at, lit_below_mhz = receiver._light_at, rig.setpoints()[1] - 1000

        def lit_only_lower_down(*when):
            light = light_at(*when)
            return light._replace(present=light.present and rig.setpoints()[1] < lit_below_mhz)

        receiver._light_at = lit_only_lower_down
        result = await rig.optimize()
        assert (result.before.snr_db[1], result.outcome) == (None, "improved")
        assert None not in result.after.snr_db


@virtual_time
async def test_a_device_that_is_never_heard_is_not_taken_for_darkness():
    async with out_of_service() as rig:
        rig.inject("freeze", device="east")
        assert ((await rig.optimize()).reason, rig.network.record()) == ("silent", [])


@virtual_time
async def test_harm_to_a_neighbour_in_service_is_seen_during_the_outage_and_stops_tuning():
    async with out_of_service(superchannels=with_one_pinned()) as rig:
        start = rig.setpoints()
        run = asyncio.create_task(rig.optimize())
        await rig.until(rig.network.record)
        rig.inject("dark", device="east", channel="OCH-1", duration_s=6)
        result = await run
        assert (result.reason, result.retunes, rig.setpoints()) == ("dark", 2, start)
        with pytest.raises(UnsafeError, match="cost traffic"):
            await rig.optimize()


@virtual_time
async def test_after_a_crash_the_port_is_enabled_and_the_lasers_are_held(monkeypatch):
    async with out_of_service(DISABLE_FIRST) as rig:
        start, claim, west = rig.setpoints(), rig.controller.claim, rig.network.shelves["west"]
        reach = west.hooks.reach

        async def die_after_the_write(point):
            if point is WritePoint.BEFORE_READ_BACK and west.record:
                await asyncio.Future()
            await reach(point)

        monkeypatch.setattr(west.hooks, "reach", die_after_the_write)
        dead = asyncio.create_task(rig.optimize())
        await rig.until(lambda: west.record)
        monkeypatch.undo()
        assert {Port(*port) for port in disabled(rig)} == set(claim.state.disabled) != set()

        renamed = config(superchannels={"other": superchannel()})
        heir = regroup({"sc": claim.state}, renamed)["other"]
        assert (heir.disabled, heir.is_left_out_of_service) == (claim.state.disabled, True)

        left, setup = rig.setpoints(), rig.in_service.setup
        rig.in_service.setup = replace(setup, mode_refusal="mode is observe")
        with pytest.raises(Exception, match="may still be disabled"):
            await rig.in_service.recover()
        rig.in_service.setup = setup
        for attempt in (rig.in_service.recover(), rig.in_service.resume("tester")):
            with pytest.raises(UnsafeError, match="rollback --out-of-service"):
                await attempt
        assert (disabled(rig), rig.setpoints()) == ([], left)

        result = (await successor(rig).recover()).result
        assert (result.outcome, result.retunes, rig.setpoints()) == ("restored", 1, start)
        dead.cancel()
        with suppress(asyncio.CancelledError):
            await dead


@virtual_time
async def test_a_port_that_somebody_else_disabled_stays_so():
    async with out_of_service(DISABLE_FIRST) as rig:
        start, west = rig.setpoints(), rig.network.shelves["west"]
        run = asyncio.create_task(rig.optimize())
        await rig.until(lambda: west.record)
        west.switch("OCH-1", on=False)
        assert "somebody else has disabled west/OCH-1" in (await run).explanation
        assert (disabled(rig), rig.setpoints()) == ([("west", "OCH-1")], start)
        with pytest.raises(UnsafeError, match="enable the port, or pin"):
            await rig.optimize()
