"""Finds where a forecast says the objective is highest, by a primal-dual interior-point method.

It solves all the members' problems in one batch, which a library solver cannot, and which is
what keeps a decision within milliseconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from supertune._model.group import OTHER_DIRECTION_WEIGHT, Goal
from supertune._optimizers.guided.forecast import Forecast
from supertune._optimizers.guided.geometry import Floats

_ITERATIONS = 14
_ACCURACY_DB = 0.005
_LONGEST_STEP_GHZ = 1.5
# In dB/GHz^2: of two configurations that are as good, the nearer is better.
_TRAVEL_COST = 0.002
# Under `min`, this share of the mean keeps the other subchannels from being wasted.
_MEAN_SHARE = 0.03
# What a dB under a promise costs, against a dB of the objective.
_SHORTFALL_COST = 4.0


@dataclass(frozen=True)
class Region:
    """Where to search, for each laser and signal."""

    lowest_ghz: Floats
    highest_ghz: Floats
    # The least SNR, or -inf.
    least_db: Floats
    # Limits on several lasers together: each is a row and a least value of row @ moves.
    joint: Sequence[tuple[Floats, float]] = ()
    # What should hold where it can: signals, and the least objective over them.
    promises: Sequence[tuple[Sequence[int], float]] = ()

    def near(self, origin_ghz: Floats, reach_ghz: Floats) -> Self:
        low, high = np.clip(
            [origin_ghz - reach_ghz, origin_ghz + reach_ghz], self.lowest_ghz, self.highest_ghz
        )
        return replace(self, lowest_ghz=low, highest_ghz=high)


def direction_values_db(goal: Goal, snr_db: Floats) -> Floats:
    """From SNRs [member, signal, point] to the objective [direction, member, point]."""
    required_db = np.array(goal.required_snr_db)[:, None]
    margins, pool = snr_db[:, : len(required_db)] - required_db, getattr(np, goal.objective)
    return np.array([pool(margins[:, signals], axis=1) for signals in goal.directions])


def value_db(goal: Goal, snr_db: Floats) -> Floats:
    """`Goal.rank_db` of SNRs [member, signal, point]."""
    values_db, weight = direction_values_db(goal, snr_db), OTHER_DIRECTION_WEIGHT
    overall_db = getattr(np, goal.objective)(values_db, axis=0)
    return np.asarray((1 - weight) * overall_db + weight * values_db.sum(axis=0))


def optima(
    forecast: Forecast, goal: Goal, region: Region, origin_ghz: Floats
) -> tuple[Floats, Floats]:
    """The best moves for the members' average [laser], and for each member [member, laser]."""
    search = _Search(forecast, _Terms(goal, region, forecast.geometry.size), region, origin_ghz)
    for _ in range(_ITERATIONS + 2 * len(region.joint)):
        if search.advance():
            break
    moves_ghz = search.moves.clip(region.lowest_ghz, region.highest_ghz)
    return moves_ghz[0], moves_ghz[1:]


class _Terms:
    """The objective, made smooth: a share of each SNR, plus *levels* that SNRs must stay above.

    Row r says that owners[r] @ snr - limits[r] is at least level[r], or at least 0 for no level.
    """

    def __init__(self, goal: Goal, region: Region, size: int) -> None:
        self._goal, self._own = goal, np.eye(size)
        self._rows: list[tuple[Floats, float, int | None]] = []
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
            self._rows.append((np.zeros(size), 0.0, len(self._worths)))
            self._add_level(promised, least_db, _SHORTFALL_COST)
        for i in np.flatnonzero(np.isfinite(region.least_db)):
            self._rows.append((self._own[i], region.least_db[i], None))
        self.worths = np.array(self._worths)
        self.owners = np.array([row[0] for row in self._rows]).reshape(-1, size)
        self.limits_db = np.array([row[1] for row in self._rows])
        # [row, level]
        self.levels = np.array([row[2] for row in self._rows])[:, None] == range(len(self.worths))

    def _add_level(self, signals: Sequence[int], above_db: float, worth: float) -> None:
        required_db = np.pad(self._goal.required_snr_db, (0, len(self._own)))
        sets = [[i] for i in signals] if self._goal.objective == "min" else [list(signals)]
        for ones in sets:
            limit_db = above_db + required_db[ones].mean()
            self._rows.append((self._own[ones].mean(axis=0), limit_db, len(self._worths)))
        self._worths.append(worth)


