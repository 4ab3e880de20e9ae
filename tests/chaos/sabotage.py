"""Ways to break the agent on purpose, each with the rule that the checker must then find broken."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest.mock import patch

from supertune._cluster.claims import LeasedClaim
from supertune._cluster.lease import Lease
from supertune._config.root import Config
from supertune._control import ties
from supertune._control.gate import Gate
from supertune._control.write_order import plan_edits
from supertune._model.measurement import Floors
from supertune._run import meter, mover
from supertune._run.controller import RunController
from supertune_drivers import Write

_FOR_GROUP = Gate.for_group
_MEASURE, _TAKE_IN = meter.Meter.measure, mover.Mover._take_in


def _gate_with(change):
    def for_group(*arguments):
        gate = _FOR_GROUP(*arguments)
        return replace(gate, **change(gate))

    return [(Gate, "for_group", for_group)]


def _nothing(*_, **__):
    return None


async def _do_nothing(*_, **__):
    return None


async def _measure_at_once(self, floors, moved_at):
    """Takes the samples from before the move."""
    return await _MEASURE(self, floors, moved_at and moved_at - 10)


def _believe_the_write(self, changes, found, lost):
    _TAKE_IN(self, changes, {self._laser_set.ports[i].channel: f for i, f in changes.items()}, None)


async def _forget_the_run(self):
    await self.claim.update(unfinished_run=None, lasers=())


def _leaving_behind(gate, pair, *_):
    return gate.narrowed({pair[1]: (gate.home_mhz[pair[1]],) * 2})


def _unchecked_write(frequencies_mhz, expected_mhz, *rest):
    return Write(frequencies_mhz, None, *rest)


_NEVER_COMPARES = [(mover.Mover, "verify", _do_nothing), (mover, "Write", _unchecked_write)]

SABOTAGE = {
    "gate with a long step": (
        "step",
        _gate_with(lambda g: {"max_steps_mhz": tuple(s + 125 for s in g.max_steps_mhz)}),
    ),
    "gate with no lower limit": (
        "range",
        _gate_with(lambda g: {"lowest_mhz": tuple(mhz - 9000 for mhz in g.lowest_mhz)}),
    ),
    "gate with no grid": (
        "grid",
        _gate_with(lambda g: {"resolutions_mhz": (5,) * len(g.resolutions_mhz)}),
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
        [(meter, "_sunk", _nothing), (Floors, "breach", lambda self, taken: taken.fault)],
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
    "no look at the lease": (
        "one writer",
        [(Lease, "loss", None), (Lease, "doubt", None), (LeasedClaim, "_save", _do_nothing)],
    ),
    "no look at the mode": ("permission", [(Config, "refusal", _nothing)]),
}


@contextmanager
def sabotaged(name):
    """Gives the rule that it breaks."""
    rule, patches = SABOTAGE[name]
    with ExitStack() as stack:
        for target in patches:
            stack.enter_context(patch.object(*target))
        yield rule
