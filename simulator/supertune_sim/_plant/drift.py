"""How far the lasers and filters of a link are from where they are believed to be."""

import math
from collections.abc import Sequence
from random import Random

from supertune_sim._plant.settings import SimulationSettings

_DAY_S = 86_400
# Slow drift advances in steps of this size, so that the model is seldom evaluated.
_STEP_MHZ = 5
# A drifting laser turns back this far from where it began.
_REACH_MHZ = 3000


class HiddenDrift:
    """The offsets of one direction's lasers, lowest subchannel first."""

    def __init__(
        self, count: int, given_mhz: Sequence[int] | None, settings: SimulationSettings, seed: str
    ) -> None:
        random = Random(seed)
        drawn_mhz = [round(settings.drift_mhz * _either_way(random)) for _ in range(count)]
        self._rates = [_either_way(random) for _ in range(count)]
        self._per_day_mhz = settings.drift_per_day_mhz
        self._start_mhz = drawn_mhz if given_mhz is None else [*given_mhz, *[0] * count][:count]
        self._latest: tuple[int, list[int]] | None = None

    def shift(self, shifts_mhz: Sequence[int]) -> None:
        """Drift at once, with no change of setpoint."""
        pairs = zip(self._start_mhz, shifts_mhz, strict=True)
        self._start_mhz = [offset + shift for offset, shift in pairs]
        self._latest = None

    def offsets_mhz(self, time_s: float) -> list[int]:
        step = int(max(time_s, 0) / _DAY_S * self._per_day_mhz / _STEP_MHZ)
        if self._latest is None or self._latest[0] != step:
            phase = step * _STEP_MHZ / _REACH_MHZ
            pairs = zip(self._start_mhz, self._rates, strict=True)
            drifted = [mhz + round(_REACH_MHZ * math.sin(phase * rate)) for mhz, rate in pairs]
            self._latest = (step, drifted)
        return self._latest[1]


def hidden_errors(count: int, given: Sequence[float] | None, most: float, seed: str) -> list[float]:
    """Those that are given, with none for the rest, or else drawn ones of up to `most`."""
    if given is not None or not most:
        return [*(given or ()), *[0.0] * count][:count]
    random = Random(seed)
    return [round(most * _either_way(random), 2) for _ in range(count)]


def _either_way(random: Random) -> float:
    """Between a half and one, of either sign: never so small that nothing is wrong."""
    return random.choice((-1, 1)) * random.uniform(0.5, 1)
