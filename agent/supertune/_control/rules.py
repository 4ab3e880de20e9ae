"""The terms of one run."""

import math
from dataclasses import dataclass

from supertune._control.carrier_offset import MARGIN_MHZ
from supertune._control.gate import Gate
from supertune._model.measurement import Floors, Measurement
from supertune._model.plan import Frequencies, Goal, Plan

RESCUE_ALLOWANCE_DB = 0.5


@dataclass(frozen=True)
class Rules:
    """What a run aims for, what it may not do, and when it has to stop."""

    plan: Plan
    goal: Goal
    gate: Gate
    # Of the subchannels, then of the watched receivers; -inf for none.
    min_snr_db: tuple[float, ...]
    receiver_names: tuple[str, ...]
    pinned: frozenset[int] = frozenset()
    rescue_allowance_db: float = RESCUE_ALLOWANCE_DB
    # For a receiver with no floor: how far it may fall below the worst one's start.
    default_dip_db: float = math.inf
    max_carrier_offset_mhz: float = math.inf
    # The budgets end the search. Confirming and walking back come on top.
    max_measurements: int | None = None
    max_duration_s: float = math.inf

    @property
    def measurement_budget(self) -> int:
        return self.max_measurements or 150 * (self.plan.size + 1)

    def gate_from(self, start_mhz: Frequencies) -> Gate:
        pins = {i: (start_mhz[i], start_mhz[i]) for i in self.pinned}
        return self.gate.starting_at(start_mhz).narrowed(pins)

    def no_floors(self) -> Floors:
        """For a measurement that only has to be valid."""
        return Floors((-math.inf,) * len(self.min_snr_db), self.receiver_names)

    def floors_from(self, baseline: Measurement) -> Floors:
        """A receiver that starts past a limit may be rescued: it may get only a little worse."""
        values = (*baseline.snr_db, *baseline.watched_db)
        fallback = min(values) - self.default_dip_db
        stated = (fallback if low == -math.inf else low for low in self.min_snr_db)
        starts = zip(values, stated, strict=True)
        limits = dict.fromkeys(range(self.plan.size), self.max_carrier_offset_mhz)
        for i, offset in baseline.carrier_offset_mhz.items():
            limits[i] = max(limits[i], abs(offset) + MARGIN_MHZ)
        return Floors(
            tuple(low if at >= low else at - self.rescue_allowance_db for at, low in starts),
            self.receiver_names,
            limits if self.max_carrier_offset_mhz < math.inf else {},
        )
