"""Maps a device's timestamps onto our clock, however wrong the device's is.

A message's *lag* is its arrival on our clock less its stamp. The least lag is the offset
between the clocks; what a message has beyond that, it spent on the way.
"""

import math
from dataclasses import dataclass

import structlog

_log = structlog.get_logger(__name__)

# Two quartz clocks drift apart by less than this share.
_DRIFT = 2e-4
# A lag that rises and stays level, with no stamp going back, could be a queue as well as a
# clock that was set back. It is taken for a queue for this long.
_QUEUE_PATIENCE_S = 600.0
# The years 2000 to 2100, in seconds since 1970.
_EARLIEST_S, _LATEST_S = 0.946e9, 4.1e9
_WRONG_UNITS = {"seconds": 1e9, "milliseconds": 1e6, "microseconds": 1e3}
# A unit is wrong if its stamps outrun our clock by this factor, this often in a row.
_TOO_FAST, _TOO_OFTEN = 300, 3


class StampUnit:
    """gNMI counts nanoseconds since 1970. A stamp in a larger unit therefore seems to be of 1970.

    So does a true one of a clock that was never set, which only its pace gives away.
    """

    def __init__(self, device: str, sample_interval_s: float) -> None:
        self._device, self._interval_s = device, sample_interval_s
        self._last: tuple[float, float] | None = None
        self._outruns = 0
        self._is_told = False

    def corrected(self, stamp_s: float, now: float) -> float:
        if stamp_s >= _EARLIEST_S or self._outruns >= _TOO_OFTEN:
            return stamp_s
        for unit, factor in _WRONG_UNITS.items():
            if _EARLIEST_S < (meant_s := round(stamp_s * factor, 6)) < _LATEST_S:
                self._check_pace(meant_s, now, unit)
                return meant_s
        return stamp_s

    def _check_pace(self, stamp_s: float, now: float, unit: str) -> None:
        last_s, then = self._last = self._last or (stamp_s, now)
        if stamp_s <= last_s:
            return
        if now - then < self._interval_s / 2:
            # The stamps of one round may be years apart, if they are those of last changes.
            self._last = (stamp_s, then)
            return
        self._last = (stamp_s, now)
        is_too_fast = stamp_s - last_s > _TOO_FAST * (now - then)
        self._outruns = self._outruns + 1 if is_too_fast else 0
        if not is_too_fast and not self._is_told:
            self._is_told = True
            _log.info(f"the device's timestamps count {unit}", device=self._device)


@dataclass(slots=True)
class _Guess:
    """An offset that one message suggests, and that later ones have to bear out."""

    lag_s: float
    stamp_s: float
    since: float
    went_back: bool = False


class DeviceClock:
    """Believes an offset only once the stamps have kept pace with our own clock."""

    def __init__(self, sample_interval_s: float) -> None:
        self._slack_s = min(sample_interval_s / 2, 1.0)
        self._patience_s = max(3 * sample_interval_s, 2.0)
        self._offset_s = math.inf
        self._updated_at = 0.0
        self._newest_s = -math.inf
        # The last stamp, if it came on time, and where it was placed.
        self._punctual_s: float | None = None
        self._placed_at = 0.0
        self._ahead: _Guess | None = None
        self._behind: _Guess | None = None
        # Counts the times that the clock was set back. Stamps compare only within one era.
        self.era = 0

    def place(self, stamp_s: float, now: float, changed: bool) -> float | None:
        """When this was on our clock, or None while that cannot be told.

        `changed` says that the message has a new value, so that it is no mere heartbeat.
        """
        # The leaves of one message share its stamp.
        if stamp_s == self._punctual_s and now == self._updated_at:
            return self._placed_at
        lag_s, self._punctual_s = now - stamp_s, None
        self._offset_s += _DRIFT * (now - self._updated_at)
        self._updated_at = now
        if lag_s < self._offset_s - self._slack_s:
            if not self._is_ahead(lag_s, stamp_s, now):
                return None
        elif lag_s <= self._offset_s + self._slack_s:
            self._behind, self._punctual_s = None, stamp_s
        else:
            self._weigh_behind(lag_s, stamp_s, now, changed)
        self._offset_s = min(self._offset_s, lag_s)
        self._newest_s = max(self._newest_s, stamp_s)
        self._placed_at = min(stamp_s + self._offset_s, now)
        return self._placed_at

    def _is_ahead(self, lag_s: float, stamp_s: float, now: float) -> bool:
        """The first message, a step forward or a wild stamp. A burst of old ones never passes."""
        guess = self._ahead
        if guess is None or lag_s < guess.lag_s - self._slack_s:
            self._ahead = _Guess(lag_s, stamp_s, now)
        elif self._slack_s <= now - guess.since <= 2 * (stamp_s - guess.stamp_s):
            self._offset_s = guess.lag_s
            self._ahead = self._behind = None
            return True
        elif stamp_s < guess.stamp_s and now - guess.since > self._patience_s:
            self._ahead = _Guess(lag_s, stamp_s, now)
        return False

    def _weigh_behind(self, lag_s: float, stamp_s: float, now: float, changed: bool) -> None:
        """A late message, or a clock that was set back: then every message is equally late."""
        guess = self._behind
        # A batch, or a stamp in whole seconds, spreads the lag of a level stream.
        if guess is None or lag_s > guess.lag_s + self._patience_s:
            went_back = stamp_s < self._newest_s - self._patience_s
            self._behind = _Guess(lag_s, stamp_s, now, went_back)
        elif lag_s < guess.lag_s - self._slack_s:
            went_back = guess.went_back and stamp_s < self._newest_s
            self._behind = _Guess(lag_s, stamp_s, now, went_back)
        elif stamp_s > guess.stamp_s:
            wait_s = self._patience_s if guess.went_back and changed else _QUEUE_PATIENCE_S
            if now - guess.since >= wait_s:
                self._offset_s, self._newest_s, self._behind = guess.lag_s, stamp_s, None
                self.era += 1
