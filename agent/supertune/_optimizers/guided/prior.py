"""What is believed before any measurement: the links that the plan could turn out to be.

Each parameter is a typical value plus a sum of independent causes, each a standard normal
number. A cause that many parameters share is learned from all subchannels at once. The typical
values and spreads cover curves fitted to low-pass, matched and equalising receivers, with
roll-offs from 0.02 to 0.2, behind one to five filters of several shapes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from supertune._optimizers.guided.curves import (
    DB_PER_NEPER,
    LOG_GAIN,
    LOG_POWER,
    LOG_SOFTNESS,
    ONSET,
    PARAMETERS,
)
from supertune._optimizers.guided.geometry import Floats, Geometry

_LASER_DRIFT_GHZ = 1.2
_FILTER_SHIFT_GHZ = 0.8
# A reported carrier offset may be biased, and lasers drift on during a run.
_OFFSET_ERROR_GHZ = 0.1
# A laser whose light has just been found is about this far from its plan, at 32 GBd.
_FOUND_ERROR_GHZ = 2.5
_POWER_SPREAD_DB = 0.7
_FLOOR_SPREAD_DB = 0.6
_COMMON_FLOOR_SPREAD_DB = 3.0
# The floor lies this far above the best SNR of the baseline, typically.
_HEADROOM_DB = 1.0


@dataclass(frozen=True)
class Prior:
    """parameters = typical + effects @ causes"""

    # [subchannel, parameter], and [subchannel, parameter, cause]
    typical: Floats
    effects: Floats
    # The SNR that the floors are centred on.
    level_db: float
    # [laser, physical cause]: each laser's error against the filter.
    offsets_ghz: Floats
    # physical causes = origin + basis @ causes. They differ once a memory narrows the prior.
    origin: Floats
    basis: Floats

    @property
    def causes(self) -> int:
        return int(self.effects.shape[2])

    def parameters(self, causes: Floats) -> Floats:
        flat = causes @ self.effects.reshape(-1, self.causes).T
        return self.typical + flat.reshape(len(causes), *self.typical.shape)

    def laser_offsets_ghz(self, causes: Floats) -> Floats:
        """[member, cause] to [member, laser]."""
        return (self.origin + causes @ self.basis.T) @ self.offsets_ghz.T

    def narrowed(self, origin: Floats, basis: Floats) -> Self:
        typical, effects = self.typical + self.effects @ origin, self.effects @ basis
        origin, basis = self.origin + self.basis @ origin, self.basis @ basis
        return replace(self, typical=typical, effects=effects, origin=origin, basis=basis)

    def given_lost_light(self, geometry: Geometry, lasers: Sequence[int]) -> Self:
        """With these lasers' light near its plan, however far off their setpoints are."""
        origin, spreads = np.zeros(self.causes), np.ones(self.causes)
        plan_ghz = geometry.moves_ghz(geometry.group.planned_mhz)
        for i in (i for i in lasers if i < geometry.size):
            origin[i] = plan_ghz[i] / _LASER_DRIFT_GHZ
            spreads[i] = max(_FOUND_ERROR_GHZ * geometry.scales[i] / _LASER_DRIFT_GHZ, 1)
        return self.narrowed(origin, np.diag(spreads))

    def given_drifts_apart(self, apart_mhz: Mapping[tuple[int, int], float]) -> Self:
        """With what carrier offsets say of each pair: one laser's drift less the other's."""
        # Each laser's own drift is the physical cause of its number.
        own = _LASER_DRIFT_GHZ * np.eye(self.causes)
        rows = np.array([own[first] - own[second] for first, second in apart_mhz])
        misses = (np.array(list(apart_mhz.values())) / 1e3 - rows @ self.origin) / _OFFSET_ERROR_GHZ
        rows = rows @ self.basis / _OFFSET_ERROR_GHZ
        covariance = np.linalg.inv(np.eye(self.causes) + rows.T @ rows)
        return self.narrowed(covariance @ rows.T @ misses, np.linalg.cholesky(covariance))


def level_of(baseline_db: Sequence[float]) -> float:
    """A first guess at the SNR that a subchannel has with room on both sides."""
    return float(np.quantile(baseline_db, 0.8)) + _HEADROOM_DB


