"""What `drop` is measured from, and how far under that a subchannel must be. It reads no clock."""

import math
from collections.abc import Sequence
from statistics import fmean

from supertune._daemon.wander import Wander
from supertune._model.group import Group
from supertune._model.signal_sets import by_passband
from supertune._model.state import LineState

_HOUR_S = 3600.0
# An hour's level is the mean of this much of it, which evens out the noise of single samples.
_AVERAGED_S = 600.0
_USUAL_HOURS = 24
_RISE_SUSTAINS = 5
# A rise that a whole passband shares is the line's, even if it is smaller than `drop`.
_SHARED_RISE_DB = 0.25
# Real wander has rare dips of up to twice its usual reach. They pass, and a fault does not.
_DIP_REACHES = 2.0
DIP_S = 2 * _HOUR_S
# However a link wanders, the operator's threshold is at most multiplied by this.
_MOST_WIDENING = 2.0
# Smaller changes are not stored, so that an idle fleet seldom writes.
_WORTH_STORING_DB = 0.15


class _Subchannel:
    def __init__(self, level_db: float) -> None:
        self.level_db = level_db
        # Its mean over a day, at its highest. The level itself is one moment of the wander.
        self.usual_db = level_db
        self._hours = [level_db]
        # Since when it has been well above its level, and the least that it was.
        self.rise: tuple[float, float] | None = None
        self.low_since: float | None = None

    def add_hour(self, snr_db: float) -> None:
        was_full = len(self._hours) == _USUAL_HOURS
        self._hours = [*self._hours, snr_db][-_USUAL_HOURS:]
        self.usual_db = max(fmean(self._hours), self.usual_db if was_full else -math.inf)
        if was_full:
            self.level_db = max(self.level_db, self.usual_db)


