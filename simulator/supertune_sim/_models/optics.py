"""The formulas that both models share. Units are GHz, ns, km and W."""

import math
from collections.abc import Iterable

import numpy as np

from supertune_sim._models.interface import Floats
from supertune_sim._scenario import Amplifier, Element, Fiber, Filter
from supertune_sim._scenario.elements import net_gain_db

# The Kerr effect, averaged over a polarisation that wanders quickly along the fibre.
MANAKOV = 8 / 9

_PLANCK_J_S = 6.626_070_15e-34
_LIGHT_SPEED_NM_GHZ = 299_792_458.0
_NEPERS_PER_DB = math.log(10) / 10
# No real filter rejects more than 120 dB, and deeper tails breed slow denormal numbers.
_STOP_BAND_HALVINGS = 40.0
# An amplifier's tilt ends with its band.
_AMPLIFIER_HALF_BAND_GHZ = 2500.0


def alpha_per_km(fiber: Fiber) -> float:
    """The attenuation of power."""
    return fiber.attenuation * _NEPERS_PER_DB


def effective_length_km(alpha: float, length_km: float) -> float:
    """The lossless length with the same Kerr effect."""
    return -math.expm1(-alpha * length_km) / alpha if alpha > 1e-12 else length_km


def beta2_ns2_per_km(fiber: Fiber, center_mhz: float) -> float:
    """The group-velocity dispersion."""
    return -1e-3 * fiber.dispersion * _LIGHT_SPEED_NM_GHZ / (2 * math.pi * (center_mhz / 1e3) ** 2)


def power_gain(
    element: Element, offsets_ghz: Floats, width_mhz: float, filter_shift_mhz: float
) -> Floats | float:
    """An element's gain at these distances from the centre: one number where it is flat."""
    if isinstance(element, Filter):
        center_ghz = (element.offset_mhz + filter_shift_mhz) / 1e3
        reach = np.abs(offsets_ghz - center_ghz) * (2e3 / (element.width_mhz or width_mhz))
        stop_band = math.pow(_STOP_BAND_HALVINGS, 0.5 / element.order)
        return np.exp2(-(np.minimum(reach, stop_band) ** (2 * element.order)))
    gain_db = net_gain_db(element)
    if isinstance(element, Amplifier) and (element.tilt or element.ripple_db):
        in_band = np.clip(offsets_ghz, -_AMPLIFIER_HALF_BAND_GHZ, _AMPLIFIER_HALF_BAND_GHZ)
        ripple = np.sin(offsets_ghz * (2e3 * np.pi / element.ripple_period_mhz))
        shape_db = element.tilt / 1e3 * in_band + element.ripple_db / 2 * ripple
        return np.exp((gain_db + shape_db) * _NEPERS_PER_DB)
    return math.exp(gain_db * _NEPERS_PER_DB)


def path_gain(
    path: Iterable[Element], offsets_ghz: Floats, width_mhz: float, filter_shift_mhz: float
) -> Floats | float:
    """The `power_gain` of these elements together."""
    gain: Floats | float = 1.0
    for element in path:
        gain = gain * power_gain(element, offsets_ghz, width_mhz, filter_shift_mhz)
    return gain


def ase_w_per_ghz(amplifier: Amplifier, gain: Floats | float, center_mhz: float) -> Floats | float:
    """The noise density that an amplifier adds at its output, in both polarisations together."""
    if amplifier.noise_figure_db is None:
        return 0.0
    photons = np.maximum(gain * math.exp(amplifier.noise_figure_db * _NEPERS_PER_DB) - 1, 0.0)
    return photons * (_PLANCK_J_S * center_mhz * 1e6 * 1e9)


def phase_walk_per_symbol(linewidth_mhz: float, rate_gbd: Floats | float) -> Floats | float:
    """The variance that the sending and the receiving laser add to the phase in one symbol."""
    return 2 * 2 * math.pi * linewidth_mhz / 1e3 / rate_gbd


def raised_cosine(frequency: Floats, roll_off: Floats | float) -> Floats:
    """A pulse's power spectrum, at frequencies in units of the symbol rate."""
    slope = np.clip((np.abs(frequency) - 0.5) / np.maximum(roll_off, 1e-9), -0.5, 0.5)
    return np.asarray(0.5 - 0.5 * np.sin(np.pi * slope))


def raised_cosine_integral(frequency: Floats, roll_off: Floats | float) -> Floats:
    """The integral of `raised_cosine` from zero."""
    roll_off = np.maximum(roll_off, 1e-9)
    reach = np.abs(frequency)
    slope = np.clip((reach - 0.5) / roll_off, -0.5, 0.5)
    flat = np.minimum(reach, 0.5 - roll_off / 2)
    rounded = roll_off / 2 * (slope + 0.5 + np.cos(np.pi * slope) / np.pi)
    return np.asarray(np.copysign(flat + rounded, frequency))
