"""As much of a configuration as a device will show, for comparing its candidate with running."""

import copy
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import structlog
from lxml import etree

from supertune_drivers._netconf.elements import Element, child, operation
from supertune_drivers._netconf.lasers import laser_filter, read_lasers
from supertune_drivers._netconf.link import Link, Requests
from supertune_drivers._netconf.transport.session import Refusal, SessionLostError
from supertune_drivers._netconf.worker import Checkpoint
from supertune_drivers._profiles import Profile

_log = structlog.get_logger(__name__)

_IF_NOT_SHOWN = (
    "let this user read it, or set `compare_candidate: false` if the device never grants a lock "
    "on a candidate that holds changes"
)
# These are about somebody's lock. `resource-denied` may well be about the reply's size.
_LOCKED_TAGS = ("in-use", "lock-denied")
# A filter has to name each branch, and a device does not list them. These are the usual ones.
_USUAL_BRANCHES = (
    "{http://openconfig.net/yang/platform}components",
    "{http://openconfig.net/yang/terminal-device}terminal-device",
    "{http://openconfig.net/yang/wavelength-router}wavelength-router",
    "{http://openconfig.net/yang/system}system",
    "{http://openconfig.net/yang/interfaces}interfaces",
    "{http://openconfig.net/yang/lldp}lldp",
    "{urn:ietf:params:xml:ns:yang:ietf-system}system",
    "{urn:ietf:params:xml:ns:yang:ietf-interfaces}interfaces",
    "{urn:ietf:params:xml:ns:yang:ietf-netconf-acm}nacm",
    # The large ones last, since the search ends at one that costs the session.
    "{http://openconfig.net/yang/acl}acl",
    "{http://openconfig.net/yang/routing-policy}routing-policy",
    "{http://openconfig.net/yang/network-instance}network-instances",
)

# Whether a filter is answered for both datastores. None where asking cost the session.
_Probe = Callable[[Element], bool | None]


class ConfigurationView:
    """The whole of it, until the device has shown that it refuses that or chokes on it."""

    def __init__(self, link: Link, profile: Profile) -> None:
        self._link, self._profile = link, profile
        self._filters: list[Element] = []
        # For a device whose answer with no filter leaves out the lasers' model.
        self._left_out: Element | None = None
        self._has_shown_lasers = False
        # By datastore: the reads that have failed in a row.
        self.failures: Counter[str] = Counter()

    @property
    def is_whole(self) -> bool:
        return not self._filters and self._left_out is None

    def read(self, requests: Requests, datastore: str) -> Element:
        try:
            whole = self._gather(requests, datastore)
        except SessionLostError:
            self.failures[datastore] += 1
            raise
        del self.failures[datastore]
        return whole

    def _gather(self, requests: Requests, datastore: str) -> Element:
        if not self._filters:
            whole = self._read(requests, datastore)
            if datastore == "running" and not self._has_shown_lasers:
                self._find_lasers(requests, whole)
            if self._left_out is not None:
                whole.extend(list(self._read(requests, datastore, self._left_out)))
        else:
            whole = operation("data")
            for subtree in self._filters:
                seen = {top.tag for top in whole}  # some devices send more than was asked for
                data = self._read(requests, datastore, subtree)
                whole.extend([top for top in data if top.tag not in seen])
        return whole

    def _find_lasers(self, requests: Requests, unfiltered: Element) -> None:
        """A device with several models of one configuration may show just one, unless asked."""
        self._has_shown_lasers = bool(read_lasers(self._profile, unfiltered))
        for subtree in _widest_first(laser_filter(self._profile, None)):
            if not self._has_shown_lasers and self._shows_lasers(requests, subtree):
                self._has_shown_lasers, self._left_out = True, subtree
                self._link.route.note("it shows its lasers only to a filter; they are asked for")

    def _shows_lasers(self, requests: Requests, subtree: Element) -> bool:
        """An empty answer would make any candidate look clean."""
        running = _ask(requests, "running", subtree)
        if isinstance(running, Refusal) or not read_lasers(self._profile, running):
            return False
        return not isinstance(_ask(requests, "candidate", subtree), Refusal)

    def narrow(self, checkpoint: Checkpoint) -> bool:
        """Find the most that it does show. False, and nothing is remembered, if that is nothing.

        Hold no lock, since a request that is too much may end the session.
        """

        def probe(test: Callable[[Requests, Element], bool], subtree: Element) -> bool | None:
            def job(requests: Requests) -> bool | None:
                with suppress(SessionLostError):
                    return test(requests, subtree)
                return None

            return self._link.repeatable(checkpoint, job)

        widest = _widest_first(laser_filter(self._profile, None))
        own = next(filter(partial(probe, self._shows_lasers), widest), None)
        if own is None:
            return False
        tags = [tag for tag in _USUAL_BRANCHES if own.find(tag) is None]
        before, self._filters = self._compared(), [own]
        try:
            # The search may outlast the call, and must not begin again with each write.
            for subtree in _shown_branches(partial(probe, _is_shown), tags):
                self._filters.append(subtree)
        finally:
            if self._compared() != before:
                _log.warning(
                    "the device does not show its whole configuration, so only its lock can "
                    "reveal uncommitted changes outside these parts",
                    device=self._link.name,
                    compared=self._compared(),
                )
        return True

    def _compared(self) -> list[str]:
        return list(dict.fromkeys(_path(top) for subtree in self._filters for top in subtree))

    def _read(self, requests: Requests, datastore: str, *subtree: Element) -> Element:
        answer = _ask(requests, datastore, *subtree)
        if isinstance(answer, Refusal):
            self.failures[datastore] += answer.tag not in _LOCKED_TAGS
            raise answer.error(f"show its {datastore} configuration", _IF_NOT_SHOWN, may_pass=True)
        return answer


def _ask(requests: Requests, datastore: str, *subtree: Element) -> Element | Refusal:
    source = operation("source", operation(datastore))
    return requests.ask("get-config", source, *map(copy.deepcopy, subtree))


def _is_shown(requests: Requests, subtree: Element) -> bool:
    answers = (_ask(requests, datastore, subtree) for datastore in ("running", "candidate"))
    return not any(isinstance(answer, Refusal) for answer in answers)


def _widest_first(lasers: Element) -> Iterator[Element]:
    """The lasers' whole branch, then the whole of the next level down, then the lasers alone."""
    for level in ("*", "*/*"):
        wider = copy.deepcopy(lasers)
        for element in wider.findall(level):
            del element[:]
        yield wider
    yield lasers


def _shown_branches(probe: _Probe, tags: Sequence[str]) -> Iterator[Element]:
    """Together, or else one by one: a device may refuse a filter for one model that it lacks."""
    if probe(together := _branches(tags)):
        yield together
        return
    for tag in tags:
        if (is_shown := probe(alone := _branches([tag]))) is None:
            return
        if is_shown:
            yield alone


def _branches(tags: Sequence[str]) -> Element:
    subtree = operation("filter", type="subtree")
    for tag in tags:
        child(subtree, tag)
    return subtree


def _path(element: Element) -> str:
    return f"/{etree.QName(element).localname}{_path(element[-1]) if len(element) else ''}"
