"""Finds the filters: adjacent channels that enter and leave a ROADM by the same ports share one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from supertune._drafting.lightpath import Hop, Lightpath
from supertune._model.group import MAX_SIGNALS
from supertune_common.errors import InputError
from supertune_common.units import FREQUENCY

# Slots that are nearer than this touch. It is for rounding, and far under a slice of 6.25 GHz.
_TOUCHING_MHZ = 1500
_MOST_CLASHES = 20


class Beam(NamedTuple):
    """A lightpath in one direction: 1 as it was given, or -1 for its reverse."""

    path: Lightpath
    way: int

    @property
    def hops(self) -> tuple[Hop, ...]:
        return self.path.hops if self.way > 0 else tuple(h.reversed() for h in self.path.hops[::-1])


@dataclass
class SharedFilter:
    """Lowest first. ROADMs that pass just the same channels are taken for one filter."""

    beams: tuple[Beam, ...]
    hops: list[Hop] = field(default_factory=list)

    @property
    def edges_mhz(self) -> tuple[int, int]:
        lows, highs = zip(*(beam.path.slot_mhz for beam in self.beams), strict=True)
        return min(lows), max(highs)


@dataclass(frozen=True)
class Arrangement:
    # One group, unless that would be too large.
    groups: list[list[SharedFilter]]
    is_two_way: bool
    # Those that the file calls forward. Any other runs in reverse, or only a neighbour.
    forward: frozenset[Beam]
    # Paths that run against a neighbour, in the file's sense of forward, and so have to stay.
    opposed: frozenset[Lightpath]


def arrange(paths: Sequence[Lightpath]) -> Arrangement:
    ours = [path for path in paths if not path.is_foreign]
    if not ours:
        raise InputError("every channel is somebody else's, so there is nothing to tune")
    is_two_way = all(path.is_two_way for path in ours)
    beams = [Beam(path, 1) for path in paths]
    beams += [Beam(path, -1) for path in paths if is_two_way or path.is_two_way]
    if clashes := list(dict.fromkeys(_clashes(beams))):
        raise InputError("\n".join(clashes[:_MOST_CLASHES]))
    filters = _filters(beams)
    islands = _islands(ours, filters, is_two_way)
    forward = frozenset(beam for island in islands for beam in island)
    filters = [one for one in filters if forward.intersection(one.beams)]
    return Arrangement(
        [
            [one for one in filters if group.intersection(one.beams)]
            for group in _packed(islands, 1 + is_two_way)
        ],
        is_two_way,
        forward,
        _opposed(filters, forward) if is_two_way else frozenset(),
    )


def _by_frequency(beams: Sequence[Beam]) -> list[Beam]:
    return sorted(beams, key=lambda beam: beam.path.frequency_mhz)


def _clashes(beams: Sequence[Beam]) -> Iterator[str]:
    fibres = defaultdict(list)
    for beam in _by_frequency(beams):
        for hop in beam.hops[:-1]:
            fibres[hop.site, hop.goes_to].append(beam.path)
    told = set()
    for (site, far), paths in fibres.items():
        for lower, upper in pairwise(paths):
            least_mhz = 500 * max(lower.symbol_rate_gbd, upper.symbol_rate_gbd)
            if upper.frequency_mhz - lower.frequency_mhz < least_mhz and (lower, upper) not in told:
                told.add((lower, upper))
                yield (
                    f"{upper.place}: {upper.name} at {FREQUENCY.show(upper.frequency_mhz)} runs "
                    f"into {lower.name} ({lower.place}) on the fibre from {site} to {far}; "
                    "correct a frequency or a route"
                )


def _filters(beams: Sequence[Beam]) -> list[SharedFilter]:
    runs: dict[Hop, list[list[Beam]]] = defaultdict(list)
    for beam in _by_frequency(beams):
        for hop in beam.hops:
            found = runs[hop]
            if found and beam.path.slot_mhz[0] - found[-1][-1].path.slot_mhz[1] < _TOUCHING_MHZ:
                found[-1].append(beam)
            else:
                found.append([beam])
    filters: dict[tuple[Beam, ...], SharedFilter] = {}
    for hop, found in runs.items():
        for run in map(tuple, found):
            filters.setdefault(run, SharedFilter(run)).hops.append(hop)
    return sorted(filters.values(), key=lambda one: one.edges_mhz)


def _islands(
    ours: Sequence[Lightpath], filters: Sequence[SharedFilter], is_two_way: bool
) -> list[list[Beam]]:
    """The sets that share no filter, with each path turned to run as its neighbours do."""
    passed = defaultdict(list)
    for one in filters:
        for beam in one.beams:
            passed[beam].append(one)
    left, islands = set(ours), []
    for first in (path for path in ours if path in left):
        left.remove(first)
        island = [Beam(first, 1)]
        # It grows while it is gone through.
        for beam in island:
            for other in (other for one in passed[beam] for other in one.beams):
                if other.path in left and (is_two_way or other.way > 0):
                    left.remove(other.path)
                    island.append(other)
        islands.append(island)
    return islands


def _packed(islands: Sequence[list[Beam]], ways: int) -> list[set[Beam]]:
    groups: list[set[Beam]] = []
    for island in islands:
        if (count := ways * len(island)) > MAX_SIGNALS:
            first = island[0].path
            raise InputError(
                f"{first.place}: {first.name} and its neighbours, and theirs, are {count} signals, "
                f"and a group takes {MAX_SIGNALS}; draft a part of the band at a time, with the "
                "channels on each side of it as somebody else's"
            )
        room = (one for one in groups if ways * len(one) + count <= MAX_SIGNALS)
        if (group := next(room, None)) is None:
            groups.append(group := set())
        group.update(island)
    return groups


def _opposed(filters: Sequence[SharedFilter], forward: frozenset[Beam]) -> frozenset[Lightpath]:
    """Around a junction, no choice may let all run alike. The fewer of a filter's then stay."""
    staying: set[Lightpath] = set()
    for one in filters:
        free = [b for b in one.beams if not (b.path.is_foreign or b.path in staying)]
        back, ahead = ([b.path for b in free if (b in forward) == side] for side in (False, True))
        staying.update(back if len(back) <= len(ahead) else ahead)
    return frozenset(staying)
