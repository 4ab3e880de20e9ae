"""Holds an optimiser at arm's length: its budgets, its mistakes and its wild wishes end here."""

from collections.abc import Callable
from typing import TypeVar

from supertune._control.evidence import Evidence
from supertune._control.gate import Gate
from supertune._control.optimizer import Findings, OptimizerFactory, Problem
from supertune._control.rules import Rules
from supertune._model.group import Setpoints
from supertune._model.measurement import Floors, Observation
from supertune._model.reasons import Cause, Reason

T = TypeVar("T")


class OptimizerError(Exception):
    """The optimiser has a bug. The run walks back."""


class Search:
    """The optimiser of one run, and the evidence gathered for it."""

    def __init__(
        self, rules: Rules, factory: OptimizerFactory, baseline: Observation, floors: Floors
    ) -> None:
        self._rules, self._last, self._count = rules, baseline, 0
        self.evidence = Evidence(rules.group, baseline.setpoints_mhz)
        problem = Problem(rules.group, baseline.setpoints_mhz, floors.snr_db)
        self._optimizer = _guarded(lambda: factory(problem))
        self.tell(baseline)

    def tell(self, observation: Observation) -> None:
        self._last = observation
        self._count += 1
        self.evidence.add(observation)
        _guarded(lambda: self._optimizer.tell(observation))

    def out_of_budget(self) -> Cause | None:
        if self._count >= self._rules.measurement_budget:
            return Cause(Reason.MEASUREMENT_BUDGET, f"the {self._count} measurements were used up")
        if self._last.elapsed_s >= self._rules.max_duration_s:
            return Cause(Reason.TIME_BUDGET, "the time for the search was used up")
        return None

    def ask(self, gate: Gate) -> tuple[Setpoints, str] | Cause:
        """An allowed target and its kind, or why the search is over."""
        return _guarded(lambda: self._admit(gate))

    def candidate(self, gate: Gate) -> Setpoints:
        """The optimiser's choice, if it was measured and is fair; else what measured best."""
        choice = _guarded(lambda: tuple(self._optimizer.best() or ()))
        if self.evidence.covers(choice):
            choice = tuple(map(int, choice))
            is_open = gate.holds_ties(choice) and not self.evidence.cost(choice)
            if is_open or choice == gate.home_mhz:
                return choice
        return self.evidence.best(gate.holds_ties)

    def findings(self) -> Findings:
        return _guarded(self._optimizer.findings)

    def _admit(self, gate: Gate) -> tuple[Setpoints, str] | Cause:
        if not gate.movable:
            return Cause(Reason.NO_SAFE_MOVE, "no laser is free to move")
        answer = self._optimizer.ask(gate)
        if isinstance(answer, Cause):
            return answer
        wishes = [float(wish) for wish in answer.setpoints_mhz]
        kind = "probe" if answer.kind == "probe" else "step"
        return gate.nearest(self._last.setpoints_mhz, wishes), kind


def _guarded(call: Callable[[], T]) -> T:
    try:
        return call()
    except Exception as error:
        raise OptimizerError(f"the optimiser failed ({error!r})") from error