class Reference:
    """It starts at the confirmed level, follows a lasting rise, and never follows drift down."""

    def __init__(
        self, group: Group, drop_db: float, sustain_s: float, stored: LineState | None = None
    ) -> None:
        self.passbands = [(passband.name, ones.signals) for passband, ones in by_passband(group)]
        self._is_network = group.is_network
        self._drop_db, self._rise_s = drop_db, _RISE_SUSTAINS * sustain_s
        self.wander = Wander(group.scored, stored.wander_db if stored else ())
        self.confirmed_db: tuple[float, ...] = ()
        self._subchannels: list[_Subchannel] = []
        self._last_hour_db: list[float] | None = None
        self._readings: list[Sequence[float]] = []
        self._hour_at = -math.inf
        if stored and len(stored.reference_db) == len(stored.confirmed_db) == group.scored:
            self.confirmed_db = stored.confirmed_db
            self._subchannels = [_Subchannel(db) for db in stored.reference_db]

    @property
    def level_db(self) -> tuple[float, ...]:
        return tuple(one.level_db for one in self._subchannels)

    @property
    def usual_db(self) -> tuple[float, ...]:
        return tuple(one.usual_db for one in self._subchannels)

    def threshold_db(self, i: int, reaches: float = 1.0) -> float:
        """`drop`, or more where the wander would go that far."""
        return max(self._wander_db(i, reaches), self._drop_db)

    def thresholds_db(self, now: float) -> list[float]:
        """Each is wider while a fall may still be a dip."""
        since = (now if one.low_since is None else one.low_since for one in self._subchannels)
        return [
            self.threshold_db(i, _DIP_REACHES if now - at < DIP_S else 1.0)
            for i, at in enumerate(since)
        ]

    def confirm(self, level_db: tuple[float, ...]) -> None:
        """Start from this level, unless it has already."""
        if level_db != self.confirmed_db:
            # A run on a part of a group confirms only that part.
            kept = dict(zip(enumerate(self.confirmed_db), self._subchannels, strict=True))
            kept = kept if self._is_network else {}
            self.confirmed_db = level_db
            self._subchannels = [
                kept.get(one) or _Subchannel(one[1]) for one in enumerate(level_db)
            ]
            self.interrupt()

    def interrupt(self) -> None:
        """The readings before a run or an outage cannot be compared with those after it."""
        self._last_hour_db, self._readings, self._hour_at = None, [], -math.inf
        for one in self._subchannels:
            one.rise = one.low_since = None

    def follow(self, now: float, snr_db: Sequence[float], is_low: bool) -> None:
        """`is_low` is for a fall that has been taken for real, which hysteresis now ends."""
        for i, one in enumerate(self._subchannels):
            # Slow drift leaves the wander long before it reaches `drop`, and so need not wait.
            if one.level_db - snr_db[i] >= self._wander_db(i, 1.0):
                one.low_since = now if one.low_since is None else one.low_since
            elif not is_low:
                one.low_since = None
        self._follow_rise(now, snr_db)
        if now < self._hour_at:
            return
        if not self._readings:
            self._hour_at = now
        self._readings.append(snr_db)
        if now >= self._hour_at + _AVERAGED_S:
            self._end_hour([fmean(values) for values in zip(*self._readings, strict=True)])

    def note_line_fault(self, snr_db: Sequence[float]) -> None:
        """A line that is back at its confirmed level, as after a switch back, has no fault."""
        self._last_hour_db, self._readings = None, []
        for _, signals in self.passbands:
            if all(abs(snr_db[i] - self.confirmed_db[i]) < self._drop_db for i in signals):
                for i in signals:
                    self._subchannels[i] = _Subchannel(self.confirmed_db[i])

    def worth_storing(self, stored: LineState | None) -> LineState | None:
        """What a restart would need, if `stored` is too far from it."""
        if not self._subchannels:
            return None
        unknown = (0.0,) * len(self.confirmed_db)
        wander_db = self.wander.reach_db if self.wander.is_settled else ()
        is_current = stored and stored.confirmed_db == self.confirmed_db
        old_level_db = stored.reference_db if stored and is_current else self.confirmed_db
        old = (*old_level_db, *((stored and stored.wander_db) or unknown))
        pairs = zip(old, (*self.level_db, *(wander_db or unknown)), strict=False)
        if all(abs(was - db) < _WORTH_STORING_DB for was, db in pairs):
            return None
        return LineState(
            confirmed_db=self.confirmed_db, reference_db=self.level_db, wander_db=wander_db
        )

    def _wander_db(self, i: int, reaches: float) -> float:
        """How far under its level the wander may take a subchannel."""
        one, reach_db = self._subchannels[i], self.wander.reach_db[i]
        under_db = reaches * reach_db + min(one.level_db - one.usual_db, reach_db)
        return min(under_db, _MOST_WIDENING * self._drop_db)

    def _follow_rise(self, now: float, snr_db: Sequence[float]) -> None:
        ones = self._subchannels
        shared = {
            i
            for _, signals in self.passbands
            if all(snr_db[i] - ones[i].level_db > _SHARED_RISE_DB for i in signals)
            for i in signals
        }
        risen = []
        for i, one in enumerate(ones):
            least_db = _SHARED_RISE_DB if i in shared else self._drop_db
            if snr_db[i] - max(one.level_db, one.usual_db) <= max(
                least_db, self.wander.reach_db[i]
            ):
                one.rise = None
                continue
            since, lowest_db = one.rise or (now, math.inf)
            one.rise = (since, min(lowest_db, snr_db[i]))
            if now - since >= self._rise_s:
                risen.append((i, one.rise[1]))
        for i, level_db in risen:
            ones[i] = _Subchannel(level_db)

    def _end_hour(self, hour_db: list[float]) -> None:
        if self._last_hour_db:
            self.wander.add(self._last_hour_db, hour_db)
        for one, snr_db in zip(self._subchannels, hour_db, strict=True):
            one.add_hour(snr_db)
        self._last_hour_db, self._readings = hour_db, []
        self._hour_at += _HOUR_S
