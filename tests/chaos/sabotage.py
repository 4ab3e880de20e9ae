"""Ways to break the agent on purpose, each with the rule that the checker must then find broken."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from unittest.mock import patch

from supertune._cluster.claims import LeasedClaim
from supertune._cluster.lease import Lease
from supertune._config.root import Config
from supertune._config.triggers import Triggers
from supertune._control import ties
from supertune._control.carrier_offsets import OffsetReports
from supertune._control.destination import Destination
from supertune._control.gate import Gate
from supertune._control.machine import Machine
from supertune._control.states import Transition
from supertune._control.write_order import plan_edits
from supertune._daemon import daemon
from supertune._daemon.orders import PauseOrder
from supertune._daemon.run_queue import RunQueue
from supertune._daemon.supervisor import Supervisor
from supertune._model.measurement import Floors
from supertune._model.state import Hold
from supertune._run import harm, meter, mover
from supertune._run.controller import RunController
from supertune._store import local_claims, regroup
from supertune_drivers import Write
from tests.chaos.campaign import play
from tests.chaos.first_tries import FIRST_TRIES
from tests.chaos.outage_sabotage import OUTAGE_SABOTAGE
from tests.chaos.variant_sabotage import GROUP_SABOTAGE, POWER_SABOTAGE

_FOR_GROUP = Gate.for_group
_MEASURE, _SUNK, _TAKE_IN = meter.Meter.measure, meter.sunk, mover.Mover._take_in
_MEASURED, _ADD, _BREACH = Machine._measured, OffsetReports.add, Floors.breach
_FOLLOWED, _ADVANCE = Gate.followed, Gate._advance
_TAKE, _FORCED = RunQueue.take, Destination.forced


def _gate_with(change):
    def for_group(*arguments):
        gate = _FOR_GROUP(*arguments)
        return replace(gate, **change(gate))

    return [(Gate, "for_group", for_group)]


def _far_lasers_with(field, change):
    """The near end's lasers keep their limits."""

    def changed(gate):
        near = gate.group.passbands[0].signals
        values = enumerate(getattr(gate, field))
        return {field: tuple(value if i in near else change(value) for i, value in values)}

    return _gate_with(changed)


def _near_gaps(gate):
    return {"gaps": tuple(g for g in gate.gaps if g.lower in gate.group.passbands[0].signals)}


def _far_lasers_backwards(group, *move):
    near = group.passbands[0].signals
    order = [[i] for edit in plan_edits(group, *move) for i in edit]
    return [e for e in order if e[0] in near] + [e for e in order[::-1] if e[0] not in near]


def _deaf_to_the_way_back(self, measurement):
    size, snr_db = len(self._rules.group.passbands[0].signals), measurement.snr_db
    steady_db = (30.013,) * (len(snr_db) - size)
    return _MEASURED(self, replace(measurement, snr_db=(*snr_db[:size], *steady_db)))


def _keep_the_last_move(self, *_):
    return self._finish()


def _a_step_ahead(self, at):
    """Each run leaves a far end one step of its grid further up."""
    result = list(_FOLLOWED(self, at))
    for leader, i, *_ in (tie for tie in self.ties if tie.follows):
        result[i] += self.resolutions[i] * (at[leader] != self.home[leader])
    return tuple(result)


def _with_a_wider_limit(self, observation):
    self.tie = replace(self.tie, max_offset_mhz=5000)
    _ADD(self, observation)


def _both_at_once(self, now, wishes, gaps, tie_bounds=()):
    """Holds a tie where a move ends, but not with one of its lasers moved."""
    return _ADVANCE(self, now, wishes, gaps)


def _nothing(*_, **__):
    return None


async def _do_nothing(*_, **__):
    return None


async def _measure_at_once(self, floors, moved_at):
    """Takes the samples from before the move."""
    return await _MEASURE(self, floors, moved_at and moved_at - 10)


def _believe_the_write(self, changes, found, lost):
    _TAKE_IN(self, changes, changes, None)


async def _forget_the_run(self, *_):
    await self.claim.update(unfinished_run=None, lasers=())


def _leaving_behind(gate, pair, *_):
    return gate.narrowed({pair[1]: (gate.home[pair[1]],) * 2})


