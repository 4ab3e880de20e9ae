"""What the carrier offsets that receivers report say about the lasers' setpoints."""

import math
from collections.abc import Sequence
from typing import Self

from supertune._model.group import Group, Setpoints, Tie
from supertune._model.measurement import Observation

# Kept clear of the limit, for the noise on a reported offset.
MARGIN_MHZ = 100
# After this much travel, a report shows which way it is signed. After twice as much, a report
# that has not moved with the setpoints shows that it says nothing of them.
TELLING_MHZ = 100
# Over less travel than this, noise alone decides which way a report seems to go.
_NOISE_MHZ = 20
# For how many measurements a pair at its limit waits for the others to show the sign.
_MOST_WAITS = 3

Pair = tuple[int, int]
Bounds = tuple[int, int]


class OffsetReports:
    """One receiver's carrier offsets, each at a *position*: signal less oscillator, as set."""

    def __init__(self, tie: Tie) -> None:
        self.tie, self.is_lost = tie, False
        self._seen: list[tuple[int, float]] = []
        # The reports at the lowest and the highest position.
        self._ends: list[tuple[int, float]] = []
        self._places: list[Setpoints] = []
        # The sign by which a move on trust goes. None while another receiver may yet show it.
        self._likely_sign: int | None = 1

    @property
    def is_telling(self) -> bool:
        """False where there is no report, or one that does not follow the setpoints."""
        return bool(self._seen) and self._sign() != 0

    def position_mhz(self, at: Setpoints) -> int:
        signal, oscillator = self.tie.signal, self.tie.oscillator
        return at[signal] - (0 if oscillator is None else at[oscillator])

    def add(self, observation: Observation) -> None:
        offset_mhz = observation.measurement.carrier_offset_mhz.get(self.tie.signal)
        self.is_lost = offset_mhz is None and self.is_telling
        if offset_mhz is not None:
            self._seen.append((self.position_mhz(observation.setpoints), offset_mhz))
            ends = [*self._ends, self._seen[-1]]
            self._ends = [min(ends), max(ends)]
            self._places.append(observation.setpoints)

    def consult(self, others: Sequence[Self], *, may_wait: bool) -> None:
        """A device's receivers are likely to sign alike, and those with room learn it safely."""
        others = [one for one in others if one is not self and one.is_telling]
        signs = {sign for one in others if (sign := one._sign())}
        may_learn = any(one.room_mhz(MARGIN_MHZ) >= TELLING_MHZ for one in others)
        waits = may_wait and may_learn and not signs and len(self._seen) <= _MOST_WAITS
        self._likely_sign = None if waits else -1 if signs == {-1} else 1

    def room_mhz(self, margin_mhz: int) -> int:
        """How far the position may change, whichever way the report is signed."""
        return max(math.floor(self.tie.max_offset_mhz - margin_mhz - abs(self._seen[-1][1])), 0)

    def safe_mhz(self, margin_mhz: int) -> list[int]:
        """The positions seen well within the limit. Noise must not close the way to them."""
        most_mhz = self.tie.max_offset_mhz - margin_mhz / 2
        return [at for at, offset in self._seen if abs(offset) <= most_mhz]

    def sure_mhz(self, margin_mhz: int = MARGIN_MHZ) -> Bounds:
        """The positions that are known to be within the limit, or no further out than the first."""
        return hull(self.within_limit_mhz(margin_mhz), self._seen[0][0])

    def within_limit_mhz(self, margin_mhz: int = MARGIN_MHZ) -> Bounds:
        """The positions that are known to be within the limit. Failing any, the first."""
        (start, _), (now, _), room = self._seen[0], self._seen[-1], self.room_mhz(margin_mhz)
        bounds = (now - room, now + room) if room else (start, start)
        if self._sign():
            bounds = self.bounds_mhz(margin_mhz, 0, 0)
        return hull(bounds, *self.safe_mhz(margin_mhz))

    def retreat_mhz(self, margin_mhz: int) -> dict[int, int]:
        """Where this tie's lasers last were in bounds, if they are now known not to be."""
        if self.centred_mhz() is None:
            return {}
        low, high = self.sure_mhz(margin_mhz)
        place = next(at for at in reversed(self._places) if low <= self.position_mhz(at) <= high)
        lasers = (i for i in (self.tie.signal, self.tie.oscillator) if i is not None)
        return {} if place == self._places[-1] else {i: place[i] for i in lasers}

    def overrun_mhz(self, margin_mhz: int) -> dict[int, int]:
        """Where its lasers began, if a move too short to show the sign took them to the limit."""
        if not self._seen or self._sign() is not None:
            return {}
        most_mhz = max(self.tie.max_offset_mhz - margin_mhz, abs(self._seen[0][1]))
        lasers = (i for i in (self.tie.signal, self.tie.oscillator) if i is not None)
        return {i: self._places[0][i] for i in lasers} if abs(self._seen[-1][1]) > most_mhz else {}

    def centred_mhz(self) -> float | None:
        """The position at which the offset is zero, once the report's sign is known."""
        sign = self._sign() if self._seen else None
        return self._seen[-1][0] - sign * self._seen[-1][1] if sign else None

    def bounds_mhz(self, margin_mhz: int, least_mhz: int, trusted_mhz: float) -> Bounds:
        """On the position. Until the sign is known, it changes by `trusted_mhz` at most."""
        (start, first_offset), (now, offset) = self._seen[0], self._seen[-1]
        if (centred := self.centred_mhz()) is not None:
            reach = max(self.tie.max_offset_mhz - margin_mhz, 0)
            return math.ceil(centred - reach), math.floor(centred + reach)
        telling_mhz = max(TELLING_MHZ, least_mhz)
        room = int(min(self.room_mhz(margin_mhz), max(trusted_mhz, telling_mhz)))
        # Only a change of position can tell the sign. So short room is made lopsided, or the two
        # lasers would creep along together; and at the limit, one short move is made on trust.
        inward = -int(math.copysign(1, first_offset)) * (self._likely_sign or 1)
        is_short = self.tie.oscillator is not None and room < trusted_mhz
        outer = now - inward * (max(room - telling_mhz, 0) if is_short else room)
        travel = inward * (now - start)
        has_helped = travel >= _NOISE_MHZ and abs(first_offset) - abs(offset) > travel / 2
        origin, from_offset = (now, offset) if has_helped else (start, first_offset)
        # On coarse grids even that move may cross the whole band, and leave it on the other side.
        fits = telling_mhz <= abs(from_offset) + self.tie.max_offset_mhz - margin_mhz
        may_probe = room < telling_mhz and fits and self._likely_sign
        probe = [origin + inward * telling_mhz] if may_probe else []
        return hull((outer, outer), now + inward * room, *probe)

    def _sign(self) -> int | None:
        """+1 by convention, -1 where a vendor signs it the other way, 0 for neither."""
        (low, low_offset), (high, high_offset) = self._ends
        if (travel := high - low) < TELLING_MHZ:
            return None
        sign = max(-1, min(1, round((high_offset - low_offset) / travel)))
        return sign if sign or travel >= 2 * TELLING_MHZ else None


def drifts_apart_mhz(group: Group, seen: Sequence[Observation]) -> dict[Pair, float]:
    """For each pair whose reports can be read: the first laser's error less the second's."""
    found = {}
    for pair, ties in group.tied_pairs.items():
        for reports in (OffsetReports(tie) for tie in ties if not tie.is_fixed):
            for observation in seen:
                reports.add(observation)
            if (centred := reports.centred_mhz()) is not None:
                found[pair] = -centred if reports.tie.signal == pair[0] else centred
    return found


def hull(bounds: Sequence[int], *values: int) -> Bounds:
    return min((bounds[0], *values)), max((bounds[1], *values))
