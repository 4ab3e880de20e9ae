"""The paper's method: stochastic subgradient ascent with minibatches and a fixed step.

Each iteration probes a few lasers by one step, then moves every laser by -1, 0 or +1 steps.
The paper leaves that move open. Following the sign of each difference stalls on the `min`
objective, where two subchannels tie for worst and no single laser helps both. So each
probe's effect on the laser's neighbours is kept too, and a small linear programme picks the
move that raises the predicted objective most.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from supertune._control.gate import Gate
from supertune._control.optimizer import Findings, Problem, Proposal
from supertune._model.group import Setpoints
from supertune._model.measurement import Observation
from supertune._model.reasons import Cause, Reason
from supertune._optimizers.options import Options

# A smaller fall is walked through: the way up a ridge often starts with a step down.
_FALL_DB = 0.3
# Predictions are rough, so moves keep this clear of a floor.
_FLOOR_MARGIN_DB = 0.15
# A step that promises less than this is not made for its own sake.
_STEP_COST_DB = 1e-3
# One finite difference is noisy, so it only moves a slope part of the way.
_NEWEST_SHARE = 0.5
_STEP_SHARE = 0.5

Vector = NDArray[np.float64]


class Subgradient:
    """Ask/tell form of the method of Locatelli et al."""

    def __init__(self, problem: Problem, options: Options) -> None:
        group, size = problem.group, problem.group.scored
        self._group, self._goal, self._options = group, group.goal, options
        self._floors_db = np.array(problem.floors_db[:size]) + _FLOOR_MARGIN_DB
        self._minibatch = min(options.minibatch or max(size // 2, 1), size)
        self._patience = options.patience or 12 + 2 * size
        self._random = np.random.default_rng(options.seed)
        # slopes[j, i]: dB that signal j gains for each MHz that laser i goes up.
        self._slopes = np.zeros((size, size))
        self._felt = np.eye(size, dtype=bool)
        self._base = self._best = self._last = (problem.start, np.zeros(size))
        self._best_by_iteration: list[float] = []
        self._unprobed: list[int] = []
        self._probes_left = 0
        self._probing: int | None = None

    def tell(self, observation: Observation) -> None:
        snr_db = observation.measurement.snr_db[: self._group.scored]
        self._last = (observation.setpoints, np.array(snr_db))
        is_best_again = self._last[0] == self._best[0]
        if is_best_again or self._value_db(self._last) > self._value_db(self._best):
            self._best = self._last

    def ask(self, gate: Gate) -> Proposal | Cause:
        movable = [i for i in gate.movable if i < len(self._group.lasers)]
        if not movable:
            return Cause(
                Reason.NO_SAFE_MOVE, "no frequency is free, and `subgradient` tunes no power"
            )
        self._felt = self._felt_by(gate)
        if self._probing is not None:
            self._learn(self._probing)
        elif stop := self._begin_iteration():
            return stop
        elif self._value_db(self._base) < self._value_db(self._best) - _FALL_DB:
            self._base = self._best
        while self._probes_left:
            self._probes_left -= 1
            self._probing = self._next_laser(movable)
            if probe := self._probe(self._probing, gate):
                return Proposal(probe, "probe")
        self._probing = None
        return Proposal([*self._step(gate), *self._base[0][self._group.scored :]], "step")

    def best(self) -> Setpoints:
        return self._best[0]

    def findings(self) -> Findings:
        return Findings()

    def _value_db(self, point: tuple[Setpoints, Vector]) -> float:
        return self._goal.rank_db(point[1].tolist())

    def _felt_by(self, gate: Gate) -> NDArray[np.bool_]:
        """[signal, laser]: its own signal and the neighbours, and those of a laser that follows."""
        felt = np.eye(len(self._group.signals), dtype=bool)
        for lower, upper in self._group.neighbours:
            felt[lower, upper] = felt[upper, lower] = True
        for leader, follower, *_ in (tie for tie in gate.ties if tie.follows):
            felt[:, leader] |= felt[:, follower]
            felt[:, follower] = False
        return felt[: self._group.scored, : self._group.scored]

    def _begin_iteration(self) -> Cause | None:
        if self._best_by_iteration:
            self._correct()
        self._base, self._probes_left = self._last, self._minibatch
        history = self._best_by_iteration
        history.append(self._value_db(self._best))
        tolerance_db, patience = self._options.tolerance_db, self._patience
        if len(history) > patience and history[-1] - history[-1 - patience] <= tolerance_db:
            text = f"the last {patience} iterations gained no more than {tolerance_db:g} dB"
            return Cause(Reason.CONVERGED, text)
        return None

    def _next_laser(self, movable: list[int]) -> int:
        """Draw without replacement, so that no laser's slopes grow old."""
        self._unprobed = [i for i in self._unprobed if i in movable]
        if not self._unprobed:
            self._unprobed = self._random.permutation(movable).tolist()
        return self._unprobed.pop()

    def _steps_mhz(self, gate: Gate) -> Vector:
        grids = np.array(gate.resolutions, dtype=float)
        wanted = np.minimum(self._options.step_mhz, gate.max_steps)
        return np.asarray(np.maximum(wanted // grids, 1) * grids)[: self._group.scored]

    def _probe(self, laser: int, gate: Gate) -> Setpoints | None:
        """One step up or down at random, unless a limit or a floor is in the way."""
        at, snr_db = self._base
        for sign in self._random.permutation([-1, 1]):
            move = np.zeros(len(at))
            move[laser] = sign * self._steps_mhz(gate)[laser]
            probe = gate.nearest(at, (at + move).tolist())
            if probe != at and self._clears_floors(snr_db, move[: len(snr_db)]):
                return probe
        return None

    def _clears_floors(self, snr_db: Vector, move_mhz: Vector) -> bool:
        return bool(np.all(snr_db + self._slopes @ move_mhz >= np.minimum(self._floors_db, snr_db)))

    def _learn(self, laser: int) -> None:
        moved_mhz = self._last[0][laser] - self._base[0][laser]
        near = self._felt[:, laser]
        if moved_mhz:
            old, new = self._slopes[near, laser], (self._last[1] - self._base[1])[near] / moved_mhz
            self._slopes[near, laser] = old + _NEWEST_SHARE * (new - old) if old.any() else new

    def _correct(self) -> None:
        """A step is a finite difference too: spread its surprise over the slopes that it used."""
        move_mhz = np.subtract(self._last[0], self._base[0], dtype=float)[: self._group.scored]
        surprise_db = self._last[1] - self._base[1] - self._slopes @ move_mhz
        used = self._felt * move_mhz
        blame = used / np.maximum(np.sum(used**2, axis=1, keepdims=True), 1)
        self._slopes += _STEP_SHARE * surprise_db[:, None] * blame

    def _step(self, gate: Gate) -> list[float]:
        size, snr_db = self._group.scored, self._base[1]
        at = np.array(self._base[0][:size], dtype=float)
        steps_mhz = self._steps_mhz(gate)
        up = (at + steps_mhz <= gate.highest[:size]).astype(float)
        down = (at - steps_mhz >= gate.lowest[:size]).astype(float)
        shares = self._best_shares(self._slopes * steps_mhz, snr_db, up, down)
        # One random threshold for all lasers: fractions of a step add up over the iterations,
        # and neighbours that should move together do.
        move_mhz = np.floor(shares + self._random.uniform(0.05, 0.95)) * steps_mhz
        return list(at + move_mhz if self._clears_floors(snr_db, move_mhz) else at)

    def _best_shares(self, gains_db: Vector, snr_db: Vector, up: Vector, down: Vector) -> Vector:
        """The share of a step for each laser. The unknowns are [up, down, worst margin]."""
        size = len(snr_db)
        effect = np.hstack([gains_db, -gains_db])
        margins_db = snr_db - self._goal.required_snr_db
        floored = np.isfinite(self._floors_db)
        rows = np.block([[-effect, np.ones((size, 1))], [-effect, np.zeros((size, 1))]])
        room_db = np.concatenate([margins_db, np.maximum(snr_db - self._floors_db, 0)])
        used = np.concatenate([np.ones(size, dtype=bool), floored])
        worth = np.append(np.zeros(2 * size), 1.0)
        if self._goal.objective == "mean":
            worth = np.append(effect.mean(axis=0), 0.0)
        worth[:-1] -= _STEP_COST_DB / size
        bounds = [*((0, limit) for limit in (*up, *down)), (-math.inf, math.inf)]
        solution = linprog(-worth, A_ub=rows[used], b_ub=room_db[used], bounds=bounds)
        if not solution.success:
            return np.zeros(size)
        return np.asarray(solution.x[:size] - solution.x[size:-1])
