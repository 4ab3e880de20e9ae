"""The contract suite: what the agent relies on, as pytest tests that any driver can run.

    class TestMyDriver(TunerContract, TelemetryContract):
        @pytest.fixture
        def bench(self):
            return Bench(DRIVER.open("dut", MySettings(driver="mine")), ["och-1", "och-2"])

Each test runs its own event loop, so no asyncio plug-in is needed and none interferes. Where the
device's peer must live on that loop, let `bench` return an async context manager that yields
the `Bench`. The suite retunes lasers: never point it at a device that carries traffic.
"""

import asyncio
import functools
import math
from collections.abc import Awaitable, Callable, Collection, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager, aclosing, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import pytest

from supertune_common.errors import ForeignChangeError, PermanentError, UnsafeError
from supertune_common.quality import QUALITY_METRICS, Metric
from supertune_drivers._contract import Alarm, Device, PowerTuner, Sample, Telemetry, Tuner, Write

__all__ = ["Bench", "PowerTunerContract", "TelemetryContract", "TunerContract"]

_NO_SUCH_CHANNEL = "no such <channel> & 0/0:9"
_CLOCK_SLACK_S = 0.05


@dataclass(frozen=True)
class Bench:
    """An open device, which the suite closes, and what the suite may do with it."""

    device: Device
    # Two or more, each with a frequency. For Telemetry, each lit and sending new readings.
    channels: Sequence[str]
    # How far the suite moves a laser: a multiple of the device's resolution. With 0, the tests of
    # powers write no frequency.
    step_mhz: int = 100
    # The longest that one test may take, on the event loop's clock.
    timeout_s: float = 60.0
    # Whether the driver compares what a `Write` expects, as one that can lock must.
    compares: bool = False
    # How far the suite lowers a launch power: a multiple of the device's resolution.
    step_db: float = 0.5


_Fixture = Bench | AbstractAsyncContextManager[Bench]


class _Contract:
    def run(self, test: Coroutine[Any, Any, None]) -> None:
        """Run one test. Override this to use another event loop."""
        asyncio.run(test)


_Suite = TypeVar("_Suite", bound=_Contract)


def _on_bench(check: Callable[[_Suite, Bench], Awaitable[None]]) -> Callable[..., None]:
    """Make a plain pytest test of an async check, with a deadline."""

    async def guarded(suite: _Suite, fixture: _Fixture) -> None:
        async with nullcontext(fixture) if isinstance(fixture, Bench) else fixture as bench:
            assert len(bench.channels) >= 2, "the bench needs two channels or more"
            try:
                async with asyncio.timeout(bench.timeout_s):
                    await check(suite, bench)
            finally:
                async with asyncio.timeout(bench.timeout_s):
                    await bench.device.close()

    def test(self: _Suite, bench: _Fixture) -> None:
        self.run(guarded(self, bench))

    # Without __wrapped__, neither pytest nor an asyncio plug-in sees the coroutine inside.
    functools.update_wrapper(test, check)
    del test.__dict__["__wrapped__"]
    return test


async def _start(bench: Bench) -> tuple[Tuner, dict[str, int], dict[str, int]]:
    """The tuner, where its lasers are, and where one step up takes them."""
    assert isinstance(bench.device, Tuner), "the device lacks a method of Tuner"
    start = await bench.device.read_frequencies(bench.channels)
    return bench.device, start, {name: mhz + bench.step_mhz for name, mhz in start.items()}


