"""What to do with lasers as they are found, as a table."""

from dataclasses import replace

import pytest

from supertune._control.recovery import AwaitPermission, AwaitPerson, Proceed, ReturnHome, what_next
from supertune._model.state import GroupState, Hold, LaserState
from supertune_common.port import Port
from tests.agent.groups import CENTER_MHZ, one_passband

A, B = HOME = (CENTER_MHZ - 17_000, CENTER_MHZ + 17_000)
GROUP = one_passband(HOME, 80_000)
FIRST, SECOND = (laser.port for laser in GROUP.lasers)
SWAPPED = replace(GROUP, signals=GROUP.signals[::-1])
RECENTRED = one_passband((A + 50_000, B + 50_000), 80_000)
PINNED = replace(
    GROUP,
    signals=(
        replace(GROUP.signals[0], laser=replace(GROUP.lasers[0], is_pinned=True)),
        GROUP.signals[1],
    ),
)
REFUSAL = "mode is observe"

NEW = GroupState()
IDLE = GroupState(lasers=(LaserState.at(FIRST, A), LaserState.at(SECOND, B)))
# The first laser was on its way from 500 to 1000 MHz out, and the second had not moved.
CRASHED = GroupState(
    lasers=(LaserState.at(FIRST, A, (A + 500, A + 1000)), LaserState.at(SECOND, B)),
    unfinished_run="run-1",
)
GONE, C = Port("west", "9"), B + 34_000
OTHERS = (*CRASHED.lasers, LaserState.at(GONE, C, (C, C + 500)))
UNMOVED = (*CRASHED.lasers, LaserState.at(GONE, C, (C,)))
HELD = {"foreign_change": Hold(author="supertune", reason="it was moved", since=0)}


def changed(state, **fields):
    return state.model_copy(update=fields)


@pytest.mark.parametrize(
    ("state", "group", "refusal", "at", "kind", "detail"),
    [
        (NEW, GROUP, None, (A + 70, B), Proceed, None),
        (IDLE, GROUP, None, HOME, Proceed, None),
        (IDLE, GROUP, REFUSAL, HOME, Proceed, None),
        (changed(IDLE, lasers=IDLE.lasers[:1]), GROUP, None, (A, B + 70), Proceed, None),
        (changed(IDLE, lasers=(*IDLE.lasers, OTHERS[2])), GROUP, None, HOME, Proceed, None),
        (IDLE, GROUP, None, (A, B + 50), AwaitPerson, f"west/2 is at {B + 50} MHz, not {B} MHz"),
        (changed(IDLE, **HELD), GROUP, None, HOME, AwaitPerson, "it was moved"),
        (CRASHED, GROUP, None, (A + 500, B), ReturnHome, HOME),
        (CRASHED, GROUP, None, (A + 1000, B), ReturnHome, HOME),
        (CRASHED, GROUP, None, HOME, ReturnHome, HOME),
        (CRASHED, SWAPPED, None, (B, A + 500), ReturnHome, (B, A)),
        (CRASHED, RECENTRED, None, (A + 500, B), ReturnHome, HOME),
        (CRASHED, PINNED, None, HOME, ReturnHome, HOME),
        (CRASHED, PINNED, None, (A + 500, B), AwaitPermission, "is now pinned"),
        (CRASHED, GROUP, REFUSAL, (A + 500, B), AwaitPermission, f"not {A} MHz): {REFUSAL}"),
        (CRASHED, GROUP, REFUSAL, HOME, AwaitPermission, "may yet undo"),
        (CRASHED, GROUP, None, (A + 750, B), AwaitPerson, "somebody else changed"),
        (CRASHED, GROUP, REFUSAL, (A + 500, B + 50), AwaitPerson, "west/2 is at"),
        (changed(CRASHED, lasers=OTHERS), GROUP, None, (A + 500, B), AwaitPerson, "west/9"),
        (changed(CRASHED, lasers=UNMOVED), GROUP, None, (A + 500, B), ReturnHome, HOME),
        (changed(CRASHED, **HELD), GROUP, None, (A + 500, B), AwaitPerson, "it was moved"),
    ],
)
def test_the_next_step_follows_from_the_record_the_configuration_and_the_lasers(
    state, group, refusal, at, kind, detail
):
    step = what_next(state, group, refusal, at)
    assert type(step) is kind
    if kind is ReturnHome:
        assert step.home == detail
        assert (A + 500, A + 1000) in step.possible
    elif detail:
        assert detail in step.why
    if kind is AwaitPerson:
        assert step.is_new == (state.foreign_change is None)
