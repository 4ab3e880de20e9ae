"""The search out of service, where a retune is an outage and measuring again in place is free."""

from dataclasses import replace

import numpy as np

from supertune._control.carrier_offsets import TELLING_MHZ
from supertune._control.gate import Gate
from supertune._control.optimizer import Proposal
from supertune._model.group import Setpoints
from supertune._model.reasons import Cause, Reason
from supertune._optimizers.guided.expected_gain import ExpectedGain, expected_gain
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.history import History
from supertune._optimizers.guided.move_planner import MovePlanner
from supertune._optimizers.guided.objective import Region, value_db
from supertune._optimizers.guided.risk import Risk
from supertune._optimizers.guided.sparse import Floats
from supertune._optimizers.guided.stopping import Progress
from supertune._optimizers.guided.worth_of_a_try import worths_db

# How far from the best configuration so far the forecast is searched.
_HORIZON_GHZ = 5.0
# A place is measured this often, unless so much is left to gain that noise does not matter,
_READINGS, _FAR_DB = 3, 0.6
# or its receivers say that they have averaged it down to this.
_QUIET_DB = 0.025
# Each subchannel has a slope on either side, and it takes two retunes to see both.
_LEAST_RETUNES = 2
# In tolerances: the expected loss that is accepted, and its growth with each fruitless retune.
_ENOUGH, _IMPATIENCE = 0.8, 0.8
# In tolerances: a link that promises no more than this in all is not searched further.
_HEALTHY = 4.2
# In tolerances: the gain that is worth a retune to go back for, and the least worth keeping.
_WORTH_A_RETUNE, _WORTH_KEEPING = 2.6, 0.8
# However hopeful, it stops after this many fruitless retunes, or twice that while it relearns.
_MOST_FRUITLESS = 4
# The tries lie these shares of the way from the middle of the members' optima to each of them.
_LEANS = (0.3, 0.6, 1.0, 1.5)


