"""Holds an optimiser at arm's length: its budgets, its mistakes and its wild wishes end here."""

from collections.abc import Callable
from typing import TypeVar

from supertune._control.evidence import Evidence
from supertune._control.gate import Gate
from supertune._control.light import Light
from supertune._control.optimizer import (
    Findings,
    Modelling,
    Optimizer,
    OptimizerError,
    OptimizerFactory,
    Problem,
)
from supertune._control.rules import Rules
from supertune._control.wander import WanderFit
from supertune._model.group import Setpoints
from supertune._model.measurement import Floors, Observation
from supertune._model.reasons import Cause, Reason

T = TypeVar("T")

_SAFE_MARGIN_DB = 0.9


class Search:
    """The optimiser of one run, and the evidence gathered for it. It starts in the light."""

    def __init__(
        self, rules: Rules, factory: OptimizerFactory, baseline: Observation, floors: Floors
    ) -> None:
        self._rules, self._last, self._count = rules, baseline, 0
        self.evidence = Evidence(
            rules.group, baseline.setpoints, rules.idle_wander_db, self._modelled_wander
        )
        self._factory, self._floors, self._home = factory, floors, baseline.setpoints
        starts = zip(baseline.measurement.snr_db, floors.snr_db, strict=True)
        # Whether the lasers can go back there at no cost in outage, and with no fear for a floor.
        self.start_is_safe = rules.group.is_in_service and all(
            snr_db - floor_db > _SAFE_MARGIN_DB for snr_db, floor_db in starts
        )
        self._light = Light(rules.group)
        self._optimizer: Optimizer | None = None
        self.tell(baseline)

    def tell(self, observation: Observation) -> None:
        self._last = observation
        self._count += 1
        self.evidence.add(observation)
        self._light.add(observation)
        if not observation.measurement.dark:
            _guarded(lambda: self._pass_on(observation))

    def charge(self, measurements: int) -> None:
        """These were taken, and are of no use to the optimiser."""
        self._count += measurements

    def out_of_budget(self) -> Cause | None:
        if self._count >= self._rules.measurement_budget:
            return Cause(Reason.MEASUREMENT_BUDGET, f"the {self._count} measurements were used up")
        if self._last.elapsed_s >= self._rules.max_duration_s:
            return Cause(Reason.TIME_BUDGET, "the time for the search was used up")
        return None

    def ask(self, gate: Gate) -> tuple[Setpoints, str] | Cause:
        """An allowed target and its kind, or why the search is over."""
        return _guarded(lambda: self._admit(gate))

    def candidate(self, gate: Gate, is_in_reach: Callable[[Setpoints], bool]) -> Setpoints:
        """The optimiser's choice, if it was measured and is fair; else what measured best."""

        def holds_totals(at: Setpoints) -> bool:
            return gate.holds_totals_on_way(self._last.setpoints, at)

        choice = self._best(gate, is_in_reach)
        if choice == gate.home or holds_totals(choice):
            return choice
        return self._best(gate, lambda at: is_in_reach(at) and holds_totals(at))

    def findings(self) -> Findings:
        return _guarded(self._optimizer.findings) if self._optimizer else Findings()

    def _best(self, gate: Gate, is_in_reach: Callable[[Setpoints], bool]) -> Setpoints:
        choice = _guarded(lambda: tuple((self._optimizer and self._optimizer.best()) or ()))
        if self.evidence.covers(choice):
            choice = tuple(map(int, choice))
            is_open = gate.holds_ties(choice) and not self.evidence.cost(choice)
            if (is_open and is_in_reach(choice)) or choice == gate.home:
                return choice
        return self.evidence.best(lambda at: gate.holds_ties(at) and is_in_reach(at))

    def _modelled_wander(self) -> WanderFit | None:
        return _guarded(self._optimizer.wander) if isinstance(self._optimizer, Modelling) else None

    def _pass_on(self, observation: Observation) -> None:
        if self._optimizer is None:
            at = observation.setpoints
            found = tuple(i for i, value in enumerate(self._home) if at[i] != value)
            rules = self._rules
            problem = Problem(rules.group, at, self._floors.snr_db, found, rules.idle_wander_db)
            self._optimizer = self._factory(problem)
        self._optimizer.tell(observation)

    def _admit(self, gate: Gate) -> tuple[Setpoints, str] | Cause:
        if not gate.movable:
            return Cause(Reason.NO_SAFE_MOVE, "no laser is free to move")
        if self._optimizer is None:
            if target := self._light.next_try(gate, self._last.setpoints):
                return target, "probe"
            dark = self._rules.group.subchannels(self._light.still_dark)
            return Cause(Reason.DARK, f"no light was found for {dark} within the range")
        gate = self._light.avoiding_the_dark(gate)
        answer = self._optimizer.ask(gate)
        if isinstance(answer, Cause):
            return answer
        wishes = [float(wish) for wish in answer.setpoints]
        kind = "probe" if answer.kind == "probe" else "step"
        return gate.nearest(self._light.last_lit, wishes), kind


def _guarded(call: Callable[[], T]) -> T:
    try:
        return call()
    except OptimizerError:
        raise
    except Exception as error:
        raise OptimizerError(f"the optimiser failed ({error!r})") from error
