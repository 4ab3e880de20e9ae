"""Requests as plain data, so that a dry run needs neither gRPC nor protobuf."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from supertune_common.errors import PermanentError
from supertune_drivers._decoding.paths import LIST_KEYS, Path, parse_path
from supertune_drivers._gnmi.settings import Encoding, GnmiSettings
from supertune_drivers._profiles.profile import BAND_MHZ

Request = dict[str, Any]

COMPONENTS = parse_path("/components")
LOGICAL_CHANNELS = parse_path("/terminal-device/logical-channels")
MEDIA_CHANNELS = parse_path("/wavelength-router/media-channels")
ALARMS = parse_path("/system/alarms")


class Subscription(NamedTuple):
    path: Path
    on_change: bool = False


def optical_channel(name: str, *below: str) -> Path:
    names = ("optical-channel", *below)
    return (*COMPONENTS, ("component", name), *((node, None) for node in names))


def logical_channel(index: str, *below: str) -> Path:
    return (*LOGICAL_CHANNELS, ("channel", index), *((node, None) for node in below))


def get_request(settings: GnmiSettings, paths: Iterable[Path], encoding: Encoding) -> Request:
    listed = [_path(settings, path) for path in paths]
    return {**_prefix(settings), "path": listed, "encoding": encoding.upper()}


def set_request(
    settings: GnmiSettings, frequencies_mhz: Mapping[str, int], encoding: Encoding
) -> Request:
    """One transaction. It updates leaves, since `replace` could reset their neighbours."""
    check_band(frequencies_mhz)
    updates = [
        {
            "path": _path(settings, optical_channel(name, "config", "frequency")),
            "val": _frequency(mhz, encoding),
        }
        for name, mhz in frequencies_mhz.items()
    ]
    return {**_prefix(settings), "update": updates}


def subscribe_request(
    settings: GnmiSettings, subscriptions: Iterable[Subscription], encoding: Encoding
) -> Request:
    sampled = {"mode": "SAMPLE", "sample_interval": round(settings.sample_interval_s * 1e9)}
    listed = [
        {"path": _path(settings, path), **({"mode": "ON_CHANGE"} if on_change else sampled)}
        for path, on_change in subscriptions
    ]
    return {
        "subscribe": {**_prefix(settings), "subscription": listed, "encoding": encoding.upper()}
    }


def render_edit(settings: GnmiSettings, frequencies_mhz: Mapping[str, int]) -> str:
    """The SetRequest as JSON, with its values as text and not as base64."""
    request = set_request(settings, frequencies_mhz, settings.encoding or "json_ietf")
    return json.dumps(request, indent=2, default=bytes.decode)


def check_band(frequencies_mhz: Mapping[str, int]) -> None:
    """The leaf is any uint64, so a device may well accept a frequency in the wrong unit."""
    low, high = BAND_MHZ
    for name, mhz in frequencies_mhz.items():
        if not low < mhz < high:
            raise PermanentError(
                f"{mhz} MHz for {name!r} is outside the optical bands "
                f"({low / 1e6:g} to {high / 1e6:g} THz); check its unit"
            )


def _frequency(mhz: int, encoding: Encoding) -> dict[str, object]:
    if encoding == "proto":
        return {"uint_val": mhz}
    # RFC 7951 spells a 64-bit number as a string.
    return (
        {"json_ietf_val": b'"%d"' % mhz} if encoding == "json_ietf" else {"json_val": b"%d" % mhz}
    )


def _prefix(settings: GnmiSettings) -> Request:
    if not settings.target:
        return {}
    return {"prefix": {"target": settings.target, **_origin(settings)}}


def _origin(settings: GnmiSettings) -> Request:
    return {"origin": settings.origin} if settings.origin else {}


def _path(settings: GnmiSettings, path: Path) -> Request:
    elements = [
        {"name": name} if key is None else {"name": name, "key": {LIST_KEYS[name]: key}}
        for name, key in path
    ]
    # A request that has a prefix must give its origin there, and only there.
    return {"elem": elements} if settings.target else {**_origin(settings), "elem": elements}
