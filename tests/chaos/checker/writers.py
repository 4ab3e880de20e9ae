"""Who may write: the holder of the lock, and nobody over a person's change."""

from collections import Counter

from supertune_sim._plant.shelf import BY_HAND
from tests.chaos.checker.case import DELAYING, is_agents


def judge_one_writer(case):
    """Cuts the record short at a request that outlived its sender's lease."""
    for write in filter(is_agents, case.record):
        was_owner, is_owner = case.witness.tenure[write.edit]
        if case.schedule.agents > 1 and not case.schedule.is_real:
            case.require("one writer", was_owner, f"sent without the lock: {write}")
        if was_owner and not is_owner:
            case.excuse("a request that outlived its sender's lease")
            case.record = [w for w in case.record if w.edit < write.edit]
            case.is_whole = False
            return


def judge_turns(case, theirs, ours):
    """Of two that share a receiver. A baseline lies between one's outward write and the other's."""
    for write in ours:
        near = [w for w in theirs if abs(w.at_s - write.at_s) < case.pace.window_s]
        case.require("take turns", not near, f"{write} beside {near[:1]}")


def judge_changes_by_hand(case):
    """Returns "standing" if one awaits a person, "lost" if one is excused, or else None."""
    fate = None
    for change in (write for write in case.record if write.author == BY_HAND):
        resumes_s = (o.at_s for o in case.orders if o.verb == "resume" and o.at_s > change.at_s)
        resumed_s = next(resumes_s, None)
        later = [w for w in case.record if w.edit > change.edit]
        later = [w for w in later if resumed_s is None or w.at_s < resumed_s]
        over = next((w for w in later if w.setting == change.setting), None)
        if over and not is_agents(over):
            continue
        if excuse := _excuse(case, change, over):
            case.excuse(excuse, bool(over))
            fate = "lost"
            continue
        case.require("change by hand", not over, f"{change} was overwritten by {over}")
        # The move in hand may be finished, and taken back if it fails.
        counts = Counter(w.setting for w in later if is_agents(w))
        case.require("change by hand", max(counts.values(), default=0) <= 2, f"after {change}")
        late = [w for w in later if is_agents(w) and not case.is_too_late(change, w)]
        late = [w for w in late if not _goes_on_elsewhere(case, change, w)]
        case.require("change by hand", not late, f"{change} was followed by {late[:1]}")
        fate = fate or (None if resumed_s else "standing")
    return fate


def _goes_on_elsewhere(case, change, write):
    """Within a move, only the filters of each edit are read again. Before the next, all are."""
    if set(case.passbands(change.setting)) & set(case.passbands(write.setting)):
        return False
    since_s = case.began_s(write) - case.pace.reaction_s
    follows = any(w.edit < write.edit and w.at_s >= since_s for w in filter(is_agents, case.record))
    return follows or case.witness.struck(DELAYING, change.at_s, write.at_s)


def _excuse(case, change, over):
    if over and case.is_blind(over):
        return "a change by hand between the driver's read and its write"
    previous = {write.old for write in case.earlier(change)[-2:]}
    if change.new in previous | case.homes(change.setting, change.at_s):
        return "a change by hand to a value of the run's own"
    return None
