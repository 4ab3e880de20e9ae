"""Spells leaves as gNMI updates, and reads the values of a Set."""

import json
import struct
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any

import grpc
from pygnmi.spec.v080 import gnmi_pb2

from supertune_sim._lab.gnmi.paths import StatusError
from supertune_sim._lab.options import GnmiOptions, NumberStyle
from supertune_sim._lab.tree import Identity, Path, PathNode, Uint64, Value, as_text

_MAX_JSON_DEPTH = 16
_REMEMBERED_PATHS = 4096


class Speller:
    """Writes notifications in one encoding, in one shelf's style."""

    def __init__(self, options: GnmiOptions, encoding: int, target: str) -> None:
        name = gnmi_pb2.Encoding.Name(encoding) if encoding in gnmi_pb2.Encoding.values() else ""
        if name.lower() not in options.encodings:
            supported = ", ".join(options.encodings)
            raise StatusError(grpc.StatusCode.UNIMPLEMENTED, f"the encodings are {supported}")
        self.options = options
        self.is_json = encoding != gnmi_pb2.PROTO
        self._ietf = encoding == gnmi_pb2.JSON_IETF
        self._target = target

    def notification(self, timestamp_ns: int, prefix: Path = ()) -> Any:
        notification = gnmi_pb2.Notification(timestamp=timestamp_ns)
        if self._target:
            notification.prefix.target = self._target
        self.spell_path(notification.prefix, prefix)
        return notification

    def spell_path(self, message: Any, path: Path) -> None:
        message.MergeFromString(_encoded(path, self.options.module_prefixes))

    def add_leaf(self, notification: Any, path: Path, value: Value) -> None:
        update = notification.update.add()
        self.spell_path(update.path, path)
        if self.is_json and self.options.numbers is None:
            self._set_json(update.val, self._json_value(value))
        elif isinstance(value, Decimal):
            _set_number(update.val, value, self.options.numbers or "double")
        elif isinstance(value, int):
            update.val.uint_val = value
        else:
            update.val.string_val = value.name if isinstance(value, Identity) else value

    def add_subtree(
        self, notification: Any, path: Path, leaves: Iterable[tuple[Path, Value]]
    ) -> None:
        """Add one JSON value at `path`. The leaves' paths go on from there."""
        update = notification.update.add()
        self.spell_path(update.path, path)
        nodes: dict[Path, dict[str, Any]] = {(): self._entry(path[-1]) if path else {}}

        def node_at(below: Path) -> dict[str, Any]:
            if below not in nodes:
                parent, step = node_at(below[:-1]), below[-1]
                name, nodes[below] = _qualified(step, self._ietf), self._entry(step)
                if step.key is None:
                    parent[name] = nodes[below]
                else:
                    parent.setdefault(name, []).append(nodes[below])
            return nodes[below]

        for below, value in leaves:
            if not below:
                self._set_json(update.val, self._json_value(value))
                return
            node_at(below[:-1])[below[-1].name] = self._json_value(value)
        top = nodes[()]
        if self._ietf and (module := next((s.module for s in reversed(path) if s.module), None)):
            # RFC 7951 qualifies every member at the top of a value.
            top = {(k if ":" in k else f"openconfig-{module}:{k}"): v for k, v in top.items()}
        self._set_json(update.val, top)

    @staticmethod
    def _entry(step: PathNode) -> dict[str, Any]:
        if step.key is None:
            return {}
        name, text = step.key
        return {name: int(text) if name == "index" else text}

    def _json_value(self, value: Value) -> object:
        if isinstance(value, Identity) or (self._ietf and isinstance(value, Decimal | Uint64)):
            return as_text(value)
        return float(value) if isinstance(value, Decimal) else value

    def _set_json(self, typed: Any, value: object) -> None:
        setattr(typed, "json_ietf_val" if self._ietf else "json_val", json.dumps(value).encode())


def set_leaves(path: Path, typed: Any, options: GnmiOptions) -> Iterator[tuple[Path, str]]:
    """Each leaf that one update of a Set gives, with its value as text."""
    field = typed.WhichOneof("value")
    encoding = {"json_val": "json", "json_ietf_val": "json_ietf"}.get(field)
    if encoding is None:
        is_number = path and path[-1].name == "frequency"
        if field != ("uint_val" if is_number else "string_val"):
            raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, f"{field} does not suit this leaf")
        yield path, str(getattr(typed, field))
        return
    if encoding not in options.encodings:
        raise StatusError(grpc.StatusCode.UNIMPLEMENTED, f"{encoding} is not supported")
    try:
        document = json.loads(getattr(typed, field))
    except (ValueError, RecursionError):
        raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, "the value is not JSON") from None
    for leaf, value in _flattened(path, document):
        if encoding == "json_ietf" and not isinstance(value, str):
            raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, "RFC 7951 wants a string here")
        yield leaf, str(value)


def _flattened(path: Path, value: object) -> Iterator[tuple[Path, object]]:
    if not isinstance(value, dict) or len(path) > _MAX_JSON_DEPTH:
        yield path, value
        return
    for member, content in value.items():
        name = member.rpartition(":")[2]
        if name == "component" and isinstance(content, list):
            for entry in content:
                key = entry.get("name") if isinstance(entry, dict) else None
                step = PathNode(name, ("name", key) if isinstance(key, str) else None)
                yield from _flattened((*path, step), entry)
        else:
            yield from _flattened((*path, PathNode(name)), content)


@lru_cache(_REMEMBERED_PATHS)
def _encoded(path: Path, with_modules: bool) -> bytes:
    elements = [
        gnmi_pb2.PathElem(
            name=_qualified(step, with_modules), key=dict([step.key] if step.key else [])
        )
        for step in path
    ]
    return bytes(gnmi_pb2.Path(elem=elements).SerializeToString())


def _qualified(step: PathNode, with_module: bool) -> str:
    return f"openconfig-{step.module}:{step.name}" if with_module and step.module else step.name


def _set_number(typed: Any, value: Decimal, style: NumberStyle) -> None:
    match style:
        case "double":
            typed.double_val = float(value)
        case "float":
            typed.float_val = float(value)
        case "decimal":
            precision = -int(value.as_tuple().exponent)
            typed.decimal_val.digits = int(value.scaleb(precision))
            typed.decimal_val.precision = precision
        case "string":
            typed.string_val = as_text(value)
        case "bytes":
            typed.bytes_val = struct.pack(">f", float(value))
