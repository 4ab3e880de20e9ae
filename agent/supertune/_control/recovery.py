"""What to do with lasers as they are found: between runs, after a crash or a takeover, and where
a way back was blocked.
"""

from dataclasses import dataclass

from supertune._model.group import Group, Setpoints
from supertune._model.state import GroupState, LaserState

HELD = "its lasers are held until `supertune rollback --out-of-service` takes them back"


@dataclass(frozen=True)
class Proceed:
    """The lasers are where they were confirmed, or are new. A run may start."""


@dataclass(frozen=True)
class ReturnHome:
    """A run was left unfinished, and every laser is where it may have left it."""

    home: Setpoints
    # For each laser, the values that the run's own writes may yet leave it at: a device can
    # undo a dead agent's commit after we have begun.
    possible: tuple[tuple[int, ...], ...]
    # Where that run began, if it is a forced rollback that may still be recalled.
    began: Setpoints | None = None


@dataclass(frozen=True)
class AwaitPermission:
    """There is a way back, but the configuration does not allow it to be taken."""

    why: str
    # Then a person may end the run, with no write.
    is_home: bool = False


@dataclass(frozen=True)
class AwaitPerson:
    """Nothing is written until a person accepts the lasers as they are."""

    why: str
    # False where the record says so already.
    is_new: bool


Recovery = Proceed | ReturnHome | AwaitPermission | AwaitPerson


def what_next(state: GroupState, group: Group, refusal: str | None, at: Setpoints) -> Recovery:
    """From the record, the configuration with its refusal to write, and what the lasers read."""
    if state.foreign_change:
        return AwaitPerson(state.foreign_change.reason, is_new=False)
    stored, run = state.frequencies, state.unfinished_run
    ports = [laser.port for laser in group.lasers]
    gone = [str(port) for port, one in stored.items() if one.may_have_moved and port not in ports]
    if run and gone:
        why = f"run {run} was left unfinished, and its lasers were others ({', '.join(gone)})"
        return AwaitPerson(why, is_new=True)
    settings = [stored.get(port) for port in ports]
    home = tuple(one.confirmed if one else mhz for one, mhz in zip(settings, at, strict=True))
    possible = tuple(one.possible if one else () for one in settings)
    expected = tuple(mhz if mhz in possible[i] else home[i] for i, mhz in enumerate(at))
    if expected != at:
        change = describe_change(group, at, expected)
        return AwaitPerson(f"somebody else changed a frequency: {change}", is_new=True)
    if not run:
        return Proceed()
    if state.is_left_out_of_service and group.is_in_service:
        refusal = HELD
    if _moves_a_pin(group, at, home):
        refusal = refusal or "a laser that it moved is now pinned; unpin it"
    if refusal and at == home:
        # The move that brought them home may not have been kept.
        text = "its lasers are home, but a device may yet undo a move"
        if refusal == HELD:
            text, refusal = "its lasers are home", "`supertune resume` ends it, with no retune"
        return AwaitPermission(f"run {run} is unfinished ({text}): {refusal}", is_home=True)
    if refusal:
        where = describe_change(group, at, home)
        return AwaitPermission(f"run {run} may not be walked back ({where}): {refusal}")
    began = tuple(one.began for one in settings if one and one.began is not None)
    may_be_recalled = len(began) == len(at) and not _moves_a_pin(group, at, began)
    return ReturnHome(home, possible, began if may_be_recalled else None)


def turned_round(state: GroupState) -> tuple[LaserState, ...] | None:
    """The lasers of an unfinished forced rollback, with their way back led to where it began."""
    stored = state.frequencies
    if state.foreign_change or all(one.began is None for one in stored.values()):
        return None
    return tuple(
        LaserState.at(port, one.confirmed if one.began is None else one.began, one.possible)
        for port, one in stored.items()
    )


def _moves_a_pin(group: Group, at: Setpoints, to: Setpoints) -> bool:
    return any(laser.is_pinned and at[i] != to[i] for i, laser in enumerate(group.lasers))


def describe_change(group: Group, found: Setpoints, expected: Setpoints) -> str:
    return "; ".join(
        f"{laser.port} is at {at} MHz, not {wanted} MHz"
        for laser, at, wanted in zip(group.lasers, found, expected, strict=True)
        if at != wanted
    )
