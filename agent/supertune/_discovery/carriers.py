"""Pairs each laser with the receiver that its light most likely reaches."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from supertune._discovery.shelves import FoundShelf
from supertune._discovery.survey import Survey
from supertune_common.quality import Metric

# A receiver cannot lock to a carrier much further than this from its own frequency.
SAME_CARRIER_MHZ = 5000
# The setpoints at the ends of a two-way link differ by both lasers' errors on top of that.
_SAME_PAIR_MHZ = 10_000
_USABLE_NAME = re.compile(r"[^\x00-\x1f\x7f\ufffd]{1,200}")


@dataclass(frozen=True)
class End:
    """One optical channel of one shelf."""

    shelf: FoundShelf
    channel: str

    def __str__(self) -> str:
        return f"{self.shelf.name}/{self.channel}"

    @property
    def frequency_mhz(self) -> int | None:
        return self.shelf.frequency_mhz(self.channel)

    @property
    def power_dbm(self) -> float | None:
        laser = self.shelf.tuner and self.shelf.tuner.channels.get(self.channel)
        return laser.power_dbm if laser else None

    @property
    def listener(self) -> Survey | None:
        """The device to read its SNR from."""
        return self.shelf.listener(self.channel)

    @property
    def snr_db(self) -> float | None:
        return self.listener.channels[self.channel].snr_db if self.listener else None

    @property
    def is_two_way(self) -> bool:
        """Whether it has both a laser that can be tuned and a lit receiver."""
        return self.shelf.can_tune(self.channel) and self.snr_db is not None

    def reports(self, metric: Metric) -> bool:
        return bool(self.listener and self.listener.channels[self.channel].metrics.get(metric))


@dataclass(frozen=True)
class Carrier:
    frequency_mhz: int
    tx: End
    rx: End
    # What the pairing rests on, in words.
    grounds: str

    @property
    def has_far_end(self) -> bool:
        """Whether the receiver has a frequency of its own, which must move along."""
        return self.rx != self.tx and self.rx.shelf.can_tune(self.rx.channel)

    @property
    def is_two_way(self) -> bool:
        return self.rx != self.tx and self.tx.is_two_way and self.rx.is_two_way

    @property
    def reports_carrier_offset(self) -> bool:
        """Whether a receiver at either end does."""
        return any(end.reports(Metric.CARRIER_OFFSET) for end in (self.tx, self.rx))

    def reversed(self) -> "Carrier":
        """The opposite direction of a two-way carrier."""
        return Carrier(self.rx.frequency_mhz or self.frequency_mhz, self.rx, self.tx, self.grounds)


def pair_up(shelves: Sequence[FoundShelf]) -> tuple[list[Carrier], list[str]]:
    """The carriers, and a line on each channel that is part of none. Best matches go first."""
    ends = [End(shelf, channel) for shelf in shelves for channel in shelf.channels]
    unusable = [end for end in ends if not _USABLE_NAME.fullmatch(end.channel)]
    ends = [end for end in ends if _USABLE_NAME.fullmatch(end.channel)]
    lasers = {e: mhz for e in ends if e.shelf.can_tune(e.channel) and (mhz := e.frequency_mhz)}
    lit = [end for end in ends if end.snr_db is not None]
    options = {tx: sorted(far, key=lambda pair: pair[0]) for tx, far in _options(lasers, lit)}
    ranked = sorted(
        ((rank, tx, rx) for tx, far in options.items() for rank, rx in far), key=lambda o: o[0]
    )
    carriers: list[Carrier] = []
    used: set[End] = set()
    for rank, tx, rx in ranked:
        if tx not in used and rx not in used:
            used |= {tx, rx}
            grounds = "the same frequency" if rx.frequency_mhz else "the same channel name"
            if abs((rx.frequency_mhz or lasers[tx]) - lasers[tx]) > SAME_CARRIER_MHZ:
                grounds = "the nearest frequency"
            if rivals := sum(other == rank for other, _ in options[tx]) - 1:
                grounds += f", as {rivals} more {'has' if rivals == 1 else 'have'}"
            carriers.append(Carrier(lasers[tx], tx, rx, grounds))
    for tx, mhz in lasers.items():
        if tx not in used and tx.snr_db is not None:
            used.add(tx)
            grounds = "no far end was found, so its own receiver, which is right only on a loopback"
            carriers.append(Carrier(mhz, tx, tx, grounds))
    spare = [_why_spare(end, end in lasers) for end in ends if end not in used]
    spare += [f"{str(end)[:80]!r}: a configuration cannot hold this name" for end in unusable]
    return sorted(carriers, key=lambda carrier: carrier.frequency_mhz), spare


_Rank = tuple[bool, bool, bool, bool, bool, int]


def _options(
    lasers: dict[End, int], lit: Sequence[End]
) -> Iterator[tuple[End, list[tuple[_Rank, End]]]]:
    """For each laser, the receivers on other shelves that could be its own. Low ranks are best."""
    slots: dict[int | str, list[tuple[End, int | None]]] = defaultdict(list)
    for end in lit:
        mhz = end.frequency_mhz
        slots[mhz // _SAME_PAIR_MHZ if mhz else end.channel].append((end, mhz))
    two_way = {end for end in lit if end.is_two_way}
    shelves = {end.shelf for end in (*lasers, *lit)}
    media = {s: {name for one in s.surveys for name in one.media_channels_mhz} for s in shelves}
    numbers = {shelf: re.findall(r"\d+", shelf.name) for shelf in shelves}
    for tx, mhz in lasers.items():
        slot = mhz // _SAME_PAIR_MHZ
        near = [*slots[slot - 1], *slots[slot], *slots[slot + 1], *slots[tx.channel]]
        options = []
        for rx, own_mhz in near:
            apart_mhz = abs(own_mhz - mhz) if own_mhz else 0
            reach_mhz = _SAME_PAIR_MHZ if tx in two_way and rx in two_way else SAME_CARRIER_MHZ
            if rx.shelf is not tx.shelf and apart_mhz <= reach_mhz:
                rank = (
                    own_mhz is None,
                    not media[tx.shelf] & media[rx.shelf],
                    numbers[tx.shelf] != numbers[rx.shelf],
                    apart_mhz > SAME_CARRIER_MHZ,
                    rx.channel != tx.channel,
                    apart_mhz,
                )
                options.append((rank, rx))
        yield tx, options


def _why_spare(end: End, is_laser: bool) -> str:
    if is_laser:
        at = f"{(end.frequency_mhz or 0) / 1e6:.6f} THz"
        return f"{end} at {at}: no lit receiver was found for it; add the far-end device"
    if end.snr_db is not None:
        return f"{end}: no laser that can be tuned was found for this receiver"
    return f"{end}: {'dark' if end.listener else 'it has neither a laser nor an SNR'}"
