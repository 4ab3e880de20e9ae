"""Spells leaves as gNMI updates, and reads the values of a Set."""

import json
import struct
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any

import grpc
from pygnmi.spec.v080 import gnmi_pb2

from supertune_common.errors import PermanentError
from supertune_sim._lab.gnmi.paths import StatusError, Wanted, wanted_node
from supertune_sim._lab.nodes import EMPTY, Identity, Path, PathNode, Signed, Uint64, Value, as_text
from supertune_sim._lab.options import GnmiOptions, NumberStyle
from supertune_sim._lab.tree import Tree, UnknownNodeError

_REMEMBERED_PATHS = 4096


class Speller:
    """Writes notifications in one encoding, in one shelf's style."""

    def __init__(self, tree: Tree, options: GnmiOptions, encoding: int, target: str) -> None:
        name = gnmi_pb2.Encoding.Name(encoding) if encoding in gnmi_pb2.Encoding.values() else ""
        if name.lower() not in options.encodings:
            supported = ", ".join(options.encodings)
            raise StatusError(grpc.StatusCode.UNIMPLEMENTED, f"the encodings are {supported}")
        self.options = options
        self.is_json = encoding != gnmi_pb2.PROTO
        self._ietf = encoding == gnmi_pb2.JSON_IETF
        self._target = target
        self._with_origin = "" not in tree.platform.origins

    def notification(self, timestamp_ns: int, prefix: Path = ()) -> Any:
        notification = gnmi_pb2.Notification(timestamp=timestamp_ns)
        if self._target:
            notification.prefix.target = self._target
        self.spell_path(notification.prefix, prefix)
        return notification

    def spell_path(self, message: Any, path: Path, start: int = 0) -> None:
        """Spell the path from `start` on: what is before that is in the prefix."""
        message.MergeFromString(_encoded(path, start, self.options.module_prefixes))
        if self._with_origin and path and not start:
            message.origin = path[0].module

    def add_leaf(self, notification: Any, path: Path, value: Value) -> None:
        update = notification.update.add()
        self.spell_path(update.path, path, len(notification.prefix.elem))
        if self.is_json and self.options.numbers is None:
            self._set_json(update.val, self._json_value(value))
        elif isinstance(value, Decimal):
            _set_number(update.val, value, self.options.numbers or "double")
        elif isinstance(value, tuple):
            for item in value:
                update.val.leaflist_val.element.add(string_val=item)
        else:
            plain = value.name if isinstance(value, Identity) else True if value is EMPTY else value
            setattr(update.val, _scalar_fields(value)[0], plain)

    def add_subtree(
        self, notification: Any, path: Path, leaves: Iterable[tuple[Path, Value]]
    ) -> None:
        """Add one JSON value at `path`. The leaves' paths go on from there."""
        update = notification.update.add()
        self.spell_path(update.path, path)
        nodes: dict[Path, dict[str, Any]] = {(): {}}
        for key, value in self._entry(path[-1]).items() if path else ():
            nodes[()][f"{path[-1].module}:{key}" if self._ietf else key] = value

        def member(below: Path) -> str:
            # RFC 7951 qualifies every member at the top of a value.
            return _qualified(below, len(below) - 1, self._ietf)

        def node_at(below: Path) -> dict[str, Any]:
            if below not in nodes:
                parent, step = node_at(below[:-1]), below[-1]
                name, nodes[below] = member(below), self._entry(step)
                if step.keys is None:
                    parent[name] = nodes[below]
                else:
                    parent.setdefault(name, []).append(nodes[below])
            return nodes[below]

        for below, value in leaves:
            if not below:
                self._set_json(update.val, self._json_value(value))
                return
            node_at(below[:-1])[member(below)] = self._json_value(value)
        self._set_json(update.val, nodes[()])

    @staticmethod
    def _entry(step: PathNode) -> dict[str, Any]:
        return {name: int(text) if name == "index" else text for name, text in step.keys or ()}

    def _json_value(self, value: Value) -> object:
        if isinstance(value, Identity) or (self._ietf and isinstance(value, Decimal | Uint64)):
            return as_text(value)
        return float(value) if isinstance(value, Decimal) else [None] if value is EMPTY else value

    def _set_json(self, typed: Any, value: object) -> None:
        setattr(typed, "json_ietf_val" if self._ietf else "json_val", json.dumps(value).encode())


