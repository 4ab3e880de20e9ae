"""Turns setpoints into the distances and the ratios that decide each signal's SNR.

The numerics cover the signals that have a receiver, which come first in a group. They work on
*moves*: the distance of each of those lasers' settings from its start, in GHz and then in dB.

A *lever* is a sum of moves that one signal feels. There are five kinds, in this order:

    rooms      for each term, the room that it has gained
    places     for each signal, its own frequency
    powers     for each signal, its own power
    contrasts  for each term, the neighbour's power less the signal's own
    company    for each signal, the sum of its neighbours' powers

A group without powers has only the first two.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from supertune._control.gate import Gate
from supertune._model.group import PER_DB, Group, Setpoints
from supertune._optimizers.guided.sparse import Floats, Linear, matrix_of
from supertune._optimizers.guided.terms import Terms

# Figures in GHz are stated for this symbol rate, and grow with it.
_REFERENCE_GBD = 32.0
# Where such a figure is applied to a power, a GHz stands for this many dB.
_POWER_SCALE_DB = 0.6
# Powers that are set farther apart than this are taken to be levelled, or to suit other routes.
_MOST_UNEVEN_DB = 3.0


class Geometry:
    """The plan, seen from the start of a run."""

    def __init__(self, group: Group, start: Setpoints) -> None:
        signals = [signal for signal in group.signals if signal.receiver]
        self.group, self.start, self.size = group, start, len(signals)
        size, self.terms = self.size, Terms(group, start, self.size)
        self.passbands = [one for one in group.passbands if min(one.signals) < size]
        # [direction, signal]: each direction has a line and receivers of its own.
        lines: dict[str, list[int]] = {}
        for passband in self.passbands:
            lines.setdefault(passband.direction, []).extend(passband.signals)
        self.lines = np.array([np.isin(range(size), ones) for ones in lines.values()], dtype=float)
        self.is_network = len(self.passbands) > len(self.lines)
        self.rates_gbd = np.array([signal.symbol_rate_gbd for signal in signals], dtype=np.float64)
        self.roll_offs = np.array([signal.roll_off for signal in signals], dtype=np.float64)
        # For each move: the number of its setting, its laser, and its setting's units in one.
        self.settings = np.array(group.settings_of(range(size)))
        self.lasers = np.array(group.owners)[self.settings]
        self.is_power = np.arange(len(self.settings)) >= size
        self.has_powers = bool(self.is_power.any())
        self.units = np.where(self.is_power, PER_DB, 1e3)
        self.scales: Floats = self.rates_gbd[self.lasers] / _REFERENCE_GBD
        self.scales[size:] = _POWER_SCALE_DB
        self._start = self.pick(start)
        self._lay_out_levers()

    def own(self, values: ArrayLike) -> Floats:
        """Of values for each of the group's lasers or receivers, those that are covered."""
        return np.asarray(values, dtype=np.float64)[..., : self.size]

    def pick(self, values: ArrayLike) -> Floats:
        """Of values for each of the group's settings, those that are covered."""
        return np.asarray(values, dtype=np.float64)[..., self.settings]

    def longest_steps(self, gate: Gate) -> Floats:
        """[(down, up), setting], in the settings' units."""
        return np.array([[gate.longest_step(k, way) for k in self.settings] for way in (-1, 1)])

    def moves(self, setpoints: ArrayLike) -> Floats:
        """From setpoints of the whole group."""
        return self.moves_to(self.pick(setpoints))

    def moves_to(self, values: Floats) -> Floats:
        """From values of the settings that are covered."""
        return (values - self._start) / self.units

    def values(self, moves: Floats) -> Floats:
        return self._start + self.units * moves

    def setpoints(self, values: Floats, now: Sequence[int]) -> Setpoints:
        """For the whole group, with the settings that are not covered where they are."""
        whole = np.array(now)
        whole[self.settings] = np.rint(values)
        return tuple(whole.tolist())

    def _lay_out_levers(self) -> None:
        terms, size, count = self.terms, self.size, len(self.settings)
        each, powers = np.arange(size), self.has_powers
        owners = [terms.signals, each, *[each, terms.signals, each] * powers]
        ends = accumulate((len(ones) for ones in [*owners, (), (), ()][:5]), initial=0)
        self.rooms, self.places, self.powers, self.contrasts, self.company = (
            slice(*pair) for pair in pairwise(ends)
        )
        own, other = (
            matrix_of(1, range(terms.count), ones, (terms.count, size + 1))[:, :size]
            for ones in (terms.signals, terms.partners)
        )
        # [term, signal]: the neighbour's value less the signal's own, and the same for the room.
        self.across: csr_array = other - own
        self.widening = csr_array(self.across * terms.ways[:, None])
        frequencies = matrix_of(1, each, each, (size, count))
        blocks, origins = (
            [self.widening @ frequencies, frequencies],
            [terms.clearances_ghz, 0 * each],
        )
        self.densities_db = self._densities_db()
        if powers:
            by_laser = matrix_of(self.is_power, self.lasers, range(count), (size, count))
            for kind in (matrix_of(1, each, each, (size, size)), self.across, own.T @ other):
                blocks.append(kind @ by_laser)
                origins.append(kind @ self.densities_db)
        # [lever, setting], and for each lever its signal, its value at the start and its scale.
        self.levers: csr_array = vstack(blocks, format="csr")
        self.lever_signals = np.concatenate(owners)
        self.origins: Floats = np.concatenate(origins)
        self.lever_scales: Floats = self.scales[self.lever_signals]
        self.lever_scales[self.powers.start :] = _POWER_SCALE_DB
        # [..., setting, point] to [..., lever, point].
        self.shifts = Linear(self.levers)
        # Sums for each signal: over its terms, and over its rooms, its place and its power.
        self.sum_terms = Linear.summing(terms.signals, size)
        self.sum_own = Linear.summing(self.lever_signals[: self.powers.stop], size)

    def _densities_db(self) -> Floats:
        """Each signal's stated power per GHz, against its direction's. 0 where none is stated."""
        lasers, densities_db = self.lasers[self.size :], np.zeros(self.size)
        stated_db = self._start[self.size :] / PER_DB - 10 * np.log10(self.rates_gbd[lasers])
        for line in self.lines[:, lasers] > 0:
            if line.any():
                densities_db[lasers[line]] = stated_db[line] - stated_db[line].mean()
        return densities_db.clip(-_MOST_UNEVEN_DB, _MOST_UNEVEN_DB)
