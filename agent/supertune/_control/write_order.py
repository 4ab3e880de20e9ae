"""The order in which lasers are written, so that no gap is tightened on the way."""

from collections.abc import Collection, Sequence

from supertune._model.group import Group, Setpoints


def safe_order(now: Sequence[int], then: Sequence[int]) -> list[int]:
    """The lasers that move: those going up, highest first, then those going down, lowest first.

    Written in this order, no gap is ever tighter than at the start or the end.
    """
    indexes = sorted(range(len(now)), key=now.__getitem__)
    up = [i for i in reversed(indexes) if then[i] > now[i]]
    return up + [i for i in indexes if then[i] < now[i]]


def plan_edits(
    group: Group, now: Setpoints, then: Setpoints, last: Collection[str] = ()
) -> list[list[int]]:
    """The lasers of each edit, in order. The devices in `last` go as late as they safely can.

    A device gets one edit, unless its lasers and another device's have to take turns to
    clear the way for each other. Then safety comes first, and it gets several.
    """
    devices = [laser.port.device for laser in group.lasers]
    waiting = safe_order(now, then)
    # For each laser, the neighbours that go the same way ahead of it.
    ahead: dict[int, list[int]] = {i: [] for i in waiting}
    for lower, upper in group.neighbours:
        if then[lower] > now[lower] and then[upper] > now[upper]:
            ahead[lower].append(upper)
        elif then[lower] < now[lower] and then[upper] < now[upper]:
            ahead[upper].append(lower)
    edits = []
    while waiting:
        names = sorted(dict.fromkeys(devices[i] for i in waiting), key=last.__contains__)
        free = {name: _free(name, waiting, ahead, devices) for name in names}
        whole = [n for n in names if len(free[n]) == sum(devices[i] == n for i in waiting)]
        edit = free[whole[0] if whole else max(names, key=lambda name: len(free[name]))]
        edits.append(edit)
        waiting = [i for i in waiting if i not in edit]
    return edits


def _free(
    device: str, waiting: list[int], ahead: dict[int, list[int]], devices: Sequence[str]
) -> list[int]:
    """This device's lasers that have nobody else's still to go ahead of them."""
    free: list[int] = []
    blocked: set[int] = set()
    for i in waiting:
        if devices[i] == device and blocked.isdisjoint(ahead[i]):
            free.append(i)
        else:
            blocked.add(i)
    return free
