"""Chooses the sample rate and the steps from the scenario and a tolerance.

Coarse steps and aliasing both add mixing products that a real fibre does not make. They act
as noise, so each may add a share of the noise that the best subchannel has anyway.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from supertune_common.errors import InputError
from supertune_sim._models import optics
from supertune_sim._models.interface import Floats, offsets_ghz, transceiver_nsr
from supertune_sim._models.kerr_noise import kerr_noises
from supertune_sim._models.split_step.grid import fast_size
from supertune_sim._models.split_step.propagation import place_steps
from supertune_sim._scenario import Amplifier, Fiber, Scenario
from supertune_sim._scenario.elements import net_gain_db

MAX_SAMPLES = 1 << 22
MAX_SAMPLE_STEPS = 10**10
MAX_STEPS_PER_SPAN = 20_000

_ALIASING_SHARE = 0.25
# The error estimate is of first order in the Kerr phase, so each step's phase must stay small.
_STEP_PHASE_PER_ROOT_DB = 0.1
_MISMATCHES = 1024
_CURE = "use fewer symbols, a larger tolerance or the fast model"


@dataclass(frozen=True)
class Resolution:
    """How finely a link is simulated: samples in the waveform, and steps in each fibre."""

    samples: int
    # The fibres of each section in turn.
    steps: tuple[int, ...]
    # The signals must lie within this band.
    band_ghz: float


@dataclass(frozen=True)
class _Span:
    fiber: Fiber
    beta2: float
    power_w: float
    density_w_per_ghz: float

    @property
    def strength(self) -> float:
        """The noise-to-signal ratio per unit of mixing efficiency (km^2) and area (GHz^2)."""
        return 16 / 27 * (self.fiber.gamma * self.density_w_per_ghz) ** 2

    @property
    def effective_km(self) -> float:
        return optics.effective_length_km(optics.alpha_per_km(self.fiber), self.fiber.length_km)


def choose_resolution(
    scenario: Scenario, powers_w: Floats, band_ghz: float, bin_ghz: float, tolerance_db: float
) -> Resolution:
    """The cheapest resolution for signals within this band. Refuses one that is too large."""
    spans, least_nsr = _power_budget(scenario, powers_w, band_ghz)
    allowed_nsr = least_nsr * math.expm1(tolerance_db * math.log(10) / 10)
    # At twice the band nothing aliases into it. Below that, assume the worst: all that does
    # is phase-matched, and it fills a triangle of the plane of frequency pairs.
    worst_nsr = sum(span.strength * span.effective_km**2 for span in spans) * band_ghz**2 / 2
    shortfall = math.sqrt(_ALIASING_SHARE * allowed_nsr / worst_nsr) if worst_nsr else 1.0
    samples = (2 - min(shortfall, 1.0)) * band_ghz / bin_ghz
    if samples > MAX_SAMPLES:
        raise InputError(
            f"too large for the split-step model: {samples:,.0f} samples, "
            f"and the most is {MAX_SAMPLES:,}; {_CURE}"
        )
    per_span_nsr = (1 - _ALIASING_SHARE) * allowed_nsr / max(len(spans), 1)
    steps: list[int] = []
    work = 0.0
    for span, passes in zip(spans, _passes(scenario), strict=True):
        steps.append(_fewest_steps(span, band_ghz, per_span_nsr, tolerance_db))
        work += steps[-1] * passes * samples
        if steps[-1] > MAX_STEPS_PER_SPAN or work > MAX_SAMPLE_STEPS:
            raise InputError(
                f"too large for the split-step model: it needs over {MAX_STEPS_PER_SPAN:,} steps "
                f"in a span or {MAX_SAMPLE_STEPS:,} samples times steps; "
                f"lower `power`, or {_CURE}"
            )
    return Resolution(fast_size(samples), tuple(steps), band_ghz)


def _passes(scenario: Scenario) -> list[int]:
    """How often each span is simulated: once for each distinct route through it."""
    counts = Counter(section for route in set(scenario.routes) for section in route)
    paths = enumerate(scenario.paths)
    return [counts[number] for number, path in paths for one in path if isinstance(one, Fiber)]


def _power_budget(
    scenario: Scenario, launched_w: Floats, band_ghz: float
) -> tuple[list[_Span], float]:
    """Each span's input, and the best noise-to-signal ratio without crosstalk or filtering."""
    offsets = offsets_ghz(scenario, scenario.frequencies_mhz)
    paths, routes = scenario.paths, scenario.routes
    gains_db = [sum(map(net_gain_db, path)) for path in paths]
    spans, nsr = [], transceiver_nsr(scenario)
    sections = zip(scenario.sections, kerr_noises(scenario), strict=True)
    for number, (section, kerr_noise) in enumerate(sections):
        members = list(section.members)
        earlier = (routes[i][: routes[i].index(number)] for i in members)
        entering_db = np.array([sum(gains_db[n] for n in route) for route in earlier])
        powers = launched_w[members] * 10 ** (entering_db / 10)
        rates = np.array([scenario.subchannels[i].symbol_rate_gbd for i in members])
        kerr = iter(kerr_noise.coefficients(offsets[members]))
        density, level_db = math.sqrt(((powers / rates) ** 2 @ rates) / band_ghz), 0.0
        for element in paths[number]:
            if isinstance(element, Fiber):
                # Rounded, so that equal spans are recognised as such.
                level = 10 ** (round(level_db, 3) / 10)
                beta2 = optics.beta2_ns2_per_km(element, scenario.center_mhz)
                spans.append(_Span(element, beta2, level * powers.sum(), level * density))
                nsr[members] += next(kerr) @ (level * powers) ** 2
            level_db += net_gain_db(element)
            if isinstance(element, Amplifier):
                gain = 10 ** (net_gain_db(element) / 10)
                noise = optics.ase_w_per_ghz(element, gain, scenario.center_mhz)
                nsr[members] += noise * rates / (powers * 10 ** (level_db / 10))
    return spans, float(nsr.min())


