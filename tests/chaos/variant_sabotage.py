"""Ways to break the agent's handling of launch power and of groups."""

from dataclasses import replace

from supertune._control.gate import Gate
from supertune._control.totals import Total
from supertune._control.write_order import plan_edits
from supertune._model import parts
from supertune._run import mover
from supertune._run.powers import Powers

_FOR_GROUP, _STARTING_AT, _SURPLUS = Gate.for_group, Gate.starting_at, Total.surplus
_APPLIED = Powers.applied


def _powers_with(field, change):
    def for_group(group):
        gate, size = _FOR_GROUP(group), len(group.lasers)
        values = getattr(gate, field)
        return replace(gate, **{field: (*values[:size], *map(change, values[size:]))})

    return [(Gate, "for_group", for_group)]


def _passbands_with(change):
    """The gate's limits are those of other passbands, but for the first."""

    def for_group(group):
        first, *others = group.passbands
        gate = _FOR_GROUP(replace(group, passbands=(first, *map(change, others))))
        return replace(gate, group=group)

    return [(Gate, "for_group", for_group)]


def _with_the_first_total(self, home):
    gate = _STARTING_AT(self, home)
    return replace(gate, totals=gate.totals[:1])


def _never_barred(self, group, state):
    self.bar = lambda port: None
    return _APPLIED(self, group, state)


_NO_EXTRA_EDIT = (mover, "lasting_edits", lambda *_: [])

POWER_SABOTAGE = {
    "powers with a long step": ("step", _powers_with("max_steps", lambda step: step + 50)),
    "powers with no lower limit": ("range", _powers_with("lowest", lambda low: low - 500)),
    "powers with no grid": ("grid", _powers_with("resolutions", lambda _: 1)),
    "no limit on the total": ("total never higher", [(Total, "surplus", lambda *_: 0)]),
    "a total that may sink": ("total", [(Total, "surplus", lambda *a: max(_SURPLUS(*a), 0))]),
    "a total that creeps": (
        "total",
        [(Total, "of", lambda _, settings, home: Total.around(settings, home))],
    ),
    "powers that rise first": (
        "lower first",
        [
            (mover, "plan_edits", lambda *move: plan_edits(*move)[::-1]),
            (Gate, "overloads", lambda *_: ()),
            _NO_EXTRA_EDIT,
        ],
    ),
    "a lowered power that its device may undo": ("total never higher", [_NO_EXTRA_EDIT]),
    "no look at hitless_power": ("permission", [(Powers, "applied", _never_barred)]),
}

GROUP_SABOTAGE = {
    "edges in one passband only": (
        "range",
        _passbands_with(lambda one: replace(one, width_mhz=one.width_mhz + 20_000)),
    ),
    "gaps in one passband only": (
        "gap",
        _passbands_with(lambda one: replace(one, signals=one.signals[:1])),
    ),
    "no gap to somebody else's channel": (
        "gap",
        _passbands_with(lambda one: replace(one, foreign=())),
    ),
    "the total of one passband only": (
        "total never higher",
        [(Gate, "starting_at", _with_the_first_total)],
    ),
    "no second look at an edit's own filters": (
        "change by hand",
        [(mover, "devices_near", lambda *_: set())],
    ),
    "a drop moves the whole group": (
        "part",
        [(parts, "signals_of", lambda group, _: set(range(group.scored)))],
    ),
}
