"""Asks for state: signal quality, alarms, media channels and the limits of lasers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain

from supertune_drivers._decoding import Update, vocabulary_of, xml_updates
from supertune_drivers._netconf.elements import Element
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.subtrees import filter_of, rpc_of
from supertune_drivers._netconf.transport.session import Refusal
from supertune_drivers._profiles import Profile, Step, Steps
from supertune_drivers._profiles.patterns import parse_steps

# A model that a device lacks is asked for again after this many polls, in case it was upgraded.
_POLLS_WITHOUT = 100


@dataclass
class PolledState:
    updates: list[Update] = field(default_factory=list)
    # What the device would not show, by the name of its top element or its RPC.
    refused: dict[str, Refusal] = field(default_factory=dict)


class Poll:
    """One <get> of several subtrees, and any RPCs.

    Some servers refuse a whole filter that names a model they lack. From then on each subtree
    is asked for by itself.
    """

    def __init__(self, profile: Profile, paths: Iterable[Steps], rpcs: Iterable[Step] = ()) -> None:
        self._profile = profile
        self._subtrees: dict[str, list[Steps]] = {}
        for steps in paths:
            self._subtrees.setdefault(steps[0].name, []).append(steps)
        self._rpcs = list(dict.fromkeys(rpcs))
        self._one_by_one = False
        # The subtrees that it lacks, and what is left of those that it lacks a part of.
        self._lacking: dict[str, Refusal] = {}
        self._narrowed: dict[str, list[Steps]] = {}
        self._count = 0

    def __call__(self, requests: Requests) -> PolledState:
        state = PolledState()
        self._count += 1
        if self._count % _POLLS_WITHOUT == 0:
            self._lacking.clear()
            self._narrowed.clear()
        if self._subtrees and not self._one_by_one:
            answer = requests.get(filter_of(self._profile, chain(*self._subtrees.values())))
            if not isinstance(answer, Refusal):
                self._take(state, "", answer)
            elif answer.is_busy:
                raise answer.error("show its state")
            else:
                self._one_by_one = True
        for name in self._subtrees if self._one_by_one else ():
            self._take(state, name, self._lacking.get(name) or self._get_one(requests, name))
        answers = [(rpc.name, requests.call(rpc_of(self._profile, rpc))) for rpc in self._rpcs]
        for name, answer in answers:
            # An RPC that fails for one channel may serve the others.
            if not isinstance(answer, Refusal) or all(
                isinstance(other, Refusal) for rpc, other in answers if rpc == name
            ):
                self._take(state, name, answer)
        return state

    def refuses_all(self, state: PolledState, but: str | None = None) -> Refusal | None:
        """The first refusal, if nothing was shown apart from `but`."""
        names = [name for name in (*self._subtrees, *(r.name for r in self._rpcs)) if name != but]
        return state.refused[names[0]] if names and state.refused.keys() >= {*names} else None

    def _get_one(self, requests: Requests, name: str) -> Element | Refusal:
        """The model that it lacks may only add to this subtree. Not every server says that it
        lacks one, so any refusal is met by asking for less, but only a plain one is remembered.
        """
        paths, is_plain = self._narrowed.get(name, self._subtrees[name]), True
        while True:
            answer = requests.get(filter_of(self._profile, paths))
            if not isinstance(answer, Refusal) or answer.is_busy:
                return answer
            is_plain &= answer.is_unknown
            if not (paths := _without_last_module(paths)):
                if is_plain:
                    self._lacking[name] = answer
                return answer
            if is_plain:
                self._narrowed[name] = paths

    def _take(self, state: PolledState, name: str, answer: Element | Refusal) -> None:
        if isinstance(answer, Refusal):
            state.refused[name] = answer
        else:
            state.updates += xml_updates(answer, vocabulary_of(self._profile))


def _without_last_module(paths: list[Steps]) -> list[Steps]:
    """A profile names its best leaves first."""
    *_, last = dict.fromkeys(steps[-1].module for steps in paths)
    return [steps for steps in paths if steps[-1].module != last]


def quality_poll(profile: Profile, channels: Mapping[str, None] | None, *also: str | None) -> Poll:
    """For these channels (None: for all), and for the profile's further subtrees in `also`."""
    names = list(channels or [None])
    paths = [steps for name in names for steps in profile.quality_paths(name)]
    paths += [parse_steps(path) for path in also if path]
    return Poll(profile, paths, (rpc for name in names for rpc in profile.quality_rpcs(name)))