class TunerContract(_Contract):
    """Tests of a device that sets lasers. Subclass it, and give a `bench` fixture."""

    @_on_bench
    async def test_reads_whole_mhz_of_just_the_channels_asked(self, bench: Bench) -> None:
        tuner, start, _ = await _start(bench)
        assert set(start) == set(bench.channels), f"asked for {bench.channels}, got {start}"
        for mhz in start.values():
            assert type(mhz) is int, f"{mhz!r} is not an int"
            assert 100_000_000 < mhz < 400_000_000, f"{mhz} is not an optical frequency in MHz"
        first = bench.channels[0]
        assert await tuner.read_frequencies([first]) == {first: start[first]}

    @_on_bench
    async def test_reading_a_missing_channel_is_permanent(self, bench: Bench) -> None:
        tuner, _, _ = await _start(bench)
        with pytest.raises(PermanentError):
            await tuner.read_frequencies([bench.channels[0], _NO_SUCH_CHANNEL])

    @_on_bench
    async def test_a_write_and_its_way_back_read_back(self, bench: Bench) -> None:
        tuner, start, moved = await _start(bench)
        for before, after in ((start, moved), (moved, start)):
            await tuner.write_frequencies(Write(after, expected_mhz=before))
            assert await tuner.read_frequencies(bench.channels) == after, "a write was lost"

    @_on_bench
    async def test_a_write_leaves_other_lasers_alone(self, bench: Bench) -> None:
        tuner, start, moved = await _start(bench)
        edit = {bench.channels[-1]: moved[bench.channels[-1]]}
        await tuner.write_frequencies(Write(edit))
        assert await tuner.read_frequencies(bench.channels) == start | edit

    @_on_bench
    async def test_a_write_to_a_missing_channel_changes_nothing(self, bench: Bench) -> None:
        tuner, start, moved = await _start(bench)
        with pytest.raises(PermanentError):
            await tuner.write_frequencies(Write(moved | {_NO_SUCH_CHANNEL: 193_100_000}))
        assert await tuner.read_frequencies(bench.channels) == start, "half the write was applied"
        with pytest.raises(PermanentError):
            await tuner.read_frequencies([_NO_SUCH_CHANNEL])

    @_on_bench
    async def test_a_lost_permit_stops_the_write(self, bench: Bench) -> None:
        def refuse() -> None:
            raise UnsafeError("the permit is lost")

        tuner, start, moved = await _start(bench)
        with pytest.raises(UnsafeError, match="the permit is lost"):
            await tuner.write_frequencies(Write(moved, check_permit=refuse))
        assert await tuner.read_frequencies(bench.channels) == start, "wrote without a permit"

    @_on_bench
    async def test_a_foreign_change_is_not_overwritten(self, bench: Bench) -> None:
        if not bench.compares:
            pytest.skip("the driver does not compare Write.expected_mhz")
        tuner, start, moved = await _start(bench)
        believed = {name: mhz - bench.step_mhz for name, mhz in start.items()}
        with pytest.raises(ForeignChangeError):
            await tuner.write_frequencies(Write(moved, expected_mhz=believed))
        assert await tuner.read_frequencies(bench.channels) == start

    @_on_bench
    async def test_a_confirmed_write_stays(self, bench: Bench) -> None:
        tuner, start, moved = await _start(bench)
        await tuner.confirm(bench.channels)  # with nothing to confirm, it does nothing
        await tuner.write_frequencies(Write(moved, expected_mhz=start, undo_after_s=120))
        assert await tuner.read_frequencies(bench.channels) == moved, "a write was lost"
        await tuner.confirm(bench.channels)
        assert await tuner.read_frequencies(bench.channels) == moved, "confirming undid the write"

    @_on_bench
    async def test_an_unconfirmed_write_can_be_walked_back(self, bench: Bench) -> None:
        tuner, start, moved = await _start(bench)
        await tuner.write_frequencies(Write(moved, expected_mhz=start, undo_after_s=120))
        await tuner.write_frequencies(Write(start, expected_mhz=moved))
        assert await tuner.read_frequencies(bench.channels) == start

    @_on_bench
    async def test_calls_may_overlap(self, bench: Bench) -> None:
        tuner, _, moved = await _start(bench)
        await asyncio.gather(
            *(tuner.write_frequencies(Write({name: mhz})) for name, mhz in moved.items()),
            tuner.read_frequencies(bench.channels),
        )
        assert await tuner.read_frequencies(bench.channels) == moved, "a write was lost"

    @_on_bench
    async def test_a_cancelled_call_leaves_the_tuner_usable(self, bench: Bench) -> None:
        tuner, start, _ = await _start(bench)
        call = asyncio.ensure_future(tuner.read_frequencies(bench.channels))
        await asyncio.sleep(0)
        call.cancel()
        await asyncio.wait([call])
        assert await tuner.read_frequencies(bench.channels) == start

    @_on_bench
    async def test_a_tuner_closes_twice(self, bench: Bench) -> None:
        await _start(bench)
        await bench.device.close()
        await bench.device.close()


