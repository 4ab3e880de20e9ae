"""Prices the harm that a move might do, by the forecast and by what physics allows.

The ensemble's spread is not enough for safety: two dozen members can all miss a cliff. Above all
they miss it on new ground, where a gap is tighter than it has ever been in this run.
"""

from collections.abc import Callable

import numpy as np

from supertune._control.optimizer import Problem
from supertune._optimizers.guided.curves import DB_PER_NEPER
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.lattice import FORBIDDEN
from supertune._optimizers.guided.sparse import Floats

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
# Past the best launch power, a dB more may cost this much.
_KERR_SLOPE = 0.7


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

    def pricing(
        self, now: Floats, fit: Fit, guards_db: Floats, caution: float
    ) -> Callable[[Floats], Floats]:
        """Takes moves [point, setting] to costs [signal, point]. To stay put is always allowed."""
        hazards, guards_db = Hazards(self._geometry, now, fit.readings.moves), guards_db[:, None]

        def forecast(moves: Floats) -> tuple[Floats, Floats, Floats]:
            snr_db = fit.forecast.snr_db(moves)
            variances = snr_db.var(axis=0)
            spreads_db = _FLOOR_DB + _FLOOR_SIGMAS * np.sqrt(variances + fit.noise_db[:, None] ** 2)
            return snr_db.mean(axis=0), variances, spreads_db

        now_db, _, now_spreads_db = forecast(now[None])
        floors_db = (self._floors_db + fit.wander_margin_db)[:, None]
        floors_db = np.minimum(floors_db, now_db - now_spreads_db - 1e-5)
        gamble_costs = _GAMBLE_COST * ~self._is_interrupted[:, None]

        def costs(moves: Floats) -> Floats:
            expected_db, variances, spreads_db = forecast(moves)
            slope_db, knee_db, worst_db = hazards.losses_db(moves, expected_db)
            feared_db = _DIP_SHARE * np.maximum(slope_db, knee_db)
            downside_db = np.sqrt(_DIP_SIGMAS**2 * variances + feared_db**2)
            dips_db = guards_db - (expected_db - caution * downside_db)
            # Opening one gap may gain nothing, so that hope does not pay for closing another.
            sober_db = np.minimum(expected_db, now_db)
            deep_dips_db = guards_db - _DEEP_DIP_DB - (sober_db - slope_db - knee_db)
            lowest_db = np.minimum(expected_db - spreads_db, sober_db - worst_db - now_spreads_db)
            return np.asarray(
                FORBIDDEN * (lowest_db < floors_db)
                + _DIP_COST * dips_db.clip(0) ** 2
                + _DEEP_DIP_COST * (caution > 0) * deep_dips_db.clip(0) ** 2
                + gamble_costs * (downside_db - _GAMBLE_DB).clip(0) ** 2
            )

        return costs


class Hazards:
    """What physics allows a move to lose, whatever the members say."""

    def __init__(self, geometry: Geometry, now: Floats, seen: Floats) -> None:
        self._geometry, rooms = geometry, geometry.rooms
        self._severities = np.where(geometry.terms.is_edge, _EDGE_SHARE, 1.0)[:, None]
        self._now, shifts = geometry.shifts(now[:, None]), geometry.shifts(seen.T)
        self._tightest_ghz = shifts[rooms].min(axis=1, keepdims=True)
        varied = np.ptp(shifts, axis=1) / (_TELLING_GHZ * geometry.lever_scales)
        # [lever, 1]: the share of its slope that has not been measured.
        self._unknown = 1 / (1 + varied[:, None] ** 2)
        self._rates = geometry.rates_gbd[:, None]
        self._steepest = _STEEPEST_DB_PER_GHZ / geometry.scales[: geometry.size, None]
        self._roll_offs = np.clip(geometry.roll_offs, *_ROLL_OFF_LIMITS)[:, None]

    def losses_db(self, moves: Floats, expected_db: Floats) -> tuple[Floats, Floats, Floats]:
        """[signal, point]: from an unmeasured slope, from a knee just ahead, and at worst."""
        geometry, rooms, total = self._geometry, self._geometry.rooms, self._geometry.sum_terms
        shifts = geometry.shifts(moves.T)
        new_ghz = self._severities * (self._tightest_ghz - shifts[rooms]).clip(0)
        closed_ghz = self._severities * (self._now - shifts)[rooms].clip(0)
        snr = 10 ** (expected_db / 10)
        slopes = np.minimum(DB_PER_NEPER * snr / self._rates, self._steepest)
        cliffs = _CLIFF * snr * total(new_ghz**2) / self._rates**2
        slope_db = slopes * total(new_ghz * self._unknown[rooms])
        knee_db = DB_PER_NEPER * np.log1p(cliffs / self._roll_offs)
        sharpest_db = slope_db + DB_PER_NEPER * np.log1p(cliffs / _SHARPEST_ROLL_OFF)
        worst_db = np.maximum(
            np.minimum(sharpest_db, slopes * total(new_ghz)),
            _OLD_GROUND_SHARE * slopes * total(closed_ghz),
        )
        return slope_db, knee_db, worst_db + self._of_power_db(shifts - self._now)

    def _of_power_db(self, changes: Floats) -> Floats | float:
        """A signal loses at most what it falls, alone or against one neighbour."""
        geometry = self._geometry
        if not geometry.has_powers:
            return 0.0
        shares = np.maximum(self._unknown, _OLD_GROUND_SHARE)
        own_db, against_db = (shares[k] * changes[k] for k in (geometry.powers, geometry.contrasts))
        losses_db: Floats = np.maximum(-own_db, _KERR_SLOPE * own_db)
        np.maximum.at(losses_db, geometry.terms.signals, against_db)
        return losses_db
