"""Data as a JSON tree, with or without module prefixes."""

import json
from typing import Any

from supertune_drivers._decoding.limits import MAX_DEPTH, PayloadError, too_deep
from supertune_drivers._decoding.paths import LIST_KEYS, Path, Update, key_of, local_name
from supertune_drivers._decoding.values import to_text
from supertune_drivers._decoding.vocabulary import Vocabulary

_decode = json.JSONDecoder().decode
# A device may put its whole tree under the path that was asked for.
_ROOTS = frozenset({"components", "terminal-device"})


def embedded_json(raw: bytes) -> Any:
    """The value of a gNMI `json_val`. Some devices leave a string unquoted."""
    text = raw.decode(errors="replace")
    try:
        return _decode(text)
    except RecursionError:
        raise too_deep() from None
    except ValueError:
        if text.lstrip().startswith(("{", "[")):
            raise PayloadError("a gNMI value holds malformed JSON") from None
        return text


def tree_updates(
    path: Path, node: object, stamp_s: float | None, vocabulary: Vocabulary
) -> list[Update]:
    """The useful leaves of `node`, which is a leaf or a subtree found at `path`."""
    updates: list[Update] = []
    _add(updates, path, node, stamp_s, vocabulary, 0)
    return updates


def _add(
    updates: list[Update],
    path: Path,
    node: object,
    stamp_s: float | None,
    vocabulary: Vocabulary,
    depth: int,
) -> None:
    if depth > MAX_DEPTH:
        raise too_deep()
    if isinstance(node, list) and len(node) > 1 and all(map(_is_word, node)):
        node = " ".join(node)  # a leaf-list of names reads as bits do
    if isinstance(node, list):
        for entry in node:
            _add(updates, path, entry, stamp_s, vocabulary, depth + 1)
    elif isinstance(node := _without_junos(node), dict):
        for below, child in _children(path, node, vocabulary):
            _add(updates, below, child, stamp_s, vocabulary, depth + 1)
    elif path and path[-1][0] in vocabulary.leaves:
        updates.append(Update(path, node, stamp_s))


def _without_junos(node: object) -> object:
    """Junos writes each leaf of its own models as `[{"data": value}]`."""
    leaf = node[0] if isinstance(node, list) and len(node) == 1 else node
    return leaf["data"] if isinstance(leaf, dict) and _is_junos_leaf(leaf) else node


def _is_junos_leaf(node: dict[str, Any]) -> bool:
    return isinstance(node.get("data"), str) and node.keys() <= {"data", "attributes"}


def _is_word(value: object) -> bool:
    return isinstance(value, str) and value[:1].isalpha()


def _children(
    path: Path, node: dict[str, Any], vocabulary: Vocabulary
) -> list[tuple[Path, object]]:
    if path and path[-1][1] is None and (keys := vocabulary.list_keys.get(name := path[-1][0])):
        if key := key_of({each: text for each in keys if (text := _key(node, each))}, len(keys)):
            path = (*path[:-1], (name, key))
        elif name in LIST_KEYS and name not in map(local_name, node):
            # Plain JSON may write a list as an object, by key.
            return [((*path[:-1], (name, key)), entry) for key, entry in node.items()]
    children: list[tuple[Path, object]] = []
    for name, child in node.items():
        table, _, row = name.partition("|")
        if not row and name.partition(":")[0] in vocabulary.tables:
            table, _, row = name.partition(":")
        if row and table in vocabulary.tables and isinstance(child, dict):
            # A dump of Redis has each row's fields under `value`.
            children.append((((table, None), (row, None)), child.get("value", child)))
        elif (local := local_name(name)) in vocabulary.leaves or isinstance(child, dict | list):
            children.append(
                (((local, None),) if local in _ROOTS else (*path, (local, None)), child)
            )
    return children


def _key(entry: dict[str, Any], leaf: str) -> str:
    members = {local_name(name): child for name, child in entry.items()}
    for holder in (members, members.get("config"), members.get("state")):
        if isinstance(holder, dict) and (key := to_text(_without_junos(holder.get(leaf)))):
            return key
    return ""
