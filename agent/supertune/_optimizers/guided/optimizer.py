"""Decides whether to step, to probe or to stop."""

from itertools import product
from typing import Literal

import numpy as np

from supertune._control.gate import Gate
from supertune._control.optimizer import Findings, Problem, Proposal
from supertune._control.wander import WanderFit
from supertune._model.group import Setpoints
from supertune._model.measurement import Observation
from supertune._model.reasons import Cause, Reason
from supertune._optimizers.guided.expected_gain import ExpectedGain, expected_gain
from supertune._optimizers.guided.explain import diagnose
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.history import History
from supertune._optimizers.guided.limits import binding_limits
from supertune._optimizers.guided.memory import remember
from supertune._optimizers.guided.move_planner import MovePlanner
from supertune._optimizers.guided.region import region_for, sparing_bystanders
from supertune._optimizers.guided.retunes import Retunes
from supertune._optimizers.guided.risk import Risk
from supertune._optimizers.guided.sparse import Floats
from supertune._optimizers.guided.stopping import Stopping
from supertune._optimizers.options import Options

_Wish = tuple[Floats, Literal["probe", "step"]]

# While this much may be left to gain, the search heads for the middle of the members' optima.
_FAR_DB = 0.15
# Each such step leans this far towards one hopeful member, so that moves are not all alike.
_LEAN = 0.15
# Closer in, it probes unless the expected gain is this share of what may be left.
_SURE_SHARE = 0.3
# A probe overshoots a hopeful member's optimum, since members crowd at the edge of what is known.
_OVERSHOOT = 1.5
_HOPEFULS = 6
# With little to gain, risks count this much more.
_CAUTION = 1.6
# The room below a subchannel's expected SNR, where the objective needs it lowered.
_SACRIFICE_SLACK_DB = 0.15
# A search that cannot move blames a floor that is this near.
_THIN_MARGIN_DB = 2.0
# Two more visits outvote a wild baseline.
_BASELINE_VISITS = 3


