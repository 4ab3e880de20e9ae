"""Requests as plain data, so that a dry run needs neither gRPC nor protobuf."""

import json
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from supertune_drivers._gnmi.settings import Encoding, GnmiSettings
from supertune_drivers._laser_settings import values_of
from supertune_drivers._profiles import LeafChange, Steps
from supertune_drivers._profiles.patterns import parse_steps

Request = dict[str, Any]


class PathStyle(Enum):
    """The ways in which devices want a path to name its YANG modules, the standard one first."""

    PLAIN = "no module"
    PREFIXED = "a module prefix wherever the module changes"
    ALL_PREFIXED = "a module prefix on every element"
    MODULE_ORIGIN = "the module's name as their origin"
    MODULE_ORIGIN_PREFIXED = "the module's name as their origin, and a prefix where it changes"
    OPENCONFIG_ORIGIN = "the origin `openconfig`"


_WITH_MODULE_ORIGIN = (PathStyle.MODULE_ORIGIN, PathStyle.MODULE_ORIGIN_PREFIXED)


class Spelling(NamedTuple):
    """How a request is put. Devices differ in what they take, and from call to call."""

    style: PathStyle = PathStyle.PLAIN
    encoding: Encoding = "json_ietf"


class Subscription(NamedTuple):
    path: Steps
    on_change: bool = False


def is_openconfig(path: Steps) -> bool:
    return path[0].module.startswith("openconfig-")


def styles_for(settings: GnmiSettings, path: Steps) -> list[PathStyle]:
    """Those that could make a difference. An `origin` in the settings is never replaced."""
    if not path[0].module:
        return [PathStyle.PLAIN]
    if settings.origin:
        return [PathStyle.PLAIN, PathStyle.PREFIXED, PathStyle.ALL_PREFIXED]
    return [s for s in PathStyle if is_openconfig(path) or s is not PathStyle.OPENCONFIG_ORIGIN]


def get_request(
    settings: GnmiSettings, paths: Sequence[Steps], spelling: Spelling, target: str
) -> Request:
    prefix, listed = _paths(settings, paths, spelling.style, target)
    return {**prefix, "path": listed, "encoding": spelling.encoding.upper()}


def set_request(
    settings: GnmiSettings, changes: Sequence[LeafChange], spelling: Spelling
) -> Request:
    """One transaction. It updates leaves, since `replace` could reset their neighbours."""
    habits, paths = settings.model.gnmi, [each.steps for each in changes]
    target = "" if habits.set_prefix else habits.config_target
    request, listed = _paths(settings, paths, spelling.style, target)
    if habits.set_origin or habits.set_prefix:
        above = parse_steps(habits.set_prefix) if habits.set_prefix else ()
        prefix = _path(above, PathStyle.PLAIN, habits.set_origin or settings.origin)
        request["prefix"] = request.get("prefix", {}) | prefix
        listed = [{"elem": path["elem"]} for path in listed]
    for change, path in zip(changes, listed, strict=True):
        if change.text is None:
            request.setdefault("delete", []).append(path)
        else:
            value = _value(change.text, change.type, spelling.encoding)
            request.setdefault("update", []).append({"path": path, "val": value})
    return request


def subscribe_request(
    settings: GnmiSettings,
    subscriptions: Sequence[Subscription],
    spelling: Spelling,
    interval_s: float,
) -> Request:
    paths, target = [each.path for each in subscriptions], settings.model.gnmi.state_target
    prefix, spelt = _paths(settings, paths, spelling.style, target)
    sampled = {"mode": "SAMPLE", "sample_interval": round(interval_s * 1e9)}
    listed = [
        {"path": path, **({"mode": "ON_CHANGE"} if each.on_change else sampled)}
        for each, path in zip(subscriptions, spelt, strict=True)
    ]
    return {"subscribe": {**prefix, "subscription": listed, "encoding": spelling.encoding.upper()}}


def render_edit(
    settings: GnmiSettings,
    frequencies_mhz: Mapping[str, int],
    powers_dbm: Mapping[str, float] | None = None,
) -> str:
    """The SetRequest as JSON, with its values as text and not as base64.

    An offset is only described, since its base is on the device.
    """
    changes = settings.model.edit(values_of(frequencies_mhz, powers_dbm), None)
    request = set_request(settings, changes, Spelling(encoding=settings.encoding or "json_ietf"))
    return json.dumps(request, indent=2, default=bytes.decode)


def _value(text: str, yang_type: str, encoding: Encoding) -> dict[str, object]:
    field, value = _scalar(text, yang_type)
    if encoding == "proto":
        return {field: value}
    if yang_type == "empty":
        spelt = "[null]"
    elif encoding == "json_ietf" and yang_type.endswith("64"):
        # RFC 7951 spells 64-bit and decimal numbers as strings.
        spelt = json.dumps(text)
    else:
        spelt = text if field == "double_val" else json.dumps(value)
    return {f"{encoding}_val": spelt.encode()}


def _scalar(text: str, yang_type: str) -> tuple[str, object]:
    if yang_type.startswith(("uint", "int")):
        return f"{yang_type.rstrip('0123456789')}_val", int(text)
    if yang_type == "decimal64":
        return "double_val", float(text)
    if yang_type in ("boolean", "empty"):
        return "bool_val", text != "false"
    return "string_val", text


def _paths(
    settings: GnmiSettings, paths: Iterable[Steps], style: PathStyle, target: str
) -> tuple[Request, list[Request]]:
    """The request's prefix, if it needs one, and its paths."""
    listed = [_path(path, style, settings.origin) for path in paths]
    if not (target := settings.target or target):
        return {}, listed
    prefix = {"target": target}
    # A request that has a prefix must give its origin there, and only there, unless it has several.
    if len(origins := {path.get("origin") for path in listed}) == 1 and (origin := origins.pop()):
        prefix["origin"], listed = origin, [{"elem": path["elem"]} for path in listed]
    return {"prefix": prefix}, listed


def _path(path: Steps, style: PathStyle, origin: str) -> Request:
    above = ""
    if style in _WITH_MODULE_ORIGIN:
        origin = above = path[0].module
    elif style is PathStyle.OPENCONFIG_ORIGIN:
        origin = "openconfig"
    at_changes = style in (PathStyle.PREFIXED, PathStyle.MODULE_ORIGIN_PREFIXED)
    elements: list[Request] = []
    for module, name, keys in path:
        is_prefixed = style is PathStyle.ALL_PREFIXED or (at_changes and module != above)
        elements.append({"name": f"{module}:{name}" if is_prefixed and module else name})
        if keys:
            elements[-1]["key"] = {key: "*" if text is None else text for key, text in keys}
        above = module
    return {"origin": origin, "elem": elements} if origin else {"elem": elements}
