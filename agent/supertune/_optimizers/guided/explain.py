"""Tells the operator what the fit says about the lasers and the filters, and what it cannot say."""

from collections.abc import Iterator

import numpy as np

from supertune._model.group import Group
from supertune._model.result import Diagnosis, Estimate, PowerEstimate
from supertune._model.signal_sets import gaps
from supertune._optimizers.guided.culprits import culprits
from supertune._optimizers.guided.curves import Curves
from supertune._optimizers.guided.ensemble import Ensemble
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.sparse import Floats
from supertune_common.text import sentence

_CLEAR_SIGMAS = 2.0
# A filter is often seen at one edge only, so a likely shift is told too, as a suspicion.
_LIKELY_SIGMAS = 1.4
# In a network, a smaller error than this is not worth a sentence.
_LEAST_MHZ = 600
# The members share the curves' errors at the knee, so they agree too well about the gaps.
_GAP_WIDENING = 1.3
_NO_CURE = "which no change of frequency can cure"
_OPENINGS = {"forward": "forward, ", "reverse": "in reverse, "}
# A transmitter is called weak from here on, which is past the usual spread.
_WEAK_DB = 1.0
# Of each kind of error, only the largest are put in words.
_MOST_NOTES = 8


def diagnose(geometry: Geometry, ensemble: Ensemble, wild_measurements: int) -> Diagnosis:
    group, model, causes = geometry.group, ensemble.prior.causes, ensemble.causes[1:]
    lasers_mhz = 1e3 * model.laser_drifts_ghz(causes)
    lower, upper = np.array(gaps(group), dtype=np.intp).reshape(-1, 2).T
    gap_errors = _estimates(lasers_mhz[:, upper] - lasers_mhz[:, lower], _GAP_WIDENING)
    powers = culprits(ensemble, slice(model.drifts, model.drifts + geometry.size))
    errors_db, spreads_db = model.power_errors_db(powers)
    power_errors = _in_db(_against_peers(geometry, errors_db[None])[0], spreads_db)
    if geometry.is_network:
        drifts = culprits(ensemble, slice(model.drifts))
        lasers, filters = (
            [Estimate(round(1e3 * ghz), round(1e3 * abs(spread))) for ghz, spread in of(drifts).T]
            for of in (model.laser_drifts_ghz, model.filter_shifts_ghz)
        )
        found = Diagnosis(lasers[: group.scored], gap_errors, [], filters, power_errors)
        notes = [*_of_network(geometry, found)]
    else:
        lasers_mhz -= 1e3 * model.filter_shifts_ghz(causes) @ geometry.lines
        lasers = _estimates(lasers_mhz[:, : group.scored])
        found = Diagnosis(lasers, gap_errors, power_errors=power_errors)
        notes = [*_of_superchannel(group, found, lasers_mhz)]
    notes = notes or ["no frequency error stands out from its uncertainty."]
    notes += _of_powers(geometry, ensemble, found)
    notes.append(
        "a shift of all lasers and all filters alike cannot be seen, so each offset is against "
        "the others."
        if geometry.is_network
        else "a shift of all lasers cannot be told from an opposite shift of the filter, "
        "so each offset is against the filter."
    )
    if ensemble.misfit.curves_fail:
        notes.append(
            "The link did not behave as the model of crosstalk and filtering expects. The search "
            "followed the measurements, but these offsets may be wrong."
        )
    if wild_measurements:
        notes.append(
            f"Measurements set aside because the others contradict them: {wild_measurements}."
        )
    found.notes.extend(map(sentence, notes))
    return found


def _of_superchannel(group: Group, found: Diagnosis, lasers_mhz: Floats) -> Iterator[str]:
    by_lower = dict(zip((lower for lower, _ in gaps(group)), found.gap_errors, strict=True))
    for name, signals in group.directions.items():
        opening = _OPENINGS[name] if len(group.directions) > 1 else ""
        for number, i in enumerate(signals, 1):
            if (gap := by_lower.get(i)) and _is_clear(gap):
                pair = f"{opening}the gap between subchannels {number} and {number + 1}"
                yield f"{pair} is {_size(gap, 'wider', 'narrower')} than its setpoints say."
        (common,) = _estimates(lasers_mhz[:, signals].mean(axis=1, keepdims=True))
        if _is_clear(common):
            yield f"{opening}against the filter, the lasers sit {_size(common)} their setpoints."


