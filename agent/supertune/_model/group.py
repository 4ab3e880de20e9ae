"""What is tuned: lasers, receivers, the signals between them, passbands and ties.

A superchannel is a group of one passband. Its two directions are two passbands with ties.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, pairwise
from typing import Literal, NamedTuple, Self

from supertune._model.goal import Goal, Objective
from supertune_common.port import Port
from supertune_common.quality import Modulation

# A value for each of `Group.settings`: every laser's frequency, and then the launch powers.
Setpoints = tuple[int, ...]
Direction = Literal["forward", "reverse"]
Kind = Literal["frequency", "power"]

MAX_SUBCHANNELS = 32
MAX_SIGNALS = 256
# Powers are counted in hundredths of a dB, as OpenConfig has them.
PER_DB = 100


def span_within(db: float) -> int:
    """A limit in dB as whole units, rounded so that it is never wider."""
    return math.floor(db * PER_DB + 1e-9)


@dataclass(frozen=True)
class Setting:
    """Something that is set on a laser, in whole units: MHz, or hundredths of a dB(m)."""

    plan: int
    # How far it may be from its plan.
    range: int
    max_step: int
    resolution: int = 1
    is_hitless: bool = True
    # The least and the most that its device can set, where that is known.
    reach: tuple[int, int] | None = None
    kind: Kind = "frequency"
    # A power as its operator set it. Without one, that is where the run starts.
    original: int | None = None
    # False where the file plans no power. What its operator set becomes the plan, once it is read.
    is_planned: bool = True
    # Why it may not be written to, where settings of the other kind may.
    bar: str = ""

    @property
    def is_left_alone(self) -> bool:
        """It stays wherever it is found, on its plan or off it."""
        return not self.range or bool(self.bar)

    @property
    def bounds(self) -> tuple[int, int]:
        low, high = self.plan - self.range, self.plan + self.range
        return (max(low, self.reach[0]), min(high, self.reach[1])) if self.reach else (low, high)

    def show(self, value: int) -> str:
        return f"{value} MHz" if self.kind == "frequency" else f"{value / PER_DB:g} dBm"

    def show_span(self, span: int) -> str:
        return f"{span} MHz" if self.kind == "frequency" else f"{span / PER_DB:g} dB"


@dataclass(frozen=True)
class Laser:
    # As messages call it.
    name: str
    port: Port
    frequency: Setting
    is_pinned: bool = False
    # False for a run in which a person has allowed its traffic to be cut.
    is_in_service: bool = True
    # None where the launch power is neither read nor written.
    power: Setting | None = None

    @property
    def settings(self) -> tuple[Setting, ...]:
        return (self.frequency, self.power) if self.power else (self.frequency,)

    @property
    def may_move(self) -> bool:
        return not self.is_pinned and not all(one.is_left_alone for one in self.settings)


@dataclass(frozen=True)
class Receiver:
    name: str
    port: Port
    min_snr_db: float | None = None
    required_snr_db: float = 0.0
    modulation: Modulation = "qpsk"
    # Set where it is only watched: how far under its start it may end.
    max_loss_db: float | None = None
    # In a run that wins a drop back. What it requires is then its level from before the drop.
    is_scored_too: bool = False

    @property
    def is_scored(self) -> bool:
        return self.max_loss_db is None or self.is_scored_too


@dataclass(frozen=True)
class Signal:
    """A laser's light on its way to a receiver. A far end's may reach none that we read."""

    laser: Laser
    receiver: Receiver | None
    symbol_rate_gbd: float
    roll_off: float


@dataclass(frozen=True)
class ForeignSignal:
    """Somebody else's channel: a neighbour that is neither read nor moved."""

    frequency_mhz: int
    symbol_rate_gbd: float
    roll_off: float


@dataclass(frozen=True)
class Passband:
    """A filter, and the signals that pass it, lowest first."""

    center_mhz: int
    width_mhz: int
    signals: tuple[int, ...]
    direction: Direction = "forward"
    # That of its superchannel, in a group of several.
    name: str = ""
    foreign: tuple[ForeignSignal, ...] = ()

    @property
    def edges_mhz(self) -> tuple[float, float]:
        return self.center_mhz - self.width_mhz / 2, self.center_mhz + self.width_mhz / 2


class Side(NamedTuple):
    """What one signal has next to it, below (-1) or above (1), in one passband."""

    signal: int
    way: int
    passband: int
    # Another signal by its number, somebody else's, or None for the filter's edge.
    faces: int | ForeignSignal | None


