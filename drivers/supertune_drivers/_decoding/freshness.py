"""Turns readings into samples: drops what is not new, and dates the rest on our clock."""

import asyncio
import math
from collections.abc import Collection, Iterable

import structlog

from supertune_common.quality import QUALITY_METRICS, Metric
from supertune_drivers._contract import Alarm, DeviceSettings, Sample
from supertune_drivers._decoding.change_stamps import ChangeStamps, Stamps
from supertune_drivers._decoding.clock import DeviceClock, StampUnit
from supertune_drivers._decoding.decoder import Reading
from supertune_drivers._decoding.limits import MAX_ENTRIES
from supertune_drivers._decoding.paths import Update
from supertune_drivers._decoding.repeats import RepeatedSample, Repeats

_log = structlog.get_logger(__name__)

# A message that was longer than this on its way is history.
_MAX_DELAY_S = 300.0
_MAX_PER_STAMP = 100
# The age of a value that repeats in the rhythm in which its device seems to refresh it.
_NOT_REFRESHED = math.inf
# Those that a run cannot do without.
_VITAL = frozenset({*QUALITY_METRICS, Metric.UNCORRECTABLE_BLOCKS})
# A Get and a stream may use different encodings, one of them with only 32 bits.
_SAME_WITHIN = 1e-6
_JUST_BEFORE_S = 1e-3
_BLOCKS = Metric.UNCORRECTABLE_BLOCKS


class _Series:
    """What is remembered of one metric of one channel."""

    __slots__ = (
        "count",
        "counted_at",
        "era",
        "repeats",
        "sent_at",
        "stamp_s",
        "stamped_values",
        "stamps",
        "taken_at",
        "value",
    )

    def __init__(self) -> None:
        self.value: float | None = None
        self.era = 0
        # Of a counter: the last value in this stream, whether or not it could be dated.
        self.count: float | None = None
        self.stamp_s = -math.inf
        self.stamped_values: list[float] = []
        self.counted_at = self.sent_at = self.taken_at = -math.inf
        self.repeats = Repeats()
        self.stamps = Stamps()

    def is_later(self, stamp_s: float, value: float, era: int) -> bool:
        if stamp_s > self.stamp_s or era != self.era:
            self.era, self.stamp_s, self.stamped_values = era, stamp_s, [value]
            return True
        # Several samples may share a stamp in whole seconds. Only their values tell them apart.
        seen = self.stamped_values
        if stamp_s == self.stamp_s and stamp_s % 1 == 0 and value not in seen:
            seen.append(value)
            del seen[:-_MAX_PER_STAMP]
            return True
        return False


