"""Drives the state machine from a saved search, so that it can be left at any moment."""

from dataclasses import replace
from functools import partial
from itertools import count

from supertune._by_hand.saved import HandVisit, SavedSearch
from supertune._control.machine import Machine
from supertune._control.optimizer import Findings
from supertune._control.states import (
    Command,
    Finish,
    Measure,
    Measured,
    Move,
    Moved,
    Rested,
    Started,
)
from supertune._control.ties import Ties
from supertune._control.trace import Trace
from supertune._model.group import Setpoints
from supertune._model.measurement import Observation
from supertune._model.reasons import Cause, Reason
from supertune._model.result import Outcome, Result
from supertune._optimizers import optimizer_factory


class Course:
    """The same readings lead to the same choices, so a search is taken up by giving them again.

    Another release, plan or budget may choose otherwise. The machine then takes the measurements
    over as they are, and goes on from there.
    """

    def __init__(self, search: SavedSearch) -> None:
        self._search, self._group = search, search.terms.group
        self._machine: Machine | None = None
        self._given = 0
        self._next: HandVisit | Result

    def forget(self) -> None:
        """Call when anything but the list's end has changed in the search."""
        self._machine = None

    def next(self) -> HandVisit | Result:
        """The measurement to ask for after those of the search, or its result."""
        search = self._search
        machine = self._machine or self._begin()
        while self._given < len(search.visits):
            visit, wanted = search.visits[self._given], self._next
            if isinstance(wanted, Result) or wanted.setpoints_mhz != visit.setpoints_mhz:
                search.taken_over = len(search.visits)
                machine = self._begin()
                continue
            command = machine.handle(Measured(visit.measurement(self._group)), visit.elapsed_s)
            self._given += 1
            self._follow(machine, command, visit.elapsed_s)
        return self._next if isinstance(self._next, Result) else self._next.model_copy(deep=True)

    def _begin(self) -> Machine:
        search, terms = self._search, self._search.terms
        rules = terms.rules(search.max_retunes)
        if search.last_visit:
            rules = replace(rules, max_measurements=search.last_visit)
        options = replace(terms.options, memory=search.memory)
        machine = self._machine = Machine(rules, optimizer_factory(self._group.optimizer, options))
        command = machine.handle(Started(search.start_mhz), 0.0)
        earlier = [
            (one.phase, Observation(one.setpoints_mhz, one.measurement(self._group), one.elapsed_s))
            for one in search.visits[: search.taken_over]
        ]
        if earlier:
            command = machine.take_over(earlier)
        self._given = len(earlier)
        self._follow(machine, command, earlier[-1][1].elapsed_s if earlier else 0.0)
        return machine

    def _follow(self, machine: Machine, command: Command, elapsed_s: float) -> None:
        while not isinstance(command, Measure | Finish):
            command = machine.handle(Moved() if isinstance(command, Move) else Rested(), elapsed_s)
        if isinstance(command, Finish):
            self._next = command.result
        else:
            self._next = HandVisit(setpoints_mhz=machine.at, phase=machine.phase)


def route(search: SavedSearch, target: Setpoints) -> list[Setpoints]:
    """The steps to a place, from wherever the lasers may be. None if they are surely there.

    It takes several only where `max_step` holds, towards a neighbour in service.
    """
    places = list(dict.fromkeys(search.possible_mhz))
    gate = search.terms.rules().gate.starting_at(search.start_mhz)
    ties = Ties(gate)

    def excess_mhz(i: int, mhz: int) -> int:
        """By how much the step to this frequency may be too long."""
        moves = (mhz - place[i] for place in places)
        return max(0, *(abs(move) - gate.longest_step(i, move) for move in moves))

    if places == [target]:
        return []
    # The first stop has to be safe from every place. A long step away has no long step back.
    columns = enumerate(zip(*places, strict=True))
    mixed = tuple(min(column, key=partial(excess_mhz, i)) for i, column in columns)
    stops = [target, *places, *([] if any(gate.violations(mixed)) else [mixed])]
    at = min(stops, key=lambda stop: max(map(excess_mhz, count(), stop)))
    steps = [] if places == [at] else [at]
    while at != target:
        hop = ties.return_gate(at, target).hop(at, target)
        steps.append(at := target if hop == at else hop)
    return steps


def abandoned(search: SavedSearch, elapsed_s: float) -> Result:
    """The result of a search that is given up. It needs no optimiser."""
    group = search.terms.group
    trace, at = Trace(group), search.start_mhz
    trace.start = at
    for visit in search.visits:
        trace.retunes += visit.setpoints_mhz != at
        at = visit.setpoints_mhz
        trace.add(visit.phase, at, visit.measurement(group), visit.elapsed_s)
    if steps := route(search, search.start_mhz):
        trace.note_move()
        trace.retunes += len(steps) * (at != search.start_mhz)
    cause = Cause(Reason.REQUESTED, "the search was abandoned")
    result = trace.result(Outcome.ABORTED, cause, search.start_mhz, elapsed_s, Findings(), False)
    if not steps:
        return result
    text = f"Stopped: {cause.text}. The way back was shown, and no reading confirms it was taken."
    return replace(result, explanation=text)
