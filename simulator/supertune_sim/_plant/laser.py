"""A laser: what it was told, and what it has done about it."""

import math
from collections import deque
from typing import NamedTuple

# Readings look back by one delay or refresh, in which no sane client retunes this often.
_REMEMBERED_MOVES = 64


class Tuning(NamedTuple):
    """Where a laser went, before its hidden offset, and what that did to its light."""

    since_s: float
    frequency_mhz: int
    dark_until_s: float = -math.inf
    # How many retunes and switches have cut the light so far.
    outages: int = 0


class SimulatedLaser:
    """Remembers its recent moves, because a reading may be older than the last one."""

    def __init__(self, frequency_mhz: int) -> None:
        self._tunings: deque[Tuning] = deque(maxlen=_REMEMBERED_MOVES)
        # As it was last set. The optics use the scenario's launch power.
        self.power_dbm = 0.0
        self.start_at(frequency_mhz)

    @property
    def enabled(self) -> bool:
        return self._tunings[-1].dark_until_s < math.inf

    def start_at(self, frequency_mhz: int) -> None:
        """Have always been at this frequency."""
        self.setpoint_mhz = frequency_mhz
        self._tunings.clear()
        self._tunings.append(Tuning(-math.inf, frequency_mhz))

    def follow_setpoint(self, now_s: float, outage_s: float = 0.0) -> None:
        """Move the light to the setpoint."""
        last = self._tunings[-1]
        if last.frequency_mhz != self.setpoint_mhz:
            cut = bool(outage_s) and self.enabled
            dark_until_s = now_s + outage_s if cut else last.dark_until_s
            self._tunings.append(Tuning(now_s, self.setpoint_mhz, dark_until_s, last.outages + cut))

    def switch(self, now_s: float, relock_s: float, *, on: bool) -> None:
        """Turn the light off, or on: its receiver then has it again after `relock_s`."""
        last = self._tunings[-1]
        if on != self.enabled:
            dark_until_s = now_s + relock_s if on else math.inf
            outages = last.outages + (not on)
            self._tunings.append(Tuning(now_s, last.frequency_mhz, dark_until_s, outages))

    def at(self, time_s: float) -> Tuning:
        for tuning in reversed(self._tunings):
            if tuning.since_s <= time_s:
                return tuning
        return self._tunings[0]
