"""The state machine of one run. The daemon, a dry run and `tune()` all drive this one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from supertune._control.confirmation import Confirmation, Decision
from supertune._control.gate import Gate
from supertune._control.levelling import PowerFinding
from supertune._control.optimizer import Findings, OptimizerError, OptimizerFactory
from supertune._control.power_watch import PowerWatch
from supertune._control.rules import Rules
from supertune._control.search import Search
from supertune._control.states import (
    TRANSITIONS,
    Aborted,
    Command,
    Displaced,
    Event,
    Finish,
    Measure,
    Measured,
    Move,
    Moved,
    Recalled,
    Rest,
    Rested,
    Started,
    State,
    Transition,
    WalkBack,
)
from supertune._control.ties import Ties, arrival, strays
from supertune._control.trace import Trace
from supertune._model.group import Setpoints
from supertune._model.measurement import Floors, Measurement, Observation
from supertune._model.reasons import Cause, Reason
from supertune._model.result import Outcome, TracePoint
from supertune._model.state import TieState
from supertune_common.errors import UnsafeError

_MAX_ROLLBACK_SETBACKS = 3


class Machine:
    """Feed it `Started` or `WalkBack`, then the outcome of each command, until `Finish`."""

    def __init__(self, rules: Rules, make_optimizer: OptimizerFactory) -> None:
        self.state = State.IDLE
        self._rules, self._make_optimizer = rules, make_optimizer
        self._ties, self._floors = Ties(rules.gate), rules.no_floors()
        self._stored_ties: tuple[TieState, ...] = ()
        self._trace = Trace(rules.group, rules.idle_wander_db)
        self._search: Search | None = None
        self._confirmation: Confirmation | None = None
        self._phase = State.BASELINE
        self._elapsed_s = 0.0
        # Where the lasers are, where the hop in hand ends, and where the walk ends.
        self.at: Setpoints = ()
        self._hop: Setpoints = ()
        self._target: Setpoints = ()
        self.home: Setpoints = ()
        self._destination: Setpoints | None = None
        # The destination, less what the ties have ruled out.
        self._aim: Setpoints = ()
        self._ending = (Outcome.ABORTED, Cause(Reason.INTERNAL_ERROR, "the run never began"))
        self._setbacks = 0
        self._dark_at_start: frozenset[int] = frozenset()
        self._power = PowerWatch()

    @property
    def trace(self) -> list[TracePoint]:
        return self._trace.points

    @property
    def phase(self) -> str:
        """What the measurement in hand is for."""
        return self._phase.value

    @property
    def floors(self) -> Floors:
        """Those that the baseline has set."""
        return self._floors

    @property
    def power_finding(self) -> PowerFinding:
        return self._power.finding

    def measured_ties(self) -> tuple[TieState, ...]:
        """What this run's measurements show of the ties, for later moves that measure nothing."""
        ties = self._ties
        return ties.to_store(ties.gate(self.at)) if ties.has_observed else ()

    def check_start(self, event: Started | WalkBack) -> None:
        """Refuse to search from outside the limits: it suggests the wrong plan or laser."""
        if isinstance(event, Started):
            rules, at = self._rules, event.setpoints
            rules.refuse(strays(rules.group, at) if event.destination else rules.misplaced(at))

    def handle(self, event: Event, elapsed_s: float) -> Command:
        """The next command. `elapsed_s` is the time since the run began."""
        self._elapsed_s = elapsed_s
        try:
            return self._dispatch(event)
        except OptimizerError as error:
            return self._give_up(Outcome.ABORTED, Cause(Reason.INTERNAL_ERROR, str(error)))

    def take_over(self, earlier: Sequence[tuple[str, Observation]]) -> Command:
        """After `Started`: go on from measurements that another chose, each with its phase."""
        breach = None
        try:
            for phase, seen in earlier:
                self._trace.retunes += seen.setpoints != self.at
                self._trace.iterations += phase == State.STEP
                self.at = self._target = seen.setpoints
                self._elapsed_s = seen.elapsed_s
                self._trace.add(phase, self.at, seen.measurement, seen.elapsed_s)
                if not (breach := breach or self._floors.breach(seen.measurement)):
                    self._tell(self._observe(seen.measurement))
                self.state = State.MONITOR
            if self._search and not breach:
                return self._explore(self._search)
        except OptimizerError as error:
            breach = Cause(Reason.INTERNAL_ERROR, str(error))
        return self._give_up(Outcome.ABORTED, breach or self._ending[1])

    def _dispatch(self, event: Event) -> Command:
        match event:
            case Started():
                return self._start(event)
            case WalkBack():
                self._begin(event.setpoints, event.home, event.ties)
                return self._give_up(Outcome.RESTORED, event.cause)
            case Moved():
                return self._moved(event.setpoints or self._hop)
            case Measured():
                return self._measured(event.measurement)
            case Rested():
                return self._walk_back()
            case Displaced():
                return self._displaced(event)
            case Recalled():
                self._set_home(event.began)
                return self._give_up(Outcome.ABORTED, event.cause)
            case Aborted() if self.state is State.ROLLBACK:
                return self._walk_back()
            case Aborted():
                return self._give_up(Outcome.ABORTED, event.cause)

    def _enter(self, transition: Transition) -> None:
        self.state = TRANSITIONS[self.state][transition]
        if self.state is not State.MONITOR:
            self._phase = self.state

    def _begin(self, at: Setpoints, home: Setpoints, ties: tuple[TieState, ...] = ()) -> None:
        self.at = self._trace.start = at
        self._stored_ties = ties
        self._set_home(home)

    def _set_home(self, home: Setpoints) -> None:
        self.home, self._ties = home, Ties(self._rules.gate.starting_at(home), self._stored_ties)

    def _start(self, event: Started) -> Command:
        self._begin(event.setpoints, event.setpoints)
        self._destination, self._power = event.destination, PowerWatch(event.duties)
        self.check_start(event)
        self._enter(Transition.START)
        return Measure(self._floors)

    def _move(self, gate: Gate) -> Command:
        self._hop = gate.hop(self.at, self._target)
        if self._hop == self.at != self._target:
            return self._strand("max_step is smaller than a laser's resolution")
        try:
            gate.check(self.at, self._hop)
        except UnsafeError as error:
            return self._strand(str(error))
        # Out of service every `Move` is an outage, and measuring again in place needs none.
        if self._hop == self.at and not self._rules.group.is_in_service:
            return self._moved(self.at)
        return Move(self._hop, self._phase, gate, self._ties.to_store(gate))

    def _moved(self, at: Setpoints) -> Command:
        self._trace.retunes += at != self.at
        self.at = at
        self._trace.note_move()
        self._enter(Transition.MOVED)
        if self.state is not State.ROLLBACK:
            return Measure(self._floors)
        return Measure(self._rules.no_floors()) if self.at == self.home else Rest()

    def _measured(self, measurement: Measurement) -> Command:
        self._trace.add(self._phase, self.at, measurement, self._elapsed_s)
        if self.state is State.ROLLBACK:
            lit_as_before = replace(self._rules.no_floors(), may_be_dark=self._dark_at_start)
            if self._ending[0] is Outcome.UNCHANGED and (
                breach := lit_as_before.breach(measurement)
            ):
                self._ending = (Outcome.ABORTED, breach)
            elif self._ending[0] is Outcome.RESTORED and self.at == self.home:
                self._trace.notes += self._rules.shortfalls(measurement)
            return self._walk_back()
        if breach := self._floors.breach(measurement):
            return self._give_up(Outcome.ABORTED, breach)
        observation = self._observe(measurement)
        if self.state is State.BASELINE and self._destination is None:
            gate = self._ties.gate(self.at)
            self._destination = self._power.begin(self._rules, gate, observation, self._floors)
        if self._destination is not None:
            return self._follow_order(self._destination, measurement)
        if self._power.is_testing:
            return self._test_power(observation)
        search = self._tell(observation)
        if self._confirmation is not None:
            return self._confirm(self._confirmation)
        return self._explore(search)

    def _observe(self, measurement: Measurement) -> Observation:
        if self.state is State.BASELINE:
            self._floors, self._target = self._rules.floors_from(measurement), self.at
            self._dark_at_start = frozenset(measurement.dark)
        observation = Observation(self.at, measurement, self._elapsed_s)
        self._ties.observe(observation, may_wait=self._destination is None)
        self._power.seen.append(observation)
        return observation

    def _tell(self, observation: Observation) -> Search:
        if self._search is None:
            self._search = Search(self._rules, self._make_optimizer, observation, self._floors)
        else:
            self._search.tell(observation)
        return self._search

    def _test_power(self, observation: Observation) -> Command:
        """Before the search, which goes on without power if the line levels it."""
        if target := self._power.next_stop(observation):
            self._target = target
            self._enter(Transition.PROBE)
            return self._move(self._ties.gate(self.at))
        if why := self._power.finding.levelled:
            self._rules = self._rules.without_power(why)
            self._set_home(self.home)
            self._ties.observe(observation, may_wait=True)
        useful, others = self._power.measurements()
        for one in useful:
            search = self._tell(one)
        search.charge(others)
        return self._explore(search)

    def _follow_order(self, destination: Setpoints, measurement: Measurement) -> Command:
        aim = self._aim = self._ties.without_overruns(self._aim or destination)
        gate = self._ties.gate_towards(self.at, aim)
        self._target = gate.nearest(self.at, self._ties.recalled(aim, margin_mhz=0))
        if self.at == self._target:
            text = arrival(gate, self.at, destination, "the order was carried out")
            self._ending = (Outcome.RESTORED, Cause(Reason.ARRIVED, text))
            if not self._rules.group.is_in_service:
                self._trace.notes += self._rules.shortfalls(measurement)
            return self._finish()
        # The way is straight and the hops alike, so the next will cost about what the last did.
        if len(self.trace) > 1 and (
            fall := self._floors.foreseen(self.trace[-2].snr_db, self.trace[-1].snr_db)
        ):
            return self._give_up(Outcome.ABORTED, fall)
        self._enter(Transition.STEP)
        return self._move(gate)

    def _explore(self, search: Search) -> Command:
        gate, kind = self._ties.gate(self.at), self._phase.value
        if cause := search.out_of_budget():
            return self._stop(search, cause)
        # What the last measurement showed of the ties may cut a longer walk short.
        if self.at != self._target:
            self._target = gate.nearest(self.at, self._target)
        if self.at == self._target:
            answer = search.ask(gate)
            if isinstance(answer, Cause):
                return self._stop(search, answer)
            self._target, kind = answer
            self._trace.iterations += kind == "step"
        if (recalled := self._ties.recalled(self._target)) != self._target:
            self._target = gate.nearest(self.at, recalled)
        if not gate.holds_totals_on_way(self.at, self._target):
            size = len(self._rules.group.lasers)
            self._target = (*self._target[:size], *self.at[size:])
        if not self._may_try(search, gate):
            return self._stop(search, self._out_of_retunes())
        self._enter(Transition(kind))
        return self._move(gate)

    def _may_try(self, search: Search, gate: Gate) -> bool:
        """Whether the retunes that are left cover the next hop, and any ending after it."""
        if self._rules.max_retunes is None:
            return True
        hop, best = gate.hop(self.at, self._target), search.evidence.best(lambda _: True)
        return self._is_in_reach(hop) and self._is_in_reach(hop, best)

    def _is_in_reach(self, *stops: Setpoints) -> bool:
        """A choice may fail its confirmation, so the way home from it has to be paid for too."""
        if self._rules.max_retunes is None:
            return True
        legs = pairwise((self.at, *stops, self.home))
        needed = sum(self._ties.return_gate(*leg).hops(*leg) for leg in legs)
        return self._trace.retunes + needed <= self._rules.max_retunes

    def _out_of_retunes(self) -> Cause:
        text = f"with the way back, more would take over {self._rules.max_retunes} retunes"
        return Cause(Reason.RETUNE_BUDGET, text)

    def _stop(self, search: Search, cause: Cause) -> Command:
        gate = self._ties.end_gate()
        self._target = search.candidate(gate, self._is_in_reach)
        if self._power.review(self._rules.group):
            size = len(self._rules.group.lasers)
            spared = (*self._target[:size], *self.home[size:])
            self._target = spared if self._is_in_reach(spared) else self.home
        elif cost := search.evidence.passed_over(self._target):
            self._trace.notes.append(f"A better configuration was passed over: {cost}.")
        if self._target == self.home:
            return self._give_up(Outcome.UNCHANGED, cause)
        self._ending = (Outcome.IMPROVED, cause)
        self._confirmation = Confirmation(
            search.evidence, gate, self._target, start_is_safe=search.start_is_safe
        )
        self._enter(Transition.STOP)
        return self._return_to_target()

    def _confirm(self, confirmation: Confirmation) -> Command:
        if self.at != self._target:
            return self._return_to_target()
        decision = confirmation.judge()
        if isinstance(decision, Cause):
            return self._give_up(Outcome.UNCHANGED, decision)
        if decision is Decision.KEEP:
            self._trace.wander = confirmation.wander
            return self._finish()
        self._target = confirmation.target
        if not self._is_in_reach(self._target):
            return self._give_up(Outcome.UNCHANGED, self._out_of_retunes())
        return self._return_to_target()

    def _return_to_target(self) -> Command:
        return self._move(self._ties.return_gate(self.at, self._target))

    def _displaced(self, event: Displaced) -> Command:
        if event.resolutions:
            self._ties.coarsen(event.resolutions)
        if event.setpoints != self.at:
            self.at = event.setpoints
            self._trace.retunes += 1
            self._trace.note_move()
        if self.state is State.ROLLBACK:
            self._setbacks += 1
            if event.resolutions and event.cause.text not in self._ending[1].text:
                self._trace.notes.append(f"On the way back: {event.cause.text}.")
        else:
            self._ending = (Outcome.ABORTED, event.cause)
        self._enter(Transition.GIVE_UP)
        if event.may_write and self._setbacks < _MAX_ROLLBACK_SETBACKS:
            return self._walk_back()
        return self._strand(event.cause.text, event.cause.reason)

    def _give_up(self, outcome: Outcome, cause: Cause) -> Command:
        self._ending = (outcome, cause)
        self._enter(Transition.GIVE_UP)
        return self._walk_back()

    def _walk_back(self) -> Command:
        self._target = self.home
        return self._finish() if self.at == self.home else self._return_to_target()

    def _strand(self, why: str, reason: Reason = Reason.WRITE_FAILED) -> Command:
        """Stop where the lasers are."""
        if self.state is not State.ROLLBACK:
            return self._give_up(Outcome.ABORTED, Cause(reason, why))
        outcome, cause = self._ending
        if why != cause.text:
            first_counts = outcome is Outcome.ABORTED and reason is not Reason.FOREIGN_CHANGE
            cause = Cause(cause.reason if first_counts else reason, f"{cause.text}; then {why}")
        self._ending = (Outcome.ABORTED, cause)
        return self._finish(stranded=True)

    def _finish(self, *, stranded: bool = False) -> Command:
        self._enter(Transition.FINISH)
        findings = Findings()
        if self._search is not None:
            # The lasers are in place by now, and a lost diagnosis must not move them again.
            with suppress(OptimizerError):
                findings = self._search.findings()
        outcome, cause = self._ending[0], self._power.retold(*self._ending)
        self._trace.notes += (*self._ties.notes(), *self._power.notes())
        return Finish(
            self._trace.result(outcome, cause, self.at, self._elapsed_s, findings, stranded)
        )
