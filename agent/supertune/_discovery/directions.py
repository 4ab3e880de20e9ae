"""Tells the two ends of a two-way link apart, so that all forward lasers are at one of them."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from functools import lru_cache

from supertune._discovery.carriers import Carrier, End
from supertune._discovery.shelves import FoundShelf

# Outweighs any likeness of names, which is at most 1.
_SAME_SHELF = 10.0


def from_one_end(carriers: Sequence[Carrier]) -> list[Carrier] | None:
    """The carriers, all sent from the end that sends the first. None unless all are two-way.

    Where an end is several shelves, a shelf that two carriers share says which end is which.
    Failing that, shelves with like names are taken to stand together.
    """
    if not all(carrier.is_two_way for carrier in carriers):
        return None
    first, *rest = carriers
    forward, near, far = [first], {first.tx.shelf}, {first.rx.shelf}

    def fit(carrier: Carrier) -> float:
        """Above zero if it is the right way round, and below if not."""
        as_it_is = _likeness(carrier.tx, near) + _likeness(carrier.rx, far)
        return as_it_is - (_likeness(carrier.tx, far) + _likeness(carrier.rx, near))

    while rest:
        surest = max(rest, key=lambda carrier: abs(fit(carrier)))
        rest.remove(surest)
        forward.append(surest if fit(surest) >= 0 else surest.reversed())
        near.add(forward[-1].tx.shelf)
        far.add(forward[-1].rx.shelf)
    # A shelf at both ends means that these are not one link.
    return None if near & far else sorted(forward, key=lambda carrier: carrier.frequency_mhz)


def _likeness(end: End, shelves: set[FoundShelf]) -> float:
    if end.shelf in shelves:
        return _SAME_SHELF
    return max(_name_likeness(end.shelf.name, shelf.name) for shelf in shelves)


@lru_cache(maxsize=4096)
def _name_likeness(a: str, b: str) -> float:
    return SequenceMatcher(None, a, b).ratio()
