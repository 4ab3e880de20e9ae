"""Runs that do harm: they walk back, and nothing tunes again until a person resumes."""

import math
from itertools import pairwise

from tests.chaos.checker.case import ON_THE_LINE
from tests.chaos.checker.orders import judge_ban, judge_walk_back
from tests.chaos.checker.samples import floor_db, readings

_MOST_FLOOR_RUNS = 3


def judge_harm(case, runs, ending):
    memory = case.memory
    events = [(order.at_s, None) for order in case.orders if order.verb in ("resume", "lift")]
    # A trigger that waits is served after `resume`, so a run counts from its first move.
    for run in runs:
        events.append((case.began_s(run.outward[0]) if run.outward else run.asked_s, run))
    for _, run in sorted(events, key=lambda event: event[0]):
        if run is None:
            memory.stopped_s, memory.floor_runs = None, 0
            continue
        if memory.stopped_s is not None and run.verb == "trigger":
            why = f"harm at {memory.stopped_s:.2f} s"
            judge_ban(case, "no harm twice", run, run.asked_s, why)
        _note_suspicion(case, run)
        harm_s, kind = (None, None) if run.is_forced else _first_harm(case, run)
        if kind:
            judge_walk_back(case, run, f"{kind} at {harm_s:.2f} s")
        if run.verb == "trigger":
            is_counted = kind == "a floor" and _ends_in_peace(case, run, harm_s)
            memory.floor_runs = memory.floor_runs + 1 if is_counted else 0
        if kind == "lost traffic" or memory.floor_runs >= _MOST_FLOOR_RUNS:
            memory.stopped_s = memory.stopped_s or harm_s
    _judge_cause(case, ending)


def _judge_cause(case, ending):
    """A stop costs a person's time, so it needs a reason."""
    memory, name = case.memory, case.plan.name
    if any(rest.states[name] == "stopped" for rest in case.witness.rests):
        has_cause = memory.has_lost_traffic or memory.low_runs >= _MOST_FLOOR_RUNS
        case.require("comes to rest", has_cause, "stopped, though no harm was done")
    if ending.states and ending.states[name] == "idle":
        memory.has_lost_traffic = False


def _note_suspicion(case, run):
    """Whatever an agent could have taken for harm."""
    since_s = run.writes[0].at_s if run.writes else math.inf
    stated_db = case.witness.floors_db[case.plan.name]
    shown = [db for rx in case.receivers for t, db in case.witness.readings[rx] if t >= since_s]
    case.memory.low_runs += any(db and db < stated_db for db in shown)
    has_lost = any(_losses_s(case, rx, run.asked_s, math.inf) for rx in case.receivers)
    case.memory.has_lost_traffic |= None in shown or (has_lost and bool(run.writes))


def _first_harm(case, run):
    """When, and what, if the agent certainly heard it while it measured a move."""
    pace = case.pace
    others = {strike.kind for strike in case.strikes} - ON_THE_LINE
    for move in run.outward:
        following = next((w for w in case.record if w.edit > move.edit), None)
        until_s = move.at_s + pace.settle_s + pace.window_s - pace.reaction_s
        until_s = min(until_s, case.began_s(following) if following else math.inf)
        signs = [sign for rx in case.receivers for sign in _signs(case, run, rx, move, until_s)]
        if not signs:
            continue
        time_s, kind = min(signs)
        is_ordered = any(run.asked_s < order.at_s <= until_s for order in case.orders)
        # A stream that was cut may take this long to come back.
        since_s = case.began_s(move) - pace.timeout_s
        if is_ordered or case.witness.struck(others, since_s, until_s + pace.reaction_s):
            break
        # Of two signs at one time, the agent may act on either.
        kinds = {other for other_s, other in signs if other_s <= time_s + pace.reaction_s}
        return time_s, kind if len(kinds) == 1 else "trouble"
    return None, None


def _signs(case, run, receiver, move, until_s):
    pace, first_s = case.pace, run.writes[0].at_s
    lowest_db = floor_db(case, receiver, run.asked_s, first_s)
    shown = readings(case, receiver, move.at_s + pace.reaction_s / 10, until_s)
    for (first_time_s, first), (time_s, second) in pairwise(shown):
        is_settled = first_time_s > move.at_s + pace.settle_s + pace.reaction_s / 10
        if first is None and second is None:
            yield time_s, "lost traffic"
        elif is_settled and first and second and max(first, second) < lowest_db:
            yield time_s, "a floor"
    # A link that lost blocks before any move may be rescued.
    if not _losses_s(case, receiver, run.asked_s, first_s):
        lit_s = {time_s for time_s, snr_db in shown if snr_db}
        for time_s in lit_s.intersection(_losses_s(case, receiver, move.at_s, until_s)):
            yield time_s, "lost traffic"


def _ends_in_peace(case, run, harm_s):
    """A run is counted at its end, which a dead agent does not reach."""
    return not case.witness.struck(
        {s.kind for s in case.strikes} - ON_THE_LINE, harm_s, run.until_s
    )


def _losses_s(case, receiver, since_s, until_s):
    return [time_s for time_s in case.witness.losses_s[receiver] if since_s <= time_s <= until_s]
