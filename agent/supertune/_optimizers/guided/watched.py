"""Protects watched receivers, such as the channels on either side of the superchannel.

Nothing is known of where they are. Only an outer laser that moves outwards can hurt them, so
each of the two is kept near ground on which they were seen to have room.
"""

from collections.abc import Sequence

import numpy as np

from supertune._control.gate import Gate
from supertune._model.measurement import Observation
from supertune._optimizers.guided.geometry import Geometry

_MARGIN_DB = 0.2
# The fall that is allowed for where none has been seen, in dB/GHz.
_ASSUMED_SLOPE = 3.0
# A shorter move says more about the noise than about the slope.
_TELLING_MHZ = 100


def sparing_watched(
    gate: Gate, geometry: Geometry, floors_db: Sequence[float], seen: Sequence[Observation]
) -> Gate:
    floors = np.array(floors_db[geometry.size :])
    if not np.isfinite(floors).any():
        return gate
    snr_db = np.array([observation.measurement.watched_db for observation in seen])
    rooms_db = (snr_db - floors - _MARGIN_DB).clip(0)
    for laser, sign in ((0, -1), (geometry.size - 1, 1)):
        outward_mhz = sign * np.array([observation.frequencies_mhz[laser] for observation in seen])
        steps_mhz = np.diff(outward_mhz)
        telling = np.abs(steps_mhz) >= _TELLING_MHZ
        falls = -np.diff(snr_db, axis=0)[telling] / steps_mhz[telling, None]
        assumed = _ASSUMED_SLOPE / 1e3 / geometry.scales[laser]
        slopes = np.maximum(2 * falls.max(axis=0, initial=0), assumed)
        limits_mhz = outward_mhz + (rooms_db / slopes).min(axis=1)
        # Only the last two count: a watched channel may drift, and one reading may be wild.
        limit_mhz = sign * int(max(limits_mhz[-2:].min(), outward_mhz[-1]))
        low, high = gate.lowest_mhz[laser], gate.highest_mhz[laser]
        gate = gate.narrowed({laser: (low, limit_mhz) if sign > 0 else (limit_mhz, high)})
    return gate
