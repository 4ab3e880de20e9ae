"""What would the agent buy on this link, or this network? Answered with the fast model.

Every level here is the SNR of the worst subchannel. Where formats differ, a subchannel is
counted lower by the extra SNR that its format needs.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from supertune_common.errors import InputError
from supertune_common.quality import Metric, to_snr_db
from supertune_sim import Scenario, build_model
from supertune_sim.internal import Element, Filter, find_optimum, unrolled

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
class Saving:
    """The spectrum that one passband of a network could give back."""

    name: str
    width_mhz: int
    narrowest_width_mhz: int
    slots_saved: int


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
    # Those of a network. The width and the savings above are then their sums.
    passbands: list[Saving] = field(default_factory=list)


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
    if scenario.passbands:
        widths_mhz = _narrowest_passbands_mhz(scenario, drift, needed_db, advance)
    else:
        widths_mhz = [_narrowest_width_mhz(scenario, drift, needed_db, advance)]
    savings = [
        Saving(one.name, one.width_mhz, mhz, slots(one.width_mhz) - slots(mhz))
        for one, mhz in zip(scenario.sections, widths_mhz, strict=True)
    ]
    return Benefit(
        drift_mhz=drift.laser_mhz,
        filter_drift_mhz=drift.filter_mhz,
        drop_db=drift.drop_db,
        without_agent=without,
        with_agent=tuned,
        gain_db=tuned.worst_snr_db - without.worst_snr_db,
        narrowest_width_mhz=sum(widths_mhz),
        spectrum_saved_mhz=sum(one.width_mhz for one in savings) - sum(widths_mhz),
        slots_saved=sum(one.slots_saved for one in savings),
        fec_limit_db=link.fec_limit_db,
        passbands=savings if scenario.passbands else [],
    )


def slots(width_mhz: float) -> int:
    return math.ceil(width_mhz / SLOT_MHZ)


def handicaps_db(scenario: Scenario) -> list[float]:
    """How much more SNR each subchannel's format needs than the most robust one does."""
    needs = _fec_limits_db(scenario)
    return [need - min(needs) for need in needs]


def with_filters_moved(scenario: Scenario, shifts_mhz: Sequence[float]) -> Scenario:
    """A network with each passband's filters shifted up. A superchannel stays as it is."""
    passbands = tuple(
        one.model_copy(update={"offset_mhz": one.offset_mhz + round(shift_mhz)})
        for one, shift_mhz in zip(scenario.passbands, shifts_mhz, strict=False)
    )
    return scenario.model_copy(update={"passbands": passbands})


def _fec_limits_db(scenario: Scenario) -> list[float]:
    return [to_snr_db(Metric.BER, _FEC_LIMIT_BER, s.modulation) for s in scenario.subchannels]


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
    widths_mhz = range(slots(nyquist_mhz) * SLOT_MHZ, scenario.width_mhz, SLOT_MHZ)
    return [*widths_mhz, scenario.width_mhz][bisect_left(widths_mhz, True, key=is_enough)]


def _narrowest_passbands_mhz(
    network: Scenario, drift: Drift, needed_db: float, advance: Callable[[], None]
) -> list[int]:
    """Each passband in turn gives back a slot, for as long as the whole network holds that level.

    So the widths hold together, though another order might free more.
    """
    paths = enumerate(network.paths)
    waiting = [n for n, path in paths if any(isinstance(element, Filter) for element in path)]
    while waiting:
        number = waiting.pop(0)
        narrower = _one_slot_less(network, number)
        advance()
        if narrower is not None and _Link(narrower, drift).tuned().worst_snr_db >= needed_db:
            network = narrower
            waiting.append(number)
    return [one.width_mhz for one in network.passbands]


