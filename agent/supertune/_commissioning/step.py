"""Chooses the laser to try, and the safer way to move it."""

from collections.abc import Iterator
from dataclasses import dataclass

from supertune._control.gate import Gate
from supertune._control.ties import Ties
from supertune._model.group import ForeignSignal, Group, Passband, Setpoints, Signal
from supertune._run.setup import GroupSetup
from supertune_common.errors import InputError, UnsafeError

DEFAULT_STEP_MHZ = 500
# Crosstalk sets in steeply and hurts two subchannels, where a filter clips one, and gently.
# So a filter's edge counts as further off than it is, by this share of the symbol rate.
_FILTER_SKIRT = 0.1


@dataclass(frozen=True)
class StepRequest:
    """What the person asked for. None leaves the choice open."""

    subchannel: int | None = None  # counted from 1
    step_mhz: int | None = None
    upwards: bool | None = None
    # A step of launch power, in place of one of frequency.
    of_power: bool = False
    step_db: float | None = None


@dataclass(frozen=True)
class TrialStep:
    """One laser's way out. The way back is its reverse."""

    index: int
    home: Setpoints
    away: Setpoints
    # The transmitter, then the far end that moves with it, if there is one.
    lasers: tuple[str, ...]
    devices: tuple[str, ...]
    # The receivers of the signals that move, and the scored ones of the transmitter's passband.
    receivers: tuple[int, ...]
    passband: tuple[int, ...]
    # Whether the plan leaves this signal no room, so that a move is likely to show in an SNR.
    is_squeezed: bool
    # For each of `passband`, its number as `--subchannel` takes it.
    numbers: tuple[int, ...]

    @property
    def subchannel(self) -> int:
        return self.number(self.index)

    @property
    def near(self) -> tuple[int, ...]:
        """The signal, and its neighbours in that passband."""
        place = self.passband.index(self.index)
        return self.passband[max(place - 1, 0) : place + 2]

    def number(self, signal: int) -> int:
        return self.numbers[self.passband.index(signal)]

    @property
    def size_mhz(self) -> int:
        return self.away[self.index] - self.home[self.index]

    def __str__(self) -> str:
        way = "up" if self.size_mhz > 0 else "down"
        along = f", with {self.lasers[1]}," if self.lasers[1:] else ""
        return (
            f"{self.lasers[0]} (subchannel {self.subchannel}){along} {abs(self.size_mhz)} MHz "
            f"{way} from {self.home[self.index] / 1e6:.6f} THz, and back"
        )


def choose_step(setup: GroupSetup, at: Setpoints, wish: StepRequest) -> TrialStep:
    """Prefer a device that is not yet called hitless, then a laser whose move should show."""
    rules, group = setup.rules, setup.group
    rules.refuse(rules.misplaced(at))
    # With nothing measured, tied lasers move as one.
    gate = Ties(rules.gate.starting_at(at)).gate(at)
    if wish.step_mhz and wish.step_mhz > (most_mhz := min(gate.max_steps[: len(group.lasers)])):
        raise InputError(f"--step: must be at most max_step, {most_mhz} MHz")
    steps = [step for pair in candidates(setup, wish) for step in _allowed(gate, *pair, wish)]
    if not steps:
        raise UnsafeError(
            f"{setup.name}: no such step is allowed; check `pinned`, `range` and "
            "`resolution`, or choose another subchannel, step or direction"
        )
    proven = {laser.port.device for laser in group.lasers if laser.frequency.is_hitless}

    def merit(step: TrialStep) -> tuple[bool, bool, float]:
        room_mhz = _room_mhz(group, at, step.index, 1 if step.size_mhz > 0 else -1)
        return any(device not in proven for device in step.devices), step.is_squeezed, room_mhz

    return max(steps, key=merit)


def candidates(setup: GroupSetup, wish: StepRequest) -> list[tuple[Passband, int]]:
    """The signals that the person may mean, each with its passband."""
    group = setup.group
    if (wish.subchannel or 0) > (most := len(group.directions["forward"])):
        raise InputError(f"--subchannel: {setup.name} has subchannels 1 to {most}")
    return [
        (passband, i)
        for passband in group.passbands
        if passband.signals[0] < group.scored
        for i in passband.signals
        if wish.subchannel in (None, subchannel_number(group, i))
    ]


def _allowed(gate: Gate, passband: Passband, i: int, wish: StepRequest) -> Iterator[TrialStep]:
    group, at = gate.group, gate.home
    moved = [i, *(second for first, second in group.tied_pairs if first == i)]
    ports, grid = [group.lasers[k].port for k in moved], gate.resolutions[i]
    coarsest = max(gate.resolutions[k] for k in moved)
    size = wish.step_mhz or min(gate.max_steps[i], max(DEFAULT_STEP_MHZ, coarsest))
    for sign in (1, -1) if wish.upwards is None else (1 if wish.upwards else -1,):
        # Rounded towards home, so that a laser found off its grid goes no further than asked.
        there = sign * ((sign * at[i] + size) // grid * grid)
        away = gate.nearest(at, (*at[:i], there, *at[i + 1 :]))
        if sign * (there - at[i]) > 0 and away[i] == there:
            yield TrialStep(
                i,
                at,
                away,
                tuple(map(str, ports)),
                tuple(dict.fromkeys(port.device for port in ports)),
                tuple(k for k in moved if group.signals[k].receiver),
                passband.signals,
                _is_squeezed(group, at, i),
                tuple(subchannel_number(group, k) for k in passband.signals),
            )


def subchannel_number(group: Group, signal: int) -> int:
    return int(group.number(signal))


def _facing(
    group: Group, at: Setpoints, i: int
) -> Iterator[tuple[int, float, Signal | ForeignSignal | None]]:
    """On each side, in every passband: the way, how far the next thing is, and what it is."""
    for _, way, passband, other in (side for side in group.sides if side.signal == i):
        if isinstance(other, int):
            yield way, abs(at[other] - at[i]), group.signals[other]
        else:
            edge_mhz = group.passbands[passband].edges_mhz[way > 0]
            yield way, abs((other.frequency_mhz if other else edge_mhz) - at[i]), other


def _room_mhz(group: Group, at: Setpoints, i: int, way: int) -> float:
    """The least free spectrum on one side of a signal. It is negative where they overlap."""
    signal = group.signals[i]
    skirt_mhz = _FILTER_SKIRT * 1000 * signal.symbol_rate_gbd
    return min(
        apart_mhz - _reach_mhz(signal) + (-_reach_mhz(other) if other else skirt_mhz)
        for side, apart_mhz, other in _facing(group, at, i)
        if side == way
    )


def _is_squeezed(group: Group, at: Setpoints, i: int) -> bool:
    """Whether a signal runs over a filter's edge, or is nearer a neighbour than its rate."""
    signal = group.signals[i]
    return any(
        apart_mhz < 500 * (signal.symbol_rate_gbd + other.symbol_rate_gbd)
        if other
        else apart_mhz <= _reach_mhz(signal)
        for _, apart_mhz, other in _facing(group, at, i)
    )


def _reach_mhz(signal: Signal | ForeignSignal) -> float:
    return 500 * signal.symbol_rate_gbd * (1 + signal.roll_off)
