"""gNMI notifications as protobuf messages. This is the hot path of a large fleet."""

import sys
from typing import Any

from supertune_drivers._decoding.formats.tree import embedded_json, tree_updates
from supertune_drivers._decoding.limits import MAX_DEPTH, MAX_TEXT, too_deep
from supertune_drivers._decoding.paths import (
    DELETED,
    STATISTICS,
    Path,
    Update,
    describes_layout,
    key_of,
    local_name,
    parse_path,
)
from supertune_drivers._decoding.values import from_decimal, from_float32
from supertune_drivers._decoding.vocabulary import Vocabulary, vocabulary_of

_JSON = frozenset({"json_val", "json_ietf_val"})
_PLAIN = frozenset({"double_val", "uint_val", "int_val", "string_val", "ascii_val", "bytes_val"})

# Every round of samples has the same paths, and walking one costs more than all the rest.
_known_paths: dict[bytes, Path] = {}
_MAX_KNOWN_PATHS = 100_000


def notification_updates(notification: Any, vocabulary: Vocabulary | None = None) -> list[Update]:
    """The deletes, and then the useful leaves, of a `gnmi.Notification`."""
    vocabulary = vocabulary or vocabulary_of()
    stamp_ns = notification.timestamp
    stamp_s = stamp_ns / 1e9 if stamp_ns > 0 else None
    prefix = _path(notification.prefix)
    deletes = []
    if gone := notification.delete:
        deletes = [Update(prefix + _path(path), DELETED, stamp_s) for path in gone]
    # An atomic notification replaces everything below its prefix.
    if notification.atomic and (describes_layout(prefix) or prefix == (("system", None),)):
        deletes.append(Update(prefix, DELETED, stamp_s))
    updates: list[Update] = []
    # Protobuf's containers are slow to find their own end; a slice is a plain list.
    for update in notification.update[:]:
        path = prefix + _path(update.path)
        useful = bool(path) and path[-1][0] in vocabulary.leaves
        value = update.val
        kind = value.WhichOneof("value")
        if kind in _JSON:
            raw = getattr(value, kind)
            is_tree = raw.lstrip()[:1] in (b"{", b"[")
            if useful and not is_tree and path[-1][0] in STATISTICS:
                # Nearly every update is such a number, which needs no JSON parser.
                updates.append(Update(path, raw.strip(b'" ').decode(errors="replace"), stamp_s))
            elif useful or is_tree:
                updates += tree_updates(path, embedded_json(raw), stamp_s, vocabulary)
        elif useful:
            scalar = getattr(value, kind) if kind in _PLAIN else _scalar(value, kind)
            updates.append(Update(path, scalar, stamp_s))
    if len(updates) > 1:
        # Of a path that is given twice, only the last value holds.
        updates = list({update.path: update for update in updates}.values())
    return deletes + updates


def _scalar(value: Any, kind: str | None) -> object:
    if kind == "float_val":
        return from_float32(value.float_val)
    if kind == "decimal_val":
        return from_decimal(value.decimal_val.digits, value.decimal_val.precision)
    if kind == "leaflist_val":
        return " ".join(element.string_val for element in value.leaflist_val.element)
    return None


def _path(path: Any) -> Path:
    wire = path.SerializeToString()
    found = _known_paths.get(wire)
    if found is None:
        found = _read_path(path)
        if len(_known_paths) >= _MAX_KNOWN_PATHS:
            _known_paths.clear()
        if len(wire) <= MAX_TEXT:
            _known_paths[wire] = found
    return found


def _read_path(path: Any) -> Path:
    elements = path.elem
    if not elements:
        # Before gNMI 0.4, a path was a list of strings.
        return parse_path("/".join(path.element)) if path.element else ()
    if len(elements) > MAX_DEPTH:
        raise too_deep()
    found = []
    for element in elements:
        keys = {local_name(name): text for name, text in element.key.items()}
        found.append((sys.intern(local_name(element.name)), key_of(keys)))
    return tuple(found)
