"""How long the lasers rest between two steps back."""

import math
from dataclasses import dataclass
from itertools import pairwise

from supertune._run.laser_set import LaserSet, Setpoints
from supertune._run.mover import Mover

_SHORTEST_REST_S = 0.2


@dataclass(frozen=True)
class Pace:
    """A read-back shows the setpoint and not the light, which gets `rest_s` for a whole step.

    A walk that should end within `within_s` rests less, where a laser that lags does no harm.
    """

    rest_s: float
    within_s: float = math.inf

    def rest_after(self, mover: Mover, before: Setpoints, elapsed_s: float) -> float:
        """For the step that the mover has just made from `before`."""
        at, home, max_step_mhz = mover.at, mover.home, mover.max_step_mhz
        left_mhz = max(abs(end - mhz) for mhz, end in zip(at, home, strict=True))
        share_s = (self.within_s - elapsed_s) / max(math.ceil(left_mhz / max_step_mhz), 1)
        needed_s = self.rest_s * _together_mhz(mover.laser_set, before, at) / max_step_mhz
        return min(self.rest_s, max(share_s, needed_s, _SHORTEST_REST_S))


def _together_mhz(laser_set: LaserSet, before: Setpoints, after: Setpoints) -> int:
    """The most that two neighbours, or a laser and its far end, have both moved the same way.

    Only there can a slow laser be run into, or left behind. Neighbours that part or close in
    have a gap between the first and the last, however late either is.
    """
    shifts = [new - old for old, new in zip(before, after, strict=True)]
    pairs = [*pairwise(shifts[: laser_set.size])]
    pairs += [
        (shift, shifts[laser.leader])
        for shift, laser in zip(shifts, laser_set.lasers, strict=True)
        if laser.leader is not None
    ]
    return max((min(abs(a), abs(b)) for a, b in pairs if a * b > 0), default=0)