@dataclass(frozen=True)
class Tie:
    """A signal has to stay near the local oscillator of its receiver."""

    signal: int
    # The laser that is that oscillator. None where it is none of ours.
    oscillator: int | None
    max_offset_mhz: int
    # A far end has no freedom of its own, and only follows.
    is_fixed: bool = False


@dataclass(frozen=True)
class Group:
    """The passbands that are tuned together: the unit of a run, a lock and a way back.

    One number stands for a signal, its laser and its receiver. So scored signals come first,
    then those with a watched receiver, and last those with none. It is also the number of the
    laser's frequency among the settings.
    """

    signals: tuple[Signal, ...]
    passbands: tuple[Passband, ...]
    ties: tuple[Tie, ...] = ()
    # Watched receivers of signals that are not ours.
    bystanders: tuple[Receiver, ...] = ()
    objective: Objective = "min"
    optimizer: str = "guided"
    # In a part of a group: what each signal is called in the whole.
    labels: tuple[str, ...] = ()

    @cached_property
    def lasers(self) -> tuple[Laser, ...]:
        return tuple(signal.laser for signal in self.signals)

    @cached_property
    def receivers(self) -> tuple[Receiver, ...]:
        return (*(s.receiver for s in self.signals if s.receiver), *self.bystanders)

    @cached_property
    def scored(self) -> int:
        """How many signals count towards the objective."""
        return sum(receiver.is_scored for receiver in self.receivers)

    @property
    def devices(self) -> set[str]:
        return {one.port.device for ones in (self.lasers, self.receivers) for one in ones}

    @cached_property
    def planned_mhz(self) -> tuple[int, ...]:
        return tuple(laser.frequency.plan for laser in self.lasers)

    @property
    def scored_ports(self) -> list[Port]:
        """Those of the scored signals' lasers."""
        return [laser.port for laser in self.lasers[: self.scored]]

    @cached_property
    def powers(self) -> dict[int, int]:
        """For each laser that has a power, the number of that setting."""
        lasers = (i for i, laser in enumerate(self.lasers) if laser.power)
        return {i: k for k, i in enumerate(lasers, start=len(self.lasers))}

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        powers = (laser.power for laser in self.lasers if laser.power)
        return (*(laser.frequency for laser in self.lasers), *powers)

    @cached_property
    def owners(self) -> tuple[int, ...]:
        """For each setting, the number of its laser."""
        return (*range(len(self.lasers)), *self.powers)

    def laser_of(self, setting: int) -> Laser:
        return self.lasers[self.owners[setting]]

    def settings_of(self, lasers: Sequence[int]) -> tuple[int, ...]:
        return (*lasers, *(self.powers[i] for i in lasers if i in self.powers))

    def powers_dbm(self, at: Setpoints) -> list[float | None] | None:
        """One for each laser, unless none has a power."""
        numbers = map(self.powers.get, range(len(self.lasers)))
        return [None if k is None else at[k] / PER_DB for k in numbers] if self.powers else None

    def scored_dbm(self, at: Setpoints) -> list[float | None] | None:
        """Those of the scored signals, as results list them."""
        powers_dbm = self.powers_dbm(at)
        return powers_dbm and powers_dbm[: self.scored]

    def show(self, at: Setpoints) -> str:
        size = len(self.lasers)
        powers = f" and {[power / PER_DB for power in at[size:]]} dBm" if self.powers else ""
        return f"{list(at[:size])} MHz{powers}"

    @cached_property
    def totals(self) -> tuple[tuple[int, ...], ...]:
        """The powers that add up in each passband, as numbers of settings."""
        sums = (self.settings_of(one.signals)[len(one.signals) :] for one in self.passbands)
        return tuple(dict.fromkeys(filter(None, sums)))

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        """Both sides of every signal, in every passband that it passes."""
        sides = []
        for number, passband in enumerate(self.passbands):
            row: list[int | ForeignSignal] = list(passband.signals)
            for other in sorted(passband.foreign, key=lambda one: -one.frequency_mhz):
                below = (self.planned_mhz[i] < other.frequency_mhz for i in passband.signals)
                row.insert(sum(below), other)
            for lower, upper in pairwise([None, *row, None]):
                if isinstance(lower, int):
                    sides.append(Side(lower, 1, number, upper))
                if isinstance(upper, int):
                    sides.append(Side(upper, -1, number, lower))
        return tuple(sides)

    @cached_property
    def neighbours(self) -> tuple[tuple[int, int], ...]:
        """Each pair of signals that lie side by side in a passband, the lower first."""
        pairs = (
            (i, other) for i, way, _, other in self.sides if way > 0 and isinstance(other, int)
        )
        return tuple(dict.fromkeys(pairs))

    @cached_property
    def tied_pairs(self) -> dict[tuple[int, int], tuple[Tie, ...]]:
        """The ties between each two lasers. Where one follows the other, it is the second."""
        pairs: dict[tuple[int, int], tuple[Tie, ...]] = {}
        for tie in self.ties:
            if tie.oscillator is not None:
                pair = min(tie.signal, tie.oscillator), max(tie.signal, tie.oscillator)
                pairs[pair] = (*pairs.get(pair, ()), tie)
        return pairs

    @cached_property
    def directions(self) -> dict[Direction, tuple[int, ...]]:
        """The scored signals of each direction that has any."""
        found: dict[Direction, tuple[int, ...]] = {}
        for passband in self.passbands:
            if scored := {i for i in passband.signals if i < self.scored}:
                found[passband.direction] = tuple(
                    sorted(scored.union(found.get(passband.direction, ())))
                )
        return found

    @cached_property
    def goal(self) -> Goal:
        required_db = tuple(r.required_snr_db for r in self.receivers[: self.scored])
        return Goal(self.objective, required_db, tuple(self.directions.values()))

    @cached_property
    def is_in_service(self) -> bool:
        return all(laser.is_in_service for laser in self.lasers)

    @cached_property
    def interrupted(self) -> frozenset[int]:
        """The receivers whose laser or oscillator is out of service. They may be dark."""
        lasers = {i for i, laser in enumerate(self.lasers) if not laser.is_in_service}
        hit = lasers.union(tie.signal for tie in self.ties if tie.oscillator in lasers)
        return frozenset(i for i in hit if self.signals[i].receiver)

    @cached_property
    def guarded_sides(self) -> tuple[tuple[bool, bool], ...]:
        """For each laser, whether `max_step` holds on its way down, and on its way up.

        Nothing says where a bystander is, so one is taken to be beyond each filter edge.
        """
        carries = [
            one.is_in_service and i not in self.interrupted for i, one in enumerate(self.lasers)
        ]
        sides = [[laser.is_in_service] * 2 for laser in self.lasers]
        for i, way, _, other in self.sides:
            is_foreign = bool(other or self.bystanders)
            sides[i][way > 0] |= carries[other] if isinstance(other, int) else is_foreign
        return tuple((down, up) for down, up in sides)

    def out_of_service(self) -> Self:
        """With every laser that may move taken out of service. The others still carry traffic."""
        return self.with_lasers(lambda laser: replace(laser, is_in_service=not laser.may_move))

    def barring(self, bars: Mapping[Kind, str]) -> Self:
        """With just these kinds of setting barred, each for its reason."""
        return self.with_settings(lambda _, one: replace(one, bar=bars.get(one.kind, "")))

    def with_lasers(self, change: Callable[[Laser], Laser]) -> Self:
        signals = tuple(replace(one, laser=change(one.laser)) for one in self.signals)
        return replace(self, signals=signals)

    def with_settings(self, change: Callable[[Laser, Setting], Setting]) -> Self:
        return self.with_lasers(
            lambda one: replace(
                one,
                frequency=change(one, one.frequency),
                power=one.power and change(one, one.power),
            )
        )

    def label(self, signal: int) -> str:
        """As people count it: `2`, or `2 reverse` in the reverse direction."""
        return self._labels[signal]

    def number(self, signal: int) -> str:
        """Its label, where the direction goes without saying."""
        return self._labels[signal].removesuffix(" reverse")

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        back = {i for one in self.passbands if one.direction == "reverse" for i in one.signals}
        forward, reverse = count(1), count(1)
        return self.labels or tuple(
            f"{next(reverse)} reverse" if i in back else str(next(forward))
            for i in range(len(self.signals))
        )

    @property
    def is_relative(self) -> bool:
        """Whether its margins are over the levels from before a drop."""
        return any(receiver.is_scored_too for receiver in self.receivers)

    @property
    def is_network(self) -> bool:
        """Whether it is of several superchannels, which its passbands then name."""
        return any(passband.name for passband in self.passbands)

    def subchannels(self, signals: Sequence[int]) -> str:
        return f"subchannel{'s' * (len(signals) > 1)} {', '.join(map(self.label, signals))}"
