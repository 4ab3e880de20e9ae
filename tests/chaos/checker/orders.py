"""A person's order acts at once: what must not begin after it, and what must."""

import math

from supertune_sim._plant.shelf import BY_HAND
from tests.chaos.checker.case import ON_THE_LINE
from tests.chaos.checker.samples import readings
from tests.chaos.links import ONE_WAY
from tests.chaos.schedule import AT_ONCE

_PROMPT_S = 5.0
# Blows that keep no write from landing.
_ON_SAMPLES = ON_THE_LINE | {"freeze", "broker"}


def judge_orders(case, runs):
    _judge_pauses(case, runs)
    _judge_end_of_pause(case)
    for run in runs:
        for time_s, what in _halts(case, run):
            _judge_halt(case, run, time_s, what)
        if run.verb.startswith("forced"):
            _judge_forced(case, run)
        elif not run.is_forced and case.schedule.agents == 1:
            _judge_deaths(case, run)


def judge_ban(case, rule, run, since_s, why):
    late = [write for write in run.outward if case.began_s(write) > since_s]
    case.require(rule, not late, f"after {why}: {late[:1]}")


def judge_walk_back(case, run, why):
    """Unless a person has changed a laser, or has asked for another place."""
    is_overtaken = any(o.may_roll_back and o.at_s == run.until_s for o in case.orders)
    if is_overtaken or any(write.author == BY_HAND for write in case.record):
        return
    rest = next((r for r in reversed(case.witness.rests) if r.at_s > run.asked_s), None)
    if rest and rest.states[case.plan.name] != "held" and case.is_whole:
        asks = [o for o in case.orders if o.at_s <= run.asked_s]
        is_resumed = any(o.verb == "resume" and o.at_s > run.asked_s for o in case.orders)
        # A rollback that interrupts a run begins where that run did.
        homes = asks[-1:] if run.verb == "trigger" else asks
        homes = [order.setpoints for order in homes] + [case.witness.start] * case.is_day
        end = case.setpoints(run.until_s)
        is_back = is_resumed or any(case.is_at(end, home) for home in homes)
        case.require("walks back", is_back, f"not after {why}")


def _judge_pauses(case, runs):
    """A pause lasts until `resume`. Rollbacks that are ordered during it still run."""
    spans = [[case.memory.paused_s, math.inf]] if case.memory.paused_s is not None else []
    for order in case.orders:
        if order.verb == "pause" and order.taken_s is not None:
            spans.append([order.taken_s, math.inf])
        elif order.verb in ("resume", "lift"):
            spans = [[since_s, min(until_s, order.at_s)] for since_s, until_s in spans]
    for since_s, until_s in spans:
        for run in (run for run in runs if run.verb == "trigger" and until_s == math.inf):
            judge_ban(case, "orders", run, since_s, f"a pause at {since_s:.2f} s")
    case.memory.paused_s = next((since_s for since_s, end_s in spans if end_s == math.inf), None)


def _judge_end_of_pause(case):
    """One with an end takes the place of any before it, and is over by the next day."""
    memory, pauses = case.memory, [order for order in case.orders if order.verb == "pause"]
    if pauses and pauses[-1].is_timed:
        memory.paused_s = None
    memory.may_be_paused |= any(not order.is_timed for order in pauses)
    for state in (rest.states[case.plan.name] for rest in case.witness.rests[-1:]):
        if state == "paused":
            case.require("orders", pauses or memory.may_be_paused, "a pause outlasted its end")
        memory.may_be_paused &= state != "idle"


def _halts(case, run):
    """What has to end this run. A forced rollback gives way only to `abort`."""
    verbs = ("abort",) if run.is_forced else ("abort", "pause")
    halts = [(o.taken_s, o.verb) for o in case.orders if o.verb in verbs and o.taken_s is not None]
    files = case.witness.files
    for number, new in enumerate(files[1:], start=1):
        old = [file for file in files[:number] if file.in_force_s <= new.given_s][-1]
        if not run.is_forced and _allows_less(case, old.schedule, new.schedule):
            halts.append((new.given_s, "a reload"))
    return [(time_s, what) for time_s, what in halts if run.asked_s < time_s <= run.until_s]


