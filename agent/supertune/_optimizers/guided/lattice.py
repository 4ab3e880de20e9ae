"""Chooses among a few settable frequencies for each laser.

A subchannel's SNR depends on its own laser and the two beside it, so dynamic programming along
the chain finds the best of all combinations, whatever the lasers' resolutions.
"""

import numpy as np

from supertune._control.gate import Gate
from supertune._model.group import Setpoints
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
        # Lasers that follow others take the same choice, so the passbands are then one chain.
        is_linked = any(tie.follows for tie in gate.ties)
        self._chains = len(geometry.passbands) if is_linked else 1
        self._is_chain = not (geometry.neighbours[0] * (1 - np.eye(geometry.size, k=-1))).any()
        self._is_chain &= (geometry.neighbours[0] == geometry.neighbours[1].T).all()
        moves = geometry.moves_ghz(choices_mhz).T
        below, above = geometry.neighbours @ moves
        gaps_below = moves[:, None, :] - below[:, :, None]
        gaps_above = above[:, None, :] - moves[:, :, None]
        # [signal, lever, choice, choice]: the choices are (below, own) for the first
        # lever, and (own, above) for the other two.
        own = np.broadcast_to(moves[:, :, None], gaps_above.shape)
        self.pairs_ghz = np.stack([gaps_below, gaps_above, own], axis=1)
        self._crowded = np.zeros_like(gaps_below)
        for lower, upper, least_mhz in (gap for gap in gate.gaps if gap.upper < geometry.size):
            self._crowded[upper] = choices_mhz[:, upper] - choices_mhz[:, lower, None] < least_mhz

    def cheapest(self, costs: Floats) -> Setpoints:
        """The configuration with the least sum of costs [subchannel, below, own, above]."""
        tables = costs + FORBIDDEN * self._crowded[..., None]
        if not self._is_chain:
            choice = np.einsum("nccc->c", tables)[1:].argmin() + 1
            choice *= tables[:, choice, choice, choice].max() < FORBIDDEN
            return tuple(round(mhz) for mhz in self._choices_mhz[choice])
        tables = tables.reshape(self._chains, -1, *tables.shape[1:]).sum(axis=0)
        so_far, came_from = np.zeros((self._count, self._count)), []
        for table in tables:
            totals = so_far[:, :, None] + table
            so_far = totals.min(axis=0)
            came_from.append(totals.argmin(axis=0))
        own, above = divmod(int(so_far.argmin()), self._count)
        chosen: list[int] = []
        for laser in reversed(range(len(tables))):
            chosen.insert(0, own)
            own, above = came_from[laser][own, above], own
        return tuple(round(self._choices_mhz[c, i]) for i, c in enumerate(chosen * self._chains))
