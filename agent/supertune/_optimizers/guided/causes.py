"""The links that a plan could turn out to be.

Each parameter of the curves is a typical value plus a sum of independent *causes*, each a
standard normal number. A cause that many parameters share is learned from all signals at once.
The typical values and spreads cover curves fitted to low-pass, matched and equalising receivers,
with roll-offs from 0.02 to 0.2, behind one to five filters of several shapes.

A memory lists the causes in their order here, so a change to them needs a new version of it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack

from supertune._optimizers.guided.curves import (
    BEND,
    DB_PER_NEPER,
    KERR,
    LEAK,
    LOG_EXPONENT,
    LOG_FLOOR,
    LOG_GAIN,
    LOG_SOFTNESS,
    ONSET,
    YIELD,
    by_kind,
    parameter_signals,
)
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.sparse import Floats

LASER_DRIFT_GHZ = 1.2
_FILTER_SHIFT_GHZ = 0.8
_POWER_SPREAD_DB = 0.7
_FLOOR_SPREAD_DB = 0.6
# In a network each signal has a route of its own.
_ROUTE_SPREAD_DB = 1.5
_COMMON_FLOOR_SPREAD_DB = 3.0
_USUAL_BEND = 0.2


class Causes:
    """parameters = typical + effects @ causes

    The helpers build tables [parameter, cause] from values [term or signal, cause].
    """

    def __init__(self, geometry: Geometry, level_db: float) -> None:
        """The floors are centred on the SNR `level_db`."""
        self.geometry, self.level_db, terms = geometry, level_db, geometry.terms
        # The signal of each parameter.
        self.signals = np.concatenate(parameter_signals(geometry))
        self._rates = geometry.rates_gbd[terms.signals, None]
        self._edge = terms.is_edge[:, None].astype(float)
        self._gap = 1 - self._edge
        skirts_ghz = (geometry.rates_gbd * geometry.roll_offs)[terms.signals]
        self._roll_offs = (skirts_ghz + terms.facing_skirts_ghz)[:, None] / 2 / self._rates
        self._log_rates = _centred(np.log(geometry.rates_gbd))
        # [term, filter]
        numbers = [geometry.group.passbands.index(one) for one in geometry.passbands]
        self._filters = self._edge * (terms.passbands[:, None] == numbers)
        blocks = [csr_array(table) for table in self._of_frequency()]
        # A run without powers has the causes up to here.
        self.common = sum(block.shape[1] for block in blocks)
        blocks += map(csr_array, self._of_power() if geometry.has_powers else ())
        self.effects: csr_array = hstack(blocks, format="csr")
        self.count: int = self.effects.shape[1]
        self.typical = self._typical()[:, 0]
        # The causes that are errors of frequency come first.
        self.drifts = geometry.size + len(geometry.passbands)

    def parameters(self, causes: Floats) -> Floats:
        """[member, cause] to [member, parameter]."""
        return np.asarray(self.typical + (self.effects @ causes.T).T)

    def laser_drifts_ghz(self, causes: Floats) -> Floats:
        return LASER_DRIFT_GHZ * causes[:, : self.geometry.size]

    def filter_shifts_ghz(self, causes: Floats) -> Floats:
        return -_FILTER_SHIFT_GHZ * causes[:, self.geometry.size : self.drifts]

    def power_errors_db(self, causes: Floats) -> Floats:
        return _POWER_SPREAD_DB * causes[:, self.drifts : self.drifts + self.geometry.size]

    def _typical(self) -> Floats:
        geometry, gap, edge, table = self.geometry, self._gap, self._edge, self._table
        # A switch's edge is about as soft at any width; a super-Gaussian's grows with it.
        widths_mhz = np.array([one.width_mhz for one in geometry.group.passbands])
        edge_softness_ghz = np.sqrt(0.06 * widths_mhz[geometry.terms.passbands, None] / 1e3)
        gap_softness = 0.005 + 0.14 * self._roll_offs
        typical = (
            table(LOG_GAIN, -2.65 * gap - 3.8 * edge)
            + table(ONSET, -0.05 * self._roll_offs * gap - 0.07 * edge)
            + table(LOG_SOFTNESS, gap * np.log(gap_softness))
            + table(LOG_SOFTNESS, edge * np.log(edge_softness_ghz / self._rates))
            + table(LOG_EXPONENT, 0.1 * gap + 0.25 * edge)
            + table(LOG_FLOOR, [[-self.level_db / DB_PER_NEPER]])
        )
        if not geometry.has_powers:
            return typical + self._louder(-self._log_rates / 2)
        floors = table(YIELD, [[0.4]]) + table(BEND, [[_USUAL_BEND]]) + table(KERR, [[0.05]])
        return typical + floors + table(LEAK, 0.9 * gap + 0.2 * edge)

    def _of_frequency(self) -> Iterator[Floats]:
        geometry, terms, table = self.geometry, self.geometry.terms, self._table
        each = np.eye(geometry.size)
        yield table(ONSET, -LASER_DRIFT_GHZ * (geometry.widening @ each) / self._rates)
        yield table(ONSET, _FILTER_SHIFT_GHZ * terms.ways[:, None] * self._filters / self._rates)
        yield self._louder(_POWER_SPREAD_DB / DB_PER_NEPER * each)
        spread_db = _ROUTE_SPREAD_DB if geometry.is_network else _FLOOR_SPREAD_DB
        yield table(LOG_FLOOR, spread_db / DB_PER_NEPER * each)
        yield table(LOG_FLOOR, _COMMON_FLOOR_SPREAD_DB / DB_PER_NEPER * geometry.lines.T)
        # Mixed symbol rates may be launched at equal power, or at equal density.
        yield self._louder(self._log_rates / 2)
        yield from self._for_each_line(self._shapes())
        # Somebody else's laser drifts too, and its power is unknown.
        foreign = np.equal.outer(range(terms.count), np.flatnonzero(terms.is_foreign))
        yield table(ONSET, LASER_DRIFT_GHZ * foreign / self._rates)
        yield table(LOG_GAIN, 0.5 * foreign)
        if geometry.is_network:
            # Each filter may stand for a cascade of its own, and be narrower than it says.
            yield table(LOG_GAIN, 0.5 * self._filters)
            yield table(ONSET, 0.015 * self._filters)
            # A pair that shares more passbands may leak more, and a longer route is noisier.
            yield table(LOG_GAIN, 0.5 * np.log(terms.shares)[:, None])
            hops = np.bincount(terms.signals, terms.shares)
            yield table(LOG_FLOOR, 0.5 * _centred(np.log(hops)))

    def _shapes(self) -> list[Floats]:
        gap, edge, table = self._gap, self._edge, self._table
        skew = edge * self.geometry.terms.ways[:, None]
        equalised = table(LOG_GAIN, -0.25 * gap - 0.6 * edge) + table(
            ONSET, -0.2 * self._roll_offs * gap - 0.06 * edge
        )
        return [
            equalised,
            table(LOG_GAIN, 0.2 * gap),
            table(ONSET, (0.005 + 0.1 * self._roll_offs) * gap),
            table(LOG_SOFTNESS, 0.75 * gap),
            table(LOG_EXPONENT, 0.18 * gap),
            table(LOG_GAIN, 0.9 * edge),
            table(ONSET, 0.07 * edge),
            table(LOG_SOFTNESS, 0.6 * edge),
            table(LOG_EXPONENT, 0.25 * edge),
            # The two edges differ where a cascade is lopsided, or a stranger sits beyond one.
            table(LOG_GAIN, 0.2 * skew),
            table(ONSET, 0.01 * skew),
            table(LOG_SOFTNESS, 0.15 * skew),
        ]

    def _of_power(self) -> Iterator[Floats]:
        geometry, gap, edge, table = self.geometry, self._gap, self._edge, self._table
        # A line system may level the powers, and so undo much of any change.
        levelled = table(YIELD, [[0.1]]) + table(LEAK, 0.25 * gap + 0.05 * edge)
        yield from self._for_each_line(
            [
                levelled,
                table(YIELD, [[0.3]]),
                table(BEND, [[0.15]]),
                table(KERR, [[0.07]]),
                table(LEAK, 0.1 * gap),
                # An equaliser turns filtering into noise, which more power overcomes.
                table(LEAK, 0.3 * edge),
            ]
        )
        yield table(YIELD, (0.12 if geometry.is_network else 0.06) * np.eye(geometry.size))
        # Powers that are set unequal may be making up for unequal losses.
        yield self._louder(0.4 * geometry.densities_db[:, None] / DB_PER_NEPER)

    def _for_each_line(self, tables: list[Floats]) -> Iterator[Floats]:
        return (line[self.signals, None] * np.hstack(tables) for line in self.geometry.lines)

    def _louder(self, log_densities: Floats) -> Floats:
        """A stronger signal leaks more into its neighbours, and stands higher over the noise."""
        leaks = self._table(LOG_GAIN, self._gap * (self.geometry.across @ log_densities))
        if self.geometry.has_powers:
            # It has also less to gain from yet more power.
            leaks += self._table(YIELD, -2 * _USUAL_BEND * log_densities)
        return leaks + self._table(LOG_FLOOR, -0.6 * log_densities)

    def _table(self, kind: int, values: ArrayLike) -> Floats:
        table = np.zeros((len(self.signals), np.shape(values)[1]))
        by_kind(self.geometry, table[None])[kind][0] = values
        return table


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean())[:, None]
