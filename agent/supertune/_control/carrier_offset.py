"""Keeps each transmitter within reach of its receiver's local oscillator."""

import math
from collections.abc import Mapping

from supertune._control.gate import Gate
from supertune._model.measurement import Observation

# Kept clear of the limit, for the noise on a reported offset.
MARGIN_MHZ = 100
# A laser has to travel this far before the way its offset responds can be told.
_TELLING_TRAVEL_MHZ = 200


def within_reach(
    gate: Gate, first: Observation, last: Observation, limits_mhz: Mapping[int, float]
) -> Gate:
    """Narrow the gate, so that no move takes a reported carrier offset past its limit."""
    bounds = {}
    for i, offset in last.measurement.carrier_offset_mhz.items():
        slope = _slope(first, last, i)
        if slope and i in limits_mhz:
            now, reach = last.frequencies_mhz[i], limits_mhz[i] - MARGIN_MHZ
            centred = now - slope * offset
            bounds[i] = min(math.ceil(centred - reach), now), max(math.floor(centred + reach), now)
    return gate.narrowed(bounds)


def _slope(first: Observation, last: Observation, i: int) -> int:
    """+1 by convention; -1 where a vendor signs it the other way; 0 where the receiver follows."""
    travel = last.frequencies_mhz[i] - first.frequencies_mhz[i]
    if abs(travel) < _TELLING_TRAVEL_MHZ or i not in first.measurement.carrier_offset_mhz:
        return 1
    change = last.measurement.carrier_offset_mhz[i] - first.measurement.carrier_offset_mhz[i]
    return max(-1, min(1, round(change / travel)))
