"""Turns a wish into a move that is settable, trusted and safe."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from supertune._control.gate import Gate
from supertune._control.totals import balanced, rescaled
from supertune._model.group import Setpoints
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.lattice import FORBIDDEN, Lattice
from supertune._optimizers.guided.risk import Risk
from supertune._optimizers.guided.sparse import Floats, Linear

# The stride is the most that a setting may move: it grows while forecasts hold.
_FIRST_STRIDE_GHZ = 1.0
_LEAST_STRIDE_GHZ = 0.15
_GROWTH = 2.5
_MISS_SIGMAS = 4.0
# The shares of its aim that each laser may settle for.
_SHARES = (0.03, 0.1, 0.25, 0.45, 0.7, 1.0)


class MovePlanner:
    """Keeps the stride, and picks each move."""

    def __init__(self, geometry: Geometry, risk: Risk) -> None:
        self._geometry, self._risk = geometry, risk
        self._stride_ghz = _FIRST_STRIDE_GHZ if geometry.group.is_in_service else np.inf
        self._lattice = cache(partial(Lattice, geometry))

    def review(self, move: Floats, miss_sigmas: float) -> None:
        """Take in how well the last move was forecast."""
        length_ghz = float(np.abs(move / self._geometry.scales).max())
        if miss_sigmas <= _MISS_SIGMAS:
            self._stride_ghz = max(self._stride_ghz, _GROWTH * length_ghz)
        elif length_ghz:
            self._stride_ghz = max(length_ghz / 2, _LEAST_STRIDE_GHZ)

    def toward(
        self, wish: Floats, now: Setpoints, gate: Gate, fit: Fit, guards_db: Floats, caution: float
    ) -> Setpoints:
        """The configuration, one step away at most, that best weighs the wish against risk."""
        geometry, pick = self._geometry, self._geometry.pick
        here, grids = pick(now), pick(gate.resolutions)
        stride = np.maximum(geometry.units * self._stride_ghz * geometry.scales, grids)
        wanted = geometry.values(wish) - here
        down, up = np.minimum(stride, geometry.longest_steps(gate))
        reach = np.where(wanted > 0, up, down)
        # Between a straight line, which is safest, and each setting going as far as it may.
        eager = wanted.clip(-reach, reach)
        aim = (wanted / max(1, np.abs(wanted / reach).max()) + eager) / 2
        first = np.ceil(np.maximum(here - down, pick(gate.lowest)) / grids) * grids
        last = np.floor(np.minimum(here + up, pick(gate.highest)) / grids) * grids
        bounds = np.where(first <= last, [first, last], here)
        wishes = (here + np.vstack([np.outer(_SHARES, aim), eager])).clip(*bounds)
        choices = (np.round(wishes / grids) * grids).clip(*bounds)
        if gate.ties:
            choices = self._tied(choices, now, gate)
        if geometry.has_powers:
            powers = [self._within_totals(row, now, gate, bounds) for row in wishes]
            choices = np.where(geometry.is_power, powers, choices)
        aimed = geometry.shifts(geometry.moves_to(here + aim)[:, None])
        risk_of = self._risk.pricing(geometry.moves(now), fit, guards_db, caution)
        crowding, own = self._crowding(now, gate), slice(geometry.powers.stop)

        def price(values: Floats) -> Floats:
            moves = geometry.moves_to(values)
            misses = (geometry.shifts(moves.T) - aimed)[own] / geometry.lever_scales[own, None]
            return geometry.sum_own(misses**2) + risk_of(moves) + crowding(values)

        lattice = self._lattice(tuple(tie[:2] for tie in gate.ties if tie.follows))
        return geometry.setpoints(lattice.cheapest(np.vstack([here, choices]), price), now)

    def _crowding(self, now: Setpoints, gate: Gate) -> Callable[[Floats], Floats]:
        """Forbids the gaps that the gate would."""
        size = self._geometry.size
        gaps = [
            (*g[:2], min(g.least_mhz, g.width_mhz(now))) for g in gate.gaps if max(g[:2]) < size
        ]
        lower, upper, least_mhz = np.array(gaps, dtype=np.intp).reshape(-1, 3).T
        blame = Linear.summing(upper, size)
        return lambda values: blame(
            np.where(values[:, upper] - values[:, lower] < least_mhz, FORBIDDEN, 0.0).T
        )

    def _tied(self, choices: Floats, now: Setpoints, gate: Gate) -> Floats:
        """Cut the choices so that any combination of them holds the ties. The last is longest."""
        geometry = self._geometry
        choices = np.where(geometry.is_power, geometry.pick(now), choices)
        wishes = [gate.followed(geometry.setpoints(row, now)) for row in choices]
        # Out of service only the end of a move counts, and the gate sees to that.
        cut = gate.within_ties if geometry.group.is_in_service else gate.nearest
        ends = geometry.pick([now, cut(now, wishes[-1])])
        return geometry.pick(wishes).clip(ends.min(axis=0), ends.max(axis=0))

    def _within_totals(self, wishes: Floats, now: Setpoints, gate: Gate, bounds: Floats) -> Floats:
        """With settable powers that add up to what the operator set, or else those of now."""
        geometry, powers = self._geometry, gate.group.powers.values()
        lows, highs = (geometry.setpoints(one, now) for one in bounds)
        limits = {k: (lows[k], highs[k]) for k in powers}
        level = geometry.pick(rescaled(gate.totals, geometry.setpoints(wishes, now), limits))
        grids = geometry.pick(gate.resolutions)
        at = geometry.setpoints((np.round(level / grids) * grids).clip(*bounds), now)
        if not gate.holds_totals(at):
            # Only the next value on either side is ever needed, and a few more for long ways.
            steps = {k: gate.resolutions[k] * np.arange(-8, 9) for k in powers}
            options = {k: np.unique((at[k] + steps[k]).clip(*limits[k])).tolist() for k in powers}
            at = balanced(gate.totals, at, options) or now
        return geometry.pick(at)
