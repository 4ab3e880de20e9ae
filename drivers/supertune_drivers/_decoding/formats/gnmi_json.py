"""gNMI notifications as JSON: protobuf's own mapping, and what gnmic prints by default."""

from typing import Any

from supertune_drivers._decoding.formats.tree import embedded_json, tree_updates
from supertune_drivers._decoding.limits import PayloadError
from supertune_drivers._decoding.paths import (
    DELETED,
    Message,
    Path,
    Update,
    key_of,
    local_name,
    parse_path,
)
from supertune_drivers._decoding.values import (
    from_base64,
    from_decimal,
    from_float32,
    to_number,
    to_text,
)
from supertune_drivers._decoding.vocabulary import Vocabulary


def notification_message(notification: dict[str, Any], vocabulary: Vocabulary) -> Message:
    """A notification, whose paths may be objects or text."""
    stamp_ns = to_number(notification.get("timestamp"))
    stamp_s = stamp_ns / 1e9 if stamp_ns > 0 else None
    raw_prefix = notification.get("prefix")
    prefix = _path(raw_prefix)
    updates = [
        Update(prefix + _path(path), DELETED)
        for path in as_list(notification.get("delete") or notification.get("deletes"))
    ]
    for update in as_list(notification.get("update") or notification.get("updates")):
        if not isinstance(update, dict):
            raise PayloadError("a gNMI update is not an object")
        path = prefix + _path(update.get("path", update.get("Path")))
        values = update.get("values")
        for value in values.values() if isinstance(values, dict) else [update.get("val")]:
            updates += tree_updates(path, plain_value(value), stamp_s, vocabulary)
    target = raw_prefix.get("target") if isinstance(raw_prefix, dict) else None
    source = notification.get("source") or notification.get("target") or target
    return Message(updates, to_text(source) or None)


def as_list(value: object) -> list[Any]:
    if value is None or isinstance(value, list):
        return value or []
    raise PayloadError(f"expected a JSON list, not {type(value).__name__}")


def plain_value(value: object) -> object:
    """What a TypedValue or a Decimal64 holds. Anything else is a value already."""
    if not isinstance(value, dict) or not value:
        return value
    if value.keys() <= {"digits", "precision"}:
        return from_decimal(value.get("digits"), value.get("precision"))
    name, inner = next(iter(value.items()))
    kind = name.replace("_", "").lower()
    if len(value) > 1 or not name.endswith(("Val", "_val")):
        return value
    if kind == "decimalval" and isinstance(inner, dict):
        return from_decimal(inner.get("digits"), inner.get("precision"))
    if kind == "floatval":
        return from_float32(to_number(inner))
    if kind in ("jsonval", "jsonietfval") and isinstance(inner, str):
        return embedded_json(_bytes(inner))
    return _bytes(inner) if kind == "bytesval" and isinstance(inner, str) else inner


def _bytes(text: str) -> bytes:
    """Protobuf JSON writes bytes in base64. Captures that were made readable do not."""
    raw = from_base64(text)
    return raw if isinstance(raw, bytes) else text.encode(errors="replace")


def _path(path: object) -> Path:
    if path is None or isinstance(path, str):
        return parse_path(path or "")
    if not isinstance(path, dict):
        raise PayloadError("a gNMI path is neither text nor an object")
    if "elem" not in path:
        return parse_path("/".join(map(to_text, as_list(path.get("element")))))
    found = []
    for element in as_list(path["elem"]):
        if not isinstance(element, dict):
            raise PayloadError("a gNMI path element is not an object")
        keys = element.get("key")
        named = keys.items() if isinstance(keys, dict) else ()
        key = key_of({local_name(name): to_text(text) for name, text in named})
        found.append((local_name(to_text(element.get("name"))), key))
    return tuple(found)
