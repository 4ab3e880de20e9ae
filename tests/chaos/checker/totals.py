"""Each passband's total launch power, against what its operator set."""

import math
from itertools import groupby

from supertune_sim._plant.shelf import BY_HAND, BY_UNDO
from tests.chaos.checker.case import ON_THE_LINE, is_agents
from tests.chaos.checker.limits import moves
from tests.chaos.powers import PER_DB

_TOLERANCE_DB = 0.1


def judge_totals(case, ending):
    for powers in case.totals:
        _judge_total(case, powers, ending)
    _judge_order(case)


def _judge_total(case, powers, ending):
    """After each edit. What a person changes counts once they have accepted it."""
    witness = case.witness
    originals_db = case.memory.totals_db.setdefault(powers, [_total_db(powers, witness.start)])
    acceptances = list(case.acceptances)
    # The setpoints as they would be had nobody changed one by hand.
    untouched, is_held = dict(witness.start), case.memory.is_changed

    def accept(until_s):
        nonlocal is_held
        while acceptances and acceptances[0].at_s <= until_s:
            untouched.update(acceptances.pop(0).setpoints)
            originals_db.append(_total_db(powers, untouched))
            is_held = False

    def require_held(rule, at, when):
        off_db = min((_total_db(powers, at) - db for db in originals_db), key=abs)
        case.require(rule, abs(off_db) <= _TOLERANCE_DB, f"{off_db:+.3f} dB {when}")

    edits = [list(edit) for _, edit in groupby(case.changes(), lambda change: change[0].edit)]
    ends_s = [*(edit[0][0].at_s for edit in edits[1:]), math.inf]
    for edit, until_s in zip(edits, ends_s, strict=False):
        write, _, at = edit[-1]
        accept(write.at_s)
        if write.author == BY_HAND:
            is_held = True
            continue
        if write.author == BY_UNDO:
            # It passes over a power that a person has changed since.
            undone = [w for w in case.earlier(write) if is_agents(w)][-1].edit
            for one in (w for w in case.record if w.edit == undone):
                if at[one.setting] != untouched[one.setting]:
                    untouched[one.setting] = one.old
        untouched.update({one.setting: one.new for one, *_ in edit})
        over_db = min(_total_db(powers, one) for one in (at, untouched)) - max(originals_db)
        case.require("total never higher", over_db <= _TOLERANCE_DB, f"{over_db:+.3f} dB: {write}")
        if not is_held and _is_measured(case, write, until_s):
            require_held("total", at, f"after {write}")
    accept(math.inf)
    if case.is_whole and ending.states and not is_held:
        require_held("total at rest", ending.final, "at the end")


def _is_measured(case, write, until_s):
    """The lasers stand still for a measurement, or else for a blow that cut their move short."""
    pace, kinds = case.pace, {strike.kind for strike in case.strikes} - ON_THE_LINE
    is_still = pace.settle_s + pace.window_s - pace.reaction_s <= until_s - write.at_s < math.inf
    return is_still and not case.witness.struck(kinds, write.at_s - pace.timeout_s, until_s)


def _judge_order(case):
    around = {write: (before, after) for write, before, after in case.changes()}
    for move in (move for move in moves(case) if len(move) > 1):
        stops = [around[move[0]][0], *(around[write][1] for write in move)]
        for powers in case.totals:
            totals_db = [_total_db(powers, at) for at in stops]
            case.require("lower first", max(totals_db) in (totals_db[0], totals_db[-1]), move)


def _total_db(powers, at):
    return 10 * math.log10(math.fsum(10 ** (at[power] / PER_DB / 10) for power in powers))
