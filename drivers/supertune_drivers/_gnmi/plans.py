"""The subscriptions to try. One path that a device lacks fails a whole request.

So a request is made of parts, such as the optical channels and the alarms, each with its choices.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product

from supertune_common.quality import QUALITY_METRICS, Metric
from supertune_drivers._decoding import Decoder, Update
from supertune_drivers._decoding.paths import Owner, Place, locate
from supertune_drivers._gnmi.branches import common_branch, is_within, wider_paths
from supertune_drivers._gnmi.requests import Subscription, is_openconfig
from supertune_drivers._profiles import Profile, Steps
from supertune_drivers._profiles.patterns import bind, parse_steps, variables_of
from supertune_drivers._profiles.profile import LOGICAL_CHANNEL

Choice = tuple[Subscription, ...]


class SubscribePlan:
    """One Subscribe request. A choice is empty where its part is left out."""

    def __init__(self, own: Sequence[Choice], logical: Choice = (), alarms: Choice = ()) -> None:
        self.logical, self.alarms = logical, alarms
        self.sampled = [choice for choice in (*own, logical) if choice]
        self.choices = (*own, logical, alarms)

    @cached_property
    def subscriptions(self) -> Choice:
        """Without any that a wider one covers, which would send each value twice."""
        every = dict.fromkeys(each for choice in self.choices for each in choice)
        wide = [choice[0] for choice in self.sampled if len(choice) == 1]
        return tuple(
            each
            for each in every
            if not any(other != each and is_within(each.path, other.path) for other in wide)
        )

    @property
    def is_narrow(self) -> bool:
        """Whether it samples only the readings of logical channels, and not their settings."""
        return any(each.on_change for each in self.logical)

    def misses_any(self, riding: Mapping[str, str]) -> bool:
        """Whether it names logical channels, and one of these optical channels has only others."""
        keys = (step.keys for path, _ in self.logical for step in path)
        followed = {index for key in keys for _, index in key if index}
        if not followed:
            return False
        return {riding[index] for index in riding if index in followed} != set(riding.values())


class Planner:
    """Turns a profile's metrics into plans."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        # The leaves of each part that goes by a channel's own name, the best metric's part first.
        self._parts: dict[Steps, list[Steps]] = defaultdict(list)
        # The containers, below a logical channel, in which the profile has readings.
        self._states: dict[tuple[str, ...], Steps] = {}
        self._logical_metrics: dict[str, Metric] = {}
        self._assignments = parse_steps(profile.assignments) if profile.assignments else ()
        # The list of logical channels. It is empty for a platform that has none.
        self.logical_root = self._assignments[:-2]
        for metric in dict.fromkeys([*QUALITY_METRICS, *profile.metrics]):
            for leaf in profile.metrics.get(metric, ()):
                if leaf.rpc:
                    continue
                if LOGICAL_CHANNEL not in variables_of(leaf.steps):
                    self._parts[_part_of(leaf.steps)].append(leaf.steps)
                elif self.logical_root:
                    below = leaf.steps[len(self.logical_root) + 1 : -1]
                    self._states[tuple(step.name for step in below)] = leaf.steps[:-1]
                    self._logical_metrics[leaf.steps[-1].name] = metric

    def side_parts(self, channels: Collection[str]) -> dict[Steps, list[Choice]]:
        """Those beside another in the same list entry, such as the transceiver. Few have them."""
        first_beside = {part[:-1]: part for part in reversed(self._parts)}
        return {
            part: self._own_choices(self._parts[part], channels)
            for part in self._parts
            if is_openconfig(part) and first_beside[part[:-1]] != part
        }

    def plans(
        self,
        channels: Collection[str] | None,
        decoder: Decoder,
        survey: Sequence[Update],
        absent: Collection[Steps],
    ) -> list[SubscribePlan]:
        """Best first: from just what is needed, through whole branches, to leaving a part out.

        `survey` is what a Get of the logical channels gave, and `decoder` knows their assignments.
        """
        own = [
            [*self._own_choices(leaves, channels), ()]
            for part, leaves in self._parts.items()
            if part not in absent
        ]
        measuring = self.indexes_with_quality(survey)
        logical = [*self._logical_choices(channels, decoder, survey, measuring), ()]
        alarms: list[Choice] = [()]
        if self._profile.alarms:
            path = parse_steps(self._profile.alarms)
            alarms[:0] = [(Subscription(path, on_change=True),), (Subscription(path),)]
        parts: list[list[Choice]] = [*own, logical, alarms]
        every = (SubscribePlan(each[:-2], each[-2], each[-1]) for each in product(*parts))

        def loss(plan: SubscribePlan) -> list[bool]:
            """Where a device takes only one branch, it must be the one with the SNR."""
            *without_own, without_logical = (not choice for choice in plan.choices[:-1])
            return [without_logical, *without_own] if measuring else [*without_own, without_logical]

        found = sorted((plan for plan in every if plan.sampled), key=loss)
        # Sampled alarms cannot stand alone: only other messages would show that the last is gone.
        if channels is None or channels or not alarms[0]:
            return found
        return [SubscribePlan((), (), alarms[0]), *found]

    def indexes_with_quality(self, updates: Iterable[Update]) -> set[str]:
        return {
            place.key
            for place in _logical_places(updates)
            if any(self._logical_metrics.get(name) in QUALITY_METRICS for name in place.below)
        }

    def _own_choices(self, leaves: list[Steps], channels: Collection[str] | None) -> list[Choice]:
        def branches(channel: str | None) -> list[Steps]:
            variables = self._profile.variables(channel)
            if channel and not variables.keys() >= variables_of(leaves[0]):
                return []
            bound = [bind(steps, variables) for steps in leaves]
            # A path ends early where a channel's name is a step of its own, and is not given.
            whole = [path[:-1] if len(path) == len(leaves[0]) else path for path in bound]
            return [common_branch(whole), *wider_paths(bound)]

        each = [found for name in sorted(channels or ()) if (found := branches(name))]
        anywhere = branches(None)
        choices: list[Sequence[Steps]]
        if not is_openconfig(leaves[0]):
            choices = [*zip(*each, strict=False), *((path,) for path in anywhere[:1])]
        elif each:
            choices = [tuple(found[0] for found in each), anywhere[:1], anywhere[-1:]]
        else:
            choices = [anywhere[-1:]]
        return list(dict.fromkeys(tuple(map(Subscription, paths)) for paths in choices))

    def _logical_choices(
        self,
        channels: Collection[str] | None,
        decoder: Decoder,
        survey: Sequence[Update],
        measuring: set[str],
    ) -> Iterator[Choice]:
        if indexes := _indexes(channels or (), decoder, measuring):
            if states := self._state_subscriptions(indexes, survey):
                yield (*states, Subscription(bind(self._assignments, {}), on_change=True))
            entries = (bind(self._assignments[:-1], {LOGICAL_CHANNEL: index}) for index in indexes)
            yield tuple(map(Subscription, entries))
        if self.logical_root:
            yield (Subscription(self.logical_root),)

    def _state_subscriptions(self, indexes: Sequence[str], survey: Sequence[Update]) -> Choice:
        """The containers that hold these channels' readings, or none unless all are the usual."""
        found: dict[str, set[tuple[str, ...]]] = defaultdict(set)
        for place in _logical_places(survey):
            if not self._logical_metrics.keys().isdisjoint(place.below):
                found[place.key].add(place.below[:2])
        if not all(found[index] and found[index] <= self._states.keys() for index in indexes):
            return ()
        return tuple(
            Subscription(bind(self._states[state], {LOGICAL_CHANNEL: index}))
            for index in indexes
            for state in sorted(found[index])
        )


def smaller_plans(untried: Sequence[SubscribePlan], refused: SubscribePlan) -> list[SubscribePlan]:
    """For a device that caps its subscriptions: fewer and wider ones, before any is left out."""
    smaller = [plan for plan in untried if len(plan.subscriptions) < len(refused.subscriptions)]
    return sorted(smaller, key=lambda plan: plan.choices.count(()))


def _part_of(leaf: Steps) -> Steps:
    """The list entry that names the channel and, in OpenConfig, the container below it."""
    names_channel = (depth for depth, step in enumerate(leaf) if variables_of((step,)))
    return leaf[: next(names_channel, 0) + 1 + is_openconfig(leaf)]


def _indexes(channels: Collection[str], decoder: Decoder, measuring: set[str]) -> list[str]:
    """The logical channels to follow, or none if that is not known for every channel."""
    riding = decoder.logical_channels(channels)
    if set(riding.values()) != set(channels):
        return []
    served = {riding[index] for index in measuring & riding.keys()}
    return [index for index, name in riding.items() if index in measuring or name not in served]


def _logical_places(updates: Iterable[Update]) -> Iterator[Place]:
    places = (locate(update.path) for update in updates)
    return (place for place in places if place and place.owner is Owner.LOGICAL_CHANNEL)
