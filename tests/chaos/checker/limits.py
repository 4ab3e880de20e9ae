"""The limits on each write, and the order of the writes of a move."""

from itertools import groupby, pairwise

from tests.chaos.checker.case import is_agents, port
from tests.chaos.schedule import SYMBOL_RATE_MHZ


def judge_limits(case, runs):
    tuning = {write for run in runs if not run.is_forced for write in run.outward}
    for write, before, after in case.changes():
        if is_agents(write):
            _by_the_file(case, write, write in tuning)
            _limits(case, write, before, after)
    _safe_order(case)


def _by_the_file(case, write, is_tuning):
    """Tuning obeys the newest file. A run in progress may walk back under the one that it had."""
    laser, began_s = port(write), case.began_s(write)
    given = [file for file in case.witness.files if file.given_s < began_s]
    kept = [old for old, new in pairwise(given) if new.in_force_s >= began_s and not is_tuning]
    files = [file.schedule for file in (*kept, given[-1])]
    is_permitted = any(file.mode == "live" and laser[1] not in file.pinned for file in files)
    case.require("permission", is_permitted, f"{files[-1].mode}, {set(files[-1].pinned)}: {write}")
    if not case.is_blind(write):
        # A range or a plan that has changed does not close the way back.
        files = files if is_tuning else [file.schedule for file in given]
        origins_mhz = {write.old_mhz} | (set() if is_tuning else {case.witness.start_mhz[laser]})
        holds = any(
            excess_mhz(case, file, laser, write.new_mhz) <= excess_mhz(case, file, laser, mhz)
            for mhz in origins_mhz
            for file in files
        )
        case.require("range", holds, write)


def _limits(case, write, before, after):
    if not case.is_blind(write):
        step_mhz = abs(write.new_mhz - write.old_mhz)
        case.require("step", step_mhz <= case.schedule.max_step_mhz, write)
        judge_place(case, write, before, after)


def judge_place(case, write, before, after):
    laser = port(write)
    # A laser that was found off the grid may go back there.
    is_home = write.new_mhz in case.homes(laser, write.at_s)
    case.require("grid", write.new_mhz % case.grid_mhz(laser) == 0 or is_home, write)
    is_clear = _is_clear(case, before, after) or _is_clear(
        case, case.as_last_seen(write, before), case.as_last_seen(write, after)
    )
    case.require("gap", is_clear, f"gaps of {case.gaps(after)} MHz after {write}")


def _is_clear(case, before, after):
    pairs = zip(case.gaps(before), case.gaps(after), strict=True)
    return all(new >= min(old, SYMBOL_RATE_MHZ / 2) for old, new in pairs)


def excess_mhz(case, file, laser, mhz):
    room_mhz = case.plan.width_mhz / 2 - SYMBOL_RATE_MHZ / 4
    off_plan_mhz = abs(mhz - case.planned_mhz(file, laser)) - file.range_mhz
    return max(off_plan_mhz, abs(mhz - case.plan.center_mhz) - room_mhz, 0)


def _moves(case):
    """The writes of each move: those with no pause between them, or else those of one edit."""
    pause_s, bursts = 0.9 * min(case.pace.settle_s, 1.0), []
    for write in case.record:
        if is_agents(write) and not case.is_blind(write):
            if not bursts or write.at_s - bursts[-1][-1].at_s > pause_s:
                bursts.append([])
            bursts[-1].append(write)
    for burst in bursts:
        # Under a blow a move may end early, and the way back follow it without a pause.
        kinds = {strike.kind for strike in case.strikes}
        since_s, until_s = burst[0].at_s, burst[-1].at_s
        losses_s = (time_s for rx in case.receivers for time_s in case.witness.losses_s[rx])
        is_hit = any(since_s <= time_s <= until_s for time_s in losses_s)
        if is_hit or case.witness.struck(kinds, since_s - case.pace.lease_s, until_s):
            yield from (list(edit) for _, edit in groupby(burst, lambda write: write.edit))
        else:
            yield burst


def _safe_order(case):
    for move in (move for move in _moves(case) if len(move) > 1):
        shifts = dict.fromkeys(case.lasers, 0)
        gaps = [case.gaps(shifts)]
        for write in move:
            shifts[port(write)] += write.new_mhz - write.old_mhz
            gaps.append(case.gaps(shifts))
        is_safe = all(min(gap) >= min(gap[0], gap[-1]) for gap in zip(*gaps, strict=True))
        case.require("safe order", is_safe, move)
