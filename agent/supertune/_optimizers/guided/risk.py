"""Prices the harm that a move might do, by the forecast and by what physics allows.

The ensemble's spread is not enough for safety: two dozen members can all miss a cliff. Above all
they miss it on new ground, where a gap is tighter than it has ever been in this run.
"""

import numpy as np

from supertune._control.optimizer import Problem
from supertune._optimizers.guided.curves import DB_PER_NEPER
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Floats, Geometry
from supertune._optimizers.guided.lattice import EACH, FORBIDDEN, Lattice, joined

# Floors are hard. The fixed part allows for noise that a few readings have understated.
_FLOOR_SIGMAS = 3.2
_FLOOR_DB = 0.08
# With or without one, no subchannel should dip far below where the worst one started,
_DIP_DB = 0.4
_DIP_SIGMAS = 1.5
_DIP_COST = 100.0
# and none should be gambled with.
_GAMBLE_DB = 1.0
_GAMBLE_COST = 3.0
# This share of a hazard counts against a dip,
_DIP_SHARE = 0.35
# and all of it against a dip of this much more.
_DEEP_DIP_DB = 0.35
_DEEP_DIP_COST = 100.0

# Crosstalk grows by at most the overlap's share of the band, and the knee limits its dB slope.
_STEEPEST_DB_PER_GHZ = 6.0
# A gap's slope counts as known once it has been varied by about this much.
_TELLING_GHZ = 0.15
# On old ground this share of the steepest slope remains: the fit may have blamed the other side.
_OLD_GROUND_SHARE = 0.25
# Past a knee, crosstalk grows as overlap^2 / roll-off, in symbol rates, times this.
_CLIFF = 0.7
_ROLL_OFF_LIMITS = (0.05, 0.1)
# The plan may be wrong about the roll-off, so a floor allows for this one.
_SHARPEST_ROLL_OFF = 0.025
# A filter's edge is this much gentler than a neighbour's.
_EDGE_SHARE = 0.4

_STAY = np.s_[:, :1, :1, :1]


class Risk:
    """Costs are in the unit of a move's miss: squared GHz."""

    def __init__(self, geometry: Geometry, problem: Problem) -> None:
        self._geometry = geometry
        self._floors_db = geometry.own(problem.floors_db)
        self._is_interrupted = np.isin(range(geometry.size), list(problem.group.interrupted))

    def least_db(self, fit: Fit) -> Floats:
        """The lowest SNRs worth aiming for: any closer to a floor, and no move would be safe."""
        clear_db = (
            np.maximum(self._floors_db, fit.end_floors_db)
            + _FLOOR_DB
            + fit.wander_margin_db
            + 1.3 * _FLOOR_SIGMAS * fit.noise_db
        )
        return np.asarray(np.minimum(clear_db, fit.best_snr_db))

    def guards_db(self, fit: Fit) -> Floats:
        """For each subchannel, the SNR at which a dip begins to cost. Out of service none does."""
        group, start_db = self._geometry.group, fit.smoothed_db[:, 0]
        guards_db = start_db - [r.max_loss_db or 0.0 for r in group.receivers[: len(start_db)]]
        for signals in map(list, group.goal.directions):
            required_db = np.array(group.goal.required_snr_db)[signals]
            guards_db[signals] = np.min(start_db[signals] - required_db) + required_db
        return np.where(self._is_interrupted, -np.inf, guards_db - _DIP_DB)

    def costs(self, lattice: Lattice, fit: Fit, guards_db: Floats, caution: float) -> Floats:
        """A cost for each combination. The first is to stay put, which is always allowed."""
        snr_db = fit.forecast.triples_db(lattice.pairs_ghz)
        expected_db, variances = snr_db.mean(axis=0), snr_db.var(axis=0)
        hazards = Hazards(self._geometry, lattice, fit.readings.moves_ghz, expected_db)
        feared_db = _DIP_SHARE * np.maximum(hazards.slope_db, hazards.knee_db)
        downside_db = np.sqrt(_DIP_SIGMAS**2 * variances + feared_db**2)
        dips_db = guards_db[EACH] - (expected_db - caution * downside_db)
        # Opening one gap may gain nothing, so that hope does not pay for closing another.
        sober_db = np.minimum(expected_db, expected_db[_STAY])
        deep_dips_db = (
            guards_db[EACH] - _DEEP_DIP_DB - (sober_db - hazards.slope_db - hazards.knee_db)
        )
        spreads_db = _FLOOR_DB + _FLOOR_SIGMAS * np.sqrt(variances + fit.noise_db[EACH] ** 2)
        lowest_db = np.minimum(
            expected_db - spreads_db, sober_db - hazards.worst_db - spreads_db[_STAY]
        )
        floors_db = self._floors_db + fit.wander_margin_db
        unsafe = lowest_db < np.minimum(floors_db[EACH], lowest_db[_STAY] - 1e-6)
        return np.asarray(
            FORBIDDEN * unsafe
            + _DIP_COST * dips_db.clip(0) ** 2
            + _DEEP_DIP_COST * (caution > 0) * deep_dips_db.clip(0) ** 2
            + _GAMBLE_COST * ~self._is_interrupted[EACH] * (downside_db - _GAMBLE_DB).clip(0) ** 2
        )


class Hazards:
    """Losses in dB, [subchannel, below, own, above], for each combination of a lattice."""

    def __init__(
        self, geometry: Geometry, lattice: Lattice, seen_moves_ghz: Floats, expected_db: Floats
    ) -> None:
        rates, scales = geometry.rates_gbd[EACH], geometry.scales[EACH]
        severities = np.where(geometry.edges, _EDGE_SHARE, 1.0)[:, :, None, None]
        room_ghz = lattice.pairs_ghz[:, :2]
        seen_ghz = geometry.shifts_ghz(seen_moves_ghz.T)[:, :2, None]
        new_ghz = severities * (seen_ghz.min(axis=3, keepdims=True) - room_ghz).clip(0)
        closed_ghz = severities * (room_ghz[:, :, :1, :1] - room_ghz).clip(0)
        varied = np.ptp(seen_ghz, axis=3, keepdims=True) / (_TELLING_GHZ * scales)
        snr = 10 ** (expected_db / 10)
        slopes = np.minimum(DB_PER_NEPER * snr / rates, _STEEPEST_DB_PER_GHZ / scales)
        cliffs = _CLIFF * snr * joined((new_ghz / rates) ** 2)
        roll_offs = np.clip(geometry.roll_offs, *_ROLL_OFF_LIMITS)[EACH]
        # From a slope that has not been measured, and from a knee just ahead.
        self.slope_db: Floats = slopes * joined(new_ghz / (1 + varied**2))
        self.knee_db: Floats = DB_PER_NEPER * np.log1p(cliffs / roll_offs)
        sharpest_db = self.slope_db + DB_PER_NEPER * np.log1p(cliffs / _SHARPEST_ROLL_OFF)
        self.worst_db: Floats = np.maximum(
            np.minimum(sharpest_db, slopes * joined(new_ghz)),
            _OLD_GROUND_SHARE * slopes * joined(closed_ghz),
        )
