"""Groups carriers into likely superchannels, and guesses what no device tells."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from statistics import median

from supertune._discovery.carriers import SAME_CARRIER_MHZ, Carrier, pair_up
from supertune._discovery.directions import from_one_end
from supertune._discovery.routes import MediaChannel, Routed, route_carriers
from supertune._discovery.shelves import FoundShelf, find_shelves
from supertune._discovery.survey import Survey
from supertune._model.group import MAX_SUBCHANNELS

# Without a media channel, a gap this much over the usual one, or this wide, parts two groups.
_PARTING_RATIO, _WIDEST_GAP_MHZ = 1.25, 160_000
# Spacing over symbol rate, as in the paper's 34.5 GHz for 32 GBd.
_SPACING_PER_RATE = 1.07
_LONE_WIDTH_MHZ = 50_000
GROUP_NAME = "network"


@dataclass(frozen=True)
class DraftSuperchannel:
    """A likely superchannel. Its filter is a guess unless it has a media channel."""

    name: str
    carriers: Sequence[Carrier]
    media_channel: MediaChannel | None
    bidirectional: bool = False
    # In a network: neighbours that cannot be named, and the one symbol rate that fits every filter.
    unknown_mhz: Sequence[int] = ()
    network_rate_gbd: int | None = None

    @property
    def signals(self) -> list[Carrier]:
        """The carriers, and then the reverse direction if that is tuned too."""
        reverse = [carrier.reversed() for carrier in self.carriers] if self.bidirectional else []
        return [*self.carriers, *reverse]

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
        row = sorted([*(carrier.frequency_mhz for carrier in self.carriers), *self.unknown_mhz])
        edge_mhz = min(row[0] - low_mhz, high_mhz - row[-1])
        # An outer signal may run a little over the filter's edge.
        room_mhz = min([*(high - low for low, high in pairwise(row)), 2.2 * edge_mhz])
        return self.network_rate_gbd or math.floor(room_mhz / _SPACING_PER_RATE / 1000)


@dataclass(frozen=True)
class Network:
    """All that was found, and what was made of it."""

    surveys: Sequence[Survey]
    shelves: Sequence[FoundShelf]
    groups: Sequence[DraftSuperchannel]
    left_out: Sequence[str]

    @property
    def members(self) -> list[str]:
        """The superchannels that share carriers, and so are tuned as one group."""
        return [group.name for group in self.groups if group.network_rate_gbd]

    @property
    def tuned(self) -> list[str]:
        """The names that commands take."""
        alone = [group.name for group in self.groups if not group.network_rate_gbd]
        return [GROUP_NAME] * bool(self.members) + alone


def interpret(surveys: Sequence[Survey]) -> Network:
    shelves = find_shelves(surveys)
    carriers, left_out = pair_up(shelves)
    members: list[DraftSuperchannel] = []
    if routed := route_carriers(carriers, shelves):
        members, carriers, left_out = _members(routed), routed.rest, left_out + routed.left_out
    found = [
        _both_ways_if_possible(group)
        for link in _routes(carriers, shelves)
        for fibre in _fibres(link)
        for group in _groups(fibre, _media_channels(fibre, shelves))
    ]
    # A lone carrier can still be centred in its filter, but is rarely what was looked for.
    lone = [group for group in found if len(group.carriers) == 1]
    if len(lone) < len(found):
        found = [group for group in found if len(group.carriers) > 1]
        left_out += [f"{group.carriers[0].tx}: it has no near neighbour" for group in lone]
    named = _named_apart([*members, *found], {GROUP_NAME} if members else set())
    return Network(surveys, shelves, list(named), left_out)


def _members(routed: Routed) -> list[DraftSuperchannel]:
    found = [
        DraftSuperchannel(
            f"{one.media.device}-{one.media.name}" if one.media.name.isdigit() else one.media.name,
            *(one.carriers, one.media, routed.is_two_way, one.unknown_mhz),
        )
        for one in routed.passages
    ]
    rate_gbd = max(min(one.symbol_rate_gbd for one in found), 1)
    return [replace(one, network_rate_gbd=rate_gbd) for one in found]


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
        inside = list(filter(media.holds, carriers))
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


def _named_apart(
    groups: Sequence[DraftSuperchannel], taken: set[str]
) -> Iterator[DraftSuperchannel]:
    for group in groups:
        stem = "".join(filter(str.isprintable, group.name))[:180].strip() or "superchannel"
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        taken.add(name := next(name for name in names if name not in taken))
        yield replace(group, name=name)