def _of_network(geometry: Geometry, found: Diagnosis) -> Iterator[str]:
    group = geometry.group
    for k, estimate in _clearest(found.filter_offsets, _LIKELY_SIGMAS):
        name = geometry.passbands[k].name or f"passband {k + 1}"
        way = " in reverse" * (geometry.passbands[k].direction == "reverse")
        verb = "is" if _is_clear(estimate) else "may be"
        yield f"the filter of {name}{way} {verb} off centre: {_size(estimate)} its plan."
    for i, estimate in _clearest(found.laser_offsets, _CLEAR_SIGMAS):
        names = dict.fromkeys(one.name for one in group.passbands if i in one.signals and one.name)
        where = f", which passes {', '.join(names)}," if names else ""
        laser = f"the laser of {group.lasers[i].name}{where}"
        yield f"{laser} has drifted: its light is {_size(estimate)} its setpoint."


def _of_powers(geometry: Geometry, ensemble: Ensemble, found: Diagnosis) -> Iterator[str]:
    """A weak signal stays poor however much room it has, which a drifted one does not."""
    group, parameters = geometry.group, ensemble.prior.causes.parameters(ensemble.causes[1:])
    curves = Curves(geometry, parameters, np.zeros((len(geometry.origins), 1)))
    roomy_db = _against_peers(geometry, -10 * np.log10(curves.floors[:, :, 0]))
    roomy = _in_db(roomy_db.mean(axis=0), roomy_db.std(axis=0, ddof=1))
    weak = []
    for i, (error, level) in enumerate(zip(found.power_errors, roomy, strict=True)):
        power_db = error.value_db + geometry.densities_db[i]
        is_faint = power_db < -max(_WEAK_DB, _CLEAR_SIGMAS * error.uncertainty_db)
        # In a network a poor floor may be the route's, so there the crosstalk has to show it.
        is_noisy = level.value_db < -max(_WEAK_DB, _CLEAR_SIGMAS * level.uncertainty_db)
        name = f"{group.lasers[i].name} is weak"
        if is_faint:
            size = f"{-power_db:.1f} ± {error.uncertainty_db:.1f} dB"
            weak.append(
                (power_db, f"the transmitter of {name}: {size} under the others, {_NO_CURE}.")
            )
        elif is_noisy and power_db < -error.uncertainty_db and not geometry.is_network:
            size = f"{-level.value_db:.1f} ± {level.uncertainty_db:.1f} dB"
            why = f"with room on both sides its SNR would still be {size} under the others'"
            weak.append((power_db, f"the transmitter or the receiver of {name}: {why}."))
    yield from (text for _, text in sorted(weak)[:_MOST_NOTES])


def _against_peers(geometry: Geometry, values: Floats) -> Floats:
    """[member, signal]: of each scored signal, less the median of its direction."""
    result = np.zeros((len(values), geometry.group.scored))
    for signals in map(list, geometry.group.goal.directions):
        result[:, signals] = values[:, signals] - np.median(values[:, signals], axis=1)[:, None]
    return result


def _estimates(samples_mhz: Floats, widening: float = 1.0) -> list[Estimate]:
    """One for each column."""
    means, spreads = samples_mhz.mean(axis=0), widening * samples_mhz.std(axis=0, ddof=1)
    return [Estimate(round(m), round(s)) for m, s in zip(means, spreads, strict=True)]


def _in_db(values_db: Floats, spreads_db: Floats) -> list[PowerEstimate]:
    pairs = zip(values_db.tolist(), spreads_db.tolist(), strict=False)
    return [PowerEstimate(round(value, 2), round(spread, 2)) for value, spread in pairs]


def _is_clear(estimate: Estimate) -> bool:
    return abs(estimate.value_mhz) > _CLEAR_SIGMAS * estimate.uncertainty_mhz


def _clearest(estimates: list[Estimate], sigmas: float) -> list[tuple[int, Estimate]]:
    clear = (
        (k, one)
        for k, one in enumerate(estimates)
        if abs(one.value_mhz) > max(sigmas * one.uncertainty_mhz, _LEAST_MHZ)
    )
    return sorted(clear, key=lambda pair: -abs(pair[1].value_mhz))[:_MOST_NOTES]


def _size(estimate: Estimate, more: str = "above", less: str = "below") -> str:
    size = f"{abs(estimate.value_mhz) / 1e3:.1f} ± {estimate.uncertainty_mhz / 1e3:.1f} GHz"
    return f"{size} {more if estimate.value_mhz > 0 else less}"
