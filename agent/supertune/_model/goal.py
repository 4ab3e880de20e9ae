"""What a run raises."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Objective = Literal["min", "mean"]

# Under `min`, the better direction counts this much beside the worse, so that it is tuned too.
OTHER_DIRECTION_WEIGHT = 0.5


@dataclass(frozen=True)
class Goal:
    """The figure to raise: the least or the mean margin over each required SNR."""

    objective: Objective
    required_snr_db: tuple[float, ...]
    # The scored signals of each direction.
    directions: tuple[tuple[int, ...], ...]

    def value_db(self, snr_db: Sequence[float], signals: Sequence[int] | None = None) -> float:
        """Over these signals, or over all that are scored."""
        signals = range(len(self.required_snr_db)) if signals is None else signals
        margins = [snr_db[i] - self.required_snr_db[i] for i in signals]
        return min(margins) if self.objective == "min" else sum(margins) / len(margins)

    def by_direction_db(self, snr_db: Sequence[float]) -> list[float]:
        return [self.value_db(snr_db, signals) for signals in self.directions]

    def rank_db(self, snr_db: Sequence[float]) -> float:
        """What configurations are compared by. With one direction it is the objective."""
        weight = OTHER_DIRECTION_WEIGHT
        return (1 - weight) * self.value_db(snr_db) + weight * sum(self.by_direction_db(snr_db))
