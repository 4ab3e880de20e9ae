"""A laser: what it was told, and what it has done about it."""

import math
from collections import deque
from typing import NamedTuple

# Readings look back by one delay or refresh, in which no sane client retunes this often.
_REMEMBERED_MOVES = 64


class Tuning(NamedTuple):
    """Where a laser went, before its hidden offsets, and what that did to its light."""

    since_s: float
    frequency_mhz: int
    power_dbm: float
    dark_until_s: float = -math.inf
    # How many retunes and switches have cut the light so far.
    outages: int = 0


class SimulatedLaser:
    """Remembers its recent moves, because a reading may be older than the last one."""

    def __init__(self, frequency_mhz: int, power_dbm: float = 0.0) -> None:
        self._tunings: deque[Tuning] = deque(maxlen=_REMEMBERED_MOVES)
        self.power_dbm = power_dbm
        self.start_at(frequency_mhz)

    @property
    def enabled(self) -> bool:
        return self._tunings[-1].dark_until_s < math.inf

    def start_at(self, frequency_mhz: int, power_dbm: float | None = None) -> None:
        """Have always been at this frequency, and at this power or else the present one."""
        self.setpoint_mhz = frequency_mhz
        if power_dbm is not None:
            self.power_dbm = power_dbm
        self._tunings.clear()
        self._tunings.append(Tuning(-math.inf, frequency_mhz, self.power_dbm))

    def follow_setpoints(self, now_s: float, retune_outage_s: float, power_outage_s: float) -> None:
        """Move the light to the setpoints. A change of each kind may cut it for a time."""
        last = self._tunings[-1]
        outages_s = [retune_outage_s] * (last.frequency_mhz != self.setpoint_mhz)
        outages_s += [power_outage_s] * (last.power_dbm != self.power_dbm)
        if outages_s:
            cut = any(outages_s) and self.enabled
            dark_until_s = now_s + max(outages_s) if cut else last.dark_until_s
            self._tunings.append(
                Tuning(now_s, self.setpoint_mhz, self.power_dbm, dark_until_s, last.outages + cut)
            )

    def switch(self, now_s: float, relock_s: float, *, on: bool) -> None:
        """Turn the light off, or on: its receiver then has it again after `relock_s`."""
        last = self._tunings[-1]
        if on != self.enabled:
            dark_until_s = now_s + relock_s if on else math.inf
            outages = last.outages + (not on)
            self._tunings.append(
                last._replace(since_s=now_s, dark_until_s=dark_until_s, outages=outages)
            )

    def at(self, time_s: float) -> Tuning:
        for tuning in reversed(self._tunings):
            if tuning.since_s <= time_s:
                return tuning
        return self._tunings[0]
