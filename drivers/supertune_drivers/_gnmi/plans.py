"""The subscriptions to try. One path that a device lacks fails a whole request."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from supertune_common.quality import QUALITY_METRICS
from supertune_drivers._decoding import Decoder, Update
from supertune_drivers._decoding.paths import Owner, Place, locate
from supertune_drivers._gnmi.requests import (
    ALARMS,
    COMPONENTS,
    LOGICAL_CHANNELS,
    Subscription,
    logical_channel,
    optical_channel,
)
from supertune_drivers._profiles import shipped_profile

Choice = tuple[Subscription, ...]

METRICS = {leaf.steps[-1].name: role for role, leaf in shipped_profile("openconfig").leaves()}
_QUALITY_LEAVES = {leaf for leaf, metric in METRICS.items() if metric in QUALITY_METRICS}
_STATES = {("otn", "state"), ("ethernet", "state")}
_ASSIGNMENTS = Subscription(logical_channel("*", "logical-channel-assignments"), on_change=True)


class SubscribePlan(NamedTuple):
    """One Subscribe request."""

    optical: Choice
    logical: Choice
    alarms: Choice

    @property
    def subscriptions(self) -> Choice:
        return self.optical + self.logical + self.alarms

    @property
    def is_narrow(self) -> bool:
        """Whether it samples only the readings of logical channels, and not their settings."""
        return _ASSIGNMENTS in self.logical

    def misses_any(self, riding: Mapping[str, str]) -> bool:
        """Whether it names logical channels, and one of these optical channels has only others."""
        followed = {dict(path).get("channel") for path, _ in self.logical}
        if not followed or None in followed:
            return False
        return {riding[index] for index in riding if index in followed} != set(riding.values())


def plans(
    channels: Collection[str] | None, decoder: Decoder, survey: Sequence[Update]
) -> list[SubscribePlan]:
    """Best first: from just what is needed, through whole branches, to leaving a part out.

    `survey` is what a Get of the logical channels gave, and `decoder` knows their assignments.
    """
    measuring = indexes_with_quality(survey)
    optical: list[Choice] = [(Subscription(COMPONENTS),)]
    logical: list[Choice] = [(Subscription(LOGICAL_CHANNELS),)]
    if channels:
        optical[:0] = [
            tuple(Subscription(optical_channel(name, "state")) for name in sorted(channels)),
            (Subscription(optical_channel("*", "state")),),
        ]
        if indexes := _indexes(channels, decoder, measuring):
            logical.insert(0, tuple(Subscription(logical_channel(index)) for index in indexes))
            if states := _states(indexes, survey):
                logical.insert(0, (*states, _ASSIGNMENTS))
    alarms = [(Subscription(ALARMS, on_change=True),), (Subscription(ALARMS),), ()]
    every = [SubscribePlan(*parts) for parts in product([*optical, ()], [*logical, ()], alarms)]

    def loss(plan: SubscribePlan) -> tuple[bool, bool]:
        """Where a device takes only one branch, it must be the one with the SNR."""
        without = (not plan.logical, not plan.optical)
        return without if measuring else (without[1], without[0])

    found = sorted((plan for plan in every if plan.optical or plan.logical), key=loss)
    # Sampled alarms cannot stand alone: only other messages would show that the last is gone.
    return found if channels is None or channels else [SubscribePlan((), (), alarms[0]), *found]


def smaller_plans(untried: Sequence[SubscribePlan], refused: SubscribePlan) -> list[SubscribePlan]:
    """For a device that caps its subscriptions: fewer and wider ones, before any is left out."""
    smaller = [plan for plan in untried if len(plan.subscriptions) < len(refused.subscriptions)]
    return sorted(smaller, key=lambda plan: plan.count(()))


def _indexes(channels: Collection[str], decoder: Decoder, measuring: set[str]) -> list[str]:
    """The logical channels to follow, or none if that is not known for every channel."""
    riding = decoder.logical_channels(channels)
    if set(riding.values()) != set(channels):
        return []
    served = {riding[index] for index in measuring & riding.keys()}
    return [index for index, name in riding.items() if index in measuring or name not in served]


def _states(indexes: Sequence[str], survey: Sequence[Update]) -> Choice:
    """The containers that hold these channels' readings, or none unless all are the usual ones."""
    found: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for place in _logical_places(survey):
        if not METRICS.keys().isdisjoint(place.below):
            found[place.key].add(place.below[:2])
    if not all(found[index] and found[index] <= _STATES for index in indexes):
        return ()
    return tuple(
        Subscription(logical_channel(index, *state))
        for index in indexes
        for state in sorted(found[index])
    )


def indexes_with_quality(updates: Iterable[Update]) -> set[str]:
    return {place.key for place in _logical_places(updates) if _QUALITY_LEAVES & {*place.below}}


def _logical_places(updates: Iterable[Update]) -> Iterator[Place]:
    places = (locate(update.path) for update in updates)
    return (place for place in places if place and place.owner is Owner.LOGICAL_CHANNEL)
