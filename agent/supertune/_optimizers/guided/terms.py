"""What each signal has beside it. Every distinct neighbour and every filter edge is a *term*."""

from collections import defaultdict

import numpy as np

from supertune._model.group import Group, Setpoints, Side
from supertune._optimizers.guided.sparse import Floats


class Terms:
    """Each array has a value for each term of the first `size` signals."""

    def __init__(self, group: Group, start: Setpoints, size: int) -> None:
        shared: dict[object, list[Side]] = defaultdict(list)
        for side in sorted(group.sides, key=lambda side: side[:3]):
            if side.signal < size:
                edge = side.passband if side.faces is None else None
                shared[side.signal, side.way, side.faces, edge].append(side)
        sides = [first for first, *_ in shared.values()]
        self.count = len(sides)
        self.signals, self.ways, self.passbands = np.array([side[:3] for side in sides]).T
        # How many passbands have the pair side by side.
        self.shares = np.array([len(ones) for ones in shared.values()])
        self.is_edge = np.array([side.faces is None for side in sides])
        # The neighbour, where it is one of these signals. Elsewhere it is `size`.
        self.partners = np.array(
            [min(side.faces, size) if isinstance(side.faces, int) else size for side in sides]
        )
        self.is_pair = self.partners < size
        # A neighbour that never moves, and whose receiver is unseen.
        self.is_foreign = ~self.is_pair & ~self.is_edge
        facing = np.array([_facing(group, start, side) for side in sides]).T
        # The free spectrum beside the symbol-rate band at the start, and the neighbour's roll-off.
        self.clearances_ghz: Floats = facing[0]
        self.facing_skirts_ghz: Floats = facing[1]


def _facing(group: Group, start: Setpoints, side: Side) -> tuple[float, float]:
    i, way, passband, other = side
    if other is None:
        there_mhz, rate_gbd, roll_off = group.passbands[passband].edges_mhz[way > 0], 0.0, 0.0
    else:
        there_mhz = start[other] if isinstance(other, int) else other.frequency_mhz
        signal = group.signals[other] if isinstance(other, int) else other
        rate_gbd, roll_off = signal.symbol_rate_gbd, signal.roll_off
    apart_ghz = way * (there_mhz - start[i]) / 1e3
    return apart_ghz - (rate_gbd + group.signals[i].symbol_rate_gbd) / 2, rate_gbd * roll_off
