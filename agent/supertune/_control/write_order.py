"""The order of writes, so that no gap is tightened and no total power raised on the way."""

from collections.abc import Collection, Sequence

from supertune._model.group import Group, Setpoints


def safe_order(group: Group, now: Sequence[int], then: Sequence[int]) -> list[int]:
    """The settings that change: powers that fall, frequencies that rise (highest first), those
    that fall (lowest first), and powers that rise.

    In this order no gap is ever tighter, and no total higher, than at the start or the end.
    """
    lasers, powers = sorted(range(len(group.lasers)), key=now.__getitem__), group.powers.values()
    return [
        *(k for k in powers if then[k] < now[k]),
        *(i for i in reversed(lasers) if then[i] > now[i]),
        *(i for i in lasers if then[i] < now[i]),
        *(k for k in powers if then[k] > now[k]),
    ]


def plan_edits(
    group: Group, now: Setpoints, then: Setpoints, last: Collection[str] = ()
) -> list[list[int]]:
    """The settings of each edit, in order. The devices in `last` go as late as they safely can.

    A device gets one edit, unless its lasers and another device's have to take turns to
    clear the way for each other. Then safety comes first, and it gets several.
    """
    devices = [group.lasers[i].port.device for i in group.owners]
    waiting = safe_order(group, now, then)
    # For each laser, the neighbours that go the same way ahead of it.
    ahead: dict[int, list[int]] = {i: [] for i in waiting}
    for lower, upper in group.neighbours:
        if then[lower] > now[lower] and then[upper] > now[upper]:
            ahead[lower].append(upper)
        elif then[lower] < now[lower] and then[upper] < now[upper]:
            ahead[upper].append(lower)
    # A power that rises waits for those of its passbands that fall.
    for powers in group.totals:
        for k in (k for k in powers if then[k] > now[k]):
            ahead[k] += (other for other in powers if then[other] < now[other])
    edits = []
    while waiting:
        names = sorted(dict.fromkeys(devices[i] for i in waiting), key=last.__contains__)
        free = {name: _free(name, waiting, ahead, devices) for name in names}
        # A device that is absent must not hold up what another can do without it.
        names = [name for name in names if free[name] and name not in last] or names
        whole = [n for n in names if len(free[n]) == sum(devices[i] == n for i in waiting)]
        edit = free[whole[0] if whole else max(names, key=lambda name: len(free[name]))]
        edits.append(edit)
        waiting = [i for i in waiting if i not in edit]
    return edits


def _free(
    device: str, waiting: list[int], ahead: dict[int, list[int]], devices: Sequence[str]
) -> list[int]:
    """This device's settings that have nobody else's still to go ahead of them."""
    free: list[int] = []
    blocked: set[int] = set()
    for i in waiting:
        if devices[i] == device and blocked.isdisjoint(ahead[i]):
            free.append(i)
        else:
            blocked.add(i)
    return free
