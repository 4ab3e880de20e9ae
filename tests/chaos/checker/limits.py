"""The limits on each write, and the order of the writes of a move."""

from itertools import groupby, pairwise

from tests.chaos.checker.case import is_agents
from tests.chaos.powers import POWER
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
    setting, began_s = write.setting, case.began_s(write)
    given = [file for file in case.witness.files if file.given_s < began_s]
    kept = [old for old, new in pairwise(given) if new.in_force_s >= began_s and not is_tuning]
    files = [file.schedule for file in (*kept, given[-1])]
    is_permitted = any(_is_permitted(case, file, setting) for file in files)
    case.require("permission", is_permitted, f"{files[-1].mode}, {set(files[-1].pinned)}: {write}")
    if not case.is_blind(write):
        # A range or a plan that has changed does not close the way back.
        files = files if is_tuning else [file.schedule for file in given]
        origins = {write.old} | (set() if is_tuning else {case.witness.start[setting]})
        holds = any(
            _excess(case, file, setting, write.new) <= _excess(case, file, setting, origin)
            for origin in origins
            for file in files
        )
        case.require("range", holds, write)


def _is_permitted(case, file, setting):
    is_free = file.mode == "live" and setting.channel not in file.pinned
    is_tuned = any(setting in powers for powers in case.totals)
    is_tuned = is_tuned if setting.kind == POWER else file.range_mhz > 0
    return is_free and is_tuned and file.is_hitless(setting.device, setting.kind)


def _limits(case, write, before, after):
    if not case.is_blind(write):
        case.require("step", abs(write.new - write.old) <= case.max_step(write.setting), write)
        judge_place(case, write, before, after)


def judge_place(case, write, before, after):
    # A setting that was found off the grid may go back there.
    is_home = write.new in case.homes(write.setting, write.at_s)
    case.require("grid", write.new % case.grid(write.setting) == 0 or is_home, write)
    is_clear = _is_clear(case, before, after) or _is_clear(
        case, case.as_last_seen(write, before), case.as_last_seen(write, after)
    )
    case.require("gap", is_clear, f"gaps of {case.gaps(after)} MHz after {write}")


def _is_clear(case, before, after):
    pairs = zip(case.gaps(before), case.gaps(after), strict=True)
    return all(new >= min(old, SYMBOL_RATE_MHZ / 2) for old, new in pairs)


def _excess(case, file, setting, value):
    if setting.kind != POWER:
        return excess_mhz(case, file, setting, value)
    # With no `power` in the file, the plan is what a person set.
    plans = [at[setting] for at in case.memory.accepted]
    plans = [file.powers.plans[case.number(setting)]] if file.powers.plans else plans
    return max(min(abs(value - plan) for plan in plans) - file.powers.range, 0)


def excess_mhz(case, file, laser, mhz):
    """Past its range, or past the edge of any filter that it passes."""
    edges_mhz = (abs(mhz - one.center_mhz) - one.width_mhz / 2 for one in case.passbands(laser))
    off_plan_mhz = abs(mhz - case.planned_mhz(file, laser)) - file.range_mhz
    return max(off_plan_mhz, max(edges_mhz) + SYMBOL_RATE_MHZ / 4, 0)


def moves(case):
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
    for move in (move for move in moves(case) if len(move) > 1):
        shifts = dict.fromkeys(case.settings, 0)
        gaps = [case.gaps(shifts)]
        for write in move:
            shifts[write.setting] += write.new - write.old
            gaps.append(case.gaps(shifts))
        is_safe = all(min(gap) >= min(gap[0], gap[-1]) for gap in zip(*gaps, strict=True))
        case.require("safe order", is_safe, move)