class _Search:
    """Problem 0 is the average. The unknowns are the moves, then the levels. The constraints are
    the terms' rows, the region's joint limits, and its bounds.
    """

    def __init__(
        self, forecast: Forecast, terms: _Terms, region: Region, origin_ghz: Floats
    ) -> None:
        self._forecast, self._terms, self._origin = forecast, terms, origin_ghz
        size, count = forecast.geometry.size, len(forecast.weights) + 1
        self._size, self._rows = size, len(terms.owners)
        self._travel = _TRAVEL_COST / size / forecast.geometry.scales**2
        # A pinned laser still needs an interior.
        low, high = region.lowest_ghz - 1e-4, region.highest_ghz + 1e-4
        inset = np.minimum(0.3, (high - low) / 2)
        self.moves = np.tile(origin_ghz.clip(low + inset, high - inset), (count, 1))
        self._linear = np.vstack([*(row for row, _ in region.joint), np.eye(size), -np.eye(size)])
        self._least = np.concatenate([[least for _, least in region.joint], low, -high])
        self._normals = np.zeros((count, self._rows + len(self._least), size + len(terms.worths)))
        self._normals[:, : self._rows, size:] -= terms.levels
        self._normals[:, self._rows :, :size] = self._linear
        self._look()
        margins_db = np.where(terms.levels, self._margins_db()[:, :, None], np.inf)
        self._levels = margins_db.min(axis=1, initial=np.inf) - 0.3
        self._slack, soft = self._room(), self._rows + len(region.joint)
        self._slack[:, :soft] = self._slack[:, :soft].clip(0.1)
        self._prices = 0.1 / size / self._slack

    def advance(self) -> bool:
        """One Newton step. True once the average and nearly all members have arrived."""
        slack, prices, normals, size = self._slack, self._prices, self._normals, self._size
        gap = (slack * prices).sum(axis=1, keepdims=True)
        barrier = np.maximum(0.2 * gap, _ACCURACY_DB / 2) / slack.shape[1]
        hessian, gradient = self._objective()
        stiffness, excess = prices / slack, self._room() - slack
        step = np.linalg.solve(
            hessian + (normals.swapaxes(1, 2) * stiffness[:, None]) @ normals,
            (gradient + (barrier / slack - stiffness * excess)[:, None] @ normals).swapaxes(1, 2),
        )
        slack_step = (normals @ step)[:, :, 0] + excess
        price_step = barrier / slack - prices - stiffness * slack_step
        reach = np.abs(step[:, :size, 0] / self._forecast.geometry.scales).max(
            axis=1, keepdims=True
        )
        length = np.minimum(_inside(slack, slack_step), _LONGEST_STEP_GHZ / (reach + 1e-9))
        self.moves = self.moves + length * step[:, :size, 0]
        self._levels = self._levels + length * step[:, size:, 0]
        self._slack = slack + length * slack_step
        self._prices = np.minimum(prices + _inside(prices, price_step) * price_step, 1e4)
        arrived = (gap < 2 * _ACCURACY_DB) & (reach < 0.3)
        if arrived[0, 0] and np.count_nonzero(arrived) > 0.75 * len(arrived):
            return True
        self._look()
        return False

    def _look(self) -> None:
        members = len(self.moves) - 1
        points = np.stack([np.broadcast_to(self.moves[0], self.moves[1:].shape), self.moves[1:]])
        self._snr_db, slopes, self._bends = (
            np.concatenate([pooled.sum(axis=0, keepdims=True) / members, own])
            for pooled, own in self._forecast.around(points)
        )
        self._jacobian = (slopes[:, :, None] @ self._forecast.geometry.levers)[:, :, 0]
        self._normals[:, : self._rows, : self._size] = self._terms.owners @ self._jacobian

    def _margins_db(self) -> Floats:
        return np.asarray(self._snr_db @ self._terms.owners.T - self._terms.limits_db)

    def _room(self) -> Floats:
        """Each constraint's value, which must be positive."""
        margins_db = self._margins_db() - self._levels @ self._terms.levels.T
        return np.hstack([margins_db, self.moves @ self._linear.T - self._least])

    def _objective(self) -> tuple[Floats, Floats]:
        """The Lagrangian's Hessian, negated, and the objective's gradient as a row."""
        terms, (count, size) = self._terms, self.moves.shape
        levers = self._forecast.geometry.levers.reshape(-1, size)
        weights = terms.shares + self._prices[:, : self._rows] @ terms.owners
        bends = (weights[:, :, None] * self._bends).reshape(count, 1, -1)
        hessian = np.tile(1e-9 * np.eye(size + len(terms.worths)), (count, 1, 1))
        hessian[:, :size, :size] = (levers.T * bends) @ levers + np.diag(5 * self._travel)
        gradient = np.tile(np.pad(terms.worths, (size, 0)), (count, 1, 1))
        homeward = self._travel * (self._origin - self.moves)
        gradient[:, 0, :size] = terms.shares @ self._jacobian + homeward
        return hessian, gradient


def _inside(values: Floats, step: Floats) -> Floats:
    """The share of a step that keeps positive values positive."""
    return np.asarray(0.95 / np.maximum((-step / values).max(axis=1, keepdims=True), 0.95))
