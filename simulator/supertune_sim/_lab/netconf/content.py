"""The shelf's data as XML: writing it out, filtering it, and reading an edit."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal

from lxml import etree

from supertune_common.errors import PermanentError
from supertune_sim._lab.lasers import Changes, LaserSetting
from supertune_sim._lab.netconf.messages import BASE, Element, RpcReplyError, element, local_name
from supertune_sim._lab.nodes import Identity, Leaves, Path, PathNode, Value, as_text, leaf_path
from supertune_sim._lab.tree import Tree, UnknownNodeError

_LEAF_OPERATIONS = ("merge", "none", "replace", "create", "delete", "remove")
_PREFIX = re.compile(r"([A-Za-z_][\w.-]*):")


class ReplyData:
    """The `<data>` that holds some containers."""

    def __init__(
        self, containers: Iterable[tuple[Path, Leaves]], namespaces: Mapping[str, str]
    ) -> None:
        self._namespaces = namespaces
        self.root = element("data")
        self._nodes: dict[Path, Element] = {(): self.root}
        # A filter never takes these from a list's entry.
        self._keys: set[Element] = set()
        for container, leaves in containers:
            if container[-1].keys:
                self._node_at(container)
            for leaf, value in leaves.items():
                path = leaf_path(container, leaf)
                for item in value if isinstance(value, tuple) else (value,):
                    self._add_leaf(self._node_at(path[:-1]), path[-1].name, item)

    def apply_filter(self, subtree: Element) -> None:
        """Keep only what a subtree filter selects (RFC 6241, section 6)."""
        if subtree.get("type", subtree.get(f"{{{BASE}}}type", "subtree")) != "subtree":
            raise RpcReplyError("bad-attribute", "only subtree filters work", bad_attribute="type")
        whole: set[Element] = set()
        if len(subtree):
            whole.update(_selected(self.root, subtree))
        on_the_way = {ancestor for node in whole for ancestor in node.iterancestors()}

        def prune(parent: Element) -> None:
            for node in list(parent):
                if node in whole or node in self._keys:
                    continue
                if node in on_the_way:
                    prune(node)
                else:
                    parent.remove(node)

        prune(self.root)

    def _node_at(self, path: Path) -> Element:
        if path not in self._nodes:
            name, module, keys = path[-1]
            uri = self._namespaces[module]
            node = self._nodes[path] = etree.SubElement(
                self._node_at(path[:-1]),
                f"{{{uri}}}{name}",
                nsmap={None: uri},  # type: ignore[dict-item]
            )
            self._keys.update(self._add_leaf(node, *key) for key in keys or ())
        return self._nodes[path]

    def _add_leaf(self, parent: Element, name: str, value: Value) -> Element:
        text = as_text(value)
        # An identity or an instance identifier has modules' names as its prefixes.
        named = _PREFIX.findall(text) if isinstance(value, Identity) or text[:1] == "/" else ()
        prefixes = {each: self._namespaces[each] for each in named if each in self._namespaces}
        uri = parent.tag[1:].partition("}")[0]
        if isinstance(value, Identity) and prefixes[value.module] == uri:
            # lxml would drop a second name for the default namespace.
            text, prefixes = value.name, {}
        leaf = etree.SubElement(parent, f"{{{uri}}}{name}", nsmap=prefixes)
        leaf.text = text or None
        return leaf


def edited_settings(tree: Tree, config: Element, operation: str, pending: Changes) -> Changes:
    """What a `<config>` sets, in its order, in a datastore that already holds `pending`."""
    changes: dict[LaserSetting, Decimal] = {}
    with _as_rpc_errors():
        for path, text, own in _edited_leaves(tree, config, (), operation):
            exists = tree.exists(path, pending)
            if own == ("create" if exists else "delete"):
                tag = "data-exists" if exists else "data-missing"
                raise RpcReplyError(tag, f"cannot {own} {path[-1].name}", "application")
            asked = tree.asked(path, None if own in ("delete", "remove") else text)
            changes |= asked if own != "none" and (exists or own != "remove") else {}
        tree.lasers.validate({**pending, **changes})
    return changes


@contextmanager
def _as_rpc_errors() -> Iterator[None]:
    try:
        yield
    except UnknownNodeError as error:
        raise RpcReplyError("unknown-element", str(error), "application") from None
    except PermanentError as error:
        raise RpcReplyError("invalid-value", str(error), "application") from None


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
    return wanted == found or _expanded(test, wanted) == _expanded(node, found)


def _expanded(node: Element, text: str) -> str:
    """With each prefix as its namespace, so that any spelling of an identity or a path matches."""
    return _PREFIX.sub(lambda found: f"{{{node.nsmap.get(found[1], found[0])}}}", text).replace(
        '"', "'"
    )


def _edited_leaves(
    tree: Tree, parent: Element, above: Path, inherited: str
) -> Iterator[tuple[Path, str, str]]:
    namespaces = tree.platform.namespaces
    for node in parent:
        name = local_name(node)
        operation = node.get(f"{{{BASE}}}operation", inherited)
        if above and name in dict(above[-1].keys or ()):
            continue
        _, module, keys = tree.child(above, name)
        if node.tag != f"{{{namespaces[module]}}}{name}":
            raise RpcReplyError(
                "unknown-namespace", f"{node.tag} cannot be edited", bad_element=name
            )
        given = keys and tuple((key, _key(node, namespaces[module], key)) for key, _ in keys)
        path = (*above, PathNode(name, module, given))
        if tree.is_leaf(path) and operation in _LEAF_OPERATIONS:
            text = node.text or ""
            if isinstance(example := tree.example(path), Identity):
                spelt = f"{{{namespaces[example.module]}}}{example.name}"
                bare = example.module == module and text.strip() == example.name
                text = as_text(example) if bare or _expanded(node, text.strip()) == spelt else text
            yield path, text, operation
        elif operation == "create":
            raise RpcReplyError("data-exists", f"{name} exists", "application")
        elif operation not in ("merge", "none"):
            raise RpcReplyError(
                "operation-not-supported", f"cannot {operation} {name} on a live shelf"
            )
        else:
            tree.require_entry(path)
            yield from _edited_leaves(tree, node, path, operation)


def _key(entry: Element, namespace: str, key: str) -> str:
    if (text := entry.findtext(f"{{{namespace}}}{key}")) is None:
        raise RpcReplyError("missing-element", f"{local_name(entry)} needs {key}", bad_element=key)
    return text
