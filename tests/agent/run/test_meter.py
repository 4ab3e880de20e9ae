import asyncio
import math
import random
from contextlib import asynccontextmanager

import pytest

from supertune._model.measurement import Floors
from supertune._run.feed import Feed
from supertune._run.meter import Meter, Timing
from supertune._run.receivers import Receivers, SampleBuffer
from supertune_common.quality import from_snr
from supertune_drivers import Metric, PermanentError, RetryableError, Sample
from tests.support import virtual_time

MOVE_AT = 100.5


def now():
    return asyncio.get_running_loop().time()


class Source:
    """Each second, streams what `script(seconds since the move)` gives: SNRs or whole samples."""

    def __init__(self, script):
        self.script, self.connections = script, []

    async def stream(self, channels):
        self.connections.append(now())
        while True:
            found = self.script(now() - MOVE_AT)
            for item in found if isinstance(found, list) else [found]:
                yield (
                    item if isinstance(item, Sample) else Sample("a", Metric.SNR, item, True, now())
                )
            await asyncio.sleep(1)


@asynccontextmanager
async def metering(script, window_s=8.0):
    feed = Feed("east", Source(script), ["a"], 4.0)
    receivers = Receivers([SampleBuffer("rx", feed, "a", "qpsk", 1.0, 4.0, 64)], None)
    receivers.start()
    meter = Meter(receivers, Timing(settle_s=5.0, window_s=window_s, settle_timeout_s=60.0))
    await meter.measure(Floors((9.0,), ("rx",)), None)
    await asyncio.sleep(MOVE_AT - now())
    yield meter
    await feed.close()


async def measure(script, **options):
    """The measurement after a move, and the time that it took."""
    async with metering(script, **options) as meter:
        return await meter.measure(Floors((9.0,), ("rx",)), MOVE_AT), now() - MOVE_AT


def dead(value):
    return Sample("a", Metric.SNR, value, False, now())


@virtual_time
async def test_it_waits_for_settle_and_then_averages_over_the_window():
    found, took = await measure(lambda t: 30.0 if t < 0 else 20.0 if t < 5 else 12.34)
    assert found.snr_db == pytest.approx((12.34,))
    assert took == pytest.approx(13)


@virtual_time
async def test_a_sample_that_arrives_late_counts_for_when_it_was_taken():
    def delayed(t):
        return Sample("a", Metric.SNR, 30.0 if t < 3 + 5 else 12.34, True, now() - 3)

    found, _ = await measure(delayed, window_s=2)
    assert found.snr_db == pytest.approx((12.34,))


@virtual_time
async def test_it_waits_on_while_samples_trend():
    found, took = await measure(lambda t: 12.34 - 2 * math.exp(-t / 8) * (t > 0))
    assert found.settled
    assert found.snr_db[0] == pytest.approx(12.34, abs=0.07)
    assert took > 25


@virtual_time
async def test_a_trend_that_never_ends_times_out_and_says_so():
    found, took = await measure(lambda t: 12.34 + 0.05 * max(t, 0))
    assert not found.settled
    assert found.uncertainty_db[0] > 0.3
    assert took == pytest.approx(13 + 60, abs=1)


@pytest.mark.parametrize("window_s", [2.0, 8.0])
@pytest.mark.parametrize("wild", [0.5, 11.0, 40.0, 1e9, math.nan])
@pytest.mark.parametrize("moment", [5, 6, 7, 12])
@virtual_time
async def test_one_wild_sample_changes_nothing(wild, window_s, moment):
    draw = random.Random(moment)
    found, _ = await measure(
        lambda t: wild if int(t) == moment else draw.gauss(12.34, 0.02), window_s=window_s
    )
    assert found.fault is None
    assert found.snr_db[0] == pytest.approx(12.34, abs=0.06)


@virtual_time
async def test_the_uncertainty_matches_the_scatter_of_the_means():
    draw = random.Random(0)
    async with metering(lambda t: draw.gauss(12, 0.1)) as meter:
        found = [await meter.measure(Floors((9.0,), ("rx",)), now()) for _ in range(200)]
    scatter = math.sqrt(sum((m.snr_db[0] - 12) ** 2 for m in found) / len(found))
    assert found[-1].uncertainty_db[0] == pytest.approx(scatter, rel=0.25)


@pytest.mark.parametrize(
    ("after_move", "reason", "within_s"),
    [
        (lambda: 8.0, "below_floor", 7),
        (lambda: dead(0.0), "dark", 2),
        (lambda: dead(math.nan), "silent", 6),
        (list, "silent", 6),
        (lambda: Sample("a", Metric.SNR, 12.34, True, MOVE_AT + 0.1), "silent", 6),
    ],
    ids=["low", "dark", "no data", "nothing", "one sample repeated"],
)
@virtual_time
async def test_trouble_ends_the_wait_early(after_move, reason, within_s):
    found, took = await measure(lambda t: 12.34 if t < 0 else after_move())
    assert found.fault.reason == reason
    assert took <= within_s
    assert found.snr_db == (8.0,) if reason == "below_floor" else math.isnan(found.snr_db[0])


@virtual_time
async def test_a_signal_that_blinks_after_each_move_is_dark_the_second_time():
    def blinking(t):
        return 12.31 if t < 0 else dead(0.0) if t % 20 < 1 else 12.34

    async with metering(blinking) as meter:
        assert (await meter.measure(Floors((9.0,), ("rx",)), MOVE_AT)).fault is None
        await asyncio.sleep(MOVE_AT + 20 - now())
        assert (await meter.measure(Floors((9.0,), ("rx",)), now())).fault.reason == "dark"


@pytest.mark.parametrize(("changes_at", "reason"), [(-2, None), (15, None), (math.inf, "silent")])
@virtual_time
async def test_a_value_without_noise_counts_only_once_it_has_changed(changes_at, reason):
    found, _ = await measure(lambda t: 12.34 if t < changes_at else 12.01)
    assert (found.fault and found.fault.reason) == reason
    assert found.snr_db == pytest.approx((math.nan if reason else 12.01,), nan_ok=True)


@virtual_time
async def test_a_run_never_changes_metric():
    def ber_then_snr_too(t):
        ber = Sample(
            "a", Metric.BER, from_snr(Metric.BER, 11.0 if t > 0 else 10.9, "qpsk"), True, now()
        )
        return [ber, 12.4] if t > 0 else ber

    found, _ = await measure(ber_then_snr_too)
    assert found.snr_db == pytest.approx((11.0,))


@virtual_time
async def test_a_feed_reconnects_with_back_off_and_after_silence():
    def script(t):
        if 0 < t < 200:
            raise RetryableError("down")
        return [] if 300 < t < 303 + 2 else 12.0

    source, heard = Source(script), []
    feed = Feed("east", source, ["a"], 4.0)
    stop = feed.listen("a", heard.append)
    await asyncio.sleep(500)
    outage = [at for at in source.connections if MOVE_AT < at < MOVE_AT + 200]
    assert 8 <= len(outage) <= 20
    assert outage[-1] - outage[-2] >= 15 > outage[1] - outage[0]
    assert source.connections[-1] > MOVE_AT + 303
    assert feed.is_live
    assert heard[-1].taken_at > 498
    stop()
    count = len(heard)
    await asyncio.sleep(10)
    assert len(heard) == count


@virtual_time
async def test_a_stream_that_cannot_be_opened_says_why():
    def script(t):
        raise PermanentError("bad login")

    feed = Feed("east", Source(script), ["a"], 4.0)
    feed.listen("a", print)
    with pytest.raises(PermanentError, match="bad login"):
        await feed.require_contact()
    await feed.close()