async def _start_dbm(bench: Bench) -> tuple[PowerTuner, dict[str, float], dict[str, float]]:
    """The tuner, its lasers' powers, and where one step down takes them."""
    assert isinstance(bench.device, PowerTuner), "the device lacks a method of PowerTuner"
    start = await bench.device.read_powers(bench.channels)
    return bench.device, start, {n: round(dbm - bench.step_db, 2) for n, dbm in start.items()}


async def _assert_powers(tuner: PowerTuner, powers_dbm: dict[str, float], or_else: str) -> None:
    assert await tuner.read_powers(powers_dbm) == pytest.approx(powers_dbm, abs=0.005), or_else


class PowerTunerContract(_Contract):
    """Tests of a device that sets launch powers. Subclass it, and give a `bench` fixture.

    Each of the bench's channels needs a power. A `step_mhz` of 0 leaves their frequencies alone.
    """

    @_on_bench
    async def test_reads_dbm_of_just_the_channels_asked(self, bench: Bench) -> None:
        tuner, start, _ = await _start_dbm(bench)
        assert set(start) == set(bench.channels), f"asked for {bench.channels}, got {start}"
        for dbm in start.values():
            assert -50 <= dbm <= 30, f"{dbm} is not a launch power in dBm"
        first = bench.channels[0]
        assert await tuner.read_powers([first]) == {first: start[first]}
        with pytest.raises(PermanentError):
            await tuner.read_powers([first, _NO_SUCH_CHANNEL])

    @_on_bench
    async def test_a_power_reads_back_and_leaves_all_else_alone(self, bench: Bench) -> None:
        tuner, start, lowered = await _start_dbm(bench)
        frequencies_mhz, last = await tuner.read_frequencies(bench.channels), bench.channels[-1]
        for before, after in ((start, lowered), (lowered, start)):
            edit, expected = {last: after[last]}, {last: before[last]}
            await tuner.write_frequencies(Write({}, powers_dbm=edit, expected_dbm=expected))
            await _assert_powers(tuner, start | edit, "a power was lost, or another one moved")
            assert await tuner.read_frequencies(bench.channels) == frequencies_mhz

    @_on_bench
    async def test_one_edit_sets_both_kinds(self, bench: Bench) -> None:
        if not bench.step_mhz:
            pytest.skip("its frequencies are left alone")
        tuner, start, lowered = await _start_dbm(bench)
        _, start_mhz, moved_mhz = await _start(bench)
        await tuner.write_frequencies(
            Write(moved_mhz, start_mhz, powers_dbm=lowered, expected_dbm=start)
        )
        assert await tuner.read_frequencies(bench.channels) == moved_mhz, "a frequency was lost"
        await _assert_powers(tuner, lowered, "a power was lost")
        await tuner.write_frequencies(Write(start_mhz, moved_mhz))
        await _assert_powers(tuner, lowered, "a retune changed a power")

    @_on_bench
    async def test_a_refused_power_changes_nothing(self, bench: Bench) -> None:
        def refuse() -> None:
            raise UnsafeError("the permit is lost")

        tuner, start, lowered = await _start_dbm(bench)
        with pytest.raises(PermanentError):
            await tuner.write_frequencies(Write({}, powers_dbm=lowered | {_NO_SUCH_CHANNEL: -1.0}))
        await _assert_powers(tuner, start, "half the write was applied")
        with pytest.raises(UnsafeError, match="the permit is lost"):
            await tuner.write_frequencies(Write({}, powers_dbm=lowered, check_permit=refuse))
        await _assert_powers(tuner, start, "wrote without a permit")

    @_on_bench
    async def test_a_foreign_power_is_not_overwritten(self, bench: Bench) -> None:
        if not bench.compares:
            pytest.skip("the driver does not compare Write.expected_dbm")
        tuner, start, lowered = await _start_dbm(bench)
        believed = {name: dbm + bench.step_db for name, dbm in start.items()}
        with pytest.raises(ForeignChangeError):
            await tuner.write_frequencies(Write({}, powers_dbm=lowered, expected_dbm=believed))
        await _assert_powers(tuner, start, "it was overwritten all the same")

    @_on_bench
    async def test_a_power_can_be_walked_back_or_confirmed(self, bench: Bench) -> None:
        tuner, start, lowered = await _start_dbm(bench)
        away = Write({}, undo_after_s=120, powers_dbm=lowered, expected_dbm=start)
        await tuner.write_frequencies(away)
        await tuner.write_frequencies(Write({}, powers_dbm=start, expected_dbm=lowered))
        await _assert_powers(tuner, start, "the way back was lost")
        await tuner.write_frequencies(away)
        await tuner.confirm(bench.channels)
        await _assert_powers(tuner, lowered, "confirming undid the write")


