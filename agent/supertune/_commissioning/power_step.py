"""Chooses a step of launch power to try: one laser's, and as few others' as hold the total."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from supertune._commissioning.step import StepRequest, TrialStep, candidates, subchannel_number
from supertune._control.gate import Gate
from supertune._control.totals import balanced
from supertune._model.group import PER_DB, Group, Passband, Setpoints
from supertune._run.setup import GroupSetup
from supertune_common.errors import InputError, UnsafeError

DEFAULT_STEP_DB = 0.5


@dataclass(frozen=True, kw_only=True)
class PowerStep(TrialStep):
    """`lasers` has the one that is tried, and then those that make up for it."""

    # Of each of `lasers`.
    home_dbm: tuple[float, ...]
    changes_db: tuple[float, ...]

    @property
    def size_db(self) -> float:
        return self.changes_db[0]

    def __str__(self) -> str:
        others = zip(self.lasers[1:], self.changes_db[1:], strict=True)
        along = ", ".join(f"{laser} {_way(change_db)}" for laser, change_db in others)
        along = along and f", with {along} to hold the total"
        return (
            f"the power of {self.lasers[0]} (subchannel {self.subchannel}) {_way(self.size_db)} "
            f"from {self.home_dbm[0]:g} dBm{along}, and back"
        )


def choose_power_step(setup: GroupSetup, at: Setpoints, wish: StepRequest) -> PowerStep:
    """Prefer a device that is not yet trusted, then few lasers, a rise, and the passband's edge."""
    rules, group = setup.rules, setup.group
    if not group.powers:
        raise UnsafeError(
            f"{setup.name}: no laser shows a launch power that can be set; "
            "`supertune check --connect` says why"
        )
    rules.refuse(rules.misplaced(at))
    gate = rules.gate.starting_at(at)
    most_db = min(gate.max_steps[k] for k in group.powers.values()) / PER_DB
    if wish.step_db and wish.step_db > most_db:
        raise InputError(f"--step: must be at most max_power_step, {most_db:g} dB")
    size = round((wish.step_db or min(DEFAULT_STEP_DB, most_db)) * PER_DB)
    steps = [
        _step(group, passband, i, at, away)
        for passband, i in candidates(setup, wish)
        if group.powers.get(i) in gate.movable
        for away in _allowed(gate, group.powers[i], size, wish)
    ]
    if not steps:
        raise UnsafeError(
            f"{setup.name}: no such step is allowed, or no other laser can make up for it; check "
            "`pinned`, `power_range` and `power_resolution`, or choose another subchannel, step "
            "or direction"
        )
    proven = {one.port.device for one in group.lasers if one.power and one.power.is_hitless}

    def merit(step: PowerStep) -> tuple[bool, int, int, bool, bool]:
        is_at_edge = step.index in (step.passband[0], step.passband[-1])
        is_new = step.devices[0] not in proven
        return is_new, -len(step.devices), -len(step.lasers), step.size_db > 0, is_at_edge

    return max(steps, key=merit)


def _allowed(gate: Gate, k: int, size: int, wish: StepRequest) -> Iterator[Setpoints]:
    at, grid = gate.home, gate.resolutions[k]
    for sign in (1, -1) if wish.upwards is None else (1 if wish.upwards else -1,):
        # Rounded towards home, so that a laser found off its grid goes no further than asked.
        there = sign * ((sign * at[k] + max(size, 0 if wish.step_db else grid)) // grid * grid)
        is_inside = gate.lowest[k] <= there <= gate.highest[k]
        if is_inside and 0 < sign * (there - at[k]) <= gate.max_steps[k]:
            yield from filter(None, [_made_up_for(gate, _with(at, k, there), k)])


def _made_up_for(gate: Gate, away: Setpoints, k: int) -> Setpoints | None:
    """By no laser, by one, or else by several. One on the same device, and far off, is best."""
    if gate.holds_totals(away):
        return away
    group, movable = gate.group, set(gate.movable) - {k}
    options = {j: _options(gate, j) if j in movable else [] for j in group.powers.values()}

    def cost(pair: tuple[int, int]) -> tuple[bool, int, float]:
        own, other = group.laser_of(k), group.laser_of(pair[0])
        error = sum(abs(one.at(_with(away, *pair)) - one.at(gate.home)) for one in gate.totals)
        apart_mhz = abs(own.frequency.plan - other.frequency.plan)
        return own.port.device != other.port.device, -apart_mhz, error

    pairs = ((j, power) for j, powers in options.items() for power in powers)
    if enough := [pair for pair in pairs if gate.holds_totals(_with(away, *pair))]:
        return _with(away, *min(enough, key=cost))
    return balanced(gate.totals, away, options)


def _options(gate: Gate, k: int) -> list[int]:
    """Where one write can take this power."""
    now, grid = gate.home[k], gate.resolutions[k]
    low = max(gate.lowest[k], now - gate.max_steps[k])
    high = min(gate.highest[k], now + gate.max_steps[k])
    return [now, *range(math.ceil(low / grid) * grid, high + 1, grid)]


def _step(group: Group, passband: Passband, i: int, at: Setpoints, away: Setpoints) -> PowerStep:
    moved = {j: k for j, k in {i: group.powers[i], **group.powers}.items() if away[k] != at[k]}
    ports = [group.lasers[j].port for j in moved]
    return PowerStep(
        i,
        at,
        away,
        tuple(map(str, ports)),
        tuple(dict.fromkeys(port.device for port in ports)),
        tuple(moved),
        passband.signals,
        is_squeezed=False,
        numbers=tuple(subchannel_number(group, j) for j in passband.signals),
        home_dbm=tuple(at[k] / PER_DB for k in moved.values()),
        changes_db=tuple((away[k] - at[k]) / PER_DB for k in moved.values()),
    )


def _with(at: Setpoints, k: int, value: int) -> Setpoints:
    return (*at[:k], value, *at[k + 1 :])


def _way(change_db: float) -> str:
    return f"{abs(change_db):g} dB {'up' if change_db > 0 else 'down'}"
