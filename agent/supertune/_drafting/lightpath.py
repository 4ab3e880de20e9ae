"""A channel with its route, as a table or a planning tool gives it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from supertune_common.port import Port


class Hop(NamedTuple):
    """The way through one ROADM. Its ports are named after where they lead; add and drop are ``."""

    site: str
    comes_from: str
    goes_to: str

    def reversed(self) -> "Hop":
        return Hop(self.site, self.goes_to, self.comes_from)


@dataclass(frozen=True, eq=False)
class Lightpath:
    name: str
    # Where the input has it, for an error.
    place: str
    frequency_mhz: int
    # The spectrum that the ROADMs pass for it.
    slot_mhz: tuple[int, int]
    symbol_rate_gbd: float
    hops: tuple[Hop, ...]
    # An empty channel is one that the input does not name.
    tx: Port
    rx: Port
    is_two_way: bool = False
    is_pinned: bool = False
    # Somebody else's, and so only a neighbour.
    is_foreign: bool = False
    # Other keys of its subchannel, as the file has them.
    keys: dict[str, str | float] = field(default_factory=dict)
    # The power that `rx` sends, if the input gives it.
    reverse_power: str | float | None = None


@dataclass(frozen=True)
class Lightpaths:
    found: list[Lightpath]
    # Sentences on what was guessed or left out.
    notes: list[str]


def hops_through(sites: list[str], fibres: list[str] | None = None) -> tuple[Hop, ...]:
    """`fibres` tells apart those that run between the same two sites."""
    fibres = fibres or [""] * (len(sites) - 1)
    before = ["", *(site + fibre for site, fibre in zip(sites, fibres, strict=False))]
    after = [*(site + fibre for site, fibre in zip(sites[1:], fibres, strict=True)), ""]
    return tuple(map(Hop, sites, before, after))