def _allows_less(case, old, new):
    channels = {laser.channel for laser in case.lasers}
    return old.mode == "live" and (
        new.mode != "live"
        or bool(channels & new.pinned - old.pinned)
        or new.range_mhz < old.range_mhz
        or new.plan_shift_mhz != old.plan_shift_mhz
    )


def _judge_halt(case, run, time_s, what):
    why = f"{what} at {time_s:.2f} s"
    has_begun = any(case.began_s(write) <= time_s for write in run.writes)
    # A trigger whose cause lasts may fire again, where there was no run yet to end.
    if has_begun or run.verb != "trigger" or not (case.has_triggers or what == "a reload"):
        # With real processes, a request that was sent before the order arrives after it.
        judge_ban(case, "orders", run, time_s + case.schedule.is_real * case.pace.reaction_s, why)
    if _is_measuring(case, run, time_s) and not (run.is_forced and _may_be_over(case, run, time_s)):
        judge_walk_back(case, run, why)


def _may_be_over(case, run, time_s):
    """A forced rollback skips its last measurement for a blow, a reload or another rollback.

    A dark receiver cuts it short.
    """
    shown = (db for rx in case.receivers for _, db in readings(case, rx, run.asked_s, time_s))
    is_reloaded = any(
        file.given_s <= time_s and file.in_force_s >= run.asked_s for file in case.witness.files[1:]
    )
    is_second = sum(order.may_roll_back and order.at_s <= time_s for order in case.orders) > 1
    return is_reloaded or is_second or None in shown or _is_struck(case, run, set())


def _judge_deaths(case, run):
    for strike in (one for one in case.strikes if one.kind in ("sigkill", "sigterm")):
        time_s = strike.began_s
        is_frozen = case.witness.struck({"sigstop"}, time_s, time_s)
        if time_s <= run.until_s and not is_frozen and _is_measuring(case, run, time_s):
            judge_walk_back(case, run, f"{strike.kind} at {time_s:.2f} s")


def _is_measuring(case, run, time_s):
    """No run can have confirmed a move that is so recent."""
    pace = case.pace
    recent_s = time_s - pace.settle_s - pace.window_s + pace.reaction_s
    return any(recent_s < write.at_s and case.began_s(write) <= time_s for write in run.writes)


def _judge_forced(case, run):
    order = next(o for o in case.orders if o.verb == run.verb and o.at_s == run.asked_s)
    later = [o.at_s for o in case.orders if o.at_s >= order.at_s and o is not order]
    later += [file.given_s for file in case.witness.files[1:] if file.in_force_s >= order.at_s]
    is_changed = any(write.author == BY_HAND for write in case.record)
    if order.taken_s is None or is_changed or _is_struck(case, run, _ON_SAMPLES):
        return
    # Elsewhere a tie may keep a laser from the plan, and only the journal knows `before`.
    is_to_plan = run.verb.endswith("plan") and case.link.kind == ONE_WAY
    if min(later, default=math.inf) > order.at_s + _PROMPT_S:
        must_write = is_to_plan and _off_plan(case, order, order.at_s + 0.1)
        first_s = run.writes[0].at_s if run.writes else math.inf
        if must_write or run.writes:
            what = f"{first_s - order.at_s:.2f} s after the order at {order.at_s:.2f} s"
            case.require("prompt rollback", first_s <= order.at_s + _PROMPT_S, what)
    pauses_s = {o.at_s for o in case.orders if o.verb == "pause"}
    if is_to_plan and pauses_s.issuperset(later):
        astray = _off_plan(case, order, run.until_s)
        case.require("rollback arrives", not astray, f"{astray}, ordered at {order.at_s:.2f} s")


def _off_plan(case, order, time_s):
    file = [file for file in case.witness.files if file.in_force_s <= order.at_s][-1].schedule
    at = case.setpoints(time_s)
    return [
        laser
        for laser in case.lasers
        if laser.channel not in file.pinned
        and abs(at[laser] - case.planned_mhz(file, laser)) >= case.grid(laser)
    ]


def _is_struck(case, run, but):
    kinds = {strike.kind for strike in case.strikes} - AT_ONCE - but
    return case.witness.struck(kinds, run.asked_s - case.pace.timeout_s, run.until_s)
