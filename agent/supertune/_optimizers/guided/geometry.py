"""Turns setpoints into the distances that decide each signal's SNR.

The numerics cover the signals that have a receiver, which come first in a group. They work on
*moves*: each of those lasers' distance from its start, in GHz.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from supertune._control.gate import Gate
from supertune._model.group import Group, Setpoints

Floats = NDArray[np.float64]

# Figures in GHz are stated for this symbol rate, and grow with it.
_REFERENCE_GBD = 32.0


class Geometry:
    """The plan, seen from the start of a run."""

    def __init__(self, group: Group, start_mhz: Setpoints) -> None:
        signals = [signal for signal in group.signals if signal.receiver]
        self.group, self.size = group, len(signals)
        self.passbands = [one for one in group.passbands if one.signals[-1] < self.size]
        self.rates_gbd = np.array([signal.symbol_rate_gbd for signal in signals], dtype=np.float64)
        self.roll_offs = np.array([signal.roll_off for signal in signals], dtype=np.float64)
        self.scales = self.rates_gbd / _REFERENCE_GBD
        self.start_mhz, self._start_mhz = start_mhz, self.own(start_mhz)
        # [side, signal, signal]: 1 for the neighbour below, and for the one above.
        self.neighbours = np.zeros((2, self.size, self.size))
        # [signal, side]: the free spectrum below and above each symbol-rate band.
        self.clearances_ghz = np.full((self.size, 2), np.inf)
        for i, way, number, other in (side for side in group.sides if side.signal < self.size):
            side, there_mhz = int(way > 0), group.passbands[number].edges_mhz[way > 0]
            if isinstance(other, int):
                there_mhz = start_mhz[other] - way * 500 * group.signals[other].symbol_rate_gbd
            elif other:
                there_mhz = other.frequency_mhz - way * 500 * other.symbol_rate_gbd
            clear_ghz = way * (there_mhz - start_mhz[i]) / 1e3 - self.rates_gbd[i] / 2
            if clear_ghz < self.clearances_ghz[i, side]:
                self.clearances_ghz[i, side] = clear_ghz
                self.neighbours[side, i] = [j == other for j in range(self.size)]
        # [signal, side]: 1 where it faces a filter's edge.
        self.edges: Floats = 1 - self.neighbours.sum(axis=2).T
        # [signal, (room below, room above, own frequency), laser]
        own = np.eye(self.size)
        self.levers: Floats = np.stack(
            [own - self.neighbours[0], self.neighbours[1] - own, own], axis=1
        )

    def own(self, values: ArrayLike) -> Floats:
        """Of values for each of the group's lasers or receivers, those that are covered."""
        return np.asarray(values, dtype=np.float64)[..., : self.size]

    def longest_steps_mhz(self, gate: Gate) -> Floats:
        """[(down, up), laser]"""
        return self.own([[gate.longest_step(i, way) for i in range(self.size)] for way in (-1, 1)])

    def moves_ghz(self, frequencies_mhz: ArrayLike) -> Floats:
        return (self.own(frequencies_mhz) - self._start_mhz) / 1e3

    def frequencies_mhz(self, moves_ghz: Floats) -> Floats:
        return self._start_mhz + 1e3 * moves_ghz

    def setpoints_mhz(self, own_mhz: Sequence[int], now_mhz: Setpoints) -> Setpoints:
        """For the whole group, with the lasers that are not covered where they are."""
        return (*own_mhz, *now_mhz[self.size :])

    def shifts_ghz(self, moves_ghz: Floats) -> Floats:
        """[..., laser, point] to [..., signal, lever, point]."""
        flat = self.levers.reshape(-1, self.size) @ moves_ghz
        return flat.reshape(*moves_ghz.shape[:-2], self.size, 3, -1)
