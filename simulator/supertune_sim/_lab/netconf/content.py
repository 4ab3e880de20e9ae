"""The shelf's data as XML: writing it out, filtering it, and reading an edit."""

from collections.abc import Iterable, Iterator

from lxml import etree

from supertune_common.errors import PermanentError
from supertune_sim._lab.netconf.messages import BASE, Element, RpcReplyError, element, local_name
from supertune_sim._lab.tree import (
    Identity,
    Leaves,
    Path,
    PathNode,
    UnknownNodeError,
    Value,
    as_text,
    edited_frequency,
    namespace,
)
from supertune_sim._plant import Shelf

_LIST_KEYS = {"component": "name", "channel": "index", "assignment": "index", "alarm": "id"}
_LIST_KEYS |= {"datastore": "name", "session": "session-id"}


def data_element(containers: Iterable[tuple[Path, Leaves]]) -> Element:
    """The `<data>` that holds these containers."""
    nodes: dict[Path, Element] = {(): element("data")}

    def node_at(path: Path) -> Element:
        if path not in nodes:
            name, key, module = path[-1]
            nodes[path] = _add(node_at(path[:-1]), name, module)
            if key is not None:
                _add_leaf(nodes[path], *key)
        return nodes[path]

    for path, leaves in containers:
        for leaf, value in leaves.items():
            *parents, name = leaf.split("/")
            _add_leaf(node_at((*path, *map(PathNode, parents))), name, value)
    return nodes[()]


def apply_filter(data: Element, subtree: Element) -> None:
    """Prune `data` to what a subtree filter selects (RFC 6241, section 6)."""
    if subtree.get("type", subtree.get(f"{{{BASE}}}type", "subtree")) != "subtree":
        raise RpcReplyError("bad-attribute", "only subtree filters work", bad_attribute="type")
    whole: set[Element] = set()
    if len(subtree):
        whole.update(_selected(data, subtree))
    on_the_way = {ancestor for node in whole for ancestor in node.iterancestors()}

    def prune(parent: Element) -> None:
        key = _LIST_KEYS.get(local_name(parent))
        for node in list(parent):
            if node in whole or local_name(node) == key:
                continue
            if node in on_the_way:
                prune(node)
            else:
                parent.remove(node)

    prune(data)


def edited_frequencies(shelf: Shelf, config: Element, default_operation: str) -> dict[str, int]:
    """The lasers that a `<config>` sets, in its order."""
    frequencies_mhz: dict[str, int] = {}
    try:
        for path, text, operation in _edited_leaves(config, (), default_operation):
            asked_mhz = edited_frequency(shelf, path, text)
            frequencies_mhz |= asked_mhz if operation != "none" else {}
        shelf.validate(frequencies_mhz)
    except UnknownNodeError as error:
        raise RpcReplyError("unknown-element", str(error), "application") from None
    except PermanentError as error:
        raise RpcReplyError("invalid-value", str(error), "application") from None
    return frequencies_mhz


def _add(parent: Element, name: str, module: str | None, **prefixes: str) -> Element:
    uri = namespace(module) if module else parent.tag[1:].partition("}")[0]
    declared = {None: uri} if module else prefixes
    return etree.SubElement(parent, f"{{{uri}}}{name}", nsmap=declared)  # type: ignore[arg-type]


def _add_leaf(parent: Element, name: str, value: Value) -> None:
    prefixes = {}
    if isinstance(value, Identity):
        prefixes[f"openconfig-{value.module}"] = namespace(value.module)
    _add(parent, name, None, **prefixes).text = as_text(value)


def _selected(node: Element, pattern: Element) -> Iterator[Element]:
    """The nodes that one sibling set of the filter selects whole, at or below `node`."""
    tests = [part for part in pattern if not len(part) and (part.text or "").strip()]
    passed = [[n for n in _named_like(node, test) if _same_text(n, test)] for test in tests]
    if not all(passed):
        return
    if len(tests) == len(pattern):
        yield node
        return
    yield from (leaf for leaves in passed for leaf in leaves)
    for part in pattern:
        if part not in tests:
            for match in _named_like(node, part):
                yield from _selected(match, part)


def _named_like(parent: Element, part: Element) -> Iterator[Element]:
    # No node of ours has attributes, and an element without a namespace matches any.
    if part.attrib:
        return iter(())
    return parent.iterchildren(part.tag if part.tag.startswith("{") else f"{{*}}{part.tag}")


def _same_text(node: Element, test: Element) -> bool:
    wanted, found = (test.text or "").strip(), node.text or ""
    return wanted == found or _as_identity(test, wanted) == _as_identity(node, found)


def _as_identity(node: Element, text: str) -> tuple[str, str]:
    prefix, _, name = text.partition(":")
    return (node.nsmap[prefix], name) if prefix in node.nsmap else ("", text)


def _edited_leaves(parent: Element, path: Path, inherited: str) -> Iterator[tuple[Path, str, str]]:
    for node in parent:
        name = local_name(node)
        optical = any(step.name == "optical-channel" for step in (*path, PathNode(name)))
        uri = namespace("terminal-device" if optical else "platform")
        if node.tag != f"{{{uri}}}{name}":
            raise RpcReplyError(
                "unknown-namespace", f"{node.tag} cannot be edited", bad_element=name
            )
        operation = node.get(f"{{{BASE}}}operation", inherited)
        if operation == "create":
            raise RpcReplyError("data-exists", f"{name} exists", "application")
        if operation not in (("merge", "none") if len(node) else ("merge", "none", "replace")):
            raise RpcReplyError(
                "operation-not-supported", f"cannot {operation} {name} on a live shelf"
            )
        key = None
        if name == "component":
            if (channel := node.findtext(f"{{{uri}}}name")) is None:
                raise RpcReplyError(
                    "missing-element", "a component needs a name", bad_element="name"
                )
            key = ("name", channel)
        if len(node):
            yield from _edited_leaves(node, (*path, PathNode(name, key)), operation)
        elif name not in ("components", "config", "optical-channel"):
            yield (*path, PathNode(name)), node.text or "", operation
