import asyncio

import pytest

from supertune_common.virtual_time import run_virtual
from supertune_drivers import DeviceSettings, Metric, PermanentError, Write
from supertune_drivers.testing import Bench, TelemetryContract, TunerContract
from supertune_sim._plant import DRIVER, WritePoint
from tests.simulator.plant.bench import CHANNELS, PLAN, build, connect, listen, values, wiring
from tests.support import virtual_time


class TestContract(TunerContract, TelemetryContract):
    run = staticmethod(run_virtual)

    @pytest.fixture
    def bench(self):
        _, _, east = build([wiring(follow=True)])
        return Bench(east, CHANNELS, compares=True)


@virtual_time
async def test_lasers_start_on_the_grid_and_refuse_to_leave_it():
    network, west, _ = build(device={"resolution_mhz": 400})
    assert await west.read_frequencies(["1"]) == {"1": 193_048_400}
    with pytest.raises(PermanentError, match="not a multiple of 400 MHz"):
        await west.write_frequencies(Write({"2": 193_082_400, "1": 193_048_500}))
    with pytest.raises(PermanentError, match="outside the tuning range"):
        await west.write_frequencies(Write({"1": 193_200}))
    assert network.record() == []


@virtual_time
async def test_the_record_says_who_changed_what_and_when():
    network, west, _ = build()
    await asyncio.sleep(7)
    await west.write_frequencies(Write({"2": PLAN["2"] + 100, "1": PLAN["1"] + 50, "3": PLAN["3"]}))
    assert [
        (w.edit, w.at_s, w.channel, w.new_mhz - w.old_mhz, w.author) for w in network.record()
    ] == [
        (1, 7, "2", 100, "agent"),
        (1, 7, "1", 50, "agent"),
    ]


@virtual_time
async def test_an_unconfirmed_write_is_undone_by_one_step_at_most():
    network, west, _ = build()
    for step in (100, 200):
        edit = {channel: PLAN[channel] + step for channel in ("1", "2")}
        await west.write_frequencies(Write(edit, undo_after_s=60))
        await asyncio.sleep(40)
    await west.confirm(["2"])
    await asyncio.sleep(100)
    assert await west.read_frequencies(["1", "2"]) == {"1": PLAN["1"] + 100, "2": PLAN["2"] + 200}
    assert (network.record()[-1].author, network.record()[-1].at_s) == ("undo", 100)


@pytest.mark.parametrize(
    ("point", "moved"), [(WritePoint.BEFORE_WRITE, 0), (WritePoint.BEFORE_REPLY, 100)]
)
@virtual_time
async def test_a_writer_can_be_killed_at_a_stall(point, moved):
    network, west, _ = build()
    stall = west.shelf.hooks.stall(point, skip=1)
    await west.write_frequencies(Write({"2": PLAN["2"] + 100}))
    writer = asyncio.create_task(west.write_frequencies(Write({"1": PLAN["1"] + 100})))
    await stall.reached.wait()
    writer.cancel()
    stall.release()
    assert await connect(network, "west").read_frequencies(["1"]) == {"1": PLAN["1"] + moved}


def test_the_plant_outlives_an_event_loop():
    network, west, _ = build()

    async def move(step):
        await west.read_frequencies(["1"])
        await asyncio.sleep(100)
        await west.write_frequencies(Write({"1": PLAN["1"] + step}))

    run_virtual(move(100))
    run_virtual(move(200))
    assert [write.at_s for write in network.record()] == [100, 200]


@virtual_time
async def test_the_carrier_offset_is_the_transmitter_less_its_follower():
    _, west, east = build([wiring(follow=True)])
    await west.write_frequencies(Write({"1": PLAN["1"] + 500}))
    assert values(await listen(east, 1), Metric.CARRIER_OFFSET) == [pytest.approx(500, abs=25)]
    await east.write_frequencies(Write({"1": PLAN["1"] + 500}))
    await asyncio.sleep(1)
    assert values(await listen(east, 1), Metric.CARRIER_OFFSET) == [pytest.approx(0, abs=25)]
    await east.write_frequencies(Write({"1": PLAN["1"] + 4500}))
    await asyncio.sleep(1)
    assert values(await listen(east, 1)) == [0.0]


@virtual_time
async def test_the_inventory_lists_channels_and_the_filter():
    _, west, east = build()
    assert (await west.inventory()).frequencies_mhz == PLAN
    assert (await west.inventory()).media_channels_mhz == {"sc": (193_031_250, 193_168_750)}
    assert (await east.inventory()).frequencies_mhz == dict.fromkeys(CHANNELS)


@virtual_time
async def test_a_device_outside_any_network_says_so():
    with pytest.raises(PermanentError, match="attached to no network"):
        await DRIVER.open("x", DeviceSettings(driver="simulated")).read_frequencies(["1"])
