"""The rules of a run out of service, and of what comes after it."""

import math
from collections import Counter

from supertune_sim._plant.shelf import BY_HAND, BY_UNDO
from tests.chaos.checker.case import DELAYING, Case, is_agents
from tests.chaos.checker.ending import judge_ending
from tests.chaos.checker.limits import excess_mhz, judge_place
from tests.chaos.checker.runs import runs_of
from tests.chaos.checker.samples import judge_samples
from tests.chaos.checker.ties import judge_ties_at_measurement
from tests.chaos.checker.writers import judge_changes_by_hand, judge_one_writer

# Blows that neither cut a move short nor end a run.
_ON_THE_LINE = {"dark", "not-hitless", "line-loss", "skew", "freeze"}


def judge_outage(witness, ending, verdict):
    case = Case(witness, witness.schedule.superchannels[0], verdict)
    case.receivers = [rx for rx in case.receivers if rx[1] in case.schedule.pinned]
    if case.schedule.starts_dark:
        # Its light is looked for wherever it may be.
        case.pairs = case.pairs[1:]
    judge_one_writer(case)
    _judge_writes(case)
    judge_samples(case, runs_of(case))
    hand = judge_changes_by_hand(case)
    _judge_measurements(case)
    _judge_ports(case)
    if case.is_whole:
        _judge_turns(case)
        _judge_stop(case, ending)
        judge_ending(case, ending, hand)
    verdict.runs += bool(case.record)


def _judge_writes(case):
    schedule = case.schedule
    for write, before, after in case.changes():
        case.require("no undo", write.author != BY_UNDO, write)
        if not is_agents(write) or case.is_blind(write):
            continue
        laser = write.setting
        case.require("permission", write.setting.channel not in schedule.pinned, write)
        was, now = (excess_mhz(case, schedule, laser, f) for f in (write.old, write.new))
        case.require("range", now <= was, write)
        judge_place(case, write, before, after)
        end = next(end for end in case.ends if laser in end)
        ahead = end.index(laser) + (1 if write.new > write.old else -1)
        if 0 <= ahead < len(end) and end[ahead][1] in schedule.pinned:
            case.require("step", abs(write.new - write.old) <= schedule.max_step_mhz, write)


def _judge_measurements(case):
    """The lasers stand still for one, unless a blow has cut their move short."""
    pace, kinds = case.pace, {strike.kind for strike in case.strikes} - _ON_THE_LINE
    next_s = [*(write.at_s for write in case.record[1:]), math.inf]
    for (write, _, at), until_s in zip(case.changes(), next_s, strict=False):
        if until_s - write.at_s >= pace.window_s and not case.witness.struck(kinds, 0, until_s):
            judge_ties_at_measurement(case, write, at)
            _judge_wait(case, write, until_s)


def _judge_wait(case, write, until_s):
    """No outward retune follows before the light has come back and settled."""
    following = next((w for w in case.record if w.at_s >= until_s), None)
    if following and case.is_outward(following) and not case.strikes:
        least_s = case.schedule.dark_s + case.pace.settle_s
        # An outage between two samples leaves no trace.
        is_seen = case.schedule.dark_s > case.pace.sample_s
        case.require("waits for light", until_s - write.at_s >= least_s * is_seen, following)


def _judge_ports(case):
    theirs = set()
    for one in case.witness.switchings:
        if one.is_by_hand:
            theirs.add(one.port)
        elif one.on:
            case.require("their port", one.port not in theirs, one)
        else:
            is_needed = one.port[0] in case.schedule.disable_first
            case.require("disable only if told", is_needed, one)
    kinds = {strike.kind for strike in case.strikes}
    for turn in case.witness.turns:
        # A command that is killed cannot, and nor can one that a device or etcd keeps out.
        hindrances = kinds - _ON_THE_LINE - {"sigterm", "manual", "disable", "disk-full", "broker"}
        since_s = turn.began_s - 2 * case.pace.lease_s
        if not case.witness.struck(hindrances, since_s, turn.ended_s):
            left = turn.disabled - theirs
            case.require("port left disabled", not left, f"{set(left)} after {turn.verb}")


def _judge_turns(case):
    schedule, kinds = case.schedule, {strike.kind for strike in case.strikes}
    for turn in case.witness.turns:
        writes = [write for write in case.record if write.author == turn.author]
        most = max(Counter(write.setting for write in writes).values(), default=0)
        if turn.verb in ("daemon", "plain"):
            case.require("held", not writes, f"a {turn.verb} wrote {writes[:1]}")
        elif turn.verb == "rollback" and not schedule.pinned:
            case.require("one retune back", most <= 1, f"{most} retunes in {turn}")
        elif turn.verb == "optimize" and schedule.max_retunes is not None:
            case.require("retune budget", most <= schedule.max_retunes, f"{most} retunes")
        if turn.verb == "optimize" and not kinds & DELAYING:
            _judge_edits(case, writes)


def _judge_edits(case, writes):
    """Where the gaps have room, the lasers of one device go in one edit."""
    if min(case.gaps(case.witness.start), default=0) < 30_000 or case.strikes:
        return
    for write in writes:
        same = (w for w in writes if w.setting.device == write.setting.device)
        near = (w for w in same if abs(w.at_s - write.at_s) < 1)
        case.require("one edit", all(w.edit == write.edit for w in near), write)


def _judge_stop(case, ending):
    """An outage that was agreed to stops nothing."""
    witness = case.witness
    shown = [snr_db for rx in case.receivers for _, snr_db in witness.readings[rx]]
    has_cause = None in shown or any(witness.losses_s[rx] for rx in case.receivers)
    is_stopped = (ending.states or {}).get(case.plan.name) == "stopped"
    is_changed = any(write.author == BY_HAND for write in case.record)
    case.require("no needless stop", has_cause or is_changed or not is_stopped, "it was stopped")