class Retunes:
    """Decides whether to measure again, to retune or to stop."""

    def __init__(
        self, geometry: Geometry, history: History, risk: Risk, tolerance_db: float
    ) -> None:
        self._geometry, self._history, self._risk = geometry, history, risk
        self._planner = MovePlanner(geometry, risk)
        self._progress = Progress(geometry, tolerance_db)
        self._readings = _READINGS
        # The length of the history at the last proposal. A dark measurement does not add to it.
        self._proposed_after = 0

    def repeat(self) -> Proposal | None:
        """Measure again in place, if that may help. It takes no fit to say so."""
        history = self._history
        # The second reading after a surprise has to be fitted before anything else.
        if self._is_in_the_dark or history.wants_repeat:
            return None
        here = [s.measurement for s in history.observations if s.setpoints == history.now]
        is_quiet = max(here[-1].uncertainty_db or [np.inf]) <= _QUIET_DB
        is_constant = len(here) > 1 and here[-1].snr_db == here[-2].snr_db
        if len(here) >= self._readings or is_quiet or is_constant:
            return None
        return self._propose(Proposal(history.now, "probe"))

    def decide(self, fit: Fit, allowed: Region, gate: Gate) -> Proposal | Cause:
        if self._history.wants_repeat and not self._is_in_the_dark:
            return self._propose(Proposal(self._history.now, "probe"))
        goal = self._geometry.group.goal
        ahead = expected_gain(fit.forecast, goal, allowed, fit.best_moves, _HORIZON_GHZ)
        self._readings = _READINGS if ahead.regret_db < _FAR_DB else 1
        if again := self.repeat():
            return again
        self._progress.note(fit)
        if cause := self._why_stop(fit, ahead):
            return cause
        if (near := self._within_one_retune(fit, ahead, allowed, gate)) is not None:
            allowed = near
            ahead = expected_gain(fit.forecast, goal, near, fit.best_moves, _HORIZON_GHZ)
        return self._retune(fit, ahead, allowed, gate)

    def best(self, fit: Fit) -> Setpoints:
        """To stay saves a retune, so the last place is kept unless another is clearly better."""
        now, tolerance_db = self._history.now, self._progress.tolerance_db
        lead_db = fit.lead_db(self._geometry.moves(now))
        is_worth_a_retune = fit.gained_db > _WORTH_A_RETUNE * tolerance_db
        may_stay = not self._is_in_the_dark and fit.is_latest_fair
        may_stay &= fit.gained_db - lead_db > _WORTH_KEEPING * tolerance_db
        if may_stay and (lead_db < tolerance_db or not is_worth_a_retune):
            return now
        return fit.best if is_worth_a_retune else self._geometry.start

    @property
    def _is_in_the_dark(self) -> bool:
        """Then the lasers are not where the history ends."""
        return len(self._history) == self._proposed_after

    def _propose(self, proposal: Proposal) -> Proposal:
        self._proposed_after = len(self._history)
        return proposal

    def _why_stop(self, fit: Fit, ahead: ExpectedGain) -> Cause | None:
        progress, curves_fail = self._progress, fit.ensemble.misfit.curves_fail
        tolerance_db, fruitless = progress.tolerance_db, progress.fruitless
        if progress.rounds <= _LEAST_RETUNES:
            return None
        # The members' hopes run high on a healthy link, and the gain in sight misses gentle slopes.
        promise_db = fit.gained_db + (max(ahead.gain_db, 0) + ahead.regret_db) / 2
        if promise_db < _HEALTHY * tolerance_db and not curves_fail:
            return Cause(Reason.CONVERGED, "no retune is expected to gain enough for its outage")
        if ahead.regret_db < (_ENOUGH + _IMPATIENCE * fruitless) * tolerance_db:
            text = f"searching on is expected to gain only {ahead.regret_db:.2f} dB"
            return Cause(Reason.CONVERGED, text)
        if fruitless >= _MOST_FRUITLESS * (1 + curves_fail):
            text = f"the last {fruitless} retunes gained less than {tolerance_db:g} dB"
            return Cause(Reason.CONVERGED, text)
        return None

    def _within_one_retune(
        self, fit: Fit, ahead: ExpectedGain, allowed: Region, gate: Gate
    ) -> Region | None:
        """None unless a neighbour that is in service keeps some steps short."""
        here = self._geometry.moves(self._history.now)
        down, up = self._geometry.longest_steps(gate) / self._geometry.units
        # A long step away from it takes many retunes to undo, so only a clear gain is worth one.
        is_clear = ahead.gain_db > _HEALTHY * self._progress.tolerance_db
        places = [fit.best_moves - up, fit.best_moves + down, *[ahead.target] * is_clear]
        near = np.array([np.min(places, axis=0), np.max(places, axis=0)])
        bounds = np.array([allowed.lowest, allowed.highest])
        low, high = near = near.clip(here - down, here + up).clip(*bounds)
        if (near == bounds).all():
            return None
        return replace(allowed, lowest=low, highest=high)

    def _retune(
        self, fit: Fit, ahead: ExpectedGain, allowed: Region, gate: Gate
    ) -> Proposal | Cause:
        geometry, now = self._geometry, self._history.now
        tries = self._tries(ahead, allowed, gate)
        guards_db = self._risk.guards_db(fit)
        for k in np.argsort(-worths_db(fit, ahead, tries, self._readings))[: len(_LEANS) * 4]:
            move = self._planner.toward(tries[k], now, gate, fit, guards_db, 1.0)
            move = gate.nearest(now, move)
            if not self._history.visits(move):
                snr_db = fit.forecast.snr_db(geometry.moves([move]))
                is_step = value_db(geometry.group.goal, snr_db).mean() > fit.best_db
                return self._propose(Proposal(move, "step" if is_step else "probe"))
        return Cause(Reason.NO_SAFE_MOVE, "no retune that the limits allow has anything to teach")

    def _tries(self, ahead: ExpectedGain, allowed: Region, gate: Gate) -> Floats:
        """[try, setting], each on its grid."""
        geometry, optima = self._geometry, ahead.optima
        ends = np.array([ahead.target, optima.mean(axis=0)])
        middle = ends.mean(axis=0)
        tries = np.vstack([ends, middle, *(middle + x * (optima - middle) for x in _LEANS)])
        grids = geometry.pick(gate.resolutions)
        values = np.round(geometry.values(tries) / grids) * grids
        tries = geometry.moves_to(self._showing_offsets(values, gate))
        return np.unique(tries.clip(allowed.lowest, allowed.highest), axis=0)

    def _showing_offsets(self, tries_mhz: Floats, gate: Gate) -> Floats:
        """A carrier offset says nothing until its pair's difference has changed, so change it."""
        places = [seen.setpoints for seen in self._history.observations]
        for tie in (tie for tie in gate.ties if not tie.follows):
            seen_mhz, grid = [*map(tie.difference_mhz, places)], gate.resolutions[tie.second]
            step_mhz = -(-TELLING_MHZ // grid) * grid
            ends = [seen_mhz[0] + way * step_mhz for way in (-1, 1)]
            ends = [end for end in ends if tie.low_mhz <= end <= tie.high_mhz]
            if ends and np.ptp(seen_mhz) < TELLING_MHZ:
                for row in tries_mhz:
                    if (
                        abs((apart_mhz := row[tie.first] - row[tie.second]) - seen_mhz[0])
                        < step_mhz
                    ):
                        row[tie.second] += min((apart_mhz - end for end in ends), key=abs)
        return tries_mhz
