"""RunQueue setpoints into the distances that decide each subchannel's SNR.

The numerics work on *moves*: each laser's distance from its start, in GHz.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from supertune._model.plan import Frequencies, Plan

Floats = NDArray[np.float64]

# Figures in GHz are stated for this symbol rate, and grow with it.
_REFERENCE_GBD = 32.0


class Geometry:
    """The plan, seen from the start of a run."""

    def __init__(self, plan: Plan, start_mhz: Frequencies) -> None:
        self.plan, self.size = plan, plan.size
        self.rates_gbd = np.array(plan.symbol_rates_gbd, dtype=np.float64)
        self.scales = self.rates_gbd / _REFERENCE_GBD
        self._start_mhz = np.array(start_mhz, dtype=np.float64)
        low, high = plan.edges_mhz
        halves = np.pad(self.rates_gbd / 2, 1)
        spare = np.diff([low, *start_mhz, high]) / 1e3 - halves[1:] - halves[:-1]
        # [subchannel, side]: the free spectrum below and above each symbol-rate band.
        self.clearances_ghz = np.column_stack([spare[:-1], spare[1:]])
        # [subchannel, (room below, room above, own frequency), laser]
        own = np.eye(self.size)
        self.levers: Floats = np.stack(
            [own - np.eye(self.size, k=-1), np.eye(self.size, k=1) - own, own], axis=1
        )

    def moves_ghz(self, frequencies_mhz: Sequence[float] | Floats) -> Floats:
        return (np.asarray(frequencies_mhz, dtype=np.float64) - self._start_mhz) / 1e3

    def frequencies_mhz(self, moves_ghz: Floats) -> Floats:
        return self._start_mhz + 1e3 * moves_ghz

    def shifts_ghz(self, moves_ghz: Floats) -> Floats:
        """[..., laser, point] to [..., subchannel, lever, point]."""
        flat = self.levers.reshape(-1, self.size) @ moves_ghz
        return flat.reshape(*moves_ghz.shape[:-2], self.size, 3, -1)
