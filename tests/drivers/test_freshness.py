"""Which readings count, and when they are said to have been taken."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from supertune_drivers import DeviceSettings, Metric
from supertune_drivers._decoding import Freshness, Reading
from supertune_drivers._decoding.repeats import RepeatedSample, Repeats

EPOCH = 1_700_000_000.25


class Feed:
    """Gives one series to a Freshness, and returns each sample's time, or None."""

    def __init__(self, channels=("A",), **settings):
        self.freshness = Freshness(DeviceSettings(driver="any", **settings))
        self.channels = channels
        self.noise = random.Random(0)

    def __call__(self, now, stamp_s, value=None, *, channel="A", reach_s=0.0, **when):
        value = self.noise.gauss(16, 0.05) if value is None else value
        reading = Reading(channel, Metric.SNR, value, value > 0, stamp_s, reach_s)
        events = self.freshness.events([reading], self.channels, arrived_at=now, **when)
        return events[0].taken_at if events and not isinstance(events[0], RepeatedSample) else None

    def run(self, times, skew_s=0.0):
        return [self(now, EPOCH + now + skew_s) for now in times]

    def values(self, values):
        """The values that count, of a series with one every 10 s."""
        self.run([-20, -10])
        return [v for n, v in enumerate(values) if self(10 * n, EPOCH + 10 * n, v) is not None]


def near(expected):
    return pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("skew_s", [0, 3600, -3600])
def test_a_wrong_clock_does_not_matter_once_it_is_seen_to_run(skew_s):
    assert Feed().run([0, 10, 20], skew_s) == near([None, 10, 20])


@pytest.mark.parametrize("factor", [1e3, 1e6, 1e9])
def test_stamps_in_a_unit_larger_than_nanoseconds(factor):
    feed = Feed()
    with capture_logs() as logs:
        taken = [feed(now, (1.7e9 + now) / factor) for now in (0, 10, 20, 30)]
    assert (taken, len(logs)) == (near([None, 10, 20, 30]), 1)


@pytest.mark.parametrize("uptime_s", [100, 1700, 1.7e6])
def test_a_clock_that_was_never_set_is_not_taken_for_a_wrong_unit(uptime_s):
    feed = Feed()
    assert [feed(now, uptime_s + now) for now in range(0, 100, 10)][-2:] == near([80, 90])


def test_a_burst_of_history_at_the_start_never_counts():
    feed = Feed()
    assert [feed(n / 1000, EPOCH - 100 + 10 * n) for n in range(11)] == [None] * 11
    assert feed.run([10]) == near([10])


def test_repeats_replays_and_old_heartbeats_are_dropped():
    feed = Feed()
    feed.run([0, 10, 20])
    assert feed(30, EPOCH + 20) is None
    assert [feed(31, EPOCH + then) for then in (0, 10, 20)] == [None] * 3
    assert {feed(now, EPOCH - 2400, 16.0) for now in range(40, 2000, 10)} == {None}
    assert feed.run([2000]) == near([2000])


def test_a_stream_of_nothing_but_old_heartbeats_never_counts():
    feed = Feed(channels="AB")
    for now in range(0, 100, 10):
        assert feed(now, EPOCH - 2400, 16.0) is None
        assert feed(now, EPOCH - 2399.5, 15.0, channel="B") is None


def test_old_heartbeats_that_advance_are_no_clock_step():
    feed = Feed()
    feed.run([0, 10])
    feed(20, EPOCH + 20, 16.0)
    assert {feed(now, EPOCH + now - 2400, 16.0) for now in range(30, 500, 10)} == {None}


def test_a_backlog_is_dated_when_it_was_taken():
    feed = Feed()
    feed.run([0, 10])
    assert [feed(60, EPOCH + then) for then in (20, 30, 40)] == near([20, 30, 40])


def test_a_steady_queue_is_not_taken_for_a_clock_step():
    feed = Feed()
    feed.run([0, 10])
    for then in range(20, 200, 10):
        assert feed(then + 45, EPOCH + then) == near(then)


def test_a_step_forward_costs_one_sample():
    feed = Feed()
    feed.run([0, 10])
    assert feed.run([20, 30], 3600) == near([None, 30])


@pytest.mark.parametrize("step_s", [-3600, -100])
def test_a_step_back_is_followed_after_three_samples(step_s):
    feed = Feed()
    feed.run([0, 10])
    assert feed.run([20, 30, 40, 50, 60], step_s) == near([None, None, None, 50, 60])


def test_a_small_step_back_errs_early_and_heals():
    feed = Feed()
    feed.run([0, 10])
    taken = feed.run(range(20, 700, 10), -5)
    assert (taken[0], taken[-1]) == near((15, 690))


def test_one_wild_stamp_does_no_harm():
    feed = Feed()
    feed.run([0, 10])
    assert feed(15, EPOCH + 1e6) is None
    assert feed.run([20, 30]) == near([20, 30])


def test_a_slow_clock_is_tracked():
    feed = Feed()
    taken = [feed(now, EPOCH + now * (1 - 1e-4)) for now in range(0, 50_000, 10)]
    assert taken[-1] == near(49_990)


