"""Nonlinear interference in closed form, from the Gaussian-noise (GN) model.

The plain model treats symbols as Gaussian and spans as independent. Two corrections follow:
QAM interferes less until dispersion has blurred it, and a subchannel's interference with
itself adds up partly in phase from span to span.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from supertune_common.quality import format_of
from supertune_sim._models import optics
from supertune_sim._models.interface import Floats
from supertune_sim._scenario import Element, Fiber, Scenario
from supertune_sim._scenario.elements import net_gain_db

# The excess kurtosis of a format's symbols; Gaussian symbols have none.
_KURTOSIS = {"qpsk": -1.0, "8qam": -0.667, "16qam": -0.68, "64qam": -0.619}

# Fitted to the split-step model, within 0.5 dB RMS, on 56 noiseless links that are not built in:
# 32 to 96 GBd, 1 to 6 subchannels, 1 to 8 spans, 4 and 16.7 ps/nm/km.
_OWN_SCALE, _OWN_FORMAT_WEIGHT, _OWN_BLUR = 0.8, 0.86, 3.5
_CROSS_SCALE, _CROSS_FORMAT_WEIGHT, _CROSS_BLUR = 0.95, 0.8, 1.6

_TINY = 1e-12


class KerrNoise:
    """The interference that each span of one passband adds to each subchannel that passes it."""

    def __init__(self, terms: Floats, rates: Floats) -> None:
        """`terms` is what `_terms` gives, for these spans and subchannels."""
        self._rates = rates
        self._own, self._cross, self._reach = terms[0], terms[1, :, None, :], terms[2, :, :, None]

    def coefficients(self, offsets_ghz: Floats) -> Floats:
        """[span, i, j]: the noise-to-signal ratio on i, per squared watt of j at the input."""
        distance = offsets_ghz - offsets_ghz[:, None]
        upper = np.arcsinh(self._reach * (distance + self._rates / 2))
        lower = np.arcsinh(self._reach * (distance - self._rates / 2))
        result: Floats = self._cross * (upper - lower)
        diagonal = np.arange(len(offsets_ghz))
        result[:, diagonal, diagonal] = self._own
        return result


def kerr_noises(scenario: Scenario) -> list[KerrNoise]:
    """That of each section. A subchannel brings along the dispersion of its route so far."""
    rates = np.array([s.symbol_rate_gbd for s in scenario.subchannels])
    kurtosis = np.array([_KURTOSIS[format_of(s.modulation)] for s in scenario.subchannels])
    paths, routes = scenario.paths, scenario.routes
    spans = [sum(isinstance(element, Fiber) for element in path) for path in paths]
    columns: dict[tuple[int, int], Floats] = {}
    for route in set(routes):
        members = [i for i, other in enumerate(routes) if other == route]
        path = [element for section in route for element in paths[section]]
        terms = _terms(path, rates[members], kurtosis[members], scenario.center_mhz)
        ends = np.cumsum([spans[section] for section in route])
        for section, part in zip(route, np.split(terms, ends[:-1], axis=1), strict=True):
            columns |= {(section, i): part[:, :, column] for column, i in enumerate(members)}
    return [
        KerrNoise(np.stack([columns[n, i] for i in one.members], axis=2), rates[list(one.members)])
        for n, one in enumerate(scenario.sections)
    ]


def _terms(path: Sequence[Element], rates: Floats, kurtosis: Floats, center_mhz: float) -> Floats:
    """[kind, span, subchannel]: its effect on itself, that on others, and how far that reaches."""
    levels_db = accumulate(map(net_gain_db, path), initial=0.0)
    spans = [
        _describe(element, level_db, center_mhz)
        for element, level_db in zip(path, levels_db, strict=False)
        if isinstance(element, Fiber)
    ]
    # Each is a column, with a row for each span.
    kerr, level, memory, dispersion = np.reshape(spans, (-1, 4)).T[:, :, None]
    before = np.cumsum(dispersion, axis=0) - dispersion
    strength = 16 / 27 * kerr**2 / (4 * math.pi * memory * rates**2)

    blur = (np.abs(before) + memory) * rates**2 / _OWN_BLUR
    own = 2 * np.arcsinh(math.pi**2 / 2 * memory * rates**2)
    own += memory * _coherence(kerr * level, before, rates)
    own = _OWN_SCALE * strength * own * (1 + _OWN_FORMAT_WEIGHT * kurtosis / (1 + blur))

    walk_off = np.abs(before) / np.maximum(np.arange(len(spans)), 1)[:, None]
    sharpness = np.minimum(_CROSS_BLUR * memory / (walk_off + _TINY), 1)
    cross = 2 * _CROSS_SCALE * strength * (1 + _CROSS_FORMAT_WEIGHT * kurtosis * sharpness)
    return np.stack([own, cross, math.pi**2 * memory * rates])


def _describe(fiber: Fiber, level_db: float, center_mhz: float) -> tuple[float, ...]:
    """The Kerr phase per watt, the level, the dispersion while it is high, and all of it."""
    alpha = max(optics.alpha_per_km(fiber), 1e-9)
    beta2 = optics.beta2_ns2_per_km(fiber, center_mhz)
    return (
        fiber.gamma * optics.effective_length_km(alpha, fiber.length_km),
        10 ** (level_db / 10),
        abs(beta2) * math.tanh(alpha * fiber.length_km / 2) / alpha + _TINY,
        beta2 * fiber.length_km,
    )


def _coherence(amplitude: Floats, before: Floats, rates: Floats) -> Floats:
    """[span, subchannel]: how much of the earlier spans' interference is in phase with its own."""
    apart = (np.abs(before - before.T) + _TINY)[:, :, None]
    in_phase = 8 / math.pi * np.arctan(math.pi**3 / 4 * apart * rates**2) / apart
    earlier = np.tril(amplitude.T / (amplitude + 1e-30), -1)
    return np.asarray((earlier[:, :, None] * in_phase).sum(axis=1))
