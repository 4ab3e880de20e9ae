"""Groups carriers into likely superchannels, and guesses what no device tells."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from statistics import median

from supertune._discovery.carriers import SAME_CARRIER_MHZ, Carrier, pair_up
from supertune._discovery.directions import from_one_end
from supertune._discovery.shelves import FoundShelf, find_shelves
from supertune._discovery.survey import Survey
from supertune._model.group import MAX_SUBCHANNELS

# Without a media channel, a gap this much over the usual one, or this wide, parts two groups.
_PARTING_RATIO, _WIDEST_GAP_MHZ = 1.25, 160_000
# Spacing over symbol rate, as in the paper's 34.5 GHz for 32 GBd.
_SPACING_PER_RATE = 1.07
_LONE_WIDTH_MHZ = 50_000
_LEAST_EDGE_MHZ = 2500


@dataclass(frozen=True)
class MediaChannel:
    name: str
    device: str
    low_mhz: int
    high_mhz: int


@dataclass(frozen=True)
class DraftSuperchannel:
    """A likely superchannel. Its filter is a guess unless it has a media channel."""

    name: str
    carriers: Sequence[Carrier]
    media_channel: MediaChannel | None
    bidirectional: bool = False

    @property
    def signals(self) -> list[Carrier]:
        """The carriers, and then their way back if that is tuned too."""
        way_back = [carrier.way_back() for carrier in self.carriers] if self.bidirectional else []
        return [*self.carriers, *way_back]

    @property
    def gaps_mhz(self) -> list[int]:
        return _gaps_mhz(self.carriers)

    @property
    def edges_mhz(self) -> tuple[int, int]:
        if self.media_channel:
            return self.media_channel.low_mhz, self.media_channel.high_mhz
        half_mhz = round(median(self.gaps_mhz or [_LONE_WIDTH_MHZ]) / 2)
        return self.carriers[0].frequency_mhz - half_mhz, self.carriers[-1].frequency_mhz + half_mhz

    @property
    def symbol_rate_gbd(self) -> int:
        """The highest usual rate that fits. Too high a guess only makes the gate stricter."""
        low_mhz, high_mhz = self.edges_mhz
        lowest, highest = self.carriers[0], self.carriers[-1]
        edge_mhz = min(lowest.frequency_mhz - low_mhz, high_mhz - highest.frequency_mhz)
        # An outer signal may run a little over the filter's edge.
        room_mhz = min([*self.gaps_mhz, 2.2 * edge_mhz])
        return math.floor(room_mhz / _SPACING_PER_RATE / 1000)


@dataclass(frozen=True)
class Network:
    """All that was found, and what was made of it."""

    surveys: Sequence[Survey]
    shelves: Sequence[FoundShelf]
    groups: Sequence[DraftSuperchannel]
    left_out: Sequence[str]


def interpret(surveys: Sequence[Survey]) -> Network:
    shelves = find_shelves(surveys)
    carriers, left_out = pair_up(shelves)
    found = [
        _both_ways_if_possible(group)
        for route in _routes(carriers, shelves)
        for fibre in _fibres(route)
        for group in _groups(fibre, _media_channels(fibre, shelves))
    ]
    # A lone carrier can still be centred in its filter, but is rarely what was looked for.
    lone = [group for group in found if len(group.carriers) == 1]
    if len(lone) < len(found):
        found = [group for group in found if len(group.carriers) > 1]
        left_out += [f"{group.carriers[0].tx}: it has no near neighbour" for group in lone]
    return Network(surveys, shelves, list(_named_apart(found)), left_out)


def _gaps_mhz(carriers: Sequence[Carrier]) -> list[int]:
    return [high.frequency_mhz - low.frequency_mhz for low, high in pairwise(carriers)]


def _routes(carriers: Sequence[Carrier], shelves: Sequence[FoundShelf]) -> list[list[Carrier]]:
    """Carriers that may share a filter. A superchannel's lasers need not be on one shelf.

    Links are joined where no carriers collide, and they have a shelf or a media channel in
    common, or are transponders of one carrier each.
    """
    links: dict[frozenset[FoundShelf], list[Carrier]] = defaultdict(list)
    for carrier in carriers:
        links[frozenset((carrier.tx.shelf, carrier.rx.shelf))].append(carrier)
    routes: list[tuple[set[object], list[Carrier]]] = []
    for ends, on_link in links.items():
        ties: set[object] = {*ends, *(["single"] if len(on_link) == 1 else [])}
        ties |= {
            (media.name, media.low_mhz, media.high_mhz)
            for media in _media_channels(on_link, shelves)
            if any(media.low_mhz < carrier.frequency_mhz < media.high_mhz for carrier in on_link)
        }
        for their_ties, route in (entry for entry in routes if entry[0] & ties):
            joined = sorted([*route, *on_link], key=lambda carrier: carrier.frequency_mhz)
            if min(_gaps_mhz(joined)) > SAME_CARRIER_MHZ:
                route[:] = joined
                their_ties |= ties
                break
        else:
            routes.append((ties, on_link))
    return [route for _, route in routes]


def _fibres(carriers: Sequence[Carrier]) -> list[list[Carrier]]:
    """Carriers on one frequency cannot share a fibre: they go opposite ways, or side by side."""
    if min(_gaps_mhz(carriers), default=math.inf) > SAME_CARRIER_MHZ:
        return [list(carriers)]
    fibres: list[list[Carrier]] = []
    for carrier in sorted(carriers, key=lambda c: (c.frequency_mhz, c.tx.channel)):
        for fibre in fibres:
            is_clear = carrier.frequency_mhz - fibre[-1].frequency_mhz > SAME_CARRIER_MHZ
            if is_clear and fibre[-1].tx.shelf is carrier.tx.shelf:
                fibre.append(carrier)
                break
        else:
            fibres.append([carrier])
    return fibres


def _media_channels(
    carriers: Sequence[Carrier], shelves: Sequence[FoundShelf]
) -> list[MediaChannel]:
    """Those of the link's own shelves, then those of plain routers. The narrowest go first."""
    own = {end.shelf for carrier in carriers for end in (carrier.tx, carrier.rx)}
    ranked = [
        (shelf not in own, high - low, MediaChannel(name, survey.name, low, high))
        for shelf in shelves
        if shelf in own or not shelf.channels
        for survey in shelf.surveys
        for name, (low, high) in survey.media_channels_mhz.items()
    ]
    return [media for *_, media in sorted(ranked, key=lambda entry: entry[:2])]


