"""The model of one signal's SNR: a noise floor, and a penalty for each of its terms.

    1 / SNR = floor + sum of penalties
    penalty = gain * (softness * softplus((onset - clearance) / softness) / 0.1) ** exponent

Clearances are in symbol rates. A penalty is nothing while there is room, and a power law once
there is none. That one curve follows crosstalk and filtering, with or without an equaliser.

Launch powers, in nepers, add to the logarithms:

    of the floor:  -yield * power + bend * power ** 2 + kerr * company
    of a penalty:  leak * contrast

The yield is 1 where amplifier noise is all, and less for the transceiver's noise and Kerr noise.
"""

import math

import numpy as np

from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.sparse import Floats, Indices

# The kinds of parameter. A group without powers has those up to the floor.
LOG_GAIN, ONSET, LOG_SOFTNESS, LOG_EXPONENT, LOG_FLOOR, LEAK, YIELD, BEND, KERR = range(9)

DB_PER_NEPER = 10 / math.log(10)
_UNIT_OVERLAP = 0.1


def parameter_signals(geometry: Geometry) -> list[Indices]:
    """For each kind, the signal of each of its parameters. They are stored in this order."""
    terms, signals = geometry.terms.signals, np.arange(geometry.size)
    return [*[terms] * 4, signals, *[terms, signals, signals, signals] * geometry.has_powers]


def by_kind(geometry: Geometry, parameters: Floats) -> list[Floats]:
    """Cuts [member, parameter, ...] up."""
    kinds, start = [], 0
    for signals in parameter_signals(geometry):
        kinds.append(parameters[:, start : (start := start + len(signals))])
    return kinds


class Curves:
    """Evaluates parameters [member, parameter] at shifts [..., lever, point]."""

    def __init__(self, geometry: Geometry, parameters: Floats, shifts: Floats) -> None:
        self._geometry, self._kinds = geometry, by_kind(geometry, parameters[:, :, None])
        kinds, levers = self._kinds, shifts + geometry.origins[:, None]
        self._rates = geometry.rates_gbd[geometry.terms.signals, None]
        self._softness = np.exp(kinds[LOG_SOFTNESS].clip(-8, 2))
        self._exponent = np.exp(kinds[LOG_EXPONENT].clip(-2, 2))
        overlap = kinds[ONSET] - levers[..., geometry.rooms, :] / self._rates
        self._depth = np.maximum(overlap / self._softness, -30)
        self._softplus: Floats = np.maximum(self._depth, np.log1p(np.exp(self._depth.clip(max=30))))
        self._log_rise = self._exponent * np.log(self._softplus * (self._softness / _UNIT_OVERLAP))
        log_penalties, log_floors = kinds[LOG_GAIN] + self._log_rise, kinds[LOG_FLOOR]
        if geometry.has_powers:
            self._power, self._contrast, self._company = (
                levers[..., kind, :] / DB_PER_NEPER
                for kind in (geometry.powers, geometry.contrasts, geometry.company)
            )
            log_penalties += kinds[LEAK] * self._contrast
            own = (kinds[BEND] * self._power - kinds[YIELD]) * self._power
            log_floors = log_floors + own + kinds[KERR] * self._company
        self._penalties: Floats = np.exp(log_penalties.clip(-60, 60))
        self.floors: Floats = np.exp(log_floors.clip(-60, 60))
        self._total = self.floors + geometry.sum_terms(self._penalties)
        # [member, signal, point]
        self.snr_db: Floats = -DB_PER_NEPER * np.log(self._total)

    def jacobian(self) -> Floats:
        """[member, parameter, point]: the slope of the parameter's own signal, in dB."""
        floors, shares = self._shares(-DB_PER_NEPER)
        steepness, scaled = self._steepness(), shares * self._exponent
        kinds = [
            shares,
            scaled * steepness / self._softness,
            scaled * (1 - self._depth * steepness),
            shares * self._log_rise,
            floors,
        ]
        if self._geometry.has_powers:
            own = floors * self._power
            kinds += [shares * self._contrast, -own, own * self._power, floors * self._company]
        return np.concatenate(kinds, axis=-2)

    def slopes_and_bends(self) -> tuple[Floats, Floats]:
        """[..., lever, point]: the SNR's slope, and the concave part of its curvature, negated."""
        floors, shares = self._shares(1.0)
        steepness, per_ghz = self._steepness(), 1 / (self._softness * self._rates)
        rising = shares * steepness * (DB_PER_NEPER * self._exponent * per_ghz)
        bending = rising * per_ghz * ((self._exponent - 1) * steepness + np.exp(-self._softplus))
        slopes, bends = [rising, 0 * floors], [bending, 0 * floors]
        if self._geometry.has_powers:
            leak, bend, kerr = (self._kinds[kind] for kind in (LEAK, BEND, KERR))
            gain = self._kinds[YIELD] - 2 * bend * self._power
            slopes += [floors * gain, -shares * leak, -floors * kerr]
            curved = (floors * (gain**2 + 2 * bend), shares * leak**2, 0 * floors)
            bends += [one / DB_PER_NEPER for one in curved]
        return np.concatenate(slopes, axis=-2), np.concatenate(bends, axis=-2).clip(0)

    def _shares(self, whole: float) -> tuple[Floats, Floats]:
        """Of each signal's noise: that of its floor, and that of each term."""
        weights = whole / self._total
        return self.floors * weights, self._penalties * weights[
            ..., self._geometry.terms.signals, :
        ]

    def _steepness(self) -> Floats:
        """The slope of log softplus."""
        return -np.expm1(-self._softplus) / self._softplus
