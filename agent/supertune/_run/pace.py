"""How long the lasers rest between two steps back."""

import math
from dataclasses import dataclass

from supertune._control.gate import Gate
from supertune._model.group import Group, Setpoints

_SHORTEST_REST_S = 0.2


@dataclass(frozen=True)
class Pace:
    """A read-back shows the setpoint and not the light, which gets `rest_s` for a whole step.

    A walk that should end within `within_s` rests less, where a laser that lags does no harm.
    """

    rest_s: float
    within_s: float = math.inf

    def rest_after(self, gate: Gate, before: Setpoints, at: Setpoints, elapsed_s: float) -> float:
        """For the step from `before` to `at`, on the way to the gate's home."""
        max_step_mhz = max(gate.max_steps[: len(gate.group.lasers)])
        steps = [max_step_mhz] * len(gate.group.lasers) + [
            *gate.max_steps[len(gate.group.lasers) :]
        ]
        ways = zip(at, gate.home, steps, strict=True)
        left = max(math.ceil(abs(end - value) / step) for value, end, step in ways)
        share_s = (self.within_s - elapsed_s) / max(left, 1)
        needed_s = self.rest_s * _together_mhz(gate.group, before, at) / max_step_mhz
        return min(self.rest_s, max(share_s, needed_s, _SHORTEST_REST_S))


def _together_mhz(group: Group, before: Setpoints, after: Setpoints) -> int:
    """The most that two neighbours, or two tied lasers, have both moved the same way.

    Only there can a slow laser be run into, or left behind. Lasers that part or close in have
    a distance between the first and the last, however late either is.
    """
    shifts = [new - old for old, new in zip(before, after, strict=True)]
    pairs = ((shifts[a], shifts[b]) for a, b in (*group.neighbours, *group.tied_pairs))
    return max((min(abs(a), abs(b)) for a, b in pairs if a * b > 0), default=0)
