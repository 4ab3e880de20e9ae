"""Predicts SNRs, once for each member of the ensemble.

A member is the physical curves plus a free *discrepancy*: for each signal, a smooth function of
each of its rooms, of its frequency and of its power, made of a few waves. It is tiny while the
curves fit, and takes over where they do not.
"""

from dataclasses import dataclass

import numpy as np

from supertune._optimizers.guided.curves import Curves
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.sparse import Floats

_WAVENUMBERS = np.geomspace(0.2, 3.0, 6)[:, None]  # per GHz
# Short waves are weaker, and unit weights give a slope of about 1 dB/GHz in all.
_HEIGHTS = _WAVENUMBERS**-1.4 / np.linalg.norm(_WAVENUMBERS**-0.4)
WAVES = 2 * len(_WAVENUMBERS)


def waves(geometry: Geometry, shifts: Floats) -> Floats:
    """[..., lever, point] to [..., lever, wave, point], for the levers that have waves."""
    own = slice(geometry.powers.stop)
    scaled = shifts[..., own, :] / geometry.lever_scales[own, None]
    # Sines take a tenth of the time in single precision.
    phases = (scaled[..., None, :] * _WAVENUMBERS).astype(np.float32)
    return np.concatenate([_HEIGHTS * np.cos(phases), _HEIGHTS * np.sin(phases)], axis=-2)


@dataclass(frozen=True)
class Forecast:
    """Equally likely accounts of the link as it is now."""

    geometry: Geometry
    # [member, parameter], and [member, lever, wave]
    parameters: Floats
    weights: Floats

    def snr_db(self, moves: Floats) -> Floats:
        """[point, setting] to [member, signal, point]."""
        geometry, shifts = self.geometry, self.geometry.shifts(moves.T)
        by_lever = self.weights.swapaxes(0, 1) @ waves(geometry, shifts)
        discrepancies_db = geometry.sum_own(by_lever.swapaxes(0, 1))
        return Curves(geometry, self.parameters, shifts).snr_db + discrepancies_db

    def around(self, moves: Floats) -> tuple[Floats, Floats, Floats]:
        """Each member at its own point: `moves` is [..., member, setting].

        Returns the SNRs [member, signal], their slopes [member, lever], and the concave part of
        their curvature, negated.
        """
        geometry, half = self.geometry, WAVES // 2
        shifts = geometry.shifts(moves[..., None])
        curves, basis = Curves(geometry, self.parameters, shifts), waves(geometry, shifts)[..., 0]
        cosines, sines = basis[..., :half], basis[..., half:]
        level = self.weights[..., :half] * cosines + self.weights[..., half:] * sines
        rising = self.weights[..., half:] * cosines - self.weights[..., :half] * sines
        own = slice(geometry.powers.stop)
        slopes, bends = (one[..., 0] for one in curves.slopes_and_bends())
        slopes[..., own] += rising @ _WAVENUMBERS[:, 0] / geometry.lever_scales[own]
        bends[..., own] += level @ _WAVENUMBERS[:, 0] ** 2 / geometry.lever_scales[own] ** 2
        snr_db = curves.snr_db + geometry.sum_own(level @ np.ones((half, 1)))
        return snr_db[..., 0], slopes, np.maximum(bends, 0)
