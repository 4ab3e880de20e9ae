"""The safety gate: every setpoint passes through here on its way to a laser."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from supertune._model.plan import Frequencies, Plan
from supertune_common.errors import UnsafeError


@dataclass(frozen=True)
class Gate:
    """Where each laser may be, and how far it may go in one write."""

    lowest_mhz: tuple[int, ...]
    highest_mhz: tuple[int, ...]
    min_gaps_mhz: tuple[int, ...]
    resolutions_mhz: tuple[int, ...]
    max_step_mhz: int
    # The way back stays open even where a device was found off its grid.
    home_mhz: Frequencies = ()

    @classmethod
    def for_plan(
        cls,
        plan: Plan,
        planned_mhz: Sequence[int],
        ranges_mhz: Sequence[int],
        resolutions_mhz: Sequence[int],
        max_step_mhz: int,
    ) -> Self:
        """Gaps keep half the (larger) symbol rate, and filter edges a quarter."""
        rates_mhz = [rate * 1000 for rate in plan.symbol_rates_gbd]
        low_edge, high_edge = plan.edges_mhz
        lasers = list(zip(planned_mhz, ranges_mhz, rates_mhz, strict=True))
        return cls(
            tuple(max(f - reach, math.ceil(low_edge + rate / 4)) for f, reach, rate in lasers),
            tuple(min(f + reach, math.floor(high_edge - rate / 4)) for f, reach, rate in lasers),
            tuple(math.ceil(max(pair) / 2) for pair in pairwise(rates_mhz)),
            tuple(resolutions_mhz),
            max_step_mhz,
        )

    def starting_at(self, home_mhz: Frequencies) -> Self:
        """The gate for a run from here. A laser whose finest step is too long stays put."""
        coarse = [i for i, step in enumerate(self.resolutions_mhz) if step > self.max_step_mhz]
        pins = {i: (home_mhz[i], home_mhz[i]) for i in coarse}
        return replace(self, home_mhz=home_mhz).narrowed(pins)

    def narrowed(self, bounds_mhz: Mapping[int, tuple[int, int]]) -> Self:
        """A gate that also keeps these lasers within these bounds. It is never wider."""
        lowest, highest = list(self.lowest_mhz), list(self.highest_mhz)
        for i, (low, high) in bounds_mhz.items():
            lowest[i], highest[i] = max(lowest[i], low), min(highest[i], high)
        return replace(self, lowest_mhz=tuple(lowest), highest_mhz=tuple(highest))

    def violations(self, at: Frequencies) -> Iterator[tuple[int, str]]:
        """Each laser that is outside the limits here, and how."""
        for i, frequency in enumerate(at):
            if self._excess(i, frequency):
                limits = f"{self.lowest_mhz[i]} to {self.highest_mhz[i]} MHz"
                yield i, f"{frequency} MHz is outside what its range and filter allow ({limits})"
            if i and (gap := frequency - at[i - 1]) < (least := self.min_gaps_mhz[i - 1]):
                yield i, f"is {gap} MHz above its neighbour; half the symbol rate is {least} MHz"

    def check(self, now: Frequencies, then: Frequencies) -> None:
        """Refuse a write that breaks a limit. One that is broken already may only get better."""
        for i, (old, new) in enumerate(zip(now, then, strict=True)):
            if abs(new - old) > self.max_step_mhz:
                why = f"is more than max_step, {self.max_step_mhz} MHz"
            elif self._excess(i, new) > self._excess(i, old):
                why = "leaves its range"
            elif new != old and not self._is_settable(i, new):
                why = f"is off its resolution of {self.resolutions_mhz[i]} MHz"
            elif i and new - then[i - 1] < min(self.min_gaps_mhz[i - 1], old - now[i - 1]):
                why = "ends too close to its lower neighbour"
            else:
                continue
            raise UnsafeError(f"refused: subchannel {i + 1} from {old} to {new} MHz {why}")

    def nearest(self, now: Frequencies, wanted: Sequence[float]) -> Frequencies:
        """The allowed configuration that is closest to a wish, however wild."""
        if len(wanted) != len(now):
            return now
        snapped = [self._snap(i, now[i], wish) for i, wish in enumerate(wanted)]
        return self._advance(now, snapped, self.min_gaps_mhz)

    def hop(self, now: Frequencies, target: Frequencies) -> Frequencies:
        """The next stop on the straight way to `target`, at most `max_step` off.

        SNR is close to concave, so a straight way is nowhere much worse than its ends.
        """
        distances = [end - start for start, end in zip(now, target, strict=True)]
        if max(map(abs, distances)) <= self.max_step_mhz:
            return target
        strides = [max(self.max_step_mhz // grid * grid, 1) for grid in self.resolutions_mhz]
        hops = max(-(-abs(d) // stride) for d, stride in zip(distances, strides, strict=True))
        wishes = [self._share(i, now[i], target[i], hops) for i in range(len(now))]
        gaps = [min(now[i + 1] - now[i], target[i + 1] - target[i]) for i in range(len(now) - 1)]
        return self._advance(now, wishes, gaps)

    def _excess(self, i: int, frequency: int) -> int:
        return max(self.lowest_mhz[i] - frequency, frequency - self.highest_mhz[i], 0)

    def _is_settable(self, i: int, frequency: float) -> bool:
        return frequency % self.resolutions_mhz[i] == 0 or frequency in self.home_mhz[i : i + 1]

    def _snap(self, i: int, now: int, wish: float) -> int:
        if wish == now or not -math.inf < wish < math.inf:
            return now
        low, high, grid = self.lowest_mhz[i], self.highest_mhz[i], self.resolutions_mhz[i]
        if low <= wish <= high and self._is_settable(i, wish):
            return int(wish)
        first, last = -(-low // grid), high // grid
        return min(max(round(wish / grid), first), last) * grid if first <= last else now

    def _share(self, i: int, now: int, target: int, hops: int) -> int:
        sign, grid = (1 if target > now else -1), self.resolutions_mhz[i]
        # Mirrored, so that the laser moves up: round up to make progress, but not past a limit.
        share = sign * now + -(-abs(target - now) // hops)
        stop = min(-(-share // grid) * grid, sign * target)
        if stop - sign * now > self.max_step_mhz:
            stop = max((sign * now + self.max_step_mhz) // grid * grid, sign * now)
        return sign * stop

    def _advance(self, now: Frequencies, wishes: list[int], gaps: Sequence[int]) -> Frequencies:
        """Move each laser towards its wish, as far as its neighbour leaves room."""
        at = list(now)
        for i in safe_order(now, wishes):
            grid, wish = self.resolutions_mhz[i], wishes[i]
            if wish > at[i] and i + 1 < len(at) and wish > (room := at[i + 1] - gaps[i]):
                wish = max(room // grid * grid, at[i])
            elif wish < at[i] and i and wish < (room := at[i - 1] + gaps[i - 1]):
                wish = min(-(-room // grid) * grid, at[i])
            at[i] = wish
        return tuple(at)


def safe_order(now: Sequence[int], then: Sequence[int]) -> list[int]:
    """The lasers that move: those going up, highest first, then those going down, lowest first.

    Written in this order, no gap is ever tighter than at the start or the end.
    """
    indexes = range(len(now))
    up = [i for i in reversed(indexes) if then[i] > now[i]]
    return up + [i for i in indexes if then[i] < now[i]]
