"""For a device that stamps each value with the time of its last change, as Arista's do.

It sends a steady value again and again under one old stamp, and so does a stream that has frozen.
What tells them apart is a *witness*: a stamp that has kept pace with our clock. Whatever comes
after it in the stream was sent no earlier, so a steady value is dated by the newest witness.
"""

import math

import structlog

from supertune_common.quality import Metric
from supertune_drivers._decoding.clock import DeviceClock

_log = structlog.get_logger(__name__)

# A device may measure only for every third message, and stamp each measurement honestly.
_STEADY_PERIODS = 2.5
# This many new stamps in a row may be those of measurements, and then an old one is a fault.
_REGULAR_RUN = 3
# The oldest that a witness can be: a change early in one round, for a value early in the next.
_WITNESS_PERIODS = 2.0
_RESTARTS_APART_S = 300.0
_LEFT_OUT_PERIODS = 1.5


class Stamps:
    """What one series has shown of the way in which it is stamped."""

    __slots__ = (
        "heard_at",
        "is_first",
        "is_refuted",
        "is_regular",
        "restamps",
        "run",
        "stamp_s",
        "value",
    )

    def __init__(self) -> None:
        self.stamp_s, self.value, self.heard_at = -math.inf, math.nan, -math.inf
        # The messages since the last that was the one before over again.
        self.run = 0
        self.is_regular = False
        self.restamps = 0
        # Whether nothing has come yet in this stream.
        self.is_first = True
        # Whether a Get gave another value than the one that the stream repeats.
        self.is_refuted = False

    @property
    def is_restamped(self) -> bool:
        """Whether it sends equal values under new stamps. Once may be a restart of the device."""
        return self.restamps > 1

    def is_restated(self, stamp_s: float, value: float, now: float) -> bool:
        """Note a message, and say whether it is the one before over again."""
        is_first, self.is_first = self.is_first, False
        if value != self.value:
            self.is_refuted = False
        elif stamp_s == self.stamp_s:
            self.run = 0
            return True
        # Some devices stamp all that a new stream begins with as new.
        elif stamp_s > self.stamp_s and not is_first:
            self.restamps = self.restamps + 1 if now - self.heard_at < _RESTARTS_APART_S else 1
        if self.run < _REGULAR_RUN:
            self.run += 1
        else:
            self.is_regular = True
        self.stamp_s, self.value, self.heard_at = stamp_s, value, now
        return False


class ChangeStamps:
    """Learns whether a device has this habit, and keeps its newest witness."""

    def __init__(self, device: str, interval_s: float, period_s: float) -> None:
        self._device, self._period_s = device, period_s
        self._clock = DeviceClock(interval_s)
        self.is_known = False
        # Whether any value has come twice under one stamp. Until then, there is nothing to do.
        self.is_suspected = False
        # On our clock.
        self.witnessed_at = -math.inf

    def witness(self, stamp_s: float, now: float) -> None:
        """Note the stamp of any leaf, even one that is of no other use."""
        placed = self._clock.place(stamp_s, now, changed=False)
        if placed is not None and placed > self.witnessed_at:
            self.witnessed_at = placed

    def has_witness(self, now: float) -> bool:
        return now - self.witnessed_at <= _WITNESS_PERIODS * self._period_s

    def stands_still(self, own: Stamps, now: float) -> bool:
        """Whether a value comes again as it was, or is left out, as some do with a steady one."""
        is_left_out = now - own.heard_at > _LEFT_OUT_PERIODS * self._period_s
        return own.stamp_s > -math.inf and (not own.run or is_left_out)

    def explains(self, metric: Metric, own: Stamps, counter: Stamps | None, now: float) -> bool:
        """Whether a series may be steady, and not frozen. `counter` is that of its channel."""
        # A count never comes back to a value, so an equal one under a new stamp settles it.
        if counter is not None and counter.is_restamped:
            return False
        if self.is_known or metric is Metric.UNCORRECTABLE_BLOCKS:
            return True
        return self._shows_habit(own, now)

    def note_steady(self, own: Stamps, now: float) -> None:
        """A series was found to be steady, and not frozen."""
        if not self.is_known and self._shows_habit(own, now):
            self.is_known = True
            _log.info(
                "the device stamps a value with the time of its last change, so a steady one "
                "counts while other values change or a Get confirms it",
                device=self._device,
            )

    def _shows_habit(self, own: Stamps, now: float) -> bool:
        is_old = now - own.heard_at > _STEADY_PERIODS * self._period_s
        return is_old and not own.is_regular and not own.is_restamped