def _one_slot_less(network: Scenario, number: int) -> Scenario | None:
    """With all channels planned anew, since they pass other passbands too. None if none fits."""
    old = network.passbands[number]
    members = [network.subchannels[i] for i in network.sections[number].members]
    width_mhz = (slots(old.width_mhz) - 1) * SLOT_MHZ
    if width_mhz < round(sum(one.symbol_rate_gbd for one in members) * 1000):
        return None
    # It keeps its centre or one of its edges, whichever suits its channels.
    middle_mhz = (members[0].frequency_mhz + members[-1].frequency_mhz) / 2
    centers_mhz = (old.center_mhz + way * (old.width_mhz - width_mhz) // 2 for way in (0, -1, 1))
    elements = unrolled(network.elements if old.elements is None else old.elements)
    changes = {
        "width_mhz": width_mhz,
        "center_mhz": min(centers_mhz, key=lambda mhz: abs(mhz - middle_mhz)),
        "elements": _with_filters_scaled(elements, width_mhz / old.width_mhz),
    }
    passbands = tuple(p.model_copy(update=changes) if p is old else p for p in network.passbands)
    narrower = network.model_copy(update={"passbands": passbands})
    try:
        best = find_optimum(
            build_model(narrower, "fast"),
            narrower,
            "min",
            bounds_mhz=[(f - SLOT_MHZ, f + SLOT_MHZ) for f in narrower.frequencies_mhz],
            required_snr_db=handicaps_db(narrower),
        )
    except InputError:
        return None
    return _replanned(narrower, best.frequencies_mhz)


class _Link:
    def __init__(self, scenario: Scenario, drift: Drift) -> None:
        self._scenario, self._drift = scenario, drift
        self._model = build_model(scenario, "fast")
        self.fec_limit_db = min(_fec_limits_db(scenario))
        self._handicaps_db = handicaps_db(scenario)

    def level_db(self, frequencies_mhz: Sequence[float], shift_mhz: float = 0.0) -> float:
        snr_db = self._model.evaluate(frequencies_mhz, filter_shift_mhz=shift_mhz).snr_db
        return min(snr - less for snr, less in zip(snr_db, self._handicaps_db, strict=True))

    def worst_db(self, frequencies_mhz: Sequence[float], drift_mhz: int) -> float:
        """A subchannel suffers most when the others close in on it, and it goes either way."""
        at, filter_mhz = np.array(frequencies_mhz), self._drift.filter_mhz
        corners = [
            at + np.where(at < split, 1, -1) * drift_mhz for split in (*np.unique(at), math.inf)
        ]
        levels_db = [
            self.level_db(corner.tolist(), shift_mhz)
            for corner in corners
            for shift_mhz in {-filter_mhz, filter_mhz}
        ]
        # In a network, one filter may close in on it from below and another from above.
        for n, mhz in enumerate(np.unique(at) if filter_mhz and self._scenario.passbands else ()):
            shifts_mhz = [
                math.copysign(filter_mhz, p.center_mhz - mhz) for p in self._scenario.passbands
            ]
            pinched = _Link(with_filters_moved(self._scenario, shifts_mhz), self._drift)
            levels_db += [pinched.level_db(corner.tolist()) for corner in corners[n : n + 2]]
        return min(levels_db)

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
    at_mhz = [center_mhz + round((f - center_mhz) * scale) for f in scenario.frequencies_mhz]
    changes = {"width_mhz": width_mhz, "elements": _with_filters_scaled(scenario.path, scale)}
    narrower = _replanned(scenario.model_copy(update=changes), at_mhz)
    return None if any(narrower.crowding(narrower.frequencies_mhz)) else narrower


def _replanned(scenario: Scenario, frequencies_mhz: Sequence[float]) -> Scenario:
    pairs = zip(scenario.subchannels, frequencies_mhz, strict=True)
    subchannels = tuple(s.model_copy(update={"frequency_mhz": round(mhz)}) for s, mhz in pairs)
    return scenario.model_copy(update={"subchannels": subchannels})


def _with_filters_scaled(path: Iterable[Element], scale: float) -> tuple[Element, ...]:
    return tuple(
        element.model_copy(update={"width_mhz": round(element.width_mhz * scale)})
        if isinstance(element, Filter) and element.width_mhz
        else element
        for element in path
    )
