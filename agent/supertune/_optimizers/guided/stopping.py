"""Decides when a search has found all that is worth finding."""

import math

import numpy as np

from supertune._model.goal import OTHER_DIRECTION_WEIGHT
from supertune._model.reasons import Cause, Reason
from supertune._optimizers.guided.expected_gain import ExpectedGain
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Geometry

_LEAST_TOLERANCE_DB = 0.01
# A gain has to stand this far out of the noise for a confirmation to show it.
_CONFIRMABLE_SIGMAS = 1.5
# After the checkup, the confirmation is left to judge a gain of this share of that.
_DOUBTFUL_SHARE = 0.7
_LEAST_ROUNDS = 4
# A superchannel that looks healthy is home for this measurement, which checks the baseline too.
_CHECKUP = 6
# A search's promise is the gain it has shown, plus a share of the gain in sight or of what the
# members hope for. Hopes run high on healthy links too.
_SIGHT_SHARE, _HOPE_SHARE = 0.8, 0.35
# In units of the bar: the promise that frees a search from the checkup, that passes it, and that
# is too little to wait for it.
_FREED, _PASSED, _HOPELESS = 2.0, 1.1, 0.6
# In gains worth having: what must still be possible after the checkup, and what counts as little.
_LEAST_HOPE = 1.1
_LITTLE = 5.0
# The ensemble can be sure too early, so it gets this many measurements to be proved wrong.
_LEAST_FRUITLESS = 3
# On a line that wanders, it takes this many in all to average some of the wander out.
_LEAST_WANDERING_ROUNDS = 13
# The expected loss that is accepted, in tolerances, and its growth with each such measurement.
_STRICTNESS = 0.7
_IMPATIENCE = 0.1
# In gains worth having: a gain that shows the members to be right. The expected loss that is then
# accepted is in tolerances, after 0, 1 and more measurements that gained nothing.
_CLEAR = 2.0
_ARRIVED = (0.5, 0.7, 1.2)
# That is for four subchannels. The worst of more always leaves hope, and each measurement tests
# the members on more readings, so it grows with the root of their number, up to this many.
_FEW, _MANY = 4, 10
# On a link that drifts by more in a measurement, the members see the optimum where it was.
_STEADY_DB = 0.005
# However hopeful, it stops after this many of them, and one more for each subchannel.
_MOST_FRUITLESS = 12
# Among a network's many signals one always leaves hope, and each move tests them all. So there
# it stops after just that many, and after this many in a large one.
_MOST_FRUITLESS_WHEN_LARGE, _LARGE = 7, 32
# A drifting link is not chased for ever: a gain must outlast the drift of this share of the run.
_DRIFT_SHARE = 0.3
# Until a repeat has shown it, noise above this may be the model's own misfit.
_PLAIN_NOISE_DB = 0.07
_HOPELESS_NOISE_DB = 1.5


class Progress:
    """Counts the decisions of one search, and those since it last gained."""

    def __init__(self, geometry: Geometry, tolerance_db: float) -> None:
        self._size, goal = geometry.size, geometry.group.goal
        # Gains add up over the directions, so each has its own tolerance.
        weight = 1 + OTHER_DIRECTION_WEIGHT * (len(goal.directions) - 1)
        self.tolerance_db = weight * max(tolerance_db, _LEAST_TOLERANCE_DB)
        self._record, self._record_db = np.zeros(len(geometry.settings)), -math.inf
        self.rounds = 0
        # Decisions since the last gain worth the tolerance.
        self.fruitless = 0

    def drift_db(self, fit: Fit) -> float:
        """What a gain has to outlast."""
        return _DRIFT_SHARE * self.rounds * fit.ensemble.misfit.drift_db

    def note(self, fit: Fit) -> None:
        """Call once for each decision."""
        self.rounds += 1
        self.fruitless += 1
        # To win back what drift has taken is no progress.
        has_risen = not self.drift_db(fit) or fit.best_db > self._record_db
        if has_risen and fit.lead_db(self._record) > self.tolerance_db:
            self.fruitless, self._record, self._record_db = 0, fit.best_moves, fit.best_db


