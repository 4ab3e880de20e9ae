"""The safety gate: every setpoint of every laser passes through here on its way to a device."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from supertune._control.totals import Total, balanced, rescaled
from supertune._control.write_order import safe_order
from supertune._model.group import ForeignSignal, Group, Setpoints
from supertune_common.errors import UnsafeError

_ANY_LENGTH = 10**9


class Gap(NamedTuple):
    lower: int
    upper: int
    least_mhz: int

    def width_mhz(self, at: Sequence[int]) -> int:
        return at[self.upper] - at[self.lower]


class TieBounds(NamedTuple):
    """Bounds on one laser's setpoint less another's.

    The two are on different devices, and either may move, lag or be undone alone. So the bounds
    hold with one laser moved and the other not, whichever it is. Out of service they hold only
    where a move ends.
    """

    first: int
    second: int
    low_mhz: int
    high_mhz: int
    # The second laser then keeps its offset at home, and the bounds are for how far it may lag.
    follows: bool = False

    def difference_mhz(self, at: Sequence[int]) -> int:
        return at[self.first] - at[self.second]

    def excess_mhz(self, at: Sequence[int]) -> int:
        return _excess(self.difference_mhz(at), self.low_mhz, self.high_mhz)


@dataclass(frozen=True)
class Gate:
    """Where each setting may be, and how far it may go in one write."""

    group: Group
    lowest: tuple[int, ...]
    highest: tuple[int, ...]
    resolutions: tuple[int, ...]
    max_steps: tuple[int, ...]
    gaps: tuple[Gap, ...]
    ties: tuple[TieBounds, ...] = ()
    # The way back stays open even where a device was found off its grid.
    home: Setpoints = ()
    totals: tuple[Total, ...] = ()

    @classmethod
    def for_group(cls, group: Group) -> Self:
        """Gaps keep half the (larger) symbol rate, and filter edges a quarter."""
        settings = group.settings
        rates_mhz = [signal.symbol_rate_gbd * 1000 for signal in group.signals]
        gate = cls(
            group,
            tuple(setting.bounds[0] for setting in settings),
            tuple(setting.bounds[1] for setting in settings),
            tuple(setting.resolution for setting in settings),
            tuple(setting.max_step for setting in settings),
            tuple(
                Gap(lower, upper, math.ceil(max(rates_mhz[lower], rates_mhz[upper]) / 2))
                for lower, upper in group.neighbours
            ),
        )
        for passband in group.passbands:
            low, high = passband.edges_mhz
            margins = {i: rates_mhz[i] / 4 for i in passband.signals}
            gate = gate.narrowed(
                {i: (math.ceil(low + m), math.floor(high - m)) for i, m in margins.items()}
            )
        for i, way, _, other in group.sides:
            if isinstance(other, ForeignSignal):
                gap = math.ceil(max(rates_mhz[i], other.symbol_rate_gbd * 1000) / 2)
                limit = other.frequency_mhz - way * gap
                gate = gate.narrowed({i: (0, limit) if way > 0 else (limit, gate.highest[i])})
        return gate

    @property
    def movable(self) -> list[int]:
        """The settings that an optimiser can steer: not pinned, and not following another."""
        followers = {tie.second for tie in self.ties if tie.follows}
        bounds = enumerate(zip(self.lowest, self.highest, strict=True))
        return [i for i, (low, high) in bounds if low < high and i not in followers]

    @property
    def _ties_between_writes(self) -> tuple[TieBounds, ...]:
        return self.ties if self.group.is_in_service else ()

    def longest_step(self, i: int, way: float) -> int:
        """The longest step of a setting: upwards if `way` is positive, and else downwards."""
        sides = self.group.guarded_sides[self.group.owners[i]]
        # A change of power is felt on both sides.
        is_guarded = sides[way > 0] if i < len(self.group.lasers) else any(sides)
        return self.max_steps[i] if is_guarded else _ANY_LENGTH

    def is_too_coarse(self, i: int, grid: int) -> bool:
        """Whether one step of this grid is too long, there or back."""
        return grid > min(self.longest_step(i, -1), self.longest_step(i, 1))

    def starting_at(self, home: Setpoints) -> Self:
        """The gate for a run from here. A setting whose finest step is too long stays put."""
        stays = [setting.is_left_alone for setting in self.group.settings]
        lowest, highest = (
            tuple(home[i] if stays[i] else bound for i, bound in enumerate(bounds))
            for bounds in (self.lowest, self.highest)
        )
        pins = {
            i: (home[i], home[i])
            for i, grid in enumerate(self.resolutions)
            if self.group.laser_of(i).is_pinned or self.is_too_coarse(i, grid)
        }
        totals = tuple(Total.of(self.group, powers, home) for powers in self.group.totals)
        gate = replace(self, lowest=lowest, highest=highest, home=home, totals=totals)
        return gate.narrowed(pins)

    def narrowed(self, bounds: Mapping[int, tuple[int, int]]) -> Self:
        """A gate that also keeps these settings within these bounds. It is never wider."""
        lowest, highest = list(self.lowest), list(self.highest)
        for i, (low, high) in bounds.items():
            lowest[i], highest[i] = max(lowest[i], low), min(highest[i], high)
        return replace(self, lowest=tuple(lowest), highest=tuple(highest))

    def open_to_home(self) -> Self:
        """For the way back, which a plan that has changed since the run must not close."""
        home = self.home
        return replace(
            self,
            lowest=tuple(map(min, self.lowest, home)),
            highest=tuple(map(max, self.highest, home)),
            gaps=tuple(
                g._replace(least_mhz=min(g.least_mhz, g.width_mhz(home))) for g in self.gaps
            ),
        )

    def violations(self, at: Setpoints) -> Iterator[tuple[int, str]]:
        """Each setting that is outside the limits here, and how. `at` may be cut short."""
        for i, value in enumerate(at):
            if self._excess(i, value):
                show, is_power = self.group.settings[i].show, i >= len(self.group.lasers)
                limits = f"{show(self.lowest[i]).split()[0]} to {show(self.highest[i])}"
                what = "power_range allows" if is_power else "range and filter allow"
                yield i, f"{show(value)} is outside what its {what} ({limits})"
            for gap in (gap for gap in self.gaps if gap.upper == i):
                if (width := gap.width_mhz(at)) < gap.least_mhz:
                    half = f"half the symbol rate is {gap.least_mhz} MHz"
                    yield i, f"is {width} MHz above its neighbour; {half}"

    def check(self, now: Setpoints, then: Setpoints) -> None:
        """Refuse a write that breaks a limit. One that is broken already may only get better."""
        for i, why in self._breaches(now, then):
            name, show = self.group.laser_of(i).name, self.group.settings[i].show
            change = f"from {show(now[i]).split()[0]} to {show(then[i])}"
            raise UnsafeError(f"refused: {name} {change} {why}")

    def survives_undo(self, now: Setpoints, then: Setpoints, i: int, old: int) -> bool:
        """Whether gaps and ties hold if setting `i` falls back to this during a move."""
        early, late = ((*at[:i], old, *at[i + 1 :]) for at in (now, then))
        gaps = (gap for gap in self.gaps if i in gap[:2])
        ties = (tie for tie in self._ties_between_writes if i in tie[:2])
        return all(
            gap.width_mhz(late) >= min(gap.least_mhz, gap.width_mhz(early)) for gap in gaps
        ) and all(tie.excess_mhz(late) <= tie.excess_mhz(early) for tie in ties)

    def overloads(self, now: Setpoints, then: Setpoints) -> Iterator[Total]:
        """The totals that a write would take over their limit, or farther over it."""
        return (one for one in self.totals if one.surplus(then) > max(one.surplus(now), 0))

    def holds_totals(self, at: Setpoints) -> bool:
        return not any(total.surplus(at) for total in self.totals)

    def holds_ties(self, at: Setpoints) -> bool:
        """Whether a run may end here, as far as the ties go."""
        # A tie to an oscillator that is none of ours is held by narrowing the laser's range.
        alone = (tie.signal for tie in self.group.ties if tie.oscillator is None)
        excess = (*(t.excess_mhz(at) for t in self.ties), *(self._excess(i, at[i]) for i in alone))
        return self.followed(at) == at and not any(excess)

    def followed(self, at: Sequence[int]) -> Setpoints:
        """With each follower at its fixed offset, to the nearest of its own grid.

        The offset is the pair's difference at home, rounded to that grid. It is the same wherever
        the pair has gone, so no error adds up from run to run.
        """
        result, home = list(at), self.home
        for leader, i, *_ in (tie for tie in self.ties if tie.follows):
            grid = self.resolutions[i]
            offset = rounded(home[leader] - home[i], grid)
            is_home = at[leader] == home[leader]
            result[i] = home[i] if is_home else rounded(at[leader], grid) - offset
        return tuple(result)

    def nearest(self, now: Setpoints, wanted: Sequence[float]) -> Setpoints:
        """The allowed configuration that is closest to a wish, however wild."""
        if len(wanted) != len(now):
            return now
        wishes = self._within_totals(now, [self._snap(i, now[i], w) for i, w in enumerate(wanted)])
        # Each pass takes wishes back towards `now`, which holds every limit, so this ends.
        while True:
            at = self._advance(now, self.followed(wishes), self.gaps)
            aligned, before, wishes = self.followed(at), wishes, list(at)
            for tie in self.ties:
                if not tie.follows:
                    self._give_way(tie, now, wishes)
                elif at[tie.second] != aligned[tie.second] and at[tie.first] == before[tie.first]:
                    wishes[tie.first] = now[tie.first]
            if wishes == before:
                return at

    def hop(self, now: Setpoints, target: Setpoints) -> Setpoints:
        """The next stop on the way to `target`: straight, but for a tie that makes a laser wait.

        SNR is close to concave, so a straight way is nowhere much worse than its ends.
        """
        moves = [end - start for start, end in zip(now, target, strict=True)]
        wishes, ties = list(target), self._ties_between_writes
        if any(abs(move) > self.longest_step(i, move) for i, move in enumerate(moves)):
            hops = max(
                -(-abs(move) // max(self._stride(i, move), 1)) for i, move in enumerate(moves)
            )
            wishes = [self._share(i, now[i], target[i], hops) for i in range(len(now))]
            # Each setting's share is rounded to its own grid, and this stop may be measured.
            for tie in (tie for tie in self.ties if not ties and not tie.follows):
                self._give_way(tie, now, wishes)
        gaps = [g._replace(least_mhz=min(g.width_mhz(now), g.width_mhz(target))) for g in self.gaps]
        stop = self._advance(now, self._balanced_hop(now, target, wishes), gaps, ties)
        if not any(tie.follows for tie in self.ties):
            return stop
        aligned = list(self.followed(stop))
        for leader, i, *_ in (tie for tie in self.ties if tie.follows):
            low, high = sorted((now[i], target[i]))
            wish = target[i] if stop[leader] == target[leader] else min(max(aligned[i], low), high)
            aligned[i] = self._share(i, now[i], wish, 1)
        # Rounding may close a gap between followers by a little more than a straight line would.
        gaps = [min(pair) for pair in zip(gaps, self.gaps, strict=True)]
        return self._advance(now, aligned, gaps, ties)

    def hops(self, now: Setpoints, target: Setpoints) -> int:
        """How many moves the way to `target` takes."""
        return sum(1 for _ in self._stops(now, target))

    def holds_totals_on_way(self, now: Setpoints, target: Setpoints) -> bool:
        """On a coarse grid, powers that are over a step away may have no such stop between."""
        return not self.totals or all(map(self.holds_totals, self._stops(now, target)))

    def within_ties(self, now: Setpoints, wishes: Sequence[int]) -> Setpoints:
        """As much of one move as the ties allow. Any part of that move holds them too."""
        return self._advance(now, wishes, (), self.ties)

    def _stops(self, now: Setpoints, target: Setpoints) -> Iterator[Setpoints]:
        while now != target and (stop := self.hop(now, target)) != now:
            yield (now := stop)

    def _breaches(self, now: Setpoints, then: Setpoints) -> Iterator[tuple[int, str]]:
        for i, (old, new) in enumerate(zip(now, then, strict=True)):
            setting = self.group.settings[i]
            if new != old and setting.bar:
                yield i, f"is not allowed: {setting.bar}"
            if abs(new - old) > self.longest_step(i, new - old):
                key = "max_step" if setting.kind == "frequency" else "max_power_step"
                yield i, f"is more than {key}, {setting.show_span(self.max_steps[i])}"
            if self._excess(i, new) > self._excess(i, old):
                yield i, "leaves its range"
            if new != old and not self._is_settable(i, new):
                yield i, f"is off its resolution of {setting.show_span(self.resolutions[i])}"
        for total in self.overloads(now, then):
            raised = max(total.settings, key=lambda k: then[k] - now[k])
            yield raised, "takes its passband's total power over what the operator set"
        for gap in self.gaps:
            if gap.width_mhz(then) < min(gap.least_mhz, gap.width_mhz(now)):
                yield gap.upper, "ends too close to its lower neighbour"
        for tie in self._ties_between_writes:
            if tie.excess_mhz(then) > tie.excess_mhz(now):
                yield tie.second, "ends too far from the laser that it is tied to"

    def _within_totals(self, now: Setpoints, wishes: list[int]) -> list[int]:
        """A wish for more or less power in all keeps only its differences."""
        if self.holds_totals(tuple(wishes)):
            return wishes
        powers, movable = self.group.powers.values(), set(self.movable)
        bounds = {
            k: (self.lowest[k], self.highest[k]) if k in movable else (now[k], now[k])
            for k in powers
        }
        level = rescaled(self.totals, wishes, bounds)
        at = [self._snap(k, now[k], wish) for k, wish in enumerate(level)]
        options = {k: self._options(k, now[k], *bounds[k]) for k in powers}
        size = len(self.group.lasers)
        return list(balanced(self.totals, at, options) or (*wishes[:size], *now[size:]))

    def _balanced_hop(self, now: Setpoints, target: Setpoints, wishes: list[int]) -> Sequence[int]:
        """A way that is straight in dB loses total power in the middle, and rounding adds more."""
        if self.holds_totals(tuple(wishes)):
            return wishes
        size = len(self.group.lasers)
        ends = {k: self._share(k, now[k], target[k], 1) for k in self.group.powers.values()}
        options = {
            k: [*self._options(k, now[k], *sorted((now[k], end))), end] for k, end in ends.items()
        }
        if (stop := balanced(self.totals, wishes, options)) and stop != now:
            return stop
        # No grid point holds every total, so they are left too low for one step, never too high.
        stop = (*wishes[:size], *ends.values())
        is_too_high = any(total.surplus(stop) > 0 for total in self.totals)
        lowered = (*wishes[:size], *map(min, now[size:], stop[size:]))
        return lowered if is_too_high and lowered != now else stop

    def _options(self, i: int, now: int, low: int, high: int) -> list[int]:
        grid = self.resolutions[i]
        return [now, *range(-(-low // grid) * grid, high + 1, grid)]

    def _excess(self, i: int, value: int) -> int:
        return _excess(value, self.lowest[i], self.highest[i])

    def _stride(self, i: int, way: int) -> int:
        return self.longest_step(i, way) // self.resolutions[i] * self.resolutions[i]

    def _is_settable(self, i: int, value: float) -> bool:
        return value % self.resolutions[i] == 0 or value in self.home[i : i + 1]

    def _snap(self, i: int, now: int, wish: float) -> int:
        if wish == now or not -math.inf < wish < math.inf:
            return now
        low, high, grid = self.lowest[i], self.highest[i], self.resolutions[i]
        if low <= wish <= high and self._is_settable(i, wish):
            return int(wish)
        first, last = -(-low // grid), high // grid
        return min(max(round(wish / grid), first), last) * grid if first <= last else now

    def _share(self, i: int, now: int, target: int, hops: int) -> int:
        sign, grid = (1 if target > now else -1), self.resolutions[i]
        step = self.longest_step(i, sign)
        # Mirrored, so that the setting moves up: round up to make progress, but not past a limit.
        share = sign * now + -(-abs(target - now) // hops)
        stop = min(-(-share // grid) * grid, sign * target)
        if stop - sign * now > step:
            stop = max((sign * now + step) // grid * grid, sign * now)
        return sign * stop

    def _towards(self, i: int, now: int, wish: int, low: float, high: float) -> int:
        """As far from `now` to `wish` as these bounds and the setting's grid allow."""
        grid = self.resolutions[i]
        if wish > now and wish > high:
            return max(int(high) // grid * grid, now)
        if wish < now and wish < low:
            return min(-(-int(low) // grid) * grid, now)
        return wish

    def _give_way(self, tie: TieBounds, now: Setpoints, wishes: list[int]) -> None:
        a, b, low, high, _ = tie
        wishes[a] = self._towards(a, now[a], wishes[a], wishes[b] + low, wishes[b] + high)
        wishes[b] = self._towards(b, now[b], wishes[b], wishes[a] - high, wishes[a] - low)

    def _advance(
        self,
        now: Setpoints,
        wishes: Sequence[int],
        gaps: Sequence[Gap],
        ties: Sequence[TieBounds] = (),
    ) -> Setpoints:
        """Move each setting towards its wish, as far as its neighbours and its tie leave room."""
        at, beside = list(now), defaultdict(list)
        for gap in gaps:
            beside[gap.lower].append(gap)
            beside[gap.upper].append(gap)
        for i in safe_order(self.group, now, wishes):
            lows = [at[gap.lower] + gap.least_mhz for gap in beside[i] if gap.upper == i]
            highs = [at[gap.upper] - gap.least_mhz for gap in beside[i] if gap.lower == i]
            for a, b, low, high, _ in (tie for tie in ties if i in tie[:2]):
                other, below, above = (b, low, high) if i == a else (a, -high, -low)
                lows.append(max(now[other], at[other]) + below)
                highs.append(min(now[other], at[other]) + above)
            bounds = max(lows, default=-math.inf), min(highs, default=math.inf)
            at[i] = self._towards(i, now[i], wishes[i], *bounds)
        return tuple(at)


def rounded(frequency_mhz: int, grid_mhz: int) -> int:
    """Halves go up, so that a shift by whole steps of the grid shifts the result alike."""
    return (2 * frequency_mhz + grid_mhz) // (2 * grid_mhz) * grid_mhz


def _excess(value: int, low: int, high: int) -> int:
    return max(low - value, value - high, 0)
