"""What an optimiser of one's own is written against. These three names are public."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable


@dataclass(frozen=True)
class SearchSpace:
    """The settings of one run: each channel's frequency in MHz, and then any powers in dBm."""

    # One value for each setting. One that may not move has its start as both bounds.
    start: list[float]
    lowest: list[float]
    highest: list[float]
    # The most that it moves between two measurements. Infinite where it is out of service.
    max_step: list[float]
    resolution: list[float]
    # "MHz" or "dBm".
    units: list[str]
    # The index of its channel.
    channels: list[int]
    # Each pair of channels that lie side by side under a filter, the lower first.
    neighbours: list[tuple[int, int]]
    # One for each of a reading's SNRs; -inf for none. Crossing one ends the run.
    floors_db: list[float]
    # "min" or "mean".
    objective: str
    tolerance_db: float
    seed: int


@dataclass(frozen=True)
class Readout:
    """One measurement."""

    # Where the lasers really were, which the safety gate may have changed from what was asked.
    settings: list[float]
    # One for each channel, and then for any receivers that are only watched.
    snr_db: list[float]
    # The figure to raise.
    objective_db: float


@runtime_checkable
class AskTell(Protocol):
    """An optimiser. It only suggests, so the limits, floors and budgets hold whatever it asks."""

    def start(self, space: SearchSpace, /) -> None:
        """A run begins."""

    def tell(self, readout: Readout, /) -> None:
        """Take in a measurement: the start's, one that was asked for, or a stop on the way."""

    def ask(self) -> Sequence[float] | None:
        """The settings to measure next, or None to end on the best that was measured."""
