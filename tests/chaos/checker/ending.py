"""Where the lasers come to rest, and who is worse off for it."""

import math
from statistics import fmean

from supertune_sim._plant.shelf import BY_HAND
from tests.chaos.checker.case import is_agents
from tests.chaos.checker.ties import dark_pairs, judge_ties_at_rest
from tests.chaos.links import MAX_WATCH_LOSS_DB, WATCHED
from tests.chaos.schedule import FALL_DB

# Five standard deviations of a sample.
_NOISE_DB = 0.1


def judge_ending(case, ending, hand):
    case.require("comes to rest", ending.states, "the agents never came to rest")
    if not ending.states or hand:
        return
    state = ending.states[case.plan.name]
    was_held = state == "held" or any(order.verb == "resume" for order in case.orders)
    if was_held and _died_off_the_record(case):
        case.excuse("a hold after an agent died walking back on a full disk")
        return
    case.require("comes to rest", state != "held", "held, though nobody changed a laser")
    case.require("comes to rest", state != "barred", "its way back is still barred")
    accepted = [order for order in case.orders if order.verb == "resume"]
    has_cause = not accepted or any(write.author == BY_HAND for write in case.record)
    case.require("comes to rest", has_cause, "it was held, though nobody changed a laser")
    start = accepted[-1].setpoints if accepted else case.witness.start
    moved = [w for w in case.record if ending.final[w.setting] != ending.resting[w.setting]]
    case.require("comes to rest", not moved, f"lasers moved afterwards: {moved[-1:]}")
    judge_ties_at_rest(case, start, ending.final)
    # A person may order a worse place.
    if not any(order.may_roll_back for order in case.orders):
        _no_worse(case, start, ending.final)


def _died_off_the_record(case):
    times_s = [write.at_s for write in case.record if is_agents(write)]
    return any(
        case.witness.struck({"disk-full"}, time_s - case.pace.timeout_s, time_s)
        and case.witness.struck({"sigkill", "sigterm"}, time_s, math.inf)
        for time_s in times_s
    )


def judge_watch(case):
    """`max_watch_loss` counts from each run's start, so this goes from one rest to the next."""
    if case.link.kind != WATCHED or any(order.may_roll_back for order in case.orders):
        return
    since_s = -math.inf
    for rest in case.witness.rests:
        runs = [o for o in case.orders if o.verb == "trigger" and since_s <= o.at_s < rest.at_s]
        authors = {write.author for write in case.record if since_s <= write.at_s <= rest.at_s}
        since_s = rest.at_s
        if runs and BY_HAND not in authors and rest.states[case.plan.name] != "held":
            before, after = (_snr_db(case, 1, one.setpoints) for one in (runs[0], rest))
            loss_db = max(old - new for old, new in zip(before, after, strict=True))
            holds = loss_db <= len(runs) * MAX_WATCH_LOSS_DB
            case.require("watch loss", holds, f"{loss_db:.2f} dB by {rest.at_s:.2f} s")


def _no_worse(case, start, end):
    was_dark, is_dark = dark_pairs(case, start), dark_pairs(case, end)
    if is_dark != was_dark:
        case.require("no worse", is_dark < was_dark, f"it ended with {is_dark} dark")
        return
    # A line that levels slowly shows a gain from power while it is measured, and none later.
    levels = case.schedule.powers and case.schedule.powers.level_after_s
    for direction, name in enumerate(("forward", "back")[: len(case.tuned)]):
        views = (False, True) if levels else (False,)
        loss_db = min(_loss_db(case, direction, start, end, is_levelled) for is_levelled in views)
        case.require("no worse", loss_db <= _NOISE_DB, f"it ended {loss_db:.2f} dB worse {name}")


def _loss_db(case, direction, start, end, is_levelled):
    """After a fall only a part is scored, and each signal against its level from before."""
    before, after = (_snr_db(case, direction, at, is_levelled=is_levelled) for at in (start, end))
    value, fallen = min if case.schedule.objective == "min" else fmean, case.schedule.fallen
    if fallen is None:
        return value(before) - value(after)
    falls_db = {n: -FALL_DB * (n == fallen and not direction) for n in _part(case)}
    return value(falls_db.values()) - value(db + after[n] - before[n] for n, db in falls_db.items())


def judge_part(case, ending):
    """A fall moves only the signals that share a filter with it, at little cost to the others."""
    if case.schedule.fallen is None or any(write.author == BY_HAND for write in case.record):
        return
    part = _part(case)
    for write in case.record:
        case.require("part", case.number(write.setting) in part, write)
    for direction in range(len(case.tuned)):
        before, after = (_snr_db(case, direction, at) for at in (case.witness.start, ending.final))
        for number in set(range(len(before))) - part:
            loss_db = before[number] - after[number]
            case.require("watch loss", loss_db <= MAX_WATCH_LOSS_DB, f"{loss_db:.2f} dB at the end")


def _part(case):
    return {n for one in case.passbands(case.lasers[case.schedule.fallen]) for n in one.signals}


def _snr_db(case, direction, at, **keys):
    return case.witness.true_snr_db(case.plan.name, direction, at, **keys)