def test_whole_second_stamps_with_faster_sampling():
    feed = Feed(sample_interval_s=0.1)
    times = [0.75 + n / 10 for n in range(60)]
    taken = [feed(now, 1.7e9 + math.floor(now), 15 + now) for now in times]
    for now, taken_at in zip(times[13:], taken[13:], strict=True):
        assert now - 1 < taken_at <= now
    assert feed(6.7, 1.7e9 + 6, 15 + times[-2]) is None


def test_batches_are_dated_sample_by_sample():
    feed = Feed(sample_interval_s=1)
    taken = [feed(10 * math.ceil(then / 10), EPOCH + then) for then in range(1, 1001)]
    assert taken[20:] == near(list(range(21, 1001)))


def test_without_a_stamp_a_poll_is_dated_when_asked_and_a_message_an_interval_back():
    assert Feed()(100, None, asked_at=99) == 99
    assert Feed()(100, None) == 90


def test_an_average_is_dated_by_its_reach():
    assert Feed()(100, None, asked_at=100, reach_s=60) == 40
    assert Feed()(100, None, asked_at=100, reach_s=math.inf) is None


def test_other_channels_are_left_out():
    assert Feed()(100, None, channel="B") is None


def test_refresh_interval_ages_values_and_drops_their_repeats():
    feed = Feed(refresh_interval_s=30)
    values = [16.1] * 3 + [16.2] * 6
    taken = [feed(10 * n, None, value, asked_at=10 * n) for n, value in enumerate(values)]
    assert taken == [-30, None, None, 0, None, None, 30, None, None]


def test_honest_equal_values_count():
    noise = random.Random(1)
    rounded = [round(noise.gauss(16.62, 0.03), 1) for _ in range(500)]
    for values in (rounded, [16.634] * 100, [0.0] * 100):
        assert Feed().values(values) == values


def test_a_quiet_link_that_changes_only_when_lasers_move_loses_little():
    values = [16.001 + move / 100 for move in range(12) for _ in range(5 + move % 4)]
    assert Feed().values(values) == values


def test_a_link_without_noise_that_glides_after_each_move_is_not_frozen():
    glides = [16.001 + move + min(n, 30) / 100 for move in range(5) for n in range(1, 34)]
    values = [*[16.001] * 5, *glides, *[glides[-1]] * 50]
    feed = Feed()
    assert [v for n, v in enumerate(values) if feed(10 * n, None, v) is not None] == values


def test_a_slow_refresh_is_noticed_without_the_key_but_not_in_discovery():
    values = [16.001 + refresh / 100 for refresh in range(10) for _ in range(3)]
    with capture_logs() as logs:
        assert Feed().values(values)[-5:] == values[-15::3]
    assert ["refresh_interval" in log["event"] for log in logs] == [True]
    assert Feed(channels=None).values(values) == values


def test_a_lively_value_that_freezes_stops_counting():
    lively = [16.001 + n / 100 for n in range(50)]
    counted = Feed().values([*lively, *[17.123] * 50, 16.5])
    assert counted.count(17.123) <= 3
    assert counted[-1] == 16.5


def test_a_steady_value_that_flickered_between_two_roundings_is_not_frozen():
    draw = random.Random(0)
    flicker = [value for _ in range(40) for value in (16.25, *[16.5] * draw.choice((1, 1, 2)))]
    assert Feed().values([*flicker, *[16.75] * 50]).count(16.75) == 50


def test_three_equal_values_before_the_first_move_show_a_link_without_noise():
    values = [*[16.001] * 3, *(16.001 + n / 100 for n in range(1, 50)), *[17.123] * 50]
    feed = Feed()
    assert [v for n, v in enumerate(values) if feed(10 * n, None, v) is not None] == values


@given(
    st.floats(-1e5, 1e5),
    st.lists(st.tuples(st.floats(0, 60), st.booleans()), min_size=1, max_size=40),
)
def test_no_delay_or_duplicate_makes_a_sample_look_newer_than_it_is(skew_s, deliveries):
    feed, now = Feed(), 10
    feed.run([0, 10], skew_s)
    for n, (delay_s, twice) in enumerate(deliveries):
        then = 20 + 10 * n
        now = max(now, then + delay_s)
        # A duplicate has the same value. Another value under a whole-second stamp is a new sample.
        message = (EPOCH + then + skew_s, 16 + n / 97)
        assert then - 0.01 <= feed(now, *message) <= then + 0.1
        assert not twice or feed(now, *message) is None


@pytest.mark.parametrize("noise_db", [0.01, 0.02])
def test_chance_repeats_of_an_honest_value_are_hardly_ever_dropped(noise_db):
    draw, repeats, last, dropped = random.Random(0), Repeats(), None, 0
    for _ in range(50_000):
        value = round(draw.gauss(14.23, noise_db), 2)
        if value != last:
            repeats.changed(Metric.SNR, value)
        else:
            dropped += not repeats.repeated()
        last = value
    assert dropped <= 2