class Stopping(Progress):
    """For a search in service."""

    def __init__(self, geometry: Geometry, tolerance_db: float) -> None:
        super().__init__(geometry, tolerance_db)
        goal = geometry.group.goal
        # The share of a reading's noise that is left in the objective.
        self._averaging = (
            1 / math.sqrt(len(goal.directions[0])) if goal.objective == "mean" else 1.0
        )
        competing = len(goal.directions[0]) if goal.objective == "min" else 1
        self._trust = math.sqrt(min(max(competing, _FEW), _MANY) / _FEW)
        self._most_fruitless = _MOST_FRUITLESS + self._size
        if geometry.is_network:
            is_large = self._size > _LARGE
            self._most_fruitless = _MOST_FRUITLESS_WHEN_LARGE if is_large else _MOST_FRUITLESS

    def _worth_db(self, fit: Fit) -> float:
        """The least gain that is worth a retune, and that a confirmation could show."""
        noise_db = float(fit.noise_db.mean()) * self._averaging
        return self.tolerance_db + _CONFIRMABLE_SIGMAS * noise_db

    def is_worth_confirming(self, fit: Fit) -> bool:
        share = _DOUBTFUL_SHARE if self.rounds > _CHECKUP else 1
        return fit.gained_db > share * self._worth_db(fit)

    def has_little_to_gain(self, fit: Fit, ahead: ExpectedGain) -> bool:
        return fit.gained_db + ahead.regret_db < _LITTLE * self._worth_db(fit)

    def reach_in_steps(self, fit: Fit, ahead: ExpectedGain) -> float:
        """How many steps from the start the next measurement may be."""
        if self.rounds < _CHECKUP and self._promise(fit, ahead) < _FREED:
            return _CHECKUP - 1 - self.rounds
        return math.inf

    def judge(self, fit: Fit, ahead: ExpectedGain) -> Cause | None:
        """Call once for each decision."""
        self.note(fit)
        if self._is_healthy(fit, ahead):
            return Cause(Reason.CONVERGED, "no retune is expected to gain more than the noise")
        if self.rounds > _MOST_FRUITLESS and (noise_db := fit.noise_db.min()) > _HOPELESS_NOISE_DB:
            text = f"the readings scatter by {noise_db:.1f} dB, which is too much to steer by"
            return Cause(Reason.CONVERGED, text)
        enough_db = self.tolerance_db * (_STRICTNESS + _IMPATIENCE * self.fruitless)
        is_proven = self.fruitless >= _LEAST_FRUITLESS
        is_proven &= fit.ensemble.wander.is_steady or self.rounds >= _LEAST_WANDERING_ROUNDS
        if self._has_arrived(fit, ahead) or (
            is_proven and ahead.regret_db < max(enough_db, self.drift_db(fit))
        ):
            text = f"searching on is expected to gain only {ahead.regret_db:.2f} dB"
            return Cause(Reason.CONVERGED, text)
        if self.fruitless >= self._most_fruitless:
            text = f"the last {self.fruitless} moves gained less than {self.tolerance_db:g} dB"
            return Cause(Reason.CONVERGED, text)
        return None

    def _has_arrived(self, fit: Fit, ahead: ExpectedGain) -> bool:
        """Members that have led the way to a clear gain are believed when they see no more."""
        misfit = fit.ensemble.misfit
        is_steady = misfit.drift_db < _STEADY_DB and not misfit.curves_fail
        is_steady &= fit.ensemble.wander.is_steady
        if not is_steady or fit.gained_db < _CLEAR * self._worth_db(fit):
            return False
        accepted = _ARRIVED[min(self.fruitless, len(_ARRIVED) - 1)] * self._trust
        return ahead.regret_db < accepted * self.tolerance_db

    def _is_healthy(self, fit: Fit, ahead: ExpectedGain) -> bool:
        if self.rounds == _CHECKUP and fit.is_home:
            return self._promise(fit, ahead) < _PASSED
        if self.rounds < _CHECKUP:
            is_ripe = self.rounds >= _LEAST_ROUNDS and fit.noise_db.mean() <= _PLAIN_NOISE_DB
            return is_ripe and self._promise(fit, ahead) < _HOPELESS
        is_spent = fit.gained_db + ahead.regret_db < _LEAST_HOPE * self._worth_db(fit)
        return is_spent and not fit.ensemble.misfit.curves_fail

    def _promise(self, fit: Fit, ahead: ExpectedGain) -> float:
        """In units of a bar that leans little on the noise, which a few readings barely tell."""
        luck_db = (self.tolerance_db + float(fit.noise_db.mean()) / 2) * self._averaging
        ahead_db = max(_SIGHT_SHARE * ahead.gain_db, _HOPE_SHARE * ahead.regret_db)
        return (fit.gained_db + ahead_db) / (self.tolerance_db + luck_db)
