"""Cuts a superchannel's record into runs, by what was asked for and where the lasers stood."""

import math
from dataclasses import dataclass

from tests.chaos.checker.case import is_agents


@dataclass(frozen=True)
class Run:
    # "trigger", or the verb of a rollback.
    verb: str
    asked_s: float
    until_s: float
    # The agents' writes, and those of them that were outward.
    writes: list
    outward: list
    # A forced rollback goes to its end, so the writes after a second order may still be its own.
    is_forced: bool


def runs_of(case):
    asks = [(o.at_s, o.verb) for o in case.orders if o.verb == "trigger" or o.may_roll_back]
    asks += [(time_s, "trigger") for time_s in _fresh_starts_s(case, asks)]
    asks.sort(key=lambda ask: ask[0])
    ends_s = [*(time_s for time_s, _ in asks[1:]), math.inf]
    runs = []
    for (asked_s, verb), until_s in zip(asks, ends_s, strict=False):
        writes = [w for w in case.record if is_agents(w) and asked_s < case.began_s(w) <= until_s]
        is_forced = verb.startswith("forced") or any(run.is_forced for run in runs)
        outward = list(filter(case.is_outward, writes))
        runs.append(Run(verb, asked_s, until_s, writes, outward, is_forced))
    return runs


def _fresh_starts_s(case, asks):
    """After a reload or a restart a run may begin anew, once the lasers are back."""
    witness = case.witness
    occasions_s = [file.given_s for file in witness.files[1:]]
    if case.has_triggers:
        occasions_s += [s.began_s for s in case.strikes if s.kind in ("sigkill", "sigterm")]
    first_s = max(min(occasions_s, default=math.inf), min(asks, default=(math.inf,))[0])
    last_s = min((time_s for time_s, verb in asks if verb != "trigger"), default=math.inf)
    # A run measures before it moves. Otherwise this is only the middle of a move.
    next_s = [*(write.at_s for write in case.record[1:]), math.inf]
    return [
        write.at_s
        for (write, _, at), until_s in zip(case.changes(), next_s, strict=False)
        if first_s <= write.at_s < min(last_s, until_s - case.pace.reaction_s)
        and case.is_at(at, witness.start)
    ]
