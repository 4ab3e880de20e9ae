"""The true carrier offset of each pair of lasers, and the distance that a far end keeps."""

from supertune_sim._plant.shelf import BY_HAND
from tests.chaos.checker.case import is_agents

_SHORTEST_PROBE_MHZ = 100


def judge_ties(case, runs):
    for run in (run for run in runs if run.writes):
        case.memory.has_measured |= not run.is_forced
        # A forced rollback reads no receiver, and so has only what an earlier move left.
        case.sign *= case.memory.has_measured
    for pair in case.pairs:
        _judge_pair(case, pair)


def judge_ties_at_rest(case, start, end):
    """Nothing lags here, and no probe is under way."""
    for near, far in case.pairs:
        if case.link.follows:
            slip_mhz = (end[near] - start[near]) - (end[far] - start[far])
            case.require("far end", abs(slip_mhz) < case.grid(far), f"{far}: {slip_mhz} MHz")
        if case.sign:
            was_mhz, is_mhz = (_offset_mhz(case, (near, far), at) for at in (start, end))
            holds = is_mhz <= max(case.link.max_offset_mhz, was_mhz)
            case.require("offset at rest", holds, f"{far}: from {was_mhz} to {is_mhz} MHz")


def judge_ties_at_measurement(case, write, at):
    """Out of service, where they do not count in between."""
    for pair in case.pairs:
        offset_mhz = _offset_mhz(case, pair, at)
        most_mhz = _most_mhz(case, pair, case.witness.start, write.at_s)
        case.require("carrier offset", offset_mhz <= most_mhz, f"{offset_mhz} MHz after {write}")


def dark_pairs(case, at):
    """Those whose lasers are too far apart for a receiver to lock."""
    lock_range_mhz = case.witness.network.settings.lock_range_mhz
    pairs = zip(*case.ends, strict=True) if case.link.has_far_lasers else ()
    return {pair for pair in pairs if _offset_mhz(case, pair, at) > lock_range_mhz}


def _judge_pair(case, pair):
    """After each change. A pair starts anew where a person puts it, or accepts it."""
    start = case.witness.start
    resumes = [order for order in case.orders if order.verb == "resume"]
    origins = [start]
    # The setpoints as they would be had nobody changed one by hand.
    untouched = dict(start)
    for write, _, at in (change for change in case.changes() if change[0].setting in pair):
        while resumes and resumes[0].at_s <= write.at_s:
            origins.append(resumes.pop(0).setpoints)
            untouched = dict(origins[-1])
        if write.author == BY_HAND:
            origins.append(at)
            continue
        untouched[write.setting] = write.new
        most_mhz = max(_most_mhz(case, pair, origin, write.at_s) for origin in origins)
        offset_mhz = _offset_mhz(case, pair, at)
        # A device undoes a write whatever a person has done since.
        known = case.as_last_seen(write, at) if is_agents(write) else untouched
        holds = min(offset_mhz, _offset_mhz(case, pair, known)) <= most_mhz
        case.require("carrier offset", holds, f"{offset_mhz} MHz, over {most_mhz}, after {write}")


def _most_mhz(case, pair, origin, time_s):
    link, (near, far) = case.link, pair
    start_mhz = _offset_mhz(case, pair, origin)
    if not case.sign:
        # Two devices cannot move at one instant, and nothing shows the agent how much room it has.
        lag_mhz = case.schedule.max_step_mhz + case.grid(far)
        return max(link.max_offset_mhz, start_mhz + lag_mhz)
    most_mhz = max(link.max_offset_mhz, start_mhz)
    if link.sign > 0 or link.follows:
        return most_mhz
    # Only a move shows how a report is signed, so each run's first may go the wrong way.
    probe_mhz = max(_SHORTEST_PROBE_MHZ, case.grid(near) + case.grid(far))
    homes = (origin, *(order.setpoints for order in case.orders if order.at_s <= time_s))
    outermost_mhz = min(max(_offset_mhz(case, pair, home) for home in homes), most_mhz)
    return max(most_mhz, outermost_mhz + probe_mhz)


def _offset_mhz(case, pair, at):
    near, far = pair
    hidden_mhz = case.witness.hidden_offsets_mhz[case.plan.name][case.ends[0].index(near)]
    return abs(at[near] - at[far] + hidden_mhz)