@functools.lru_cache(maxsize=256)
def _fewest_steps(span: _Span, band_ghz: float, allowed_nsr: float, tolerance_db: float) -> int:
    if not span.fiber.gamma:
        return 0
    phase = span.fiber.gamma * span.power_w * span.effective_km
    least = math.ceil(phase / (_STEP_PHASE_PER_ROOT_DB * math.sqrt(tolerance_db)))
    return _first_passing(lambda n: _step_error(span, band_ghz, n) <= allowed_nsr, max(least, 1))


def _first_passing(passes: Callable[[int], bool], least: int) -> int:
    """By doubling and then halving, to within 3 %. Gives up beyond the most steps allowed."""
    low, high = least - 1, least
    while high <= MAX_STEPS_PER_SPAN and not passes(high):
        low, high = high, 2 * high
    while high - low > max(1, low // 32) and low < MAX_STEPS_PER_SPAN:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def _step_error(span: _Span, band_ghz: float, count: int) -> float:
    """The noise-to-signal ratio that this many steps get wrong, by the GN integral.

    A mixing product grows as the integral of the power times exp(j mismatch z), and the steps
    replace that integral by a sum. The mismatch follows the product of two frequency
    differences, which is spread logarithmically up to a quarter of the band squared.
    """
    roots = (np.arange(_MISMATCHES) + 0.5) / _MISMATCHES
    largest = band_ghz**2 / 4
    area = -3 * np.log(roots**2) * 2 * roots * largest / _MISMATCHES
    mismatch = 4 * np.pi**2 * abs(span.beta2) * largest * roots**2
    rate = 1j * mismatch - max(optics.alpha_per_km(span.fiber), 1e-6)
    exact = np.expm1(rate * span.fiber.length_km) / rate
    steps = place_steps(span.fiber, count)
    phase = np.outer(mismatch.astype(np.float32), steps.positions_km.astype(np.float32))
    weights = steps.effective_km.astype(np.float32)
    summed = np.cos(phase) @ weights + 1j * (np.sin(phase) @ weights)
    return span.strength * abs(float(area @ (np.abs(summed) ** 2 - np.abs(exact) ** 2)))