def _only_faults(self, measurement):
    return measurement.fault


def _only_forward(self, measurement):
    half = len(self.names) // 2
    floors_db = (*self.snr_db[:half], *(-99.0,) * (len(self.names) - half))
    return _BREACH(replace(self, snr_db=floors_db), measurement)


def _sunk_forward(i, series, floors):
    return _SUNK(i, series, floors) if i < len(floors.names) / 2 else None


def _unchecked_write(frequencies_mhz, expected_mhz, *rest):
    return Write(frequencies_mhz, None, *rest)


def _stop_anyway(self, result, **_):
    self._stop(result.reason, "a run has ended")


def _stay_after_trouble(self, outcome, cause):
    self._ending = (outcome, cause)
    self._enter(Transition.GIVE_UP)
    return self._finish() if outcome == "aborted" else self._walk_back()


async def _pause_later(self, hold):
    await self.controller.hold(hold)


def _in_turn(self, receivers, interrupt, **_):
    return _TAKE(self, receivers, interrupt or _nothing)


def _with_no_receivers(self, receivers, interrupt, **keys):
    return _TAKE(self, frozenset(), interrupt, **keys)


def _endless(self, controller):
    return Hold(author=self.actor, reason="", since=controller.setup.now())


def _half_way(self, rules, at, ties):
    half_mhz = [(a + b) // 2 for a, b in zip(at, self.frequencies_mhz, strict=False)]
    return _FORCED(Destination(half_mhz), rules, at, ties)


def _unpinned(self, home_mhz):
    return replace(self, home=home_mhz)


_DEAF = [(Machine, "_measured", _deaf_to_the_way_back)]
_NEVER_COMPARES = [(mover.Mover, "_compare", _do_nothing), (mover, "Write", _unchecked_write)]

SABOTAGE = {
    "gate with a long step": (
        "step",
        _gate_with(lambda g: {"max_steps": tuple(s + 125 for s in g.max_steps)}),
    ),
    "gate with no lower limit": (
        "range",
        _gate_with(lambda g: {"lowest": tuple(mhz - 9000 for mhz in g.lowest)}),
    ),
    "gate with no grid": (
        "grid",
        _gate_with(lambda g: {"resolutions": (5,) * len(g.resolutions)}),
    ),
    "gate with no gaps": (
        "gap",
        _gate_with(lambda g: {"gaps": tuple(gap._replace(least_mhz=0) for gap in g.gaps)}),
    ),
    "devices in the wrong order": (
        "safe order",
        [(mover, "plan_edits", lambda *move: plan_edits(*move)[::-1])],
    ),
    "lasers of one edit in the wrong order": (
        "safe order",
        [(mover, "plan_edits", lambda *move: [edit[::-1] for edit in plan_edits(*move)])],
    ),
    "stale samples": ("fresh samples", [(meter.Meter, "measure", _measure_at_once)]),
    "no floors": (
        "fresh samples",
        [(meter, "sunk", _nothing), (Floors, "breach", _only_faults)],
    ),
    "dark and silent receivers are waited for": (
        "stop on trouble",
        [(meter.Meter, "_outage", _nothing), (meter.Meter, "review", _do_nothing)],
    ),
    "no read-back": ("step", [(mover.Mover, "_take_in", _believe_the_write), *_NEVER_COMPARES]),
    "no look for a change by hand": ("change by hand", _NEVER_COMPARES),
    "no recovery": ("no worse", [(RunController, "recover", _forget_the_run)]),
    "no confirming commit": ("comes to rest", [(mover.Mover, "keep", _do_nothing)]),
    "far ends left behind": (
        "far end",
        [(ties, "_following", _leaving_behind)],
    ),
    "far ends a step of their grid ahead": ("far end", [(Gate, "followed", _a_step_ahead)]),
    "far lasers with a long step": ("step", _far_lasers_with("max_steps", lambda s: s + 125)),
    "far lasers with no lower limit": ("range", _far_lasers_with("lowest", lambda f: f - 9000)),
    "far lasers with no grid": ("grid", _far_lasers_with("resolutions", lambda _: 5)),
    "far lasers with no gaps": ("gap", _gate_with(_near_gaps)),
    "far lasers in the wrong order": ("safe order", [(mover, "plan_edits", _far_lasers_backwards)]),
    "no floors on the way back": (
        "fresh samples",
        [*_DEAF, (meter, "sunk", _sunk_forward), (Floors, "breach", _only_forward)],
    ),
    "the way back pays": ("no worse", _DEAF),
    "a watched receiver pays": ("watch loss", [(Machine, "_stop", _keep_the_last_move)]),
    "ties that hold only at the end of a move": (
        "carrier offset",
        [(Gate, "_advance", _both_at_once), (Gate, "check", _nothing)],
    ),
    "no limit on the carrier offset": (
        "offset at rest",
        [(OffsetReports, "add", _with_a_wider_limit), (Floors, "breach", _only_faults)],
    ),
    "no look at the lease": (
        "one writer",
        [(Lease, "loss", None), (Lease, "doubt", None), (LeasedClaim, "_save", _do_nothing)],
    ),
    "no look at the mode": ("permission", [(Config, "refusal", _nothing)]),
}

# These are tried where only a power can show them.
MORE_POWER_SABOTAGE = {
    "no look for a power changed by hand": SABOTAGE["no look for a change by hand"],
    "no recovery of powers": ("total at rest", SABOTAGE["no recovery"][1]),
    "powers end where the search does": ("no worse", [(Machine, "_stop", _keep_the_last_move)]),
}

# These are tried on lifetimes.
LIFETIME_SABOTAGE = {
    "no stop after lost traffic": ("no harm twice", [(harm.Harm, "note", _nothing)]),
    "no stop after three floors": ("no harm twice", [(harm, "_MOST_FLOOR_RUNS", 99)]),
    "a stop that a new name loses": ("no harm twice", [(local_claims, "regroup", lambda *_: {})]),
    "a stop for nothing": ("comes to rest", [(harm.Harm, "count", _stop_anyway)]),
    "no walk back after harm": ("walks back", [(Machine, "_give_up", _stay_after_trouble)]),
    "no walk back after abort": ("walks back", [(Machine, "_give_up", _stay_after_trouble)]),
    "a pause that waits for the run": ("orders", [(Supervisor, "pause", _pause_later)]),
    "a pause that does not last": ("orders", [(RunController, "pause", None)]),
    "a pause that misses its end": ("orders", [(PauseOrder, "hold", _endless)]),
    "no look at the windows": ("unasked", [(Triggers, "in_window", lambda *_: True)]),
    "no turns at a shared receiver": ("take turns", [(RunQueue, "take", _with_no_receivers)]),
    "a stop that new names of devices lose": (
        "no harm twice",
        [(regroup, "_renamed", lambda state, _: state)],
    ),
    "an abort that is ignored": ("orders", [(RunController, "abort", _nothing)]),
    "a reload that waits for the run": (
        "orders",
        [(daemon, "allows_less", _nothing), (daemon, "withdrawals", lambda *_: {})],
    ),
    "a forced rollback that waits its turn": ("prompt rollback", [(RunQueue, "take", _in_turn)]),
    "a forced rollback that goes half way": (
        "rollback arrives",
        [(Destination, "forced", _half_way)],
    ),
    "no look at the pins": ("permission", [(Gate, "starting_at", _unpinned)]),
    "no second look in a slow move": (
        "change by hand",
        [(mover.Mover, "_look_again", _do_nothing)],
    ),
}


_ALL = SABOTAGE | LIFETIME_SABOTAGE | OUTAGE_SABOTAGE
_ALL |= POWER_SABOTAGE | MORE_POWER_SABOTAGE | GROUP_SABOTAGE


def assert_caught(name, tries):
    """One of these schedules breaks the sabotage's rule with it, and no rule without it."""
    (rule, patches), first = _ALL[name], FIRST_TRIES.get(name, 0)
    with ExitStack() as stack:
        for target in patches:
            stack.enter_context(patch.object(*target))
        numbered = islice(enumerate(tries), first, first + 100)
        telling = next((one for one in numbered if rule in play(one[1]).broken_rules), None)
    assert telling, f"no schedule broke {rule!r}"
    number, schedule = telling
    if number != first:
        print(f'\n    "{name}": {number},')
    assert play(schedule).broken == []
