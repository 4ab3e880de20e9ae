"""Splits a move into device edits, in an order that never tightens a gap on the way."""

from collections.abc import Sequence

from supertune._control.gate import safe_order
from supertune._model.plan import Frequencies


def plan_edits(now: Frequencies, then: Frequencies, devices: Sequence[str]) -> list[list[int]]:
    """The lasers of each edit, in order. `devices` names each laser's device.

    A device gets one edit, unless its lasers and another device's have to take turns to
    clear the way for each other. Then safety comes first, and it gets several.
    """
    waiting = safe_order(now, then)
    edits = []
    while waiting:
        names = list(dict.fromkeys(devices[i] for i in waiting))
        free = {name: _free(name, waiting, now, then, devices) for name in names}
        whole = [n for n in names if len(free[n]) == sum(devices[i] == n for i in waiting)]
        edit = free[whole[0] if whole else max(names, key=lambda name: len(free[name]))]
        edits.append(edit)
        waiting = [i for i in waiting if i not in edit]
    return edits


def _free(
    device: str, waiting: list[int], now: Frequencies, then: Frequencies, devices: Sequence[str]
) -> list[int]:
    """This device's lasers that have nobody else's still to go ahead of them."""
    free: list[int] = []
    blocked_ways = set()
    for i in waiting:
        going_up = then[i] > now[i]
        ahead = i + 1 if going_up else i - 1
        if devices[i] == device and (ahead, going_up) not in blocked_ways:
            free.append(i)
        else:
            blocked_ways.add((i, going_up))
    return free
