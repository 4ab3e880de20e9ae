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
# A steady value that has not counted for this long is asked for, if the device can be asked.
_OVERDUE_PERIODS = 2.5


class _Series:
    """What is remembered of one metric of one channel."""

    __slots__ = (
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
                sample = self._sample(item, now, asked_at)
                if sample is not None:
                    events.append(sample)
        return events

    def witness(self, updates: Iterable[Update], arrived_at: float) -> None:
        """Call it after `events` with a stream's payload. Any leaf that changes shows it live."""
        if self._habit.is_suspected and (stamp_s := max(_stamps(updates), default=None)):
            self._habit.witness(self._unit.corrected(stamp_s, arrived_at), arrived_at)

    def in_doubt(self, now: float) -> set[str]:
        """The channels with a value that may be steady or frozen, for all that the stream says."""
        if not self._habit.is_suspected:
            return set()
        patience_s = _OVERDUE_PERIODS * self._period_s if self._habit.has_witness(now) else 0.0
        return {
            channel
            for (channel, metric), series in self._series.items()
            if not series.stamps.run
            and now - series.sent_at > patience_s
            and self._may_be_steady(channel, metric, series, now)
        }

    def confirmed(self, found: Iterable[Reading | Alarm], asked_at: float) -> list[Sample | Alarm]:
        """The steady values of the channels for which a Get agrees with the stream in all."""
        known = [
            (item, series)
            for item in found
            if isinstance(item, Reading)
            and (series := self._series.get((item.channel, item.metric)))
        ]
        frozen = {item.channel for item, series in known if _value(item) != series.stamps.value}
        events: list[Sample | Alarm] = []
        for item, series in known:
            if item.channel in frozen or series.stamps.run:
                continue
            if self._may_be_steady(item.channel, item.metric, series, asked_at):
                self._habit.note_steady(series.stamps, asked_at)
                if sample := self._sample(item, asked_at, asked_at):
                    events.append(sample)
        return events

    def _may_be_steady(self, channel: str, metric: Metric, series: _Series, now: float) -> bool:
        counter = self._series.get((channel, Metric.UNCORRECTABLE_BLOCKS))
        return series.stamps.stamp_s > -math.inf and self._habit.explains(
            metric, series.stamps, counter.stamps if counter else None, now
        )

    def _restated_at(self, reading: Reading, series: _Series, now: float) -> float | None:
        """When a value that came again under its old stamp was sent, if the stream is live."""
        habit = self._habit
        habit.is_suspected = True
        # One witness vouches for one round, so a message that came twice does not count twice.
        if habit.witnessed_at < max(series.sent_at + self._interval_s / 2, now - _MAX_DELAY_S):
            return None
        if not self._may_be_steady(reading.channel, reading.metric, series, now):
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


def _value(reading: Reading) -> float:
    return math.inf if math.isnan(reading.value) else reading.value


def _stamps(updates: Iterable[Update]) -> Iterable[float]:
    return (update.stamp_s for update in updates if update.stamp_s is not None)
