"""Keeps each signal within reach of its receiver's local oscillator.

A setpoint does not say where a laser's light is. So a tie's limit becomes a bound on setpoints
only through the carrier offset that a receiver reports. Where none does, the pair moves as one.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from supertune._control.carrier_offsets import MARGIN_MHZ, Bounds, OffsetReports, Pair, hull
from supertune._control.gate import Gate, TieBounds, rounded
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Observation
from supertune._model.state import TieState


def strays(group: Group, at: Setpoints) -> Iterator[tuple[int, str]]:
    """Each laser that is too far from its pair to be on the same carrier: a mistake in the file."""
    for (first, second), (tie, *_) in group.tied_pairs.items():
        # Lasers that are free to differ do so by their drift too.
        limit, most_mhz = "half the symbol rate", 500 * group.signals[first].symbol_rate_gbd
        if tie.is_fixed:
            limit, most_mhz = "max_carrier_offset", tie.max_offset_mhz
        if (apart_mhz := abs(at[first] - at[second])) > most_mhz:
            other = group.lasers[first].port
            yield second, f"is {apart_mhz} MHz from {other}, over {limit} ({most_mhz:.0f} MHz)"


def arrival(gate: Gate, at: Setpoints, destination: Setpoints, text: str) -> str:
    """The text, with a word on the ties where they kept a laser from its destination."""
    grid_mhz, lasers = (
        max(gate.resolutions[: len(gate.group.lasers)]),
        gate.group.lasers[: gate.group.scored],
    )
    misses = (abs(at[i] - destination[i]) for i, laser in enumerate(lasers) if not laser.is_pinned)
    is_short = max(misses, default=0) > grid_mhz
    return f"{text}, as far as the limits on the carrier offset allow" if is_short else text


class Ties:
    """What one run knows of its ties. Until it has measured, it goes by an earlier run's."""

    def __init__(self, gate: Gate, stored: Sequence[TieState] = ()) -> None:
        self._gate, self._group = gate, gate.group
        number = {laser.port: i for i, laser in enumerate(gate.group.lasers)}
        self._stored = {tuple(map(number.get, tie.lasers)): tie for tie in stored}
        self._reports = {tie: OffsetReports(tie) for tie in gate.group.ties}
        self._last: Setpoints | None = None
        # The pairs that were dark at the start, each with its difference where it was first lit.
        self._found_at: dict[Pair, int | None] = {}

    @property
    def has_observed(self) -> bool:
        return self._last is not None

    def observe(self, observation: Observation, *, may_wait: bool = False) -> None:
        """With `may_wait`, other lasers will move and be measured before the run has to end."""
        self._note_light(observation)
        self._last, self._stored = observation.setpoints, {}
        by_device: dict[str, list[OffsetReports]] = {}
        for tie, reports in self._reports.items():
            reports.add(observation)
            if not tie.is_fixed and (receiver := self._group.signals[tie.signal].receiver):
                by_device.setdefault(receiver.port.device, []).append(reports)
        for alike in by_device.values():
            for reports in alike:
                reports.consult(alike, may_wait=may_wait)

    def coarsen(self, resolutions: tuple[int, ...]) -> None:
        """Keep to these grids from here on."""
        self._gate = replace(self._gate, resolutions=resolutions)

    def gate(self, at: Setpoints, margin_mhz: int = MARGIN_MHZ) -> Gate:
        """For a move from `at` to new ground. Two lasers with no room to move are pinned."""
        gate = self._gate
        for tie, reports in self._reports.items():
            if tie.oscillator is None and reports.is_telling:
                least_mhz = gate.resolutions[tie.signal]
                bounds = reports.bounds_mhz(margin_mhz, least_mhz, math.inf)
                kept = (at[tie.signal], gate.home[tie.signal], *reports.safe_mhz(margin_mhz))
                gate = gate.narrowed({tie.signal: hull(bounds, *kept)})
        for pair in self._group.tied_pairs:
            places = [at] if pair in self._found_at else [at, gate.home]
            gate = self._tied(gate, pair, places, margin_mhz, may_pin=True)
        return replace(gate, ties=tuple(self._if_unmeasured(tie, at) for tie in gate.ties))

    def gate_towards(self, at: Setpoints, destination: Setpoints) -> Gate:
        """For an ordered move. Its destination may lie inside the margin, if it is in reach."""
        gate = self.gate(at, MARGIN_MHZ // 4)
        is_in_reach = gate.nearest(at, destination) == gate.followed(destination)
        if is_in_reach and not any(tie.follows for tie in gate.ties):
            return gate
        return self.gate(at)

    def return_gate(self, at: Setpoints, target: Setpoints) -> Gate:
        """For a move to ground that has passed the gate before. That way is never closed."""
        gate = self._gate.open_to_home()
        for pair in self._group.tied_pairs:
            gate = self._tied(gate, pair, [at, target, gate.home], MARGIN_MHZ, may_pin=False)
        return gate

    def end_gate(self) -> Gate:
        """For where a run may end. A probe may pass a limit, but what is kept may not."""
        gate, home = self._gate, self._gate.home
        for tie, reports in self._reports.items():
            if tie.oscillator is None and reports.is_telling:
                gate = gate.narrowed({tie.signal: hull(reports.sure_mhz(), home[tie.signal])})
        for pair, ties in self._group.tied_pairs.items():
            if ties[0].is_fixed or not (telling := self._telling(pair)):
                gate = self._tied(gate, pair, [home], MARGIN_MHZ, may_pin=False)
                continue
            bounds = _shared(pair, {reports: reports.sure_mhz() for reports in telling})
            tie_bounds = TieBounds(*pair, *hull(bounds, home[pair[0]] - home[pair[1]]))
            gate = replace(gate, ties=(*gate.ties, tie_bounds))
        return gate

    def to_store(self, gate: Gate) -> tuple[TieState, ...]:
        """A move's ties, for later moves that measure nothing."""
        lasers, ties = gate.group.lasers, []
        # A move back to known ground pins nobody, and so does not show who has room.
        movable = (self.gate(self._last) if self._last and gate.ties else gate).movable
        for a, b, low, high, follows in gate.ties:
            sure = None
            # A pair with no room has a lag only so that it can come home, and not to leave.
            if follows and a not in movable and not lasers[a].is_pinned:
                low = high = (low + high) // 2
            elif not follows and (telling := self._telling((a, b))):
                sure = _shared((a, b), {one: one.within_limit_mhz() for one in telling})
            ports = (lasers[a].port, lasers[b].port)
            ties.append(
                TieState(lasers=ports, low_mhz=low, high_mhz=high, follows=follows, sure_mhz=sure)
            )
        return tuple(ties)

    def recalled(self, wishes: Setpoints, margin_mhz: int = MARGIN_MHZ) -> Setpoints:
        """With the lasers that a probe took the wrong way sent back, whatever was wished."""
        result = list(wishes)
        for reports in self._reports.values():
            for i, mhz in reports.retreat_mhz(margin_mhz).items():
                result[i] = mhz
        return tuple(result)

    def without_overruns(self, destination: Setpoints) -> Setpoints:
        """An ordered move gives up on the lasers that it took outward, past their limit."""
        result = dict(enumerate(destination))
        for reports in self._reports.values():
            result |= reports.overrun_mhz(MARGIN_MHZ // 4)
        return tuple(result.values())

    def notes(self) -> Iterator[str]:
        """What the operator should know of how the ties were held."""
        if self._last is None:
            return
        pairs = self._group.tied_pairs
        free = [pair for pair, ties in pairs.items() if not ties[0].is_fixed]
        if blind := [
            pair[0] for pair in free if not self._telling(pair) and pair not in self._found_at
        ]:
            yield (
                f"No receiver of {self._group.subchannels(blind)} reports a carrier offset that "
                "follows the lasers, so each pair of lasers kept its difference."
            )
        if lost := [tie.signal for tie, reports in self._reports.items() if reports.is_lost]:
            yield (
                f"The carrier offset of {self._group.subchannels(lost)} was no longer reported, "
                "so its last report was relied on."
            )
        pinned = set(self._gate.movable).difference(self.gate(self._last).movable)
        if stuck := [first for first, _ in pairs if first in pinned]:
            names = self._group.subchannels(stuck)
            yield f"The limits on the far end left {names} no room to move."

    def _if_unmeasured(self, tie: TieBounds, at: Setpoints) -> TieBounds:
        """New ground that nobody will measure has to be within the limit for sure."""
        stored = self._stored.get((tie.first, tie.second))
        if tie.follows or not (stored and stored.sure_mhz):
            return tie
        return TieBounds(*tie[:2], *hull(stored.sure_mhz, at[tie.first] - at[tie.second]))

    def _note_light(self, observation: Observation) -> None:
        at, dark = observation.setpoints, observation.measurement.dark
        for pair, ties in self._group.tied_pairs.items():
            is_dark = any(tie.signal in dark for tie in ties)
            if is_dark and self._last is None and not ties[0].is_fixed:
                self._found_at[pair] = None
            elif not is_dark and self._found_at.get(pair, 0) is None:
                self._found_at[pair] = at[pair[0]] - at[pair[1]]

    def _telling(self, pair: Pair) -> list["OffsetReports"]:
        reports = (self._reports[tie] for tie in self._group.tied_pairs[pair])
        return [one for one in reports if one.is_telling]

    def _tied(
        self, gate: Gate, pair: Pair, places: list[Setpoints], margin_mhz: int, may_pin: bool
    ) -> Gate:
        """Add one pair's bounds. They hold at each of `places`, the first of which is now."""
        first, second = pair
        # With less room than this, neither laser may be able to take a step.
        least_mhz = gate.resolutions[first] + gate.resolutions[second]
        bounds = self._free_bounds_mhz(pair, margin_mhz, least_mhz)
        if bounds is None:
            rooms_mhz = [one.room_mhz(margin_mhz) for one in self._telling(pair)]
            if stored := self._stored.get(pair):
                # The other half of the room that rounding takes was left out of the bounds.
                rounding_mhz = -(-gate.resolutions[second] // 2)
                rooms_mhz.append((stored.high_mhz - stored.low_mhz) // 2 + rounding_mhz)
            return _following(gate, pair, places[0], min(rooms_mhz, default=math.inf), may_pin)
        low, high = hull(bounds, *(at[first] - at[second] for at in places))
        if high - low < least_mhz and may_pin:
            gate = gate.narrowed({i: (places[0][i], places[0][i]) for i in pair})
        elif (lack_mhz := least_mhz - (high - low)) > 0:
            low, high = low - lack_mhz // 2, high + lack_mhz - lack_mhz // 2
        return replace(gate, ties=(*gate.ties, TieBounds(first, second, low, high)))

    def _free_bounds_mhz(self, pair: Pair, margin_mhz: int, least_mhz: int) -> Bounds | None:
        """On the first laser less the second. None where the second has to follow the first."""
        if self._group.tied_pairs[pair][0].is_fixed:
            return None
        if stored := self._stored.get(pair):
            return None if stored.follows else (stored.low_mhz, stored.high_mhz)
        # A report that never changes looks like room, so its first step is kept short.
        step_mhz = min(self._gate.max_steps[i] for i in pair)
        found = {
            one: hull(one.bounds_mhz(margin_mhz, least_mhz, step_mhz), *one.safe_mhz(margin_mhz))
            for one in self._telling(pair)
        }
        if found or pair not in self._found_at:
            return _shared(pair, found) if found else None
        # The difference that a dark pair started with is not worth keeping.
        if (lit_mhz := self._found_at[pair]) is not None:
            return lit_mhz - least_mhz, lit_mhz + least_mhz
        most_mhz = int(500 * self._group.signals[pair[0]].symbol_rate_gbd)
        return -most_mhz, most_mhz


def _following(gate: Gate, pair: Pair, at: Setpoints, room_mhz: float, may_pin: bool) -> Gate:
    """Make the second laser follow the first, in steps that `room_mhz` has room for."""
    (leader, follower), home = pair, gate.home
    grid, steps = gate.resolutions[follower], list(gate.max_steps)
    longest_mhz, is_in_service = min(steps[leader], steps[follower]), gate.group.is_in_service
    offset = rounded(home[leader] - home[follower], grid)
    if not is_in_service:
        # Neither lags at a measurement, but rounding to the follower's grid takes room too.
        slip_mhz = abs(home[leader] - home[follower] - offset)
        slip_mhz += grid // 2 if gate.resolutions[leader] % grid else 0
        if may_pin and slip_mhz > room_mhz:
            gate = gate.narrowed({leader: (at[leader], at[leader])})
        room_mhz = math.inf
    # In whole steps of the follower's grid, so that rounding cannot make its step the longer.
    stride = int(min(longest_mhz, max(room_mhz - grid, 0))) // grid * grid
    if stride < (finest_mhz := max(grid, gate.resolutions[leader])):
        stride = min(longest_mhz, -(-finest_mhz // grid) * grid)
        if may_pin and (is_in_service or any(gate.is_too_coarse(i, finest_mhz) for i in pair)):
            # Only the leader, since a follower that lags has to catch up.
            gate = gate.narrowed({leader: (at[leader], at[leader])})
    steps[leader] = steps[follower] = stride
    if may_pin:
        low, high = -(-gate.lowest[follower] // grid), gate.highest[follower] // grid
        bounds = (low * grid + offset, high * grid + offset) if low <= high else (home[leader],) * 2
        gate = gate.narrowed({leader: hull(bounds, home[leader])})
    # Rounding leaves a pair up to half a grid from its offset, and either may be a move ahead.
    lag = stride + grid // 2
    tie = TieBounds(leader, follower, offset - lag, offset + lag, follows=True)
    return replace(gate, max_steps=tuple(steps), ties=(*gate.ties, tie))


def _shared(pair: Pair, bounds: Mapping[OffsetReports, Bounds]) -> Bounds:
    """What each receiver's bounds on its position leave of the first laser less the second."""
    found = [
        (low, high) if reports.tie.signal == pair[0] else (-high, -low)
        for reports, (low, high) in bounds.items()
    ]
    return max(low for low, _ in found), min(high for _, high in found)
