"""The terms of one run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from supertune._control.carrier_offsets import MARGIN_MHZ
from supertune._control.gate import Gate
from supertune._control.ties import strays
from supertune._model.group import Group, Laser, Setpoints, Setting
from supertune._model.measurement import Floors, Measurement, is_reading
from supertune_common.errors import UnsafeError

RESCUE_ALLOWANCE_DB = 0.5
MAX_WATCH_LOSS_DB = 0.5
_ANYWHERE = 10**9


@dataclass(frozen=True)
class Rules:
    """What a run tunes, what it may not do, and when it has to stop."""

    group: Group
    rescue_allowance_db: float = RESCUE_ALLOWANCE_DB
    # For a receiver with no floor: how far it may fall below the worst one's start.
    default_dip_db: float = math.inf
    # The budgets end the search. Confirming and walking back come on top.
    max_measurements: int | None = None
    max_duration_s: float = math.inf
    # This one is never exceeded: it counts the way to the best, and any way back.
    max_retunes: int | None = None
    # For the signals that a run on a part of the group only watches.
    max_watch_loss_db: float = MAX_WATCH_LOSS_DB
    # The standard deviation of a receiver's wander, where it was seen between runs.
    idle_wander_db: float | None = None

    def out_of_service(self, max_retunes: int | None = None) -> Self:
        """The terms for a run that may cut the traffic of the lasers that it tunes."""
        return replace(self, group=self.group.out_of_service(), max_retunes=max_retunes)

    def without_power(self, why: str) -> Self:
        def barred(_: Laser, one: Setting) -> Setting:
            return replace(one, bar=one.bar or why) if one.kind == "power" else one

        return replace(self, group=self.group.with_settings(barred))

    @property
    def moves_powers(self) -> bool:
        """The paper's method knows only frequencies."""
        return bool(self.group.powers) and self.group.optimizer != "subgradient"

    @cached_property
    def gate(self) -> Gate:
        return Gate.for_group(self.group)

    @cached_property
    def limits(self) -> Gate:
        """Where a run may start or end. A setting that is left alone may be off its plan."""

        def widened(_: Laser, one: Setting) -> Setting:
            return replace(one, range=_ANYWHERE, reach=None) if one.is_left_alone else one

        return Gate.for_group(self.group.with_settings(widened))

    @property
    def measurement_budget(self) -> int:
        return self.max_measurements or 150 * (self.group.scored + 1)

    def misplaced(self, at: Setpoints) -> Iterator[tuple[int, str]]:
        """Each setting that no run may start from. It suggests the wrong plan or laser."""
        yield from self.limits.violations(at)
        yield from strays(self.group, at)

    def refuse(self, misplaced: Iterator[tuple[int, str]]) -> None:
        """Raise for the first of these settings, if there is one."""
        for i, why in misplaced:
            raise UnsafeError(
                f"{self.group.laser_of(i).name}: {why}; correct the plan or the laser"
            )

    def left_alone(self) -> Iterator[str]:
        """A sentence for each kind of setting that stays, where the other kind may move."""
        group = self.group
        free = [one for k, one in enumerate(group.settings) if not group.laser_of(k).is_pinned]
        if free and group.powers and not any(s.range for s in free if s.kind == "frequency"):
            yield "The frequency of each laser was left alone, since `range` is 0."
        for kind, why in {one.kind: one.bar for one in free if one.bar and one.range}.items():
            yield f"The {kind} of each laser was left alone: {why}."

    def no_floors(self) -> Floors:
        """For a measurement that only has to be valid."""
        receivers = self.group.receivers
        names = tuple(receiver.name for receiver in receivers)
        return Floors((-math.inf,) * len(receivers), names, may_be_dark=self.group.interrupted)

    def shortfalls(self, measurement: Measurement) -> Iterator[str]:
        """Sentences on what is wrong where a walk that heeded no receiver has ended."""
        if measurement.fault:
            yield f"Warning: {measurement.fault.text}."
        else:
            yield from (
                f"Warning: {self.group.receivers[i].name} is dark." for i in measurement.dark
            )
        for receiver, snr_db in zip(self.group.receivers, measurement.snr_db, strict=False):
            if (floor_db := receiver.min_snr_db) is not None and snr_db < floor_db:
                level = f"{snr_db:.2f} dB, under its floor of {floor_db:.2f} dB"
                yield f"Warning: {receiver.name} is at {level}."

    def floors_from(self, baseline: Measurement) -> Floors:
        """A receiver that starts past a limit may be rescued: it may get only a little worse."""
        lit_db = [value for value in baseline.snr_db if is_reading(value)]
        fallback, interrupted = min(lit_db, default=0) - self.default_dip_db, self.group.interrupted
        stated = (fallback if r.min_snr_db is None else r.min_snr_db for r in self.group.receivers)
        starts = zip(baseline.snr_db, stated, strict=True)
        offsets = baseline.carrier_offset_mhz
        floors_db = (low if at >= low else at - self.rescue_allowance_db for at, low in starts)
        return Floors(
            tuple(-math.inf if i in interrupted else low for i, low in enumerate(floors_db)),
            self.no_floors().names,
            {
                tie.signal: max(tie.max_offset_mhz, abs(offsets.get(tie.signal, 0)) + MARGIN_MHZ)
                for tie in self.group.ties
                if tie.signal not in interrupted
            },
            interrupted,
        )
