"""Cisco's model-driven telemetry as JSON: a router's own, its key-value form, and Pipeline's."""

from collections.abc import Iterator
from typing import Any

from supertune_drivers._decoding.formats.gnmi_json import as_list
from supertune_drivers._decoding.formats.tree import tree_updates
from supertune_drivers._decoding.limits import MAX_DEPTH, too_deep
from supertune_drivers._decoding.paths import Message, Path, key_of, parse_path
from supertune_drivers._decoding.values import to_stamp_s, to_text
from supertune_drivers._decoding.vocabulary import Vocabulary


def is_mdt(record: dict[str, Any]) -> bool:
    return not record.keys().isdisjoint(("data_json", "data_gpbkv", "dataGpbkv", "Rows"))


def mdt_message(record: dict[str, Any], vocabulary: Vocabulary) -> Message:
    """Each row is one entry of the list at the message's `encoding_path`."""
    header = _members(record)
    header |= _members(header.get("telemetry"))
    rows = [_members(row) for row in as_list(header.get("datajson") or header.get("rows"))]
    for row in map(_members, as_list(header.get("datagpbkv"))):
        rows.append(row | _members(_tree(row, 0)))
    above = parse_path(to_text(header.get("encodingpath")))
    updates = []
    for row in rows:
        path = _keyed(above, list(_keys(row.get("keys"))), vocabulary)
        stamp_s = to_stamp_s(row.get("timestamp") or header.get("msgtimestamp"))
        updates += tree_updates(path, row.get("content"), stamp_s, vocabulary)
    return Message(updates, to_text(header.get("nodeidstr")) or None)


def _members(node: object) -> dict[str, Any]:
    """Tools write `encoding_path`, `encodingPath` or `EncodingPath`."""
    members = node.items() if isinstance(node, dict) else ()
    return {name.replace("_", "").lower(): value for name, value in members}


def _tree(field: dict[str, Any], depth: int) -> object:
    """A field of the key-value form, which has a value or further fields."""
    if depth > MAX_DEPTH:
        raise too_deep()
    if not field.get("fields"):
        return next((value for name, value in field.items() if name.endswith("value")), None)
    children: dict[str, list[object]] = {}
    for child in map(_members, as_list(field["fields"])):
        children.setdefault(to_text(child.get("name")), []).append(_tree(child, depth + 1))
    return {name: each if len(each) > 1 else each[0] for name, each in children.items()}


def _keys(node: object) -> Iterator[tuple[str, str]]:
    """From the outermost list inwards. Two lists may have a key of one name."""
    for entry in node if isinstance(node, list) else [node]:
        for name, value in entry.items() if isinstance(entry, dict) else ():
            for each in value if isinstance(value, list) else [value]:
                yield name, to_text(each)


def _keyed(path: Path, keys: list[tuple[str, str]], vocabulary: Vocabulary) -> Path:
    elements = []
    for name, own in path:
        declared, found = vocabulary.list_keys.get(name, ()), dict[str, str]()
        for wanted in declared:
            if pair := next((pair for pair in keys if pair[0] == wanted), None):
                found[wanted] = pair[1]
                keys.remove(pair)
        elements.append((name, own or key_of(found, len(declared))))
    return tuple(elements)
