"""Keeps the fit in step with the measurements."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from supertune._control.carrier_offsets import drifts_apart_mhz
from supertune._control.evidence import WATCH_SHARE
from supertune._control.gate import Gate
from supertune._optimizers.guided.ensemble import Ensemble
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.history import History
from supertune._optimizers.guided.memory import recall
from supertune._optimizers.guided.objective import direction_values_db, ranked_db, value_db
from supertune._optimizers.guided.prior import level_of, prior_for
from supertune._optimizers.guided.sparse import Floats

# A forecast is not held to be better than this, however closely the members agree.
_LEAST_SPREAD_DB = 0.05
# A memory is dropped when the measurements pull a cause this far from it.
_CONTRADICTION_SIGMAS = 3.5
_MARGIN_SIGMAS, _LEAST_MARGIN_DB = 1.5, 0.03
_WANDER_SIGMAS = 2.0


class Fit:
    """The ensemble, and what it makes of each configuration that was measured."""

    def __init__(
        self,
        geometry: Geometry,
        history: History,
        memory: Mapping[str, Any] | None,
        random: np.random.Generator,
        found: Sequence[int] = (),
        idle_wander_db: float | None = None,
    ) -> None:
        self._geometry, self._history, self._random = geometry, history, random
        self._goal, self._idle_wander_db = geometry.group.goal, idle_wander_db
        # A laser that has lost its light is not where any memory has it.
        self._found, self._recalled = found, None if found else recall(memory, geometry)
        self._drifts_apart_mhz: dict[tuple[int, int], float] = {}
        self.ensemble = self._new_ensemble()
        self.best = history.now
        self._refit()

    @property
    def noise_db(self) -> Floats:
        return self.ensemble.misfit.noise_db

    @property
    def wander_margin_db(self) -> Floats:
        """How far under its forecast the wander may hold each subchannel at the next reading."""
        wander = self.ensemble.wander
        return np.maximum(_WANDER_SIGMAS * wander.spread_db - wander.next_db, 0)

    @property
    def best_moves(self) -> Floats:
        return self._geometry.moves(self.best)

    @property
    def is_home(self) -> bool:
        return not self.readings.moves[-1].any()

    @property
    def is_latest_fair(self) -> bool:
        """Whether a run may end where it is."""
        fair = (self._fair_readings(d) for d in range(len(self._goal.directions)))
        return all(len(self.readings.moves) - 1 in readings for readings in fair)

    @property
    def end_floors_db(self) -> Floats:
        """Those of the receivers that are out of service, which count only where a run ends."""
        group = self._geometry.group
        stated = (
            r.min_snr_db if i in group.interrupted else None for i, r in enumerate(group.receivers)
        )
        return self._geometry.own([-np.inf if floor is None else floor for floor in stated])

    @property
    def least_at_end_db(self) -> Floats:
        """Clear enough of those floors for a confirmation to pass, or else nearly the start."""
        clear_db = self.end_floors_db + self.margin_db
        return np.asarray(np.minimum(clear_db, self.smoothed_db[:, 0] - _LEAST_SPREAD_DB))

    @property
    def margin_db(self) -> float:
        """What a direction that moves has to gain, for a confirmation to show that it lost none."""
        return max(_MARGIN_SIGMAS * float(self.noise_db.mean()), _LEAST_MARGIN_DB)

    def lead_db(self, moves: Floats) -> float:
        """How much better the best configuration is than another, as the link is now."""
        other_db = value_db(self._goal, self.forecast.snr_db(moves[None])).mean()
        return float(self.best_db - other_db)

    def choose_best(self, gate: Gate | None) -> None:
        """Of what was measured, a direction at a time, the best that nobody else pays for."""
        seen, goal = self._history.fitted, self._goal
        options = [self._fair_readings(d) for d in range(len(goal.directions))]
        # [direction, combination]
        picks = np.array(list(product(*options))).T
        each_db = zip(direction_values_db(goal, self._snr_db), picks, strict=True)
        values_db = ranked_db(goal, np.array([one[:, pick] for one, pick in each_db])).mean(axis=0)
        # A direction with nothing to gain is left at home.
        moved = self.readings.moves[picks].any(axis=2).sum(axis=0) * (len(picks) - 1)
        for k in np.argsort(moved * self.margin_db / 2 - values_db, kind="stable"):
            at = list(seen[picks[0, k]].setpoints)
            for signals, pick in zip(goal.directions[1:], picks[1:, k], strict=True):
                for i in self._geometry.group.settings_of(signals):
                    at[i] = seen[pick].setpoints[i]
            if not k or gate is None or gate.holds_ties(tuple(at)):
                break
        self.best, self.best_snr_db = tuple(at), self.smoothed_db[:, picks[0, k]].copy()
        for ones, pick in zip(map(list, goal.directions[1:]), picks[1:, k], strict=True):
            self.best_snr_db[ones] = self.smoothed_db[ones, pick]
        # What it is worth, and what it gains over the start.
        self.best_db, self.gained_db = float(values_db[k]), float(values_db[k] - values_db[0])

    def catch_up(self) -> float | None:
        """Fit any new measurements. Returns how badly the latest was forecast, in sigmas."""
        if self._fitted == len(self._history):
            return None
        now = self._geometry.moves(self._history.now)
        snr_db = self.forecast.snr_db(now[None])[:, :, 0]
        spread_db = np.sqrt(snr_db.var(axis=0) + self.noise_db**2 + _LEAST_SPREAD_DB**2)
        wander = self.ensemble.wander
        miss_sigmas = self._history.screen(
            snr_db.mean(axis=0) + wander.next_db, np.hypot(spread_db, wander.spread_db)
        )
        self._refit()
        return miss_sigmas

    def _fair_readings(self, direction: int) -> list[int]:
        """The baseline, and those at which neither this direction nor a watched receiver lost."""
        group, seen = self._geometry.group, self._history.fitted
        snr_db = np.array([observation.measurement.snr_db for observation in seen]).T
        snr_db[: self._geometry.size] = self.smoothed_db
        limits_db = [WATCH_SHARE * (r.max_loss_db or np.inf) for r in group.receivers]
        is_fair = np.less_equal((snr_db[:, :1] - snr_db).T, limits_db).all(axis=1)
        is_fair &= (self.least_at_end_db <= self.smoothed_db.T).all(axis=1)
        if len(self._goal.directions) > 1:
            values_db = direction_values_db(self._goal, self._snr_db)[direction].mean(axis=0)
            is_fair &= values_db >= values_db[0] + self.margin_db
        return [0, *(np.flatnonzero(is_fair[1:]) + 1).tolist()]

    def _new_ensemble(self) -> Ensemble:
        baseline_db = self._history.observations[0].measurement.snr_db[: self._geometry.size]
        prior = self._recalled or prior_for(self._geometry, level_of(baseline_db))
        if self._found:
            prior = prior.given_lost_light(self._found)
        if self._drifts_apart_mhz:
            prior = prior.given_drifts_apart(self._drifts_apart_mhz)
        return Ensemble(self._geometry, prior, self._random, self._idle_wander_db)

    def _refit(self) -> None:
        self._fitted, self.readings = len(self._history), self._history.readings()
        apart_mhz = drifts_apart_mhz(self._geometry.group, self._history.observations)
        if apart_mhz.keys() != self._drifts_apart_mhz.keys():
            self._drifts_apart_mhz = apart_mhz
            self.ensemble = self._new_ensemble()
        self.forecast = self.ensemble.fit(self.readings)
        prior = self.ensemble.prior
        strain = np.abs(prior.sigmas(self.ensemble.causes[:1] - prior.mean)).max()
        if self._recalled and strain > _CONTRADICTION_SIGMAS:
            self._recalled = None
            self.ensemble = self._new_ensemble()
            self.forecast = self.ensemble.fit(self.readings)
        self._snr_db = self.forecast.snr_db(self.readings.moves)
        # [signal, reading]: the readings with their noise taken out.
        self.smoothed_db = self._snr_db.mean(axis=0)
