"""Holds each total power though any device may undo its unconfirmed edits alone."""

from collections import defaultdict
from collections.abc import Iterator

from supertune._control.gate import Gate
from supertune._control.totals import Total, total_of
from supertune._model.group import Group, Setpoints


def lasting_edits(gate: Gate, now: Setpoints, then: Setpoints) -> list[list[int]]:
    """The powers that have to be lowered for good, by device, before the rest of a move.

    If their device took them back while another's stayed raised, a total would be too high.
    """
    edits: dict[str, dict[int, None]] = defaultdict(dict)
    for total in gate.totals:
        if _worst(gate.group, total, now, then) > max(total.surplus(now), total.surplus(then), 0):
            for device, powers in _falling(gate.group, total, now, then):
                edits[device] |= dict.fromkeys(k for k in powers if then[k] < now[k])
    return [list(edit) for edit in edits.values()]


def totals_survive(gate: Gate, now: Setpoints, then: Setpoints, undone: Setpoints) -> bool:
    """Whether a move adds no overload, whichever devices fall back to `undone` meanwhile."""
    return all(
        _worst(gate.group, total, undone, then) <= max(_worst(gate.group, total, undone, now), 0)
        for total in gate.totals
    )


def _worst(group: Group, total: Total, old: Setpoints, new: Setpoints) -> float:
    """The surplus with each device at whichever of the two gives it more power."""
    back = {k for _, powers in _falling(group, total, old, new) for k in powers}
    return total.surplus([old[k] if k in back else value for k, value in enumerate(new)])


def _falling(
    group: Group, total: Total, old: Setpoints, new: Setpoints
) -> Iterator[tuple[str, list[int]]]:
    """Each device whose share of this total falls, with its powers."""
    shares: dict[str, list[int]] = defaultdict(list)
    for k in total.settings:
        shares[group.laser_of(k).port.device].append(k)
    for device, powers in shares.items():
        if total_of([new[k] for k in powers]) < total_of([old[k] for k in powers]):
            yield device, powers
