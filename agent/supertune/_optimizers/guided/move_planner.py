"""Turns a wish into a move that is settable, trusted and safe."""

import numpy as np

from supertune._control.gate import Gate
from supertune._model.group import Setpoints
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Floats, Geometry
from supertune._optimizers.guided.lattice import Lattice, joined
from supertune._optimizers.guided.risk import Risk

# The stride is the most that a laser may move: it grows while forecasts hold.
_FIRST_STRIDE_GHZ = 1.0
_LEAST_STRIDE_GHZ = 0.15
_GROWTH = 2.5
_MISS_SIGMAS = 4.0
# The shares of its aim that each laser may settle for.
_SHARES = (1.0, 0.7, 0.45, 0.25, 0.1, 0.03)


class MovePlanner:
    """Keeps the stride, and picks each move."""

    def __init__(self, geometry: Geometry, risk: Risk) -> None:
        self._geometry, self._risk = geometry, risk
        self._stride_ghz = _FIRST_STRIDE_GHZ if geometry.group.is_in_service else np.inf

    def review(self, move_ghz: Floats, miss_sigmas: float) -> None:
        """Take in how well the last move was forecast."""
        length_ghz = float(np.abs(move_ghz / self._geometry.scales).max())
        if miss_sigmas <= _MISS_SIGMAS:
            self._stride_ghz = max(self._stride_ghz, _GROWTH * length_ghz)
        elif length_ghz:
            self._stride_ghz = max(length_ghz / 2, _LEAST_STRIDE_GHZ)

    def toward(
        self,
        wish_ghz: Floats,
        now_mhz: Setpoints,
        gate: Gate,
        fit: Fit,
        guards_db: Floats,
        caution: float,
    ) -> Setpoints:
        """The configuration, one step away at most, that best weighs the wish against risk."""
        geometry, own = self._geometry, self._geometry.own
        now, grids = own(now_mhz), own(gate.resolutions)
        stride = np.maximum(1e3 * self._stride_ghz * geometry.scales, grids)
        wanted = geometry.frequencies_mhz(wish_ghz) - now
        down, up = np.minimum(stride, geometry.longest_steps_mhz(gate))
        reach = np.where(wanted > 0, up, down)
        # Between a straight line, which is safest, and each laser going as far as it may.
        eager = wanted.clip(-reach, reach)
        aim = (wanted / max(1, np.abs(wanted / reach).max()) + eager) / 2
        first = np.ceil(np.maximum(now - down, own(gate.lowest)) / grids)
        last = np.floor(np.minimum(now + up, own(gate.highest)) / grids)
        choices = np.round((now + np.vstack([eager, np.outer(_SHARES, aim)])) / grids)
        choices = np.where(first <= last, choices.clip(first, last) * grids, now)
        if gate.ties:
            choices = self._tied(choices, now_mhz, gate)
        lattice = Lattice(geometry, gate, np.vstack([now, choices]))
        aimed_ghz = geometry.shifts_ghz(geometry.moves_ghz(now + aim)[:, None])
        misses = (lattice.pairs_ghz - aimed_ghz[..., None]) / geometry.scales[:, None, None, None]
        costs = joined(misses**2) + self._risk.costs(lattice, fit, guards_db, caution)
        return geometry.setpoints_mhz(lattice.cheapest(costs), now_mhz)

    def _tied(self, choices_mhz: Floats, now_mhz: Setpoints, gate: Gate) -> Floats:
        """Cut the choices so that any combination of them holds the ties. The first is longest."""
        geometry = self._geometry
        wishes = [
            gate.followed(geometry.setpoints_mhz(row.astype(int).tolist(), now_mhz))
            for row in choices_mhz
        ]
        # Out of service only the end of a move counts, and the gate sees to that.
        cut = gate.within_ties if geometry.group.is_in_service else gate.nearest
        ends = geometry.own([now_mhz, cut(now_mhz, wishes[0])])
        return geometry.own(wishes).clip(ends.min(axis=0), ends.max(axis=0))
