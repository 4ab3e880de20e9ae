"""Tells the operator what the fit says about the lasers, and what it cannot say."""

from collections.abc import Iterator

import numpy as np

from supertune._model.group import Group
from supertune._model.result import Diagnosis, Estimate
from supertune._optimizers.guided.ensemble import Ensemble
from supertune._optimizers.guided.geometry import Floats
from supertune_common.text import sentence

_CLEAR_SIGMAS = 2.0
# The members share the curves' errors at the knee, so they agree too well about the gaps.
_GAP_WIDENING = 1.3
_OPENINGS = {"forward": "forward, ", "reverse": "on the way back, "}


def diagnose(group: Group, ensemble: Ensemble, wild_measurements: int) -> Diagnosis:
    offsets_mhz = 1e3 * ensemble.prior.laser_offsets_ghz(ensemble.causes[1:])
    lasers, gaps, notes = [], [], []
    for name, signals in group.directions.items():
        own_mhz = offsets_mhz[:, signals]
        lasers += _estimates(own_mhz)
        gaps += (own_gaps := _estimates(np.diff(own_mhz), _GAP_WIDENING))
        opening = _OPENINGS[name] if len(group.directions) > 1 else ""
        for note in _notes(own_gaps, *_estimates(own_mhz.mean(axis=1, keepdims=True))):
            notes.append(sentence(opening + note))
    if not notes:
        notes.append("No frequency error stands out from its uncertainty.")
    notes.append(
        "A shift of all lasers cannot be told from an opposite shift of the filter, "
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
    return Diagnosis(lasers, gaps, notes)


def _notes(gaps: list[Estimate], common: Estimate) -> Iterator[str]:
    for i, gap in enumerate(gaps, 1):
        if _is_clear(gap):
            yield (
                f"the gap between subchannels {i} and {i + 1} is {_size(gap)} "
                f"{'wider' if gap.value_mhz > 0 else 'narrower'} than its setpoints say."
            )
    if _is_clear(common):
        side = "above" if common.value_mhz > 0 else "below"
        yield f"against the filter, the lasers sit {_size(common)} {side} their setpoints."


def _estimates(samples_mhz: Floats, widening: float = 1.0) -> list[Estimate]:
    """One for each column."""
    means, spreads = samples_mhz.mean(axis=0), widening * samples_mhz.std(axis=0, ddof=1)
    return [Estimate(round(m), round(s)) for m, s in zip(means, spreads, strict=True)]


def _is_clear(estimate: Estimate) -> bool:
    return abs(estimate.value_mhz) > _CLEAR_SIGMAS * estimate.uncertainty_mhz


def _size(estimate: Estimate) -> str:
    return f"{abs(estimate.value_mhz) / 1e3:.1f} ± {estimate.uncertainty_mhz / 1e3:.1f} GHz"
