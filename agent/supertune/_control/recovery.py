"""What to do with lasers as they are found: between runs, after a crash or a takeover, and where
a way back was blocked.
"""

from dataclasses import dataclass

from supertune._model.group import Group, Setpoints
from supertune._model.state import GroupState, LaserState, SettingState

HELD = "its lasers are held until `supertune rollback --out-of-service` takes them back"


@dataclass(frozen=True)
class Proceed:
    """The lasers are where they were confirmed, or are new. A run may start."""


@dataclass(frozen=True)
class ReturnHome:
    """A run was left unfinished, and every laser is where it may have left it."""

    home: Setpoints
    # For each setting, the values that the run's own writes may yet leave it at: a device can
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
    settings, run = state.of(group), state.unfinished_run
    if run and (gone := _gone(state, group)):
        why = f"run {run} was left unfinished, and its lasers were others ({', '.join(gone)})"
        return AwaitPerson(why, is_new=True)
    settings = [None if one and one.is_unread else one for one in settings]
    home = tuple(one.confirmed if one else value for one, value in zip(settings, at, strict=True))
    possible = tuple(one.possible if one else () for one in settings)
    expected = tuple(value if value in possible[i] else home[i] for i, value in enumerate(at))
    if expected != at:
        return AwaitPerson(somebody_changed(group, at, expected), is_new=True)
    if not run:
        return Proceed()
    if state.is_left_out_of_service and group.is_in_service:
        refusal = HELD
    moved = [group.settings[k] for k, one in enumerate(settings) if one and one.may_have_moved]
    if refusal not in (None, HELD) and any(s.kind == "power" and not s.range for s in moved):
        refusal = f"it moved a power that is no longer tuned, and {refusal}"
    refusal = refusal or next((setting.bar for setting in moved if setting.bar), None)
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
    return ReturnHome(home, possible, _began(group, settings, at))


def turned_round(state: GroupState) -> tuple[LaserState, ...] | None:
    """The lasers of an unfinished forced rollback, with their way back led to where it began."""

    def turned(one: SettingState) -> SettingState:
        changes = {} if one.began is None else {"confirmed": one.began, "began": None}
        return one.model_copy(update=changes)

    if state.foreign_change or all(one.began is None for one in state.frequencies.values()):
        return None
    return tuple(
        LaserState(port=laser.port, settings={k: turned(s) for k, s in laser.settings.items()})
        for laser in state.lasers
    )


def somebody_changed(group: Group, found: Setpoints, expected: Setpoints) -> str:
    rows = zip(group.settings, found, expected, strict=True)
    kinds = dict.fromkeys(f"a {setting.kind}" for setting, at, wanted in rows if at != wanted)
    return f"somebody else changed {' and '.join(kinds)}: {describe_change(group, found, expected)}"


def describe_change(group: Group, found: Setpoints, expected: Setpoints) -> str:
    return "; ".join(
        f"{group.lasers[i].port} is at {setting.show(at)}, not {setting.show(wanted)}"
        for i, setting, at, wanted in zip(
            group.owners, group.settings, found, expected, strict=True
        )
        if at != wanted
    )


def _gone(state: GroupState, group: Group) -> list[str]:
    """The settings that the unfinished run may have moved, and that the group does not have."""
    ports, powered = (
        {one.port for one in group.lasers},
        {group.lasers[i].port for i in group.powers},
    )
    lasers = [p for p, one in state.frequencies.items() if one.may_have_moved and p not in ports]
    powers = [p for p, one in state.powers.items() if one.may_have_moved and p not in powered]
    return [*map(str, lasers), *(f"the power of {port}" for port in powers if port not in lasers)]


def _began(group: Group, settings: list[SettingState | None], at: Setpoints) -> Setpoints | None:
    """A power that was first read since the rollback began has stayed where it is."""
    stored = [one.began if one else None for one in settings]
    began = tuple(value if one is None else one for one, value in zip(stored, at, strict=True))
    is_barred = any(one.bar and began[k] != at[k] for k, one in enumerate(group.settings))
    is_closed = None in stored[: len(group.lasers)] or is_barred or _moves_a_pin(group, at, began)
    return None if is_closed else began


def _moves_a_pin(group: Group, at: Setpoints, to: Setpoints) -> bool:
    return any(group.laser_of(k).is_pinned and value != to[k] for k, value in enumerate(at))