class Freshness:
    """One per device, kept across reconnects, so that a replay is recognised."""

    def __init__(self, settings: DeviceSettings, device: str = "") -> None:
        self._device = device
        self._interval_s = settings.sample_interval_s
        self._refresh_s = settings.refresh_interval_s
        self._period_s = max(self._interval_s, self._refresh_s or 0.0)
        self._clock = DeviceClock(self._interval_s)
        self._unit = StampUnit(device, self._interval_s)
        self._habit = ChangeStamps(device, self._interval_s, self._period_s)
        self._series: dict[tuple[str, Metric], _Series] = {}
        self._warned: set[str] = set()
        self._infers = True

    def events(
        self,
        found: Iterable[Reading | Alarm],
        channels: Collection[str] | None,
        *,
        asked_at: float | None = None,
        arrived_at: float | None = None,
    ) -> list[Sample | Alarm]:
        """The new samples of these channels, each RepeatedSample that was inferred, and the alarms.

        Give `asked_at` for the reply to a poll, and `arrived_at` for a payload that was queued.
        For all channels (None) no repeats are inferred, so that discovery can measure them.
        """
        now = asyncio.get_running_loop().time() if arrived_at is None else arrived_at
        self._infers = channels is not None
        events: list[Sample | Alarm] = []
        for item in found:
            if isinstance(item, Alarm):
                events.append(item)
            elif channels is None or item.channel in channels:
                if item.metric is _BLOCKS:
                    events += self._counts(item, now, asked_at)
                elif (sample := self._sample(item, now, asked_at)) is not None:
                    events.append(sample)
        return events

    def reconnected(self) -> None:
        """Call it before each stream."""
        for series in self._series.values():
            series.stamps.is_first, series.count = True, None

    def witness(self, updates: Iterable[Update], arrived_at: float) -> None:
        """Call it after `events` with a stream's payload. Any leaf that changes shows it live."""
        if self._habit.is_suspected and (stamp_s := max(_stamps(updates), default=None)):
            self._habit.witness(self._unit.corrected(stamp_s, arrived_at), arrived_at)

    def in_doubt(self, channels: Collection[str] | None, now: float) -> bool:
        """Whether a value may be steady or frozen, for all that its own stamps say."""
        return any(
            (channels is None or channel in channels)
            and (metric in _VITAL or not self.has_witness(now))
            and self._is_in_doubt(channel, metric, series, now)
            for (channel, metric), series in self._series.items()
        )

    def has_witness(self, now: float) -> bool:
        """Whether some leaf shows that the stream is live. A part of it may still be frozen."""
        return self._habit.has_witness(now)

    def confirmed(self, found: Iterable[Reading | Alarm], asked_at: float) -> list[Sample | Alarm]:
        """Set a Get's readings against the values that stand still. Gives those that it bears out.

        A count that it finds higher is given too: those blocks are lost, whatever the stream says.
        """
        still = [
            (item, series)
            for item in found
            if isinstance(item, Reading)
            and (series := self._series.get((item.channel, item.metric)))
            and self._habit.stands_still(series.stamps, asked_at)
        ]
        for item, series in still:
            series.stamps.is_refuted = not _agrees(item, series.stamps.value)
        frozen = {item.channel for item, series in still if series.stamps.is_refuted}
        events: list[Sample | Alarm] = []
        for item, series in still:
            if not self._is_in_doubt(item.channel, item.metric, series, asked_at):
                continue
            if item.metric is _BLOCKS and item.valid and item.value > series.stamps.value:
                events += self._counts(item, asked_at, asked_at)
            elif item.channel not in frozen and asked_at - series.sent_at > self._interval_s / 2:
                self._habit.note_steady(series.stamps, asked_at)
                steady = item._replace(value=series.stamps.value) if item.valid else item
                if sample := self._sample(steady, asked_at, asked_at):
                    events.append(sample)
        return events

    def _is_in_doubt(self, channel: str, metric: Metric, series: _Series, now: float) -> bool:
        # A setting, or a side metric, is often sent only when it changes.
        if series.stamps.run and metric not in _VITAL:
            return False
        is_still = self._habit.stands_still(series.stamps, now)
        return is_still and self._may_be_steady(channel, metric, series, now)

    def _may_be_steady(self, channel: str, metric: Metric, series: _Series, now: float) -> bool:
        counter = self._series.get((channel, _BLOCKS))
        return (
            series.stamps.stamp_s > -math.inf
            and self._habit.explains(
                metric, series.stamps, counter.stamps if counter else None, now
            )
            and not self._has_frozen(channel, now)
        )

    def _has_frozen(self, channel: str, now: float) -> bool:
        """Whether a lively value of this receiver has stopped. A Get may be as old as it is."""
        return any(
            series.value and series.repeats.frozen and self._habit.stands_still(series.stamps, now)
            for metric in QUALITY_METRICS
            if (series := self._series.get((channel, metric)))
        )

    def _counts(self, reading: Reading, now: float, asked_at: float | None) -> list[Sample]:
        """A rise shows only beside the count before it, which may never have been dated."""
        key = (reading.channel, _BLOCKS)
        series = self._series.get(key)
        last_at = series.taken_at if series else -math.inf
        is_still = series is not None and self._habit.stands_still(series.stamps, now)
        sample = self._sample(reading, now, asked_at)
        if not reading.valid or (series := self._series.get(key)) is None:
            return [sample] if sample else []
        before = series.count
        if sample is None:
            series.count = reading.value if before is None else before
            return []
        series.count = reading.value
        is_overdue = is_still and sample.taken_at - last_at > 2 * self._period_s
        if is_overdue and before is not None and before < sample.value:
            return [Sample(*key, before, True, sample.taken_at - _JUST_BEFORE_S), sample]
        return [sample]

    def _restated_at(self, reading: Reading, series: _Series, now: float) -> float | None:
        """When a value that came again under its old stamp was sent, if the stream is live."""
        habit = self._habit
        habit.is_suspected = True
        # One witness vouches for one round, so a message that came twice does not count twice.
        if habit.witnessed_at < max(series.sent_at + self._interval_s / 2, now - _MAX_DELAY_S):
            return None
        is_refuted = series.stamps.is_refuted
        if is_refuted or not self._may_be_steady(reading.channel, reading.metric, series, now):
            return None
        habit.note_steady(series.stamps, now)
        return habit.witnessed_at

    def _sample(self, reading: Reading, now: float, asked_at: float | None) -> Sample | None:
        channel, metric, value, valid, stamp_s, reach_s = reading
        series = self._series.get((channel, metric))
        if series is None:
            if len(self._series) >= MAX_ENTRIES:
                return None
            series = self._series[channel, metric] = _Series()
        # NaN equals nothing, so it needs a stand-in to be seen as a repeat.
        value = math.inf if math.isnan(value) else value
        changed = value != series.value
        if asked_at is not None:
            sent_at: float | None = asked_at
        elif stamp_s is None:
            sent_at = now - self._interval_s
        elif series.stamps.is_restated(stamp_s := self._unit.corrected(stamp_s, now), value, now):
            sent_at = self._restated_at(reading, series, now)
        else:
            sent_at = self._clock.place(stamp_s, now, changed)
            if (
                sent_at is None
                or now - sent_at > _MAX_DELAY_S
                or not series.is_later(stamp_s, value, self._clock.era)
            ):
                return None
            if sent_at > self._habit.witnessed_at:
                self._habit.witnessed_at = sent_at
        if sent_at is None:
            return None
        series.value, series.sent_at = value, sent_at
        age_s = self._age_s(reading, series, sent_at, changed, self._infers and valid)
        if age_s is None or reach_s == math.inf:
            return None
        if age_s == _NOT_REFRESHED:
            return RepeatedSample(channel, metric, value, valid, series.taken_at)
        # Both err early, and this sample is the later of the two.
        if (taken_at := sent_at - age_s - reach_s) > series.taken_at:
            series.taken_at = taken_at
        return Sample(channel, metric, reading.value, valid, series.taken_at)

    def _age_s(
        self, reading: Reading, series: _Series, sent_at: float, changed: bool, infer: bool
    ) -> float | None:
        """How old the value may have been when it was sent, or None if it is to be dropped."""
        if reading.metric is Metric.FREQUENCY:
            return 0.0
        if self._refresh_s is not None:
            if not changed and sent_at - series.counted_at < self._refresh_s:
                return None
            series.counted_at = sent_at
        if not infer or reading.metric not in QUALITY_METRICS or reading.value == 0:
            return self._refresh_s or 0.0
        repeats = series.repeats
        if changed:
            repeats.changed(reading.metric, reading.value)
        elif not repeats.repeated():
            self._warn(reading, repeats)
            return None if repeats.frozen else _NOT_REFRESHED
        if self._refresh_s is not None:
            return self._refresh_s
        # It was refreshed at some time since the reading before.
        return self._interval_s if repeats.cadence > 1 else 0.0

    def _warn(self, reading: Reading, repeats: Repeats) -> None:
        if repeats.frozen:
            problem = "a value has stopped changing, so its repeats do not count"
        elif repeats.cadence > 2:
            problem = "values repeat under new timestamps; set refresh_interval for this device"
        else:
            return
        if problem not in self._warned:
            self._warned.add(problem)
            _log.warning(problem, device=self._device, channel=reading.channel)


def _agrees(reading: Reading, value: float) -> bool:
    if math.isnan(reading.value):
        return value == math.inf
    within = 0.0 if reading.metric is _BLOCKS else _SAME_WITHIN
    return math.isclose(reading.value, value, rel_tol=within)


def _stamps(updates: Iterable[Update]) -> Iterable[float]:
    return (update.stamp_s for update in updates if update.stamp_s is not None)
