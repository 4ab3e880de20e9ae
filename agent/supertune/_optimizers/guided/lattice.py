"""Chooses among a few settable frequencies for each laser.

A subchannel's SNR depends on its own laser and the two beside it, so dynamic programming along
the chain finds the best of all combinations, whatever the lasers' resolutions.
"""

import numpy as np

from supertune._control.gate import Gate
from supertune._model.plan import Frequencies
from supertune._optimizers.guided.geometry import Floats, Geometry

FORBIDDEN = 1e12
# Lays one value for each subchannel over all of its combinations.
EACH = np.s_[:, None, None, None]


def joined(pairs: Floats) -> Floats:
    """Sum values [..., lever, choice, choice] over levers, into [..., below, own, above]."""
    return np.asarray(pairs[..., 0, :, :, None] + pairs[..., 1:, None, :, :].sum(axis=-4))


class Lattice:
    """Every combination of the choices."""

    def __init__(self, geometry: Geometry, gate: Gate, choices_mhz: Floats) -> None:
        """`choices_mhz` is [choice, laser]."""
        self._choices_mhz, self._count = choices_mhz, len(choices_mhz)
        moves = np.pad(geometry.moves_ghz(choices_mhz).T, [(1, 1), (0, 0)])
        gaps = moves[1:, None, :] - moves[:-1, :, None]
        own = np.broadcast_to(moves[1:-1, :, None], gaps[1:].shape)
        # [subchannel, lever, choice, choice]: the choices are (below, own) for the first
        # lever, and (own, above) for the other two.
        self.pairs_ghz = np.stack([gaps[:-1], gaps[1:], own], axis=1)
        gaps_mhz = choices_mhz.T[1:, None, :] - choices_mhz.T[:-1, :, None]
        self._crowded = gaps_mhz < np.array(gate.min_gaps_mhz)[:, None, None]

    def cheapest(self, costs: Floats) -> Frequencies:
        """The configuration with the least sum of costs [subchannel, below, own, above]."""
        tables = costs.copy()
        tables[1:] += FORBIDDEN * self._crowded[..., None]
        so_far, came_from = np.zeros((self._count, self._count)), []
        for table in tables:
            totals = so_far[:, :, None] + table
            so_far = totals.min(axis=0)
            came_from.append(totals.argmin(axis=0))
        own, above = divmod(int(so_far.argmin()), self._count)
        chosen = []
        for laser in reversed(range(len(tables))):
            chosen.append(round(self._choices_mhz[own, laser]))
            own, above = came_from[laser][own, above], own
        return tuple(reversed(chosen))
