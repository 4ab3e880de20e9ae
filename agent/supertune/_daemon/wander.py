"""Learns how far each subchannel's SNR strays, and comes back, by itself."""

import math
from collections.abc import Sequence
from statistics import fmean

_LEAST_HOURS = 3
# By then the estimate is worth storing, and a stored one counts for as much.
_SETTLED_HOURS = 24
_MEMORY_HOURS = 96
# A larger change from one hour to the next is an event, and counts only for this much.
_LARGEST_CHANGE_DB = 0.5
# Wander that lasts a few hours has a standard deviation of about 1.5 mean hourly changes.
# This is a little over three of those.
_REACH_PER_CHANGE = 5.0
# Until a subchannel has a record of its own, it is taken to be like the others on its line.
_BORROWED_HOURS = 3


class Wander:
    """Only rises that are matched by falls count, so neither drift nor a step is learnt."""

    def __init__(self, size: int, stored_db: Sequence[float] = ()) -> None:
        self._hours = float(_SETTLED_HOURS if len(stored_db) == size else 0)
        each_way = [db / _reach_per_sum(_SETTLED_HOURS) for db in stored_db]
        self._up = each_way if self._hours else [0.0] * size
        self._down = list(self._up)
        # How far from its usual level each may be. All zero until it is learnt.
        self.reach_db = tuple(stored_db) if self._hours else (0.0,) * size

    @property
    def is_settled(self) -> bool:
        return self._hours >= _SETTLED_HOURS

    def add(self, before_db: Sequence[float], after_db: Sequence[float]) -> None:
        """Two levels, an hour apart, with no move between them."""
        keep = 1.0 if self._hours < _MEMORY_HOURS else 1 - 1 / _MEMORY_HOURS
        self._hours = keep * self._hours + 1
        for i, (before, after) in enumerate(zip(before_db, after_db, strict=True)):
            size_db = min(abs(after - before), _LARGEST_CHANGE_DB)
            self._up[i] = keep * self._up[i] + size_db * (after > before)
            self._down[i] = keep * self._down[i] + size_db * (after < before)
        if self._hours >= _LEAST_HOURS:
            own = [min(both) for both in zip(self._up, self._down, strict=True)]
            borrowed, scale = fmean(own), _reach_per_sum(self._hours)
            share = _BORROWED_HOURS / (self._hours + _BORROWED_HOURS)
            self.reach_db = tuple(scale * (db + share * max(borrowed - db, 0)) for db in own)


def _reach_per_sum(hours: float) -> float:
    """A short record understates the wander: its rises have not all been matched yet."""
    return _REACH_PER_CHANGE * 2 / hours * (1 + 1 / math.sqrt(hours))
