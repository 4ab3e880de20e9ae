"""Chooses the laser to try, and the safer way to move it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from supertune._model.plan import Frequencies, Plan
from supertune._run.controller import GroupSetup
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


@dataclass(frozen=True)
class Step:
    """One laser's way out. The way back is its reverse."""

    index: int
    home_mhz: Frequencies
    away_mhz: Frequencies
    # The transmitter, then the far end that moves with it, if there is one.
    lasers: tuple[str, ...]
    devices: tuple[str, ...]
    # Whether the plan leaves this signal no room, so that a move is likely to show in an SNR.
    is_squeezed: bool

    @property
    def size_mhz(self) -> int:
        return self.away_mhz[self.index] - self.home_mhz[self.index]

    def __str__(self) -> str:
        way = "up" if self.size_mhz > 0 else "down"
        along = f", with {self.lasers[1]}," if self.lasers[1:] else ""
        return (
            f"{self.lasers[0]} (subchannel {self.index + 1}){along} {abs(self.size_mhz)} MHz {way} "
            f"from {self.home_mhz[self.index] / 1e6:.6f} THz, and back"
        )


def choose_step(
    setup: GroupSetup, at: Frequencies, wish: StepRequest, proven: Collection[str]
) -> Step:
    """Prefer a device that is not yet `proven` hitless, then a laser whose move should show."""
    rules = setup.rules
    for i, why in rules.gate.violations(at):
        raise UnsafeError(f"subchannel {i + 1}: {why}; correct the plan or the laser")
    if wish.step_mhz and wish.step_mhz > rules.gate.max_step_mhz:
        raise InputError(f"--step: must be at most max_step, {rules.gate.max_step_mhz} MHz")
    if wish.subchannel and wish.subchannel > len(at):
        raise InputError(f"--subchannel: {setup.name} has subchannels 1 to {len(at)}")
    indexes = [wish.subchannel - 1] if wish.subchannel else range(len(at))
    steps = [step for i in indexes for step in _allowed(setup, at, i, wish)]
    if not steps:
        raise UnsafeError(
            f"{setup.name}: no such step is allowed; check `pinned`, `range` and "
            "`resolution`, or choose another subchannel, step or direction"
        )

    def merit(step: Step) -> tuple[bool, bool, float]:
        room_mhz = _room_mhz(rules.plan, at, step.index, upwards=step.size_mhz > 0)
        return any(device not in proven for device in step.devices), step.is_squeezed, room_mhz

    return max(steps, key=merit)


def _allowed(setup: GroupSetup, at: Frequencies, i: int, wish: StepRequest) -> Iterator[Step]:
    gate = setup.rules.gate_from(at)
    moved = [laser for k, laser in enumerate(setup.laser_set.lasers) if i in (k, laser.leader)]
    grid = gate.resolutions_mhz[i]
    coarsest = max(laser.resolution_mhz for laser in moved)
    size = wish.step_mhz or min(gate.max_step_mhz, max(DEFAULT_STEP_MHZ, coarsest))
    for sign in (1, -1) if wish.upwards is None else (1 if wish.upwards else -1,):
        # Rounded towards home, so that a laser found off its grid goes no further than asked.
        there = sign * ((sign * at[i] + size) // grid * grid)
        away = (*at[:i], there, *at[i + 1 :])
        if sign * (there - at[i]) > 0 and gate.nearest(at, away) == away:
            yield Step(
                i,
                at,
                away,
                tuple(map(str, moved)),
                tuple(dict.fromkeys(laser.device for laser in moved)),
                _is_squeezed(setup.rules.plan, at, i),
            )


def _room_mhz(plan: Plan, at: Frequencies, i: int, *, upwards: bool) -> float:
    """The free spectrum on one side of a signal. It is negative where they overlap."""
    neighbour = i + 1 if upwards else i - 1
    if 0 <= neighbour < plan.size:
        return abs(at[neighbour] - at[i]) - _reach_mhz(plan, i) - _reach_mhz(plan, neighbour)
    skirt_mhz = _FILTER_SKIRT * 1000 * plan.symbol_rates_gbd[i]
    return abs(plan.edges_mhz[upwards] - at[i]) - _reach_mhz(plan, i) + skirt_mhz


def _is_squeezed(plan: Plan, at: Frequencies, i: int) -> bool:
    """Whether a signal runs over the filter's edge, or is nearer a neighbour than its rate."""
    rates = plan.symbol_rates_gbd
    return any(abs(edge - at[i]) <= _reach_mhz(plan, i) for edge in plan.edges_mhz) or any(
        abs(at[k] - at[i]) < 500 * (rates[i] + rates[k])
        for k in (i - 1, i + 1)
        if 0 <= k < plan.size
    )


def _reach_mhz(plan: Plan, i: int) -> float:
    return 500 * plan.symbol_rates_gbd[i] * (1 + plan.roll_offs[i])
