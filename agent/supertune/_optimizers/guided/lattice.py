"""Chooses among a few settable values for each setting.

A signal's cost depends only on its own laser and its neighbours. So the search changes one small
set of lasers at a time, and tries sets that no signal feels together in one evaluation.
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

    def _apart(self, is_stirred: NDArray[np.bool_], turns: Floats, costs: Floats) -> list[int]:
        """Sets that no signal feels together. The least tried come first, then the costliest."""
        sets, is_open = [], is_stirred & (costs > _NEGLIGIBLE)
        for k in np.lexsort([-costs, turns]).tolist():
            if is_open[k]:
                sets.append(k)
                is_open &= ~self._overlap[k]
        return sets


def _sets(geometry: Geometry, followers: Sequence[tuple[int, int]]) -> Iterator[frozenset[int]]:
    """Each passband's frequencies, each pair of neighbours', each one alone, and the powers.

    Powers that add up to a total, even through others, take the same choice and so keep it.
    """
    group, size = geometry.group, geometry.size
    whole = (one.signals for one in geometry.passbands)
    # A network's pairs would take more rounds than all else, and its passbands are short.
    pairs = () if geometry.is_network else group.neighbours
    for lasers in (*whole, *pairs, *((i,) for i in range(size))):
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