class Guided:
    """Fits a model of the link to every measurement, and moves all lasers at once."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._memory = problem, options.memory
        self._random = np.random.default_rng(options.seed)
        self._geometry = Geometry(problem.group, problem.start)
        self._history = History(self._geometry)
        self._risk = Risk(self._geometry, problem)
        self._planner = MovePlanner(self._geometry, self._risk)
        self._stopping = Stopping(self._geometry, options.tolerance_db)
        self._retunes: Retunes | None = None
        if not problem.group.is_in_service:
            self._retunes = Retunes(self._geometry, self._history, self._risk, options.tolerance_db)
        self._fit: Fit | None = None
        self._gate: Gate | None = None

    def tell(self, observation: Observation) -> None:
        self._history.add(observation)

    def ask(self, gate: Gate) -> Proposal | Cause:
        self._gate = gate
        if self._retunes and (again := self._retunes.repeat()):
            return again
        fit, history, geometry = self._refit(), self._history, self._geometry
        if not self._retunes and (repeated := self._to_repeat(fit, gate)) is not None:
            return Proposal(repeated, "probe")
        seen = history.observations
        gate = sparing_bystanders(gate, geometry, self._problem.floors_db, seen)
        allowed = region_for(gate, geometry, fit, self._risk.least_db(fit), seen)
        if self._retunes:
            answer = self._retunes.decide(fit, allowed, gate)
        else:
            ahead = expected_gain(fit.forecast, self._problem.group.goal, allowed, fit.best_moves)
            answer = self._stopping.judge(fit, ahead) or self._move(fit, ahead, gate)
        if not isinstance(answer, Cause):
            return answer
        limits = list(binding_limits(fit, allowed, gate, self._stopping.tolerance_db))
        opening = "within the limits, " if limits and answer.reason == Reason.CONVERGED else ""
        return Cause(answer.reason, "; ".join([opening + answer.text, *limits]))

    def best(self) -> Setpoints:
        fit = self._refit()
        if self._retunes:
            return self._retunes.best(fit)
        is_worth_it = self._stopping.is_worth_confirming(fit)
        return fit.best if is_worth_it else self._problem.start

    def wander(self) -> WanderFit | None:
        return self._refit().ensemble.wander.in_full()

    def findings(self) -> Findings:
        fit = self._refit()
        ensemble = fit.ensemble
        wild = (fit.readings.doubts + ensemble.misfit.doubts).any(axis=0)
        return Findings(
            diagnose(self._geometry, ensemble, int(wild.sum())),
            remember(ensemble.prior.causes, ensemble.causes[0], ensemble.posterior),
        )

    def _refit(self) -> Fit:
        if self._fit is None:
            known = self._problem.found, self._problem.idle_wander_db
            self._fit = Fit(self._geometry, self._history, self._memory, self._random, *known)
        elif (miss_sigmas := self._fit.catch_up()) is not None:
            before, now = self._fit.readings.moves[-2:]
            self._planner.review(now - before, miss_sigmas)
        self._fit.choose_best(self._gate)
        return self._fit

    def _to_repeat(self, fit: Fit, gate: Gate) -> Setpoints | None:
        """A surprise, or a baseline that looks wild: the final gain is judged against that."""
        history, start = self._history, self._problem.start
        if history.wants_repeat:
            return history.now
        is_doubted = fit.ensemble.misfit.doubts[:, 0].any()
        if is_doubted and self._is_near_home(gate) and history.visits(start) < _BASELINE_VISITS:
            return start
        return None

    def _is_near_home(self, gate: Gate) -> bool:
        now, start = self._history.now, self._problem.start
        return gate.hop(now, gate.nearest(now, start)) == start

    def _move(self, fit: Fit, ahead: ExpectedGain, gate: Gate) -> Proposal | Cause:
        now, guards_db = self._history.now, self._risk.guards_db(fit)
        is_held_back = self._stopping.fruitless > 1 and ahead.gain_db > self._stopping.tolerance_db
        if is_held_back and self._problem.group.objective == "mean":
            # The best mean may lie where the worst subchannel is worse than it started.
            target_db = fit.forecast.snr_db(ahead.target[None]).mean(axis=0)[:, 0]
            guards_db = np.minimum(guards_db, target_db - _SACRIFICE_SLACK_DB)
        caution = _CAUTION if self._stopping.has_little_to_gain(fit, ahead) else 1.0
        reach, geometry = self._stopping.reach_in_steps(fit, ahead), self._geometry
        step = geometry.pick(gate.max_steps) / geometry.units
        if not reach and self._is_near_home(gate):
            return Proposal(self._problem.start, "probe")
        # Where even one step of a coarse grid is a gamble, only expected dips and floors count.
        for weight, (wish, kind) in product((caution, 0.0), self._wishes(ahead)):
            if reach:
                wish = wish / max(1, np.abs(wish / step).max() / reach)
            move = self._planner.toward(wish, now, gate, fit, guards_db, weight)
            if np.abs(geometry.moves(move) / step).max() > reach + 1e-9:
                return Proposal(gate.hop(now, self._problem.start), "probe")
            if move != now:
                return Proposal(move, kind)
        latest = self._history.observations[-1].measurement
        margins_db = np.subtract(latest.snr_db, self._problem.floors_db)
        if margins_db.min() < _THIN_MARGIN_DB:
            return Cause(Reason.NO_SAFE_MOVE, "every move that might gain could cross a floor")
        return Cause(Reason.CONVERGED, "no move that the lasers can make is worth its risk")

    def _wishes(self, ahead: ExpectedGain) -> list[_Wish]:
        """Where to go, best first. The later ones are for when the first cannot be had."""
        hopefuls = np.argsort(-ahead.gains_db)[:_HOPEFULS]
        optima, target = ahead.optima[self._random.permutation(hopefuls)], ahead.target
        probes: list[_Wish] = [(target + _OVERSHOOT * (h - target), "probe") for h in optima]
        if ahead.regret_db > _FAR_DB:
            middle = ahead.optima.mean(axis=0)
            return [(middle + _LEAN * (optima[0] - middle), "step"), *probes]
        if ahead.gain_db > max(self._stopping.tolerance_db / 2, _SURE_SHARE * ahead.regret_db):
            return [(target, "step"), *probes]
        return probes
