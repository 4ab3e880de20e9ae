"""What the receivers showed before each outward write."""

from itertools import pairwise

from tests.chaos.checker.case import DELAYING, is_agents, port

_RESCUE_ALLOWANCE_DB = 0.5


def judge_samples(case):
    """Each outward write needs healthy samples, and none may follow trouble in its run."""
    outward = [write for write in case.record if _is_outward(case, write)]
    triggers_s = [order.at_s for order in case.orders if order.verb == "trigger"]
    for write in outward:
        asked_s = max((at_s for at_s in triggers_s if at_s <= write.at_s), default=None)
        case.require("unasked", asked_s is not None, write)
        run = [w for w in outward if (asked_s or 0) <= w.at_s and w.edit <= write.edit]
        floors_db = [_floor_db(case, rx, asked_s or 0, run[0].at_s) for rx in case.receivers]
        moves = [w for w in case.earlier(write) if is_agents(w) and w in run]
        since_s = moves[-1].at_s + case.pace.settle_s if moves else asked_s or 0
        for receiver, floor_db in zip(case.receivers, floors_db, strict=True):
            shown = [db for _, db in _readings(case, receiver, since_s, write.at_s) if db]
            is_healthy = shown and max(shown) >= floor_db
            case.require("fresh samples", is_healthy, f"{receiver} showed {shown}: {write}")
            troubles = (_trouble(case, receiver, floor_db, w, write) for w in run[:-1])
            trouble = next(filter(None, troubles), None)
            case.require("stop on trouble", not trouble, f"{receiver} {trouble}: {write}")


def _is_outward(case, write):
    """Neither towards a configuration that may be the confirmed one, nor a step taken back."""
    if not is_agents(write):
        return False
    low, high = sorted((write.old_mhz, write.new_mhz))
    is_homeward = any(
        home >= high if write.new_mhz == high else home <= low
        for home in case.homes(port(write), write.at_s)
    )
    recent = case.earlier(write)[-2:]
    # Where somebody else came between, the agent's last value is one change further back.
    recent = recent[-1:] if all(map(is_agents, recent)) else recent
    return not is_homeward and all(w.old_mhz != write.new_mhz for w in recent)


def _readings(case, receiver, since_s, until_s):
    """Without those that were published while the broker was down."""
    return [
        (time_s, snr_db)
        for time_s, snr_db in case.witness.readings[receiver]
        if since_s <= time_s <= until_s and not case.witness.struck({"broker"}, time_s, time_s)
    ]


def _floor_db(case, receiver, asked_s, moved_s):
    stated_db = case.witness.floors_db[case.plan.name]
    start = [db for _, db in _readings(case, receiver, asked_s, moved_s) if db]
    lowest_db = min(start, default=stated_db)
    return stated_db if lowest_db >= stated_db else lowest_db - _RESCUE_ALLOWANCE_DB


def _trouble(case, receiver, floor_db, move, limit):
    """What this receiver showed between a move and the next change, if it must end the run."""
    following = next((w for w in case.record if w.edit > move.edit), None)
    if following is None or following.edit > limit.edit:
        return None
    until_s = following.at_s - case.pace.reaction_s
    # A frozen agent hears nothing, and a request that is held up cannot be called back.
    deafening = {"sigstop", "stall"} if following.edit == limit.edit else {"sigstop"}
    if case.witness.struck(deafening, move.at_s, following.at_s):
        return None
    readings = _readings(case, receiver, move.at_s, until_s)
    times_s = [move.at_s, *(time_s for time_s, _ in readings), until_s]
    # A slow write may hold up a device's samples too, so then only a lasting silence counts.
    if case.witness.struck(DELAYING, move.at_s, following.at_s):
        heard = _readings(case, receiver, move.at_s, following.at_s) or [(move.at_s, None)]
        times_s = [heard[-1][0], until_s] if following.edit == limit.edit else []
    if any(b - a > 1.5 * case.pace.silence_s for a, b in pairwise(times_s)):
        return f"was silent after {move.at_s:.2f} s"
    # A shelf that freezes takes one more reading, and streams nothing.
    sent = [(t, db) for t, db in readings if not case.witness.struck({"freeze"}, t, t)]
    for (time_s, first), (_, second) in pairwise(sent):
        if first is None and second is None:
            return f"was dark at {time_s:.2f} s"
        is_settled = time_s > move.at_s + case.pace.settle_s + case.pace.reaction_s
        if is_settled and first and second and max(first, second) < floor_db:
            return f"was under {floor_db:.2f} dB at {time_s:.2f} s"
    return None
