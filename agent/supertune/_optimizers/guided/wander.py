"""Takes the line's wander out of the readings, so that the fit is of the run's average line.

While the line looks steady, it takes out nothing.
"""

import numpy as np

from supertune._control.wander import MEMORIES, Levels, WanderFit, expected_noise
from supertune._model.group import Group
from supertune._optimizers.guided.history import Readings
from supertune._optimizers.guided.misfit import Misfit
from supertune._optimizers.guided.sparse import Floats

_LEAST_READINGS = 3


class LineWander:
    """Arrays are [receiver, reading], and count from each receiver's average over the run."""

    def __init__(self, group: Group, size: int, members: int, idle_db: float | None) -> None:
        watched = range(group.scored, size)
        self._directions = [one for one in (*group.goal.directions, watched) if one]
        self._idle_db, self._times = idle_db, np.zeros(1)
        self._levels: Levels | None = None
        self.is_steady = True
        # What each member takes the common wander to be. Member 0 has the best guess.
        self.common_db = np.zeros((members, size, 1))
        # [reading, reading], of a receiver's own.
        self.covariance = np.zeros((1, 1))
        # Where each receiver's wander will be at the next reading, and how surely.
        self.next_db, self.spread_db = np.zeros((2, size))

    def in_full(self) -> WanderFit | None:
        """With every case weighed, for the verdict on a gain."""
        return WanderFit(self._levels, self._idle_db) if self._levels else None

    def extend(self, readings: Readings) -> None:
        """Until it is learnt, the wander of a new reading is that of the last."""
        old = np.searchsorted(self._times, readings.times).clip(max=len(self._times) - 1)
        self._readings, self._times = readings, readings.times
        self.common_db = self.common_db[:, :, old]
        self.covariance = self.covariance[np.ix_(old, old)]

    def learn(self, misfit: Misfit, expected_db: Floats, effects: Floats) -> None:
        """Near the best fit, the curves are `expected_db` plus `effects` times normal causes."""
        readings = self._readings
        noise_db, sure_share = expected_noise(readings.stated_db, misfit.noise_shares[:, None])
        self._levels = Levels(
            self._directions,
            readings.times,
            readings.places,
            readings.snr_db,
            np.sqrt(noise_db**2 + readings.doubts + misfit.doubts),
            sure_share,
            expected_db,
            misfit.level_covariance(),
            effects,
        )
        if len(self._times) < _LEAST_READINGS:
            return
        # A run's steps show little of how soon the wander is forgotten, so one guess will do.
        fit = WanderFit(self._levels, self._idle_db, MEMORIES[1:2])
        self.is_steady = fit.is_steady
        if self.is_steady:
            for part in (self.common_db, self.covariance, self.next_db, self.spread_db):
                part[:] = 0
            return
        draws = fit.draw(len(self.common_db) // 2)
        centring = np.eye(len(self._times)) - 1 / len(self._times)
        common_db, all_db = draws.common_db @ centring, (draws.common_db + draws.own_db) @ centring
        self.common_db = np.concatenate([common_db.mean(axis=0, keepdims=True), common_db])
        self.covariance = centring @ fit.own_covariance @ centring
        self.next_db = all_db[:, :, -1].mean(axis=0)
        self.spread_db = np.sqrt(all_db[:, :, -1].var(axis=0) + np.mean(np.diff(all_db) ** 2))
