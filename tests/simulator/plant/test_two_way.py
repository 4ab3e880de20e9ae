"""A link on which each port's one laser both sends and is the local oscillator."""

import asyncio
from dataclasses import replace
from statistics import fmean

import pytest

from supertune_common.port import Port
from supertune_drivers import InputError, Metric, Write
from supertune_sim._plant import Fault, FaultKind
from tests.simulator.plant.bench import (
    CHANNELS,
    PLAN,
    QUIET,
    build,
    listen,
    samples,
    two_way,
    values,
    wiring,
)
from tests.support import virtual_time

WEST_MHZ, EAST_MHZ = [700, -300, 0, 1000], [-500, -300, 200, 0]
GIVEN = {"laser_offsets_mhz": WEST_MHZ, "reverse_laser_offsets_mhz": EAST_MHZ, **QUIET}


async def reported_offsets_mhz(device):
    heard = await listen(device, 1)
    return [values(heard, Metric.CARRIER_OFFSET, channel)[0] for channel in CHANNELS]


async def is_locked(device, channel="1"):
    return samples(await listen(device, 1), channel=channel)[0].valid


@pytest.mark.parametrize(("given_mhz", "filter_mhz"), [(None, 400), (0, 0), (-900, -900)])
def test_each_direction_is_a_line_with_its_own_lasers_and_filter(given_mhz, filter_mhz):
    both, _, _ = build(
        [two_way()], filter_offset_mhz=400, reverse_filter_offset_mhz=given_mhz, **GIVEN
    )
    forward, _, _ = build(laser_offsets_mhz=WEST_MHZ, filter_offset_mhz=400)
    back, _, _ = build(laser_offsets_mhz=EAST_MHZ, filter_offset_mhz=filter_mhz)
    assert both.true_snr_db("sc") == forward.true_snr_db("sc") + back.true_snr_db("sc")
    assert (list(both.reverse_lines), forward.reverse_lines) == (["sc"], {})


@pytest.mark.parametrize(("objective", "fall_db"), [("min", 3), ("mean", 1.5)])
def test_the_optimum_covers_both_directions(objective, fall_db):
    network, _, _ = build([two_way()])
    network.reverse_lines["sc"].loss_db = 3
    one_way_db = build()[0].optimum_db("sc", objective)
    assert network.optimum_db("sc", objective) == pytest.approx(one_way_db - fall_db)


@pytest.mark.parametrize(("inverted", "sign"), [(False, 1), (True, -1)])
@virtual_time
async def test_receivers_report_the_true_difference_of_the_two_lasers(inverted, sign):
    network, west, east = build([two_way()], invert_carrier_offset=inverted, **GIVEN)
    await east.write_frequencies(Write({"2": PLAN["2"] + 400}))
    true_mhz = [1200, -400, -200, 1000]
    assert network.carrier_offsets_mhz("sc") == true_mhz
    for device, way in ((east, sign), (west, -sign)):
        expected_mhz = [way * mhz for mhz in true_mhz]
        assert await reported_offsets_mhz(device) == pytest.approx(expected_mhz, abs=25)
    assert network.setpoints_mhz("sc") == [
        *PLAN.values(),
        *(PLAN | {"2": PLAN["2"] + 400}).values(),
    ]


@virtual_time
async def test_a_far_end_that_sends_nothing_shows_no_hidden_drift():
    network, west, _ = build([wiring(follow=True)], **GIVEN)
    await west.write_frequencies(Write({"1": PLAN["1"] + 300}))
    assert network.carrier_offsets_mhz("sc") == [300, 0, 0, 0]


@pytest.mark.parametrize(("keys", "reach_mhz"), [({}, 2400), ({"lock_range_mhz": 2000}, 800)])
@virtual_time
async def test_one_laser_past_the_lock_range_takes_both_directions_down(keys, reach_mhz):
    _, west, east = build([two_way()], **GIVEN, **keys)
    for move_mhz, locked in ((reach_mhz, True), (reach_mhz + 100, False)):
        await west.write_frequencies(Write({"1": PLAN["1"] + move_mhz}))
        assert [await is_locked(east), await is_locked(west)] == [locked, locked]
    assert await is_locked(west, "2")


@virtual_time
async def test_the_ends_drift_and_wander_each_in_their_own_way():
    network, west, east = build([two_way()], drift_mhz=0, noise_db=0, rounding_db=0)
    assert values(await listen(west, 1)) != values(await listen(east, 1))
    network, _, _ = build([two_way()], drift_mhz=0, drift_per_day_mhz=300)
    assert network.carrier_offsets_mhz("sc") == [0] * 4
    await asyncio.sleep(86_400)
    assert all(network.carrier_offsets_mhz("sc"))


def test_by_default_the_ends_start_within_3_ghz_and_a_drift_fault_keeps_them_locked():
    network, _, _ = build([two_way(f"s{n}") for n in range(300)])

    def offsets_mhz():
        return [mhz for name in network.lines for mhz in network.carrier_offsets_mhz(name)]

    before_mhz, before_db = offsets_mhz(), network.true_snr_db("s0")
    assert 2900 < max(map(abs, before_mhz)) <= 3000
    assert fmean(abs(mhz) > 1000 for mhz in before_mhz) == pytest.approx(0.5, abs=0.05)
    network.inject(Fault(kind="drift"))
    assert all(a != b and abs(b) < 3600 for a, b in zip(before_mhz, offsets_mhz(), strict=True))
    assert all(a != b for a, b in zip(before_db, network.true_snr_db("s0"), strict=True))
    network.clear(FaultKind.DRIFT)
    assert (offsets_mhz(), network.true_snr_db("s0")) == (before_mhz, before_db)


def test_a_named_laser_drifts_alone_and_a_line_loss_strikes_both_directions():
    network, _, _ = build([two_way()], drift_mhz=0)
    before_db = network.true_snr_db("sc")
    network.inject(Fault(kind="line-loss", amount=3))
    assert network.true_snr_db("sc") == pytest.approx([db - 3 for db in before_db])
    network.clear()
    network.inject(Fault(kind="drift", device="east", channel="1", amount=-900))
    assert network.carrier_offsets_mhz("sc") == [900, 0, 0, 0]
    assert network.true_snr_db("sc")[:4] == before_db[:4]
    assert network.true_snr_db("sc")[4] < before_db[4] - 0.1


@virtual_time
async def test_a_watched_receiver_reports_the_reverse_direction():
    network, west, _ = build([two_way(watched=(Port("west", "1"),))], **GIVEN)
    assert values(await listen(west, 1)) == pytest.approx(network.true_snr_db("sc")[4:5])


def test_a_reverse_direction_that_does_not_fit_is_refused():
    back = two_way().reverse
    for wrong, words in ((back[1:], "one signal for each"), (back[::-1], "lowest first")):
        with pytest.raises(ValueError, match=words):
            replace(two_way(), reverse=wrong)
    with pytest.raises(InputError, match="reverse_laser_offsets has 5 values"):
        build([two_way()], reverse_laser_offsets_mhz=[0] * 5)