async def _listen(
    bench: Bench, asked: Collection[str] | None, rounds: int = 1
) -> list[tuple[Sample, float]]:
    """Samples and their arrival times, until each channel has given `rounds` good readings."""
    assert isinstance(bench.device, Telemetry), "the device lacks a method of Telemetry"
    heard: list[tuple[Sample, float]] = []
    counts: dict[tuple[str, Metric], int] = {}
    waiting = set(bench.channels if asked is None else asked)
    async with aclosing(bench.device.stream(asked)) as stream:
        async for item in stream:
            assert isinstance(item, Sample | Alarm), f"{item!r} is neither a Sample nor an Alarm"
            if isinstance(item, Alarm):
                continue
            heard.append((item, asyncio.get_running_loop().time()))
            if item.valid and item.metric in QUALITY_METRICS:
                key = (item.channel, item.metric)
                counts[key] = counts.get(key, 0) + 1
                if counts[key] >= rounds:
                    waiting.discard(item.channel)
            if not waiting:
                return heard
    pytest.fail("the stream ended; a lost connection must raise RetryableError")


class TelemetryContract(_Contract):
    """Tests of a device that streams samples. Subclass it, and give a `bench` fixture."""

    @_on_bench
    async def test_every_channel_reports_its_quality(self, bench: Bench) -> None:
        for sample, _ in await _listen(bench, bench.channels):
            assert isinstance(sample.metric, Metric), f"{sample} has no Metric"
            assert not sample.valid or math.isfinite(sample.value), f"{sample} cannot be valid"

    @_on_bench
    async def test_only_the_channels_asked_are_streamed(self, bench: Bench) -> None:
        last = bench.channels[-1]
        heard = {sample.channel for sample, _ in await _listen(bench, [last], rounds=2)}
        assert heard == {last}, f"asked for {last!r}, got {heard}"

    @_on_bench
    async def test_none_asks_for_every_channel(self, bench: Bench) -> None:
        heard = {sample.channel for sample, _ in await _listen(bench, None)}
        assert heard >= set(bench.channels)

    @_on_bench
    async def test_samples_are_new_and_on_the_loops_clock(self, bench: Bench) -> None:
        began = asyncio.get_running_loop().time()
        latest: dict[tuple[str, Metric], float] = {}
        for sample, arrived in await _listen(bench, bench.channels, rounds=3):
            assert began - bench.timeout_s <= sample.taken_at <= arrived + _CLOCK_SLACK_S, (
                f"{sample} arrived at {arrived}: taken_at is not on the event loop's clock"
            )
            key = (sample.channel, sample.metric)
            assert sample.taken_at >= latest.get(key, -math.inf), f"{sample} goes back in time"
            latest[key] = sample.taken_at

    @_on_bench
    async def test_a_stream_can_be_opened_again(self, bench: Bench) -> None:
        for _ in range(2):
            await _listen(bench, bench.channels)

    @_on_bench
    async def test_a_cancelled_stream_ends(self, bench: Bench) -> None:
        listener = asyncio.ensure_future(_listen(bench, bench.channels, rounds=10**9))
        await asyncio.sleep(0.05)
        listener.cancel()
        await asyncio.wait([listener])
        assert listener.cancelled(), f"the stream raised {listener.exception()!r}"
        await _listen(bench, bench.channels)

    @_on_bench
    async def test_a_source_closes_twice(self, bench: Bench) -> None:
        await _listen(bench, bench.channels)
        await bench.device.close()
        await bench.device.close()
