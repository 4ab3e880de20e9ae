"""Holds each passband's total launch power, so that the amplifiers see no change."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

from supertune._model.group import PER_DB, Group, Setpoints

# The promise is 0.1 dB. The rest is for a device that rounds what it shows.
_TOLERANCE = 0.095 * PER_DB
_SWEEPS = 40


@dataclass(frozen=True)
class Total:
    """Bounds on the sum of some powers, in their own unit."""

    settings: tuple[int, ...]
    # What the operator set.
    original: float
    low: float
    high: float

    @classmethod
    def of(cls, group: Group, settings: tuple[int, ...], home: Setpoints) -> Self:
        """Where home itself is off, a run may stay as far off, and no farther."""
        stated = zip(home, (setting.original for setting in group.settings), strict=True)
        total = cls.around(settings, [own if power is None else power for own, power in stated])
        found = total.at(home)
        return replace(total, low=min(total.low, found), high=max(total.high, found))

    @classmethod
    def around(cls, settings: tuple[int, ...], originals: Sequence[int]) -> Self:
        original = total_of([originals[k] for k in settings])
        return cls(settings, original, original - _TOLERANCE, original + _TOLERANCE)

    def at(self, powers: Sequence[float]) -> float:
        return total_of([powers[k] for k in self.settings])

    def surplus(self, powers: Sequence[float]) -> float:
        """How far over its bounds it is, or, if negative, under them."""
        total = self.at(powers)
        return total - min(max(total, self.low), self.high)


def rescaled(
    totals: Sequence[Total], wishes: Sequence[float], bounds: Mapping[int, tuple[int, int]]
) -> list[float]:
    """With each passband's powers shifted alike, within their bounds, to its original total."""
    powers = list(wishes)
    for _ in range(_SWEEPS):
        worst = 0.0
        for total in totals:
            worst = max(worst, abs(error := total.at(powers) - total.original))
            for k in total.settings:
                powers[k] = min(max(powers[k] - error, bounds[k][0]), bounds[k][1])
        if worst < 1:
            break
    return powers


def balanced(
    totals: Sequence[Total], at: Sequence[int], options: Mapping[int, Sequence[int]]
) -> Setpoints | None:
    """Near `at` with every total in bounds, each power at one of its options. None if not found."""
    powers = list(at)
    touching = {k: [total for total in totals if k in total.settings] for k in options}

    def gain(change: dict[int, int]) -> float:
        trial = [change.get(k, power) for k, power in enumerate(powers)]
        near = dict.fromkeys(total for k in change for total in touching[k])
        return sum(abs(total.surplus(powers)) - abs(total.surplus(trial)) for total in near)

    while broken := [total for total in totals if total.surplus(powers)]:
        singles = list(_next_options(broken[0], powers, options))
        best = max(singles, key=gain, default={})
        if gain(best) <= 0:
            # On a coarse grid, one step of a power is too much unless another goes the other way.
            pairs = (a | b for a, b in combinations(singles, 2))
            best = max(pairs, key=gain, default={})
        if gain(best) <= 1e-9:
            return None
        powers = [best.get(k, power) for k, power in enumerate(powers)]
    return tuple(powers)


def _next_options(
    total: Total, powers: Sequence[int], options: Mapping[int, Sequence[int]]
) -> Iterator[dict[int, int]]:
    for k in total.settings:
        below = [one for one in options[k] if one < powers[k]]
        above = [one for one in options[k] if one > powers[k]]
        yield from ({k: pick(side)} for pick, side in ((max, below), (min, above)) if side)


def total_of(powers: Sequence[float]) -> float:
    bel = 10 * PER_DB
    return bel * math.log10(math.fsum(10 ** (power / bel) for power in powers))
