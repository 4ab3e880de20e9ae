"""What an operator knows about a superchannel, and what they want from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# One setpoint for each laser, in MHz, lowest first.
Frequencies = tuple[int, ...]
Objective = Literal["min", "mean"]

MAX_SUBCHANNELS = 32


@dataclass(frozen=True)
class Plan:
    """The filter and the subchannels under it, as designed."""

    center_mhz: int
    width_mhz: int
    symbol_rates_gbd: tuple[float, ...]
    roll_offs: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.symbol_rates_gbd)

    @property
    def edges_mhz(self) -> tuple[float, float]:
        return self.center_mhz - self.width_mhz / 2, self.center_mhz + self.width_mhz / 2


@dataclass(frozen=True)
class Goal:
    """The figure to raise: the least or the mean margin over each required SNR."""

    objective: Objective
    required_snr_db: tuple[float, ...]

    def value_db(self, snr_db: Sequence[float]) -> float:
        margins = [snr - need for snr, need in zip(snr_db, self.required_snr_db, strict=True)]
        return min(margins) if self.objective == "min" else sum(margins) / len(margins)