def _groups(
    carriers: list[Carrier], media_channels: Sequence[MediaChannel]
) -> Iterator[DraftSuperchannel]:
    link = "-".join(dict.fromkeys((carriers[0].tx.shelf.name, carriers[0].rx.shelf.name)))
    for media in media_channels:
        low_mhz, high_mhz = media.low_mhz + _LEAST_EDGE_MHZ, media.high_mhz - _LEAST_EDGE_MHZ
        inside = [carrier for carrier in carriers if low_mhz <= carrier.frequency_mhz <= high_mhz]
        # One that passes more is a whole band, and no superchannel's filter.
        if 0 < len(inside) <= MAX_SUBCHANNELS:
            carriers = [carrier for carrier in carriers if carrier not in inside]
            # Many routers only number their media channels.
            name = f"{link}-{media.name}" if media.name.isdigit() else media.name
            yield DraftSuperchannel(name, inside, media)
    gaps_mhz = _gaps_mhz(carriers)
    usual_mhz = median([gap for gap in gaps_mhz if gap <= _WIDEST_GAP_MHZ] or [0])
    runs: list[list[Carrier]] = []
    for carrier, gap_mhz in zip(carriers, [math.inf, *gaps_mhz], strict=False):
        is_apart = gap_mhz > min(_PARTING_RATIO * usual_mhz, _WIDEST_GAP_MHZ)
        if is_apart or len(runs[-1]) == MAX_SUBCHANNELS:
            runs.append([])
        runs[-1].append(carrier)
    yield from (DraftSuperchannel(link, run, None) for run in runs)


def _both_ways_if_possible(group: DraftSuperchannel) -> DraftSuperchannel:
    forward = from_one_end(group.carriers)
    return replace(group, carriers=forward, bidirectional=True) if forward else group


def _named_apart(groups: Sequence[DraftSuperchannel]) -> Iterator[DraftSuperchannel]:
    taken: set[str] = set()
    for group in groups:
        stem = "".join(filter(str.isprintable, group.name))[:180].strip() or "superchannel"
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        taken.add(name := next(name for name in names if name not in taken))
        yield replace(group, name=name)
