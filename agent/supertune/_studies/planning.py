"""What would the agent buy on this link? Answered with the fast model.

Every level here is the SNR of the worst subchannel. Where formats differ, a subchannel is
counted lower by the extra SNR that its format needs.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from supertune_common.quality import Metric, to_snr_db
from supertune_sim import Scenario, build_model
from supertune_sim.internal import Filter, find_optimum

SLOT_MHZ = 12_500
# A usual limit of soft-decision FEC.
_FEC_LIMIT_BER = 2e-2


@dataclass(frozen=True)
class Budget:
    """The level where the lasers should be, the lowest that drift makes of it, and the gap."""

    frequencies_mhz: list[int]
    nominal_snr_db: float
    worst_snr_db: float
    margin_db: float


@dataclass(frozen=True)
class Benefit:
    """The budgets without and with the agent, and the spectrum that the difference is worth."""

    drift_mhz: int
    filter_drift_mhz: int
    drop_db: float
    without_agent: Budget
    with_agent: Budget
    gain_db: float
    narrowest_width_mhz: int
    spectrum_saved_mhz: int
    slots_saved: int
    # Under this level, traffic is lost.
    fec_limit_db: float


@dataclass(frozen=True)
class Drift:
    """How far each laser and the filters may wander, and the drop that starts a run."""

    laser_mhz: int
    filter_mhz: int = 0
    drop_db: float = 1.0


def estimate_benefit(
    scenario: Scenario, drift: Drift, advance: Callable[[], None] = lambda: None
) -> Benefit:
    """Compare the plan left to drift with the plan kept tuned."""
    link = _Link(scenario, drift)
    planned = scenario.frequencies_mhz
    without = _budget(planned, link.level_db(planned), link.worst_db(planned, drift.laser_mhz))
    tuned = link.tuned()
    needed_db = max(without.worst_snr_db, link.fec_limit_db)
    enough = _narrowest_width_mhz(scenario, drift, needed_db, advance)
    return Benefit(
        drift_mhz=drift.laser_mhz,
        filter_drift_mhz=drift.filter_mhz,
        drop_db=drift.drop_db,
        without_agent=without,
        with_agent=tuned,
        gain_db=tuned.worst_snr_db - without.worst_snr_db,
        narrowest_width_mhz=enough,
        spectrum_saved_mhz=scenario.width_mhz - enough,
        slots_saved=math.ceil(scenario.width_mhz / SLOT_MHZ) - math.ceil(enough / SLOT_MHZ),
        fec_limit_db=link.fec_limit_db,
    )


def _narrowest_width_mhz(
    scenario: Scenario, drift: Drift, needed_db: float, advance: Callable[[], None]
) -> int:
    """The fewest whole slots in which the agent holds that level, or else the width as it is."""
    # Without a filter nothing keeps the signals inside the width, so it cannot be traded.
    if not any(isinstance(element, Filter) for element in scenario.path):
        return scenario.width_mhz

    def is_enough(width_mhz: int) -> bool:
        narrower = _narrowed(scenario, width_mhz)
        advance()
        return narrower is not None and _Link(narrower, drift).tuned().worst_snr_db >= needed_db

    # The model gives an SNR below the Nyquist limit too, but no operator would plan on it.
    nyquist_mhz = round(sum(one.symbol_rate_gbd for one in scenario.subchannels) * 1000)
    widths_mhz = range(math.ceil(nyquist_mhz / SLOT_MHZ) * SLOT_MHZ, scenario.width_mhz, SLOT_MHZ)
    return [*widths_mhz, scenario.width_mhz][bisect_left(widths_mhz, True, key=is_enough)]


class _Link:
    def __init__(self, scenario: Scenario, drift: Drift) -> None:
        self._scenario, self._drift = scenario, drift
        self._model = build_model(scenario, "fast")
        needs = [to_snr_db(Metric.BER, _FEC_LIMIT_BER, s.modulation) for s in scenario.subchannels]
        self.fec_limit_db = min(needs)
        self._handicaps_db = [need - self.fec_limit_db for need in needs]

    def level_db(self, frequencies_mhz: Sequence[float], shift_mhz: float = 0.0) -> float:
        snr_db = self._model.evaluate(frequencies_mhz, filter_shift_mhz=shift_mhz).snr_db
        return min(snr - less for snr, less in zip(snr_db, self._handicaps_db, strict=True))

    def worst_db(self, frequencies_mhz: Sequence[float], drift_mhz: int) -> float:
        """A subchannel suffers most when the others close in on it, and it goes either way."""
        count = len(frequencies_mhz)
        corners = (np.where(np.arange(count) < split, 1, -1) for split in range(count + 1))
        return min(
            self.level_db((frequencies_mhz + corner * drift_mhz).tolist(), shift_mhz)
            for corner in corners
            for shift_mhz in {-self._drift.filter_mhz, self._drift.filter_mhz}
        )

    def tuned(self) -> Budget:
        """The agent restores the optimum, but only once the level has dropped enough."""
        scenario, drift = self._scenario, self._drift
        # Undoing the drift, and following the filters, uses up part of each laser's range.
        spare_mhz = scenario.range_mhz - drift.laser_mhz - drift.filter_mhz
        reach_mhz = max(spare_mhz, 0)
        best = find_optimum(
            self._model,
            scenario,
            "min",
            bounds_mhz=[(f - reach_mhz, f + reach_mhz) for f in scenario.frequencies_mhz],
            required_snr_db=self._handicaps_db,
        )
        restored_db = best.value_db
        if spare_mhz < 0:
            filter_mhz = min(-spare_mhz, drift.filter_mhz)
            beyond_reach = _Link(scenario, Drift(0, filter_mhz))
            restored_db = beyond_reach.worst_db(best.frequencies_mhz, -spare_mhz - filter_mhz)
        untriggered_db = self.worst_db(best.frequencies_mhz, drift.laser_mhz)
        worst_db = max(restored_db - drift.drop_db, untriggered_db)
        return _budget(best.frequencies_mhz, best.value_db, worst_db)


def _budget(frequencies_mhz: Sequence[float], nominal_db: float, worst_db: float) -> Budget:
    worst_db = min(worst_db, nominal_db)
    return Budget([round(f) for f in frequencies_mhz], nominal_db, worst_db, nominal_db - worst_db)


def _narrowed(scenario: Scenario, width_mhz: int) -> Scenario | None:
    """The plan and the filters shrunk to this width, or None where the plan no longer fits."""
    scale, center_mhz = width_mhz / scenario.width_mhz, scenario.center_mhz
    subchannels = tuple(
        s.model_copy(
            update={"frequency_mhz": center_mhz + round((s.frequency_mhz - center_mhz) * scale)}
        )
        for s in scenario.subchannels
    )
    elements = tuple(
        element.model_copy(update={"width_mhz": round(element.width_mhz * scale)})
        if isinstance(element, Filter) and element.width_mhz
        else element
        for element in scenario.path
    )
    changes = {"width_mhz": width_mhz, "subchannels": subchannels, "elements": elements}
    narrower = scenario.model_copy(update=changes)
    return None if any(narrower.crowding(narrower.frequencies_mhz)) else narrower
