"""Chooses among a few settable values for each setting.

A signal's cost depends only on its own laser and its neighbours. A superchannel is a chain, along
which dynamic programming finds the best frequencies of all. A network's frequencies, and any
powers, are improved a small set at a time, and sets that no signal feels together are tried in
one evaluation.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.sparse import Floats, Indices

FORBIDDEN = 1e8
# The most evaluations, which bounds the cost of a decision.
_ROUNDS = 32
# A cost, or a saving, that is not worth a search.
_NEGLIGIBLE = 2e-3


class Lattice:
    """Searches the combinations of choices, which run from staying put to the longest step."""

    def __init__(self, geometry: Geometry, followers: Sequence[tuple[int, int]]) -> None:
        """Each pair of `followers` takes the same choice."""
        self._is_power, settings = geometry.is_power, range(len(geometry.settings))
        levers, felt = geometry.levers.nonzero()
        feels = np.zeros((len(settings), geometry.size))
        feels[felt, geometry.lever_signals[levers]] = 1
        sets = dict.fromkeys(_sets(geometry, followers))
        # [set, setting], and [set, signal] for the signals that feel it.
        self._members = np.array([np.isin(settings, list(ones)) for ones in sets])
        self._felt = (self._members @ feels).clip(max=1)
        # [set, set]
        self._overlap = self._felt @ self._felt.T > 0
        self._chains = [] if geometry.is_network else _chains(geometry, followers)

    def cheapest(self, choices: Floats, price: Callable[[Floats], Floats]) -> Floats:
        """Of `choices` [choice, setting], the combination with the least sum of costs.

        `price` takes values [point, setting] to costs [signal, point].
        """
        each, alike = np.arange(choices.shape[1]), np.arange(len(choices))
        for_powers = alike if self._is_power.any() else alike[:1]
        tries = np.array([np.where(self._is_power, p, f) for f, p in product(alike, for_powers)])
        costs = price(choices[tries := _distinct(tries, choices), each])
        picks, cost = tries[best := costs.sum(axis=0).argmin()], costs[:, best]
        # How often each set was tried, and whether anything near it has changed since.
        turns, is_stirred = np.zeros(len(self._felt)), np.ones(len(self._felt), dtype=bool)
        if (
            self._chains
            and cost.sum() > _NEGLIGIBLE
            and np.ptp(choices[:, ~self._is_power], axis=0).any()
        ):
            picks, cost = self._along_chains(picks, choices, price)
            is_stirred[:] = self._members[:, self._is_power].any(axis=1)
        for _ in range(_ROUNDS):
            if not (sets := self._apart(is_stirred, turns, self._felt @ cost)):
                break
            ways = [*np.broadcast_to(alike[:, None], choices.shape), picks - 1, picks + 1]
            tries = np.where(self._members[sets].any(axis=0), np.clip(ways, 0, alike[-1]), picks)
            costs = price(choices[tries := _distinct(tries, choices), each])
            for k, savings in zip(sets, self._felt[sets] @ (cost[:, None] - costs), strict=True):
                if savings[best := savings.argmax()] > _NEGLIGIBLE:
                    picks = np.where(self._members[k], tries[best], picks)
                    cost = np.where(self._felt[k], costs[:, best], cost)
                    is_stirred |= self._overlap[k]
            turns[sets], is_stirred[sets] = turns[sets] + 1, False
        return np.asarray(choices[picks, each])

    def _along_chains(
        self, picks: Indices, choices: Floats, price: Callable[[Floats], Floats]
    ) -> tuple[Indices, Floats]:
        """With the best frequencies for these powers, and each signal's cost there."""
        count, each = len(choices), np.arange(len(picks))
        # Every third laser takes the same choice, so each signal meets every three that it can.
        digits, tries = np.indices((count,) * 3).reshape(3, -1), np.tile(picks, (count**3, 1))
        for chain in self._chains:
            for place, lasers in enumerate(chain):
                tries[:, lasers] = digits[place % 3, :, None]
        tables, picks = price(choices[tries, each]).reshape(-1, count, count, count), picks.copy()
        for chain in self._chains:
            so_far, came_from = np.zeros((count, count)), []
            for place, lasers in enumerate(chain):
                # [below, own, above]
                table = tables[lasers].sum(axis=0).transpose((place + np.arange(-1, 2)) % 3)
                totals = so_far[:, :, None] + table
                so_far = totals.min(axis=0)
                came_from.append(totals.argmin(axis=0))
            own, above = divmod(int(so_far.argmin()), count)
            for lasers, below in zip(reversed(chain), reversed(came_from), strict=True):
                picks[lasers] = own
                own, above = below[own, above], own
        return picks, price(choices[picks, each][None])[:, 0]

    def _apart(self, is_stirred: NDArray[np.bool_], turns: Floats, costs: Floats) -> list[int]:
        """Sets that no signal feels together. The least tried come first, then the costliest."""
        sets, is_open = [], is_stirred & (costs > _NEGLIGIBLE)
        for k in np.lexsort([-costs, turns]).tolist():
            if is_open[k]:
                sets.append(k)
                is_open &= ~self._overlap[k]
        return sets


def _chains(geometry: Geometry, followers: Sequence[tuple[int, int]]) -> list[list[list[int]]]:
    """[chain, place, laser]. Where lasers follow others, the two directions are one chain."""
    rows = [[i for i in one.signals if i < geometry.size] for one in geometry.passbands]
    if not any(max(pair) < geometry.size for pair in followers):
        return [[[i] for i in row] for row in rows]
    places = [list(lasers) for lasers in zip(*rows, strict=False)]
    is_whole = sum(map(len, places)) == geometry.size
    return [places] if is_whole and all(list(pair) in places for pair in followers) else []


def _sets(geometry: Geometry, followers: Sequence[tuple[int, int]]) -> Iterator[frozenset[int]]:
    """Each passband's frequencies, each one alone, and the powers.

    Powers that add up to a total, even through others, take the same choice and so keep it.
    """
    group, size = geometry.group, geometry.size
    whole = (one.signals for one in geometry.passbands)
    for lasers in (*whole, *((i,) for i in range(size))):
        tied = (i for pair in followers if not set(pair).isdisjoint(lasers) for i in pair)
        if ones := frozenset(i for i in (*lasers, *tied) if i < size):
            yield ones
    numbers = {setting: k for k, setting in enumerate(geometry.settings.tolist())}
    joined: list[frozenset[int]] = []
    for total in group.totals:
        ones = frozenset(numbers[k] for k in total if k in numbers)
        ones = ones.union(*(other for other in joined if other & ones))
        joined = [other for other in joined if not other & ones] + [ones]
    yield from filter(None, joined)


def _distinct(tries: Indices, choices: Floats) -> Indices:
    """Without the tries that come to the same values as an earlier one."""
    first: dict[bytes, int] = {}
    for k, values in enumerate(choices[tries, np.arange(choices.shape[1])]):
        first.setdefault(values.tobytes(), k)
    return tries[list(first.values())]
