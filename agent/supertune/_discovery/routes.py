"""Guesses which carriers pass each ROADM's media channels. No device tells the topology.

A media channel is open because something passes it. So a frequency that only one carrier uses
passes every one that holds it. Where it is reused, the names have to tell.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from supertune._discovery.carriers import SAME_CARRIER_MHZ, Carrier
from supertune._discovery.shelves import FoundShelf

_LEAST_EDGE_MHZ = 2500


@dataclass(frozen=True)
class MediaChannel:
    name: str
    device: str
    low_mhz: int
    high_mhz: int

    def holds(self, carrier: Carrier) -> bool:
        return (
            self.low_mhz + _LEAST_EDGE_MHZ
            <= carrier.frequency_mhz
            <= self.high_mhz - _LEAST_EDGE_MHZ
        )


@dataclass(frozen=True)
class Passage:
    """What passes a media channel, lowest first, with all carriers running the same way."""

    media: MediaChannel
    carriers: list[Carrier]
    # Where something passes, and nothing says which carrier it is.
    unknown_mhz: list[int]


@dataclass(frozen=True)
class Routed:
    passages: list[Passage]
    is_two_way: bool
    # The carriers that pass none.
    rest: list[Carrier]
    left_out: list[str]


def route_carriers(carriers: Sequence[Carrier], shelves: Sequence[FoundShelf]) -> Routed | None:
    """None unless a carrier has other neighbours at one ROADM than at another."""
    roadms = [shelf for shelf in shelves if not shelf.channels]
    if len(roadms) < 2:
        return None
    routed = _Routing(carriers, roadms, shelves).routed()
    neighbours: dict[Carrier, set[tuple[Carrier, ...]]] = defaultdict(set)
    for passage in routed.passages:
        for carrier in passage.carriers:
            neighbours[carrier].add(tuple(passage.carriers))
    return routed if any(len(ones) > 1 for ones in neighbours.values()) else None


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


class _Routing:
    def __init__(
        self, carriers: Sequence[Carrier], roadms: list[FoundShelf], shelves: Sequence[FoundShelf]
    ) -> None:
        self._carriers, self._order = carriers, {shelf: i for i, shelf in enumerate(shelves)}
        common = set.intersection(*(_words(roadm.name) for roadm in roadms))
        self._names = {roadm: _words(roadm.name) - common for roadm in roadms}
        self._sites = {shelf: self._named(shelf.name) for shelf in shelves}
        self._at = {
            MediaChannel(name, survey.name, *edges): roadm
            for roadm in roadms
            for survey in roadm.surveys[:1]
            for name, edges in survey.media_channels_mhz.items()
        }
        # From each ROADM, the media channels whose names say where they lead.
        self._links: dict[FoundShelf, list[tuple[MediaChannel, FoundShelf]]] = defaultdict(list)
        for media, roadm in self._at.items():
            if far := self._named(media.name, but=roadm):
                self._links[roadm].append((media, far))
        # 1 for a carrier as it was paired, -1 for its reverse, and 0 where that is not known.
        self._ways: dict[MediaChannel, dict[Carrier, int]] = {media: {} for media in self._at}

    def routed(self) -> Routed:
        self._follow_names()
        unknown = {media: self._fill(media) for media in self._at}
        passing = {carrier for ways in self._ways.values() for carrier in ways}
        is_two_way = all(carrier.is_two_way for carrier in passing)
        turned, opposed = self._turned() if is_two_way else ({one: one for one in passing}, set())
        passages: dict[object, Passage] = {}
        for media, ways in self._ways.items():
            ours = sorted((turned[one] for one in ways if one not in opposed), key=_frequency_mhz)
            others = sorted([*unknown[media], *map(_frequency_mhz, opposed.intersection(ways))])
            if ours:
                key = (media.low_mhz, media.high_mhz, *ours)
                passages.setdefault(key, Passage(media, ours, others))
        return Routed(
            list(passages.values()),
            is_two_way,
            [carrier for carrier in self._carriers if carrier not in passing],
            sorted(f"{one.tx}: it runs against its neighbours in one filter" for one in opposed),
        )

    def _named(self, name: str, but: FoundShelf | None = None) -> FoundShelf | None:
        """The one ROADM that this name has most in common with."""
        words = _words(name)
        scores = {one: len(own & words) for one, own in self._names.items() if one is not but}
        best = [one for one, score in scores.items() if score == max(scores.values()) > 0]
        return best[0] if len(best) == 1 else None

    def _is_free(self, media: MediaChannel, carrier: Carrier) -> bool:
        apart_mhz = (abs(one.frequency_mhz - carrier.frequency_mhz) for one in self._ways[media])
        return media.holds(carrier) and min(apart_mhz, default=10**9) > SAME_CARRIER_MHZ

    def _follow_names(self) -> None:
        """Short routes go first, since they leave a long one fewer to choose from."""
        beams = [(one, way) for one in self._carriers for way in (1, -1)[: 1 + one.is_two_way]]
        for carrier, way in sorted(beams, key=lambda beam: len(self._shortest(*beam))):
            for media in self._shortest(carrier, way):
                self._ways[media][carrier] = way

    def _shortest(self, carrier: Carrier, way: int) -> list[MediaChannel]:
        first, last = (self._sites[end.shelf] for end in (carrier.tx, carrier.rx)[::way])
        paths: dict[FoundShelf | None, list[MediaChannel]] = {first: []}
        waiting = deque(filter(None, [first]))
        while waiting and last not in paths:
            here = waiting.popleft()
            for media, far in self._links[here]:
                if far not in paths and self._is_free(media, carrier):
                    paths[far] = [*paths[here], media]
                    waiting.append(far)
        return paths.get(last, [])

    def _fill(self, media: MediaChannel) -> list[int]:
        """Add what the names have not routed. Returns the frequencies that stay in doubt."""
        roadm, ways = self._at[media], self._ways[media]
        leads_on = any(one == media for one, _ in self._links[roadm])
        routed = {one for known in self._ways.values() for one, way in known.items() if way}
        free = (one for one in self._carriers if self._is_free(media, one))
        rivals = [*_by_frequency([one for one in free if not (leads_on and one in routed)])]
        unknown_mhz = []
        for ones in sorted(rivals, key=len):
            beside = {end.shelf for one in ways for end in (one.tx, one.rx)}
            scores = {
                one: (
                    any(self._sites[end.shelf] is roadm for end in (one.tx, one.rx)),
                    sum(end.shelf in beside for end in (one.tx, one.rx)),
                )
                for one in ones
            }
            best = [one for one in ones if scores[one] == max(scores.values())]
            if len(best) == 1:
                ways[best[0]] = 0
            else:
                unknown_mhz.append(ones[0].frequency_mhz)
        return unknown_mhz

    def _turned(self) -> tuple[dict[Carrier, Carrier], set[Carrier]]:
        """Each as it runs with its neighbours, and those that cannot run with all of them."""
        passed = defaultdict(list)
        for ways in self._ways.values():
            for carrier in ways:
                passed[carrier].append(ways)
        forward: dict[Carrier, int] = {}
        opposed = set()
        for first in (carrier for carrier in passed if carrier not in forward):
            # With nothing else to go by, light runs from the device that the file lists first.
            forward[first] = 1 if self._order[first.tx.shelf] < self._order[first.rx.shelf] else -1
            found = [first]
            for one in (one for one in found if one not in opposed):
                for ways in (ways for ways in passed[one] if ways[one]):
                    for other in (other for other in ways if ways[other] and other not in opposed):
                        way = forward[one] * ways[one] * ways[other]
                        found += [other] * (other not in forward)
                        if forward.setdefault(other, way) != way:
                            opposed.add(other)
        return {one: one if way > 0 else one.reversed() for one, way in forward.items()}, opposed


def _frequency_mhz(carrier: Carrier) -> int:
    return carrier.frequency_mhz


def _by_frequency(carriers: Sequence[Carrier]) -> Iterator[Sequence[Carrier]]:
    """Those that use one frequency. They come lowest first."""
    steps = enumerate(pairwise(map(_frequency_mhz, carriers)), start=1)
    cuts = [0, *(i for i, (low, high) in steps if high - low > SAME_CARRIER_MHZ), len(carriers)]
    return (carriers[first:end] for first, end in pairwise(cuts) if end > first)
