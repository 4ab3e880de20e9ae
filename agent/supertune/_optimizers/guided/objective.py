"""What a search maximises, and within what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from supertune._model.goal import OTHER_DIRECTION_WEIGHT, Goal
from supertune._optimizers.guided.sparse import Floats, Linear, matrix_of

# Under `min`, this share of the mean keeps the other signals from being wasted.
_MEAN_SHARE = 0.03
# What a dB under a promise costs, against a dB of the objective.
_SHORTFALL_COST = 4.0


@dataclass(frozen=True)
class Region:
    """Where to search: for each move, and for each signal."""

    lowest: Floats
    highest: Floats
    # The least SNR, or -inf.
    least_db: Floats
    # Limits on several settings together: each is a row and a least value of row @ moves.
    joint: Sequence[tuple[Floats, float]] = ()
    # What should hold where it can: signals, and the least objective over them.
    promises: Sequence[tuple[Sequence[int], float]] = ()
    # For each total power: every setting's share of it at the start, and that of all others.
    # They should add up to 1.
    totals: Sequence[tuple[Floats, float]] = ()

    def near(self, origin: Floats, reach: Floats) -> Self:
        low, high = np.clip([origin - reach, origin + reach], self.lowest, self.highest)
        return replace(self, lowest=low, highest=high)


def direction_values_db(goal: Goal, snr_db: Floats) -> Floats:
    """From SNRs [member, signal, point] to the objective [direction, member, point]."""
    required_db = np.array(goal.required_snr_db)[:, None]
    margins, pool = snr_db[:, : len(required_db)] - required_db, getattr(np, goal.objective)
    return np.array([pool(margins[:, signals], axis=1) for signals in goal.directions])


def ranked_db(goal: Goal, values_db: Floats) -> Floats:
    """`Goal.rank_db`, from the objective [direction, ...]."""
    overall_db, weight = getattr(np, goal.objective)(values_db, axis=0), OTHER_DIRECTION_WEIGHT
    return np.asarray((1 - weight) * overall_db + weight * values_db.sum(axis=0))


def value_db(goal: Goal, snr_db: Floats) -> Floats:
    """`Goal.rank_db` of SNRs [member, signal, point]."""
    return ranked_db(goal, direction_values_db(goal, snr_db))


class SmoothGoal:
    """The objective as a share of each SNR, plus *levels* that SNRs must stay above.

    Row r says that owners[r] @ snr - limits[r] is at least level[r], or at least 0 for no level.
    """

    def __init__(self, goal: Goal, region: Region, size: int) -> None:
        self._goal, self._required_db = goal, np.pad(goal.required_snr_db, (0, size))
        # The signals whose mean it takes, its limit, and its level.
        self._rows: list[tuple[Sequence[int], float, int]] = []
        self._worths: list[float] = []
        scored, weight = len(goal.required_snr_db), OTHER_DIRECTION_WEIGHT
        worths = {tuple(range(scored)): 1 - weight}
        for signals in goal.directions:
            worths[signals] = worths.get(signals, 0.0) + weight
        self.shares = np.zeros(size)
        for signals, worth in worths.items():
            is_min = goal.objective == "min"
            self.shares[list(signals)] += worth * (_MEAN_SHARE if is_min else 1.0) / len(signals)
            if is_min:
                self._add_level(signals, 0.0, worth)
        for promised, least_db in region.promises:
            # A level that may not pass 0 costs nothing while the promise is kept.
            self._rows.append(((), 0.0, len(self._worths)))
            self._add_level(promised, least_db, _SHORTFALL_COST)
        for i in np.flatnonzero(np.isfinite(region.least_db)).tolist():
            self._rows.append(([i], region.least_db[i], -1))
        self.worths = np.array(self._worths)
        entries = [(1 / len(row[0]), r, i) for r, row in enumerate(self._rows) for i in row[0]]
        weights, rows, columns = np.reshape(entries, (-1, 3)).T
        self.owners = matrix_of(weights, rows, columns, (len(self._rows), size))
        # [signal, point] to [row, point], and back.
        self.pool, self.spread = Linear(self.owners), Linear(csr_array(self.owners.T))
        self.limits_db = np.array([row[1] for row in self._rows])
        # [row, level]
        self.levels = np.equal.outer([row[2] for row in self._rows], range(len(self.worths)))

    def _add_level(self, signals: Sequence[int], above_db: float, worth: float) -> None:
        sets = [[i] for i in signals] if self._goal.objective == "min" else [list(signals)]
        for ones in sets:
            limit_db = above_db + sum(self._required_db[i] for i in ones) / len(ones)
            self._rows.append((ones, limit_db, len(self._worths)))
        self._worths.append(worth)