def prior_for(geometry: Geometry, level_db: float) -> Prior:
    sides = _Sides(geometry)
    size = geometry.size
    # [passband, signal]: each has a filter, a line and receivers of its own.
    members = np.array([np.isin(range(size), one.signals) for one in geometry.passbands], float)
    offsets = np.vstack([_LASER_DRIFT_GHZ * np.eye(size), _FILTER_SHIFT_GHZ * members])
    effects = [
        *(sides.displaced(offset) for offset in offsets),
        *(sides.louder(row) for row in _POWER_SPREAD_DB / DB_PER_NEPER * np.eye(size)),
        *(sides.noisier(row) for row in _FLOOR_SPREAD_DB / DB_PER_NEPER * np.eye(size)),
        *(sides.noisier(row) for row in _COMMON_FLOOR_SPREAD_DB / DB_PER_NEPER * members),
        # Mixed symbol rates may be launched at equal power, or at equal density.
        sides.louder(sides.log_rates / 2),
        *(row[:, None] * cause for row in members for cause in sides.shape_causes()),
    ]
    typical = sides.typical() + sides.noisier(np.full(size, -level_db / DB_PER_NEPER))
    offsets_ghz = np.pad(offsets.T, [(0, 0), (0, len(effects) - len(offsets))])
    origin, basis = np.zeros(len(effects)), np.eye(len(effects))
    return Prior(typical, np.stack(effects, axis=2), level_db, offsets_ghz, origin, basis)


class _Sides:
    """Builds tables [subchannel, parameter] from values for each gap and each filter edge."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._rates = geometry, geometry.rates_gbd[:, None]
        self.log_rates = np.log(geometry.rates_gbd) - np.log(geometry.rates_gbd).mean()
        self._low, self._high = geometry.edges * np.eye(2)[:, None]
        self._edge = self._low + self._high
        self._gap = 1 - self._edge
        skirts_ghz = geometry.rates_gbd * geometry.roll_offs
        facing = (geometry.neighbours @ skirts_ghz).T
        self._roll_offs = (skirts_ghz[:, None] + facing) / 2 / self._rates

    def typical(self) -> Floats:
        # A switch's edge is about as soft at any width; a super-Gaussian's grows with it.
        widths_mhz = np.zeros((self._geometry.size, 1))
        for passband in self._geometry.passbands:
            widths_mhz[list(passband.signals)] = passband.width_mhz
        edge_softness_ghz = np.sqrt(0.06 * widths_mhz / 1e3)
        gap_softness = 0.005 + 0.14 * self._roll_offs
        return (
            self._table(LOG_GAIN, -2.65 * self._gap - 3.8 * self._edge)
            + self._table(ONSET, -0.05 * self._roll_offs * self._gap - 0.07 * self._edge)
            + self._table(LOG_SOFTNESS, self._gap * np.log(gap_softness))
            + self._table(LOG_SOFTNESS, self._edge * np.log(edge_softness_ghz / self._rates))
            + self._table(LOG_POWER, 0.1 * self._gap + 0.25 * self._edge)
            + self.louder(-self.log_rates / 2)
        )

    def shape_causes(self) -> list[Floats]:
        gap, edge, table = self._gap, self._edge, self._table
        skew = self._high - self._low
        equalised = table(LOG_GAIN, -0.25 * gap - 0.6 * edge) + table(
            ONSET, -0.2 * self._roll_offs * gap - 0.06 * edge
        )
        return [
            equalised,
            table(LOG_GAIN, 0.2 * gap),
            table(ONSET, (0.005 + 0.1 * self._roll_offs) * gap),
            table(LOG_SOFTNESS, 0.75 * gap),
            table(LOG_POWER, 0.18 * gap),
            table(LOG_GAIN, 0.9 * edge),
            table(ONSET, 0.07 * edge),
            table(LOG_SOFTNESS, 0.6 * edge),
            table(LOG_POWER, 0.25 * edge),
            # The two edges differ where a cascade is lopsided, or a stranger sits beyond one.
            table(LOG_GAIN, 0.2 * skew),
            table(ONSET, 0.01 * skew),
            table(LOG_SOFTNESS, 0.15 * skew),
        ]

    def displaced(self, offsets_ghz: Floats) -> Floats:
        return self._table(ONSET, -(self._geometry.levers[:, :2] @ offsets_ghz) / self._rates)

    def louder(self, log_densities: Floats) -> Floats:
        """A stronger signal leaks more into its neighbours, and stands higher over the noise."""
        rises = self._geometry.levers[:, :2] @ log_densities * [-1, 1]
        return self._table(LOG_GAIN, rises * self._gap) + self.noisier(-0.6 * log_densities)

    def noisier(self, log_floors: Floats) -> Floats:
        return np.pad(log_floors[:, None], [(0, 0), (0, PARAMETERS - 1)])

    def _table(self, parameter: int, values: Floats) -> Floats:
        table = np.zeros((self._geometry.size, PARAMETERS))
        table[:, 1 + parameter :: 4] = values
        return table
