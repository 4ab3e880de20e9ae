"""What the receivers showed before each outward write."""

from itertools import pairwise

from tests.chaos.checker.case import DELAYING

_RESCUE_ALLOWANCE_DB = 0.5


def judge_samples(case, runs):
    """Each outward write needs healthy samples, and none may follow trouble in its run."""
    asked = {write for run in runs for write in run.outward}
    for write in filter(case.is_outward, case.record):
        case.require("unasked", write in asked, write)
    for run in (run for run in runs if run.outward and not run.is_forced):
        for receiver in case.receivers:
            _judge_receiver(case, run, receiver)


def _judge_receiver(case, run, receiver):
    lowest_db = floor_db(case, receiver, run.asked_s, run.outward[0].at_s)
    for write in run.outward:
        so_far = [w for w in run.outward if w.edit <= write.edit]
        moves = [w for w in case.earlier(write) if w in so_far]
        since_s = moves[-1].at_s + case.pace.settle_s if moves else run.asked_s
        shown = [db for _, db in readings(case, receiver, since_s, write.at_s) if db]
        is_healthy = shown and max(shown) >= lowest_db
        case.require("fresh samples", is_healthy, f"{receiver} showed {shown}: {write}")
        troubles = (_trouble(case, receiver, lowest_db, w, write) for w in so_far[:-1])
        trouble = next(filter(None, troubles), None)
        case.require("stop on trouble", not trouble, f"{receiver} {trouble}: {write}")


def readings(case, receiver, since_s, until_s):
    """Without those that were published while the broker was down."""
    struck = case.witness.struck
    shown = [one for one in case.witness.readings[receiver] if since_s <= one[0] <= until_s]
    if struck({"broker"}, since_s, until_s):
        return [one for one in shown if not struck({"broker"}, one[0], one[0])]
    return shown


def floor_db(case, receiver, asked_s, moved_s):
    stated_db = case.witness.floors_db[case.plan.name]
    start = [db for _, db in readings(case, receiver, asked_s, moved_s) if db]
    lowest_db = min(start, default=stated_db)
    return stated_db if lowest_db >= stated_db else lowest_db - _RESCUE_ALLOWANCE_DB


def _trouble(case, receiver, lowest_db, move, limit):
    """What this receiver showed between a move and the next change, if it must end the run."""
    following = next((w for w in case.record if w.edit > move.edit), None)
    if following is None or following.edit > limit.edit:
        return None
    until_s = following.at_s - case.pace.reaction_s
    # A frozen agent hears nothing, and a request that is held up cannot be called back.
    deafening = {"sigstop", "stall"} if following.edit == limit.edit else {"sigstop"}
    if case.witness.struck(deafening, move.at_s, following.at_s):
        return None
    shown = readings(case, receiver, move.at_s, until_s)
    times_s = [move.at_s, *(time_s for time_s, _ in shown), until_s]
    # A slow write may hold up a device's samples too, so then only a lasting silence counts.
    if case.witness.struck(DELAYING, move.at_s, following.at_s):
        heard = readings(case, receiver, move.at_s, following.at_s) or [(move.at_s, None)]
        times_s = [heard[-1][0], until_s] if following.edit == limit.edit else []
    if any(b - a > 1.5 * case.pace.silence_s for a, b in pairwise(times_s)):
        return f"was silent after {move.at_s:.2f} s"
    # A shelf that freezes takes one more reading, and streams nothing.
    sent = [(t, db) for t, db in shown if not case.witness.struck({"freeze"}, t, t)]
    for (time_s, first), (_, second) in pairwise(sent):
        if first is None and second is None:
            return f"was dark at {time_s:.2f} s"
        is_settled = time_s > move.at_s + case.pace.settle_s + case.pace.reaction_s
        if is_settled and first and second and max(first, second) < lowest_db:
            return f"was under {lowest_db:.2f} dB at {time_s:.2f} s"
    return None
