"""Out of service, receivers may be dark. This finds the light, and then keeps a search in it."""

from collections.abc import Iterator, Sequence
from itertools import count

from supertune._control.gate import Gate
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Observation

# In symbol rates. Receivers lock within about a tenth of one either way, so no light is skipped.
_STRIDE = 0.1
# A neighbour that is this much worse than the other shows which way a dark laser has gone.
_HINT_DB = 0.5
# One that is this far under the best subchannel may be the cause.
_CROWDED_DB = 2.0


class Light:
    """Where the receivers of a run were lit, and where they were dark."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._lit: list[Observation] = []
        self._dark: list[Observation] = []

    @property
    def still_dark(self) -> list[int]:
        """The signals that are dark where the fewest were."""
        return [] if self._lit else self._brightest.measurement.dark

    @property
    def last_lit(self) -> Setpoints:
        return self._lit[-1].setpoints

    def add(self, observation: Observation) -> None:
        (self._dark if observation.measurement.dark else self._lit).append(observation)

    def next_try(self, gate: Gate, now: Setpoints) -> Setpoints | None:
        """Where to look for the light. None once every place has been tried."""
        tried = {seen.setpoints for seen in self._dark}
        allowed = (gate.nearest(now, wish) for wish in self._wishes(gate))
        return next((at for at in allowed if at not in tried), None)

    def avoiding_the_dark(self, gate: Gate) -> Gate:
        """A laser that left lit ground for a dark probe may go half as far that way."""
        places = [seen.setpoints for seen in self._lit]
        ground = [(min(column), max(column)) for column in zip(*places, strict=True)]
        for seen in self._dark:
            at = seen.setpoints
            sides = [
                (one > high) - (one < low) for one, (low, high) in zip(at, ground, strict=True)
            ]
            for signal in seen.measurement.dark:
                for i in self._suspects(signal, sides):
                    middle = (at[i] + ground[i][sides[i] > 0]) // 2
                    bounds = (0, middle) if sides[i] > 0 else (middle, gate.highest[i])
                    gate = gate.narrowed({i: bounds})
        return gate

    @property
    def _brightest(self) -> Observation:
        return min(self._dark, key=lambda seen: len(seen.measurement.dark))

    def _suspects(self, signal: int, sides: Sequence[int]) -> list[int]:
        """Its own laser and its oscillator if they were on new ground, or else its neighbours."""
        own = [signal, *(t.oscillator for t in self._group.ties if t.signal == signal)]
        below = [a for a, b in self._group.neighbours if b == signal and sides[a] > 0]
        above = [b for a, b in self._group.neighbours if a == signal and sides[b] < 0]
        return [i for i in own if i is not None and sides[i]] or below + above

    def _wishes(self, gate: Gate) -> Iterator[list[float]]:
        """The plan, then ever farther to either side, then the places in between."""
        base, dark = self._brightest.setpoints, self.still_dark
        leaders = {tie.second: tie.first for tie in gate.ties if tie.follows}
        lasers = sorted({leaders.get(i, i) for i in dark}.intersection(gate.movable))
        plan = self._group.planned_mhz
        if any(abs(base[i] - plan[i]) > self._stride_mhz(i) / 2 for i in lasers):
            yield [plan[i] if i in lasers else value for i, value in enumerate(base)]
        # A pair is dark both ways when its lasers are too far apart, so they go opposite ways.
        ways = {i: self._likely_way(i) for i in lasers}
        ways |= {b: -ways[a] for a, b in self._group.tied_pairs if a in ways and b in ways}
        yield from self._sweep(gate, base, ways, 0.0)
        # The laser that is off may be a neighbour's, whose own receiver just holds on.
        away = [(a, -1) for a, b in self._group.neighbours if b in dark]
        away += [(b, 1) for a, b in self._group.neighbours if a in dark]
        snr_db = self._brightest.measurement.ranked_db
        for i, way in sorted(away, key=lambda one: snr_db[one[0]]):
            if i in gate.movable and i not in dark and snr_db[i] < max(snr_db) - _CROWDED_DB:
                yield from self._sweep(gate, base, {i: way}, 0.0, signs=(1,))
        # One laser on top of its neighbour darkens both, and the neighbour is best left alone.
        crowded = {i for pair in self._group.neighbours if set(pair) <= set(dark) for i in pair}
        if len(dark) < len(self._group.receivers) or len(dark) == 2:
            home = [gate.home[i] if i in lasers else value for i, value in enumerate(base)]
            for i in sorted(crowded.intersection(lasers)):
                yield from self._sweep(gate, home, {i: ways[i]}, 0.0)
        yield from self._sweep(gate, base, ways, 0.5)

    def _sweep(
        self,
        gate: Gate,
        base: Sequence[int],
        ways: dict[int, int],
        short: float,
        signs: Sequence[int] = (1, -1),
    ) -> Iterator[list[float]]:
        home, (lowest, highest) = gate.home, (gate.lowest, gate.highest)
        rooms = (max(highest[i] - home[i], home[i] - lowest[i]) / self._stride_mhz(i) for i in ways)
        most = max(rooms, default=0)
        for strides in count(1):
            if strides - 1 >= most:
                return
            for sign in signs:
                wish: list[float] = list(base)
                for i, way in ways.items():
                    wish[i] = home[i] + sign * way * (strides - short) * self._stride_mhz(i)
                yield wish

    def _stride_mhz(self, i: int) -> float:
        limits = (tie.max_offset_mhz for tie in self._group.ties if tie.signal == i)
        return min((_STRIDE * 1000 * self._group.signals[i].symbol_rate_gbd, *limits))

    def _likely_way(self, i: int) -> int:
        """Away from the neighbour that suffered at the start, or else from the nearer edge."""
        group, snr_db = self._group, self._dark[0].measurement.ranked_db
        usual_db = max(snr_db[: group.scored])
        below = [snr_db[a] for a, b in group.neighbours if b == i]
        above = [snr_db[b] for a, b in group.neighbours if a == i]
        lead_db = min(above, default=usual_db - 2) - min(below, default=usual_db - 2)
        return -1 if lead_db < -_HINT_DB else 1
