"""The YANG modules that a device has, by which its platform is told."""

from urllib.parse import parse_qs

from supertune_drivers._netconf.elements import Element, child, leaf_text, operation
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.transport.session import MONITORING, Refusal

_LIBRARY = "urn:ietf:params:xml:ns:yang:ietf-yang-library"


def advertised_modules(requests: Requests) -> set[str]:
    """Their names and namespaces. A module of YANG 1.1 is not in the hello (RFC 7950, 5.6.4)."""
    session, found = requests.session, set()
    for capability in session.capabilities:
        uri, _, parameters = capability.partition("?")
        listed = parse_qs(parameters)
        found |= {uri, *listed.get("module", ())}
        found |= {name for names in listed.get("deviations", ()) for name in names.split(",")}
    has_library = session.offers("yang-library") or _LIBRARY in found
    lists = [[_LIBRARY, "modules-state"], [_LIBRARY, "yang-library"]] if has_library else []
    lists += [[MONITORING, "netconf-state", "schemas"]] if session.is_monitored else []
    for namespace, top, *below in lists:
        subtree = operation("filter", type="subtree")
        parent = child(subtree, f"{{{namespace}}}{top}")
        for name in below:
            parent = child(parent, name)
        answer = requests.get(subtree)
        if not isinstance(answer, Refusal) and (names := _implemented(answer)):
            return found | names
    return found


def _implemented(data: Element) -> set[str]:
    """Without those that the device lists only because another imports them."""
    entries = data.iter("{*}module", "{*}submodule", "{*}deviation", "{*}schema")
    return {
        leaf_text(leaf)
        for entry in entries
        if leaf_text(entry.find("{*}conformance-type")) != "import"
        for leaf in entry.iterchildren("{*}name", "{*}identifier", "{*}namespace")
    }