def edited_path(tree: Tree, pattern: Iterable[Wanted], above: Path = ()) -> Path:
    """The one node of the configuration that a Set names."""
    path = above
    for name, given, named in pattern:
        _, module, keys = tree.child(path, name)
        if named not in ("", module) or set(given) != set(dict(keys or ())):
            raise UnknownNodeError(f"{name} is of module {module}, with keys {[*dict(keys or ())]}")
        path = (*path, PathNode(name, module, keys and tuple((k, given[k]) for k, _ in keys)))
    return path


def set_leaves(
    tree: Tree, path: Path, typed: Any, options: GnmiOptions
) -> Iterator[tuple[Path, str]]:
    """Each leaf that one update of a Set gives, with its value as text."""
    field = typed.WhichOneof("value")
    encoding = {"json_val": "json", "json_ietf_val": "json_ietf"}.get(field)
    if encoding is None:
        example = tree.example(path)
        if field not in _scalar_fields(example) or tree.platform.databases:
            raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, f"{field} does not suit this leaf")
        value = getattr(typed, field)
        if field == "decimal_val":
            value = Decimal(value.digits).scaleb(-min(value.precision, 20))
        yield path, "" if example is EMPTY and value else _as_set(value)
        return
    if encoding not in options.encodings:
        raise StatusError(grpc.StatusCode.UNIMPLEMENTED, f"{encoding} is not supported")
    try:
        document = json.loads(getattr(typed, field))
    except (ValueError, RecursionError):
        raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, "the value is not JSON") from None
    for leaf, value in _flattened(tree, path, document):
        kind = _json_type(tree.example(leaf))
        if encoding == "json_ietf" and type(value) is not kind:
            wanted = {str: "a string", int: "a number", bool: "true or false", list: "[null]"}[kind]
            raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, f"RFC 7951 wants {wanted} here")
        yield leaf, "" if value == [None] else _as_set(value)


def _as_set(value: object) -> str:
    return as_text(value) if isinstance(value, bool | Decimal) else str(value)


def _json_type(example: Value | None) -> type:
    if isinstance(example, bool):
        return bool
    if isinstance(example, int) and not isinstance(example, Uint64):
        return int
    return list if example is EMPTY else str


def _scalar_fields(example: Value | None) -> tuple[str, ...]:
    if isinstance(example, bool) or example is EMPTY:
        return ("bool_val",)
    if isinstance(example, int):
        return ("int_val",) if isinstance(example, Signed) else ("uint_val",)
    return ("double_val", "decimal_val") if isinstance(example, Decimal) else ("string_val",)


def _flattened(tree: Tree, path: Path, value: object) -> Iterator[tuple[Path, object]]:
    if not isinstance(value, dict) or tree.is_leaf(path):
        yield path, value
        return
    for member, content in value.items():
        name = member.rpartition(":")[2]
        if path and name in (own := dict(path[-1].keys or ())):
            if str(content) != own[name]:
                raise PermanentError(f"the key {name} is not the path's")
            continue
        keys = dict(tree.child(path, name).keys or ())
        for item in content if keys and isinstance(content, list) else [content]:
            given = {key: str(item[key]) for key in keys if isinstance(item, dict) and key in item}
            yield from _flattened(tree, edited_path(tree, [wanted_node(member, given)], path), item)


@lru_cache(_REMEMBERED_PATHS)
def _encoded(path: Path, start: int, with_modules: bool) -> bytes:
    elements = [
        gnmi_pb2.PathElem(name=_qualified(path, i, with_modules), key=dict(path[i].keys or ()))
        for i in range(start, len(path))
    ]
    return bytes(gnmi_pb2.Path(elem=elements).SerializeToString())


def _qualified(path: Path, index: int, with_module: bool) -> str:
    """An element's name, with its module at the top and where that changes."""
    name, module, _ = path[index]
    changes = not index or module != path[index - 1].module
    return f"{module}:{name}" if with_module and changes else name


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
