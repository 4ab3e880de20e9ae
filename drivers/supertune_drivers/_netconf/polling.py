"""Asks for the OpenConfig state that holds signal quality, alarms and media channels."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from supertune_drivers._decoding import Update, xml_updates
from supertune_drivers._netconf.elements import Element, child, operation
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.transport.session import Refusal

_OPENCONFIG = "http://openconfig.net/yang"


@dataclass(frozen=True)
class PolledState:
    updates: list[Update]
    # The subtrees that the device would not show.
    refused: Mapping[str, Refusal]


class Poll:
    """One <get> of several subtrees.

    Some servers refuse a whole filter that names a model they lack. From then on each subtree
    is asked for by itself.
    """

    def __init__(self, subtrees: Collection[str], channels: Collection[str] | None = None) -> None:
        self._subtrees = subtrees
        self._channels = channels
        self._one_by_one = False

    def __call__(self, requests: Requests) -> PolledState:
        if not self._one_by_one:
            answer = requests.get(self._filter(self._subtrees))
            if not isinstance(answer, Refusal):
                return PolledState(xml_updates(answer), {})
            if answer.is_busy:
                raise answer.error("show its state")
            self._one_by_one = True
        updates: list[Update] = []
        refused = {}
        for subtree in self._subtrees:
            answer = requests.get(self._filter([subtree]))
            if isinstance(answer, Refusal):
                refused[subtree] = answer
            else:
                updates += xml_updates(answer)
        return PolledState(updates, refused)

    def _filter(self, subtrees: Collection[str]) -> Element:
        root = operation("filter", type="subtree")
        if "components" in subtrees:
            components = child(root, f"{{{_OPENCONFIG}/platform}}components")
            for name in self._channels or [""]:
                component = child(components, "component")
                child(component, "name", name or None)
                child(component, f"{{{_OPENCONFIG}/terminal-device}}optical-channel")
        if "terminal-device" in subtrees:
            # All of them: any logical channel may be assigned to ours, or to one that is.
            terminal = child(root, f"{{{_OPENCONFIG}/terminal-device}}terminal-device")
            channel = child(child(terminal, "logical-channels"), "channel")
            for name in ("index", "otn", "ethernet", "logical-channel-assignments"):
                child(channel, name)
        if "system" in subtrees:
            child(child(root, f"{{{_OPENCONFIG}/system}}system"), "alarms")
        if "wavelength-router" in subtrees:
            router = child(root, f"{{{_OPENCONFIG}/wavelength-router}}wavelength-router")
            child(router, "media-channels")
        return root
