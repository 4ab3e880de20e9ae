"""Finds where a forecast says the objective is highest, by a primal-dual interior-point method.

It solves all the members' problems in one batch, which a library solver cannot, and which is
what keeps a decision within milliseconds.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from supertune._model.plan import Goal
from supertune._optimizers.guided.forecast import Forecast
from supertune._optimizers.guided.geometry import Floats

_ITERATIONS = 14
_ACCURACY_DB = 0.005
_LONGEST_STEP_GHZ = 1.5
# In dB/GHz^2: of two configurations that are as good, the nearer is better.
_TRAVEL_COST = 0.002
# Under `min`, this share of the mean keeps the other subchannels from being wasted.
_MEAN_SHARE = 0.03


@dataclass(frozen=True)
class Region:
    """Bounds on each laser's move, and the least SNR of each subchannel (-inf for none)."""

    lowest_ghz: Floats
    highest_ghz: Floats
    least_db: Floats

    def near(self, origin_ghz: Floats, reach_ghz: Floats) -> Self:
        low, high = np.clip(
            [origin_ghz - reach_ghz, origin_ghz + reach_ghz], self.lowest_ghz, self.highest_ghz
        )
        return replace(self, lowest_ghz=low, highest_ghz=high)


def value_db(goal: Goal, snr_db: Floats) -> Floats:
    """The objective of SNRs [member, subchannel, point]."""
    margins = snr_db - np.array(goal.required_snr_db)[:, None]
    return np.asarray(margins.min(axis=1) if goal.objective == "min" else margins.mean(axis=1))


def optima(
    forecast: Forecast, goal: Goal, region: Region, origin_ghz: Floats
) -> tuple[Floats, Floats]:
    """The best moves for the members' average [laser], and for each member [member, laser]."""
    search = _Search(forecast, goal, region, origin_ghz)
    for _ in range(_ITERATIONS):
        if search.advance():
            break
    moves_ghz = search.moves.clip(region.lowest_ghz, region.highest_ghz)
    return moves_ghz[0], moves_ghz[1:]


class _Search:
    """Raises a level that each margin stays above (`min`), plus a share of the mean.

    Problem 0 is the average. The unknowns are the moves, then the level. The constraints are
    the margins, the floors, and the bounds.
    """

    def __init__(self, forecast: Forecast, goal: Goal, region: Region, origin_ghz: Floats) -> None:
        self._forecast, self._origin = forecast, origin_ghz
        size, count = forecast.geometry.size, len(forecast.weights) + 1
        levelled = size if goal.objective == "min" else 0
        floored = np.flatnonzero(np.isfinite(region.least_db))
        self._rows = np.concatenate([np.arange(levelled), floored])
        self._owners = np.eye(size)[self._rows]
        self._limits_db = np.concatenate(
            [goal.required_snr_db[:levelled], region.least_db[floored]]
        )
        self._level_worth = float(levelled > 0)
        self._share = (_MEAN_SHARE if levelled else 1.0) / size
        self._travel = _TRAVEL_COST / size / forecast.geometry.scales**2
        # A pinned laser still needs an interior.
        self._low, self._high = region.lowest_ghz - 1e-4, region.highest_ghz + 1e-4
        inset = np.minimum(0.3, (self._high - self._low) / 2)
        self.moves = np.tile(origin_ghz.clip(self._low + inset, self._high - inset), (count, 1))
        self._normals = np.zeros((count, len(self._rows) + 2 * size, size + 1))
        self._normals[:, :levelled, size] = -1
        self._normals[:, len(self._rows) :, :size] = np.vstack([np.eye(size), -np.eye(size)])
        self._look()
        self._level = (self._snr_db - goal.required_snr_db).min(axis=1, keepdims=True) - 0.3
        self._slack = self._room()
        self._slack[:, : len(self._rows)] = self._slack[:, : len(self._rows)].clip(0.1)
        self._prices = 0.1 / size / self._slack

    def advance(self) -> bool:
        """One Newton step. True once the average and nearly all members have arrived."""
        slack, prices, normals = self._slack, self._prices, self._normals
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
        reach = np.abs(step[:, :-1, 0] / self._forecast.geometry.scales).max(axis=1, keepdims=True)
        length = np.minimum(_inside(slack, slack_step), _LONGEST_STEP_GHZ / (reach + 1e-9))
        self.moves = self.moves + length * step[:, :-1, 0]
        self._level = self._level + length * step[:, -1]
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
        self._normals[:, : len(self._rows), :-1] = self._jacobian[:, self._rows]

    def _room(self) -> Floats:
        """Each constraint's value, which must be positive."""
        levels = self._normals[:, : len(self._rows), -1] * self._level
        margins = self._snr_db[:, self._rows] - self._limits_db + levels
        return np.concatenate([margins, self.moves - self._low, self._high - self.moves], axis=1)

    def _objective(self) -> tuple[Floats, Floats]:
        """The Lagrangian's Hessian, negated, and the objective's gradient as a row."""
        count, size = self.moves.shape
        levers = self._forecast.geometry.levers.reshape(-1, size)
        weights = self._share + self._prices[:, : len(self._rows)] @ self._owners
        bends = (weights[:, :, None] * self._bends).reshape(count, 1, -1)
        hessian = np.zeros((count, size + 1, size + 1))
        hessian[:, :size, :size] = (levers.T * bends) @ levers + np.diag(5 * self._travel)
        hessian[:, size, size] = 1e-9
        gradient = np.full((count, 1, size + 1), self._level_worth)
        homeward = self._travel * (self._origin - self.moves)
        gradient[:, 0, :size] = self._share * self._jacobian.sum(axis=1) + homeward
        return hessian, gradient


def _inside(values: Floats, step: Floats) -> Floats:
    """The share of a step that keeps positive values positive."""
    return np.asarray(0.95 / np.maximum((-step / values).max(axis=1, keepdims=True), 0.95))
