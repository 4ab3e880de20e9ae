"""Finds where a forecast says the objective is highest, by a primal-dual interior-point method.

It solves all the members' problems in one batch, which a library solver cannot, and which is
what keeps a decision within milliseconds.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from supertune._model.goal import Goal
from supertune._optimizers.guided.curves import DB_PER_NEPER
from supertune._optimizers.guided.forecast import Forecast
from supertune._optimizers.guided.objective import Region, SmoothGoal
from supertune._optimizers.guided.sparse import Floats, Linear, Rows, matrix_of

_ITERATIONS = 14
_ACCURACY_DB = 0.005
_LONGEST_STEP_GHZ = 1.5
# In dB/GHz^2: of two configurations that are as good, the nearer is better.
_TRAVEL_COST = 0.002
# In dB/dB^2: what holds a passband's total power, and in dB/dB the most that it can be worth.
_TOTAL_STIFFNESS, _MOST_TOTAL_PRICE = 300.0, 4.0


def optima(forecast: Forecast, goal: Goal, region: Region, origin: Floats) -> tuple[Floats, Floats]:
    """The best moves for the members' average [setting], and for each [member, setting]."""
    if not np.any(region.lowest < region.highest):
        return region.lowest, np.tile(region.lowest, (len(forecast.weights), 1))
    search = _Search(forecast, SmoothGoal(goal, region, forecast.geometry.size), region, origin)
    for _ in range(_ITERATIONS + 2 * min(len(region.joint), 16) + min(len(origin) // 10, 16)):
        if search.advance():
            break
    moves = search.moves.T.clip(region.lowest, region.highest)
    return moves[0], moves[1:]


class _Search:
    """The last axis of each array is the problem, and problem 0 is the average.

    The unknowns are the moves that are free, then the levels. The constraints are the goal's
    rows, the region's joint limits, and its bounds. The totals are held by a stiff penalty.
    """

    def __init__(
        self, forecast: Forecast, goal: SmoothGoal, region: Region, origin: Floats
    ) -> None:
        geometry, count = forecast.geometry, len(forecast.weights) + 1
        self._forecast, self._goal = forecast, goal
        self._free = free = np.flatnonzero(region.lowest < region.highest)
        self._origin, self._scales = origin[free, None], geometry.scales[free, None]
        self._travel = _TRAVEL_COST / geometry.size / self._scales**2
        low, high = region.lowest, region.highest
        inset = np.minimum(0.3, (high - low) / 2)
        self.moves = np.tile(origin.clip(low + inset, high - inset)[:, None], count)
        self._lay_out(region)
        self._look()
        margins_db = np.where(goal.levels[:, :, None], self._margins_db()[:, None], np.inf)
        self._levels = margins_db.min(axis=0, initial=np.inf) - 0.3
        self._slack = self._room()
        self._slack[: self._bounds.start] = self._slack[: self._bounds.start].clip(0.1)
        self._prices = 0.1 / geometry.size / self._slack
        self._total_prices = np.zeros((len(self._rest), count))

    def advance(self) -> bool:
        """One Newton step. True once the average and nearly all members have arrived."""
        slack, prices, free = self._slack, self._prices, len(self._free)
        gap = (slack * prices).sum(axis=0)
        barrier = np.maximum(0.2 * gap, _ACCURACY_DB / 2) / len(slack)
        stiffness, excess = prices / slack, self._room() - slack
        step, changes = self._newton(stiffness, barrier / slack - stiffness * excess)
        slack_step = changes[: len(slack)] + excess
        price_step = barrier / slack - prices - stiffness * slack_step
        reach = np.abs(step[:free] / self._scales).max(axis=0)
        length = np.minimum(_inside(slack, slack_step), _LONGEST_STEP_GHZ / (reach + 1e-9))
        self.moves[self._free] += length * step[:free]
        self._levels = self._levels + length * step[free:]
        self._slack = slack + length * slack_step
        self._prices = np.minimum(prices + _inside(prices, price_step) * price_step, 1e4)
        surplus_db = self._surplus_db + changes[len(slack) : len(slack) + len(self._rest)]
        self._total_prices = (_TOTAL_STIFFNESS * surplus_db).clip(0, _MOST_TOTAL_PRICE)
        arrived = (gap < 2 * _ACCURACY_DB) & (reach < 0.3)
        if arrived[0] and np.count_nonzero(arrived) > 0.75 * len(arrived):
            return True
        self._look()
        return False

    def _lay_out(self, region: Region) -> None:
        """One set of rows: the constraints, then the totals, then the levers for their bends."""
        geometry, goal, free = self._forecast.geometry, self._goal, self._free
        size, levers = len(geometry.settings), geometry.levers
        # What no free move changes, no search can hold.
        joint = [(row, least) for row, least in region.joint if row[free].any()]
        totals = [(row, rest) for row, rest in region.totals if row[free].any()]
        each = matrix_of(1, range(size), range(size), (size, size))
        tied, shares = (
            csr_array(np.reshape([r for r, _ in s], (-1, size))) for s in (joint, totals)
        )
        linear = vstack([tied, each[free], -each[free]], format="csr")
        self._linear, self._shares, self._shared = map(Linear, (linear, shares, shares.T[free]))
        limits = [
            np.array([least for _, least in joint]),
            region.lowest[free],
            -region.highest[free],
        ]
        self._least = np.concatenate(limits)[:, None]
        self._rest = np.array([rest for _, rest in totals])[:, None]
        self._bounds = slice(start := len(goal.limits_db) + len(joint), start + len(free))
        self._rows = Rows(
            [
                (goal.owners[:, geometry.lever_signals], levers[:, free]),
                linear[:, free],
                (shares, each[:, free]),
                levers[:, free],
            ],
            -goal.levels.astype(float),
        )

    def _look(self) -> None:
        members, moves = self.moves.shape[1] - 1, self.moves.T
        points = np.stack([np.broadcast_to(moves[0], moves[1:].shape), moves[1:]])
        self._snr_db, self._slopes, self._bends = (
            np.concatenate([pooled.sum(axis=0, keepdims=True) / members, own]).T
            for pooled, own in self._forecast.around(points)
        )
        self._ratios = np.exp(self.moves / DB_PER_NEPER * self._forecast.geometry.is_power[:, None])
        self._surplus_db = DB_PER_NEPER * (self._shares(self._ratios) + self._rest - 1)

    def _margins_db(self) -> Floats:
        return np.asarray(self._goal.pool(self._snr_db) - self._goal.limits_db[:, None])

    def _room(self) -> Floats:
        """Each constraint's value, which must be positive."""
        margins_db = self._margins_db() - self._goal.levels @ self._levels
        return np.vstack([margins_db, self._linear(self.moves) - self._least])

    def _newton(self, stiffness: Floats, pushes: Floats) -> tuple[Floats, Floats]:
        """The step, and how it changes each row."""
        goal, free, signals = self._goal, self._free, self._forecast.geometry.lever_signals
        worths = goal.shares[:, None] + goal.spread(self._prices[: len(goal.limits_db)])
        held = np.full_like(self._surplus_db, _TOTAL_STIFFNESS)
        weights = np.vstack([stiffness, held, worths[signals] * self._bends])
        pulls = np.vstack(
            [pushes, -held * self._surplus_db, goal.shares[signals, None] * self._slopes]
        )
        # A bound's row is one move alone, so it carries what acts on that move alone.
        curving = self._shared(self._total_prices) * self._ratios[free] / DB_PER_NEPER
        weights[self._bounds] += 5 * self._travel + curving
        pulls[self._bounds] += self._travel * (self._origin - self.moves[free])
        direct = np.pad(goal.worths, (len(free), 0))[:, None]
        return self._rows.solve([self._slopes, self._ratios], weights, pulls, direct)


def _inside(values: Floats, step: Floats) -> Floats:
    """The share of a step that keeps positive values positive."""
    return np.asarray(0.95 / np.maximum((-step / values).max(axis=0), 0.95))
