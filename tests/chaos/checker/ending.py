"""Where the lasers come to rest, and who is worse off for it."""

import math
from statistics import fmean

from supertune_sim._plant.shelf import BY_HAND
from tests.chaos.checker.case import is_agents, port
from tests.chaos.checker.ties import dark_pairs, judge_ties_at_rest
from tests.chaos.links import MAX_WATCH_LOSS_DB, TWO_WAY, WATCHED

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
    start = accepted[-1].setpoints if accepted else case.witness.start_mhz
    moved = [w for w in case.record if ending.final_mhz[port(w)] != ending.resting_mhz[port(w)]]
    case.require("comes to rest", not moved, f"lasers moved afterwards: {moved[-1:]}")
    judge_ties_at_rest(case, start, ending.final_mhz)
    # A person may order a worse place.
    if not any(order.may_roll_back for order in case.orders):
        _no_worse(case, start, ending.final_mhz)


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
    value = min if case.schedule.objective == "min" else fmean
    for direction, name in enumerate(("forward", "back")[: 1 + (case.link.kind == TWO_WAY)]):
        loss_db = value(_snr_db(case, direction, start)) - value(_snr_db(case, direction, end))
        case.require("no worse", loss_db <= _NOISE_DB, f"it ended {loss_db:.2f} dB worse {name}")


def _snr_db(case, direction, at):
    setpoints = [at[laser] for laser in case.ends[direction]]
    return case.witness.true_snr_db(case.plan.name, direction, setpoints)
