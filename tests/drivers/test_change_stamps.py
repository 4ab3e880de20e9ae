"""Values that are stamped with the time of their last change."""

import asyncio
from contextlib import aclosing

import pytest
from structlog.testing import capture_logs

from supertune_drivers import DeviceSettings, Metric
from supertune_drivers._decoding import Freshness, Reading, Update
from supertune_drivers._mqtt import DRIVER
from supertune_drivers._mqtt.device import MqttDevice
from tests.support import virtual_time

EPOCH, LONG_AGO = 1_700_000_000.25, 1_600_000_000.5
BLOCKS = Metric.UNCORRECTABLE_BLOCKS


def steady(metric, stamp_s=LONG_AGO):
    return Reading("A", metric, 0.0 if metric is BLOCKS else 16.5, True, stamp_s)


def lively(now):
    return Reading("A", Metric.BER, 1e-3 + now * 1e-7, True, EPOCH + now)


def dates(round_at, metric, *, delay_s=lambda now: 0, other_leaf=False):
    """When each sample of this metric is said to have been taken, in 20 rounds 10 s apart."""
    freshness, found = Freshness(DeviceSettings(driver="any")), []
    for now in range(0, 200, 10):
        found += freshness.events(round_at(now), "A", arrived_at=now + delay_s(now))
        if other_leaf:
            freshness.witness([Update((), now, EPOCH + now)], now)
    return [round(sample.taken_at) for sample in found if sample.metric is metric]


@pytest.mark.parametrize(("metric", "first"), [(BLOCKS, 10), (Metric.SNR, 30)])
def test_a_steady_value_is_dated_by_the_leaf_before_it(metric, first):
    with capture_logs() as logs:
        assert dates(lambda now: [lively(now), steady(metric)], metric) == [*range(first, 200, 10)]
    assert ["last change" in log["event"] for log in logs] == [True]
    assert dates(lambda now: [steady(metric), lively(now)], metric)[-1] == 180


def test_a_leaf_that_is_no_metric_will_do():
    assert dates(lambda now: [steady(Metric.SNR)], Metric.SNR, other_leaf=True)[-2:] == [170, 180]


def test_steady_values_stop_counting_when_the_stream_freezes():
    assert dates(lambda now: [lively(min(now, 100)), steady(BLOCKS)], BLOCKS)[-1] == 100


def test_a_queue_does_not_make_a_steady_value_newer():
    late = dates(lambda now: [lively(now), steady(BLOCKS)], BLOCKS, delay_s=lambda t: 45 * (t > 50))
    assert late == [*range(10, 200, 10)]


def test_a_message_that_comes_twice_counts_once():
    twice = dates(lambda now: [lively(now), steady(BLOCKS), steady(BLOCKS)], BLOCKS)
    assert twice == [*range(10, 200, 10)]


@pytest.mark.parametrize("metric", [BLOCKS, Metric.SNR])
def test_an_old_stamp_is_a_fault_on_a_device_that_stamps_each_sample(metric):
    def round_at(now):
        return [lively(now), steady(metric, EPOCH + min(now, 100))]

    assert dates(round_at, metric)[-1] == 100


def test_a_slow_measurement_with_honest_stamps_is_not_taken_for_the_habit():
    def round_at(now):
        then = now - now % 30
        return [lively(now), Reading("A", Metric.SNR, 16 + then / 997, True, EPOCH + then)]

    assert dates(round_at, Metric.SNR) == [*range(30, 200, 30)]


def test_a_receiver_that_freezes_is_not_vouched_for_by_the_rest_of_its_device():
    def round_at(now):
        return [
            lively(min(now, 110))._replace(value=1.2345e-3 + min(now, 110) * 1e-7),
            steady(BLOCKS),
        ]

    assert 110 <= dates(round_at, BLOCKS, other_leaf=True)[-1] <= 160


def test_new_stamps_at_each_reconnect_do_not_hide_the_habit():
    freshness = Freshness(DeviceSettings(driver="any"))
    for now in range(0, 200, 10):
        if now % 50 == 0:
            freshness.reconnected()
        readings = [lively(now), steady(BLOCKS, EPOCH + now - now % 50)]
        found = freshness.events(readings, "A", arrived_at=now)
    assert [sample.metric for sample in found] == [Metric.BER, BLOCKS]


def test_last_changes_in_milliseconds():
    def round_at(now):
        metrics = (Metric.FREQUENCY, Metric.SNR, Metric.Q, BLOCKS)
        old = [steady(metric, LONG_AGO + 1e6 * n) for n, metric in enumerate(metrics)]
        return [each._replace(stamp_s=each.stamp_s / 1e6) for each in (*old, lively(now))]

    assert dates(round_at, Metric.SNR)[-1] == 180


@virtual_time
async def test_through_a_collector(monkeypatch):
    async def listen(device, patterns, inbox):
        loop = asyncio.get_running_loop()
        while True:
            now_ns = round((EPOCH + loop.time()) * 1e9)
            power = f"och,name=A input_power/instant={loop.time()} {now_ns}"
            for line in (power, f"och,name=A esnr/instant=16.5 {round(LONG_AGO * 1e9)}"):
                inbox.put("optics", line.encode(), False)
            await asyncio.sleep(10)

    monkeypatch.setattr(MqttDevice, "_listen", listen)
    device = DRIVER.open("east", DRIVER.settings(driver="mqtt", host="127.0.0.1", topics=["#"]))
    async with asyncio.timeout(100), aclosing(device.stream("A")) as stream:
        samples = [await anext(stream) for _ in range(3)]
    assert [sample.value for sample in samples] == [16.5] * 3
    assert samples[2].taken_at - samples[1].taken_at == pytest.approx(10, abs=0.1)
