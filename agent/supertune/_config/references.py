"""Checks the names that tie superchannels to devices.

It works on the raw keys, so that these mistakes are listed along with all the others.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from supertune_common.errors import InputError
from supertune_common.settings import Key, Problem, key_name, suggest
from supertune_drivers.internal.registry import load_driver

# Each suggestion compares a name with every device's.
_MOST_COMPARISONS = 20_000


def reference_problems(data: Mapping[str, Any]) -> Iterator[Problem]:
    devices = _mapping(data.get("devices"))
    cures: dict[str, str] = {}
    first_use: dict[tuple[bool, str, str], Key] = {}
    for key, role, port in written_ports(_mapping(data.get("superchannels"))):
        device, channel = port.get("device"), port.get("channel")
        if not isinstance(device, str) or not isinstance(channel, str):
            continue
        tunes = role in ("tx", "far_end", "reverse.tx")
        if device not in devices:
            if device not in cures and len(cures) * len(devices) < _MOST_COMPARISONS:
                cures[device] = suggest(device, devices)
            cure = cures.get(device, "add it")
            yield (*key, "device"), f"no device is called {device[:200]!r}; {cure}"
        elif lack := lacking(_mapping(devices[device]).get("driver"), tunes=tunes):
            yield (*key, "device"), lack
        if (
            role in ("tx", "far_end", "rx")
            and (first := first_use.setdefault((tunes, device, channel), key)) != key
        ):
            thing = "laser" if tunes else "receiver"
            yield key, f"{thing} {device}/{channel} is also {key_name(first)}; list it once"


def written_ports(superchannels: Mapping[str, Any]) -> Iterator[tuple[Key, str, Mapping[str, Any]]]:
    for name, superchannel in superchannels.items():
        for i, subchannel in _numbered(_mapping(superchannel).get("subchannels")):
            for role in ("tx", "far_end", "rx"):
                key = ("superchannels", name, "subchannels", i, role)
                yield key, role, _mapping(subchannel.get(role))
            for end, port in _mapping(subchannel.get("reverse")).items():
                yield (*key[:-1], "reverse", end), f"reverse.{end}", _mapping(port)
        for i, port in _numbered(_mapping(superchannel).get("watch")):
            yield ("superchannels", name, "watch", i), "watch", port


def lacking(driver_name: Any, *, tunes: bool) -> str | None:
    """Why this driver cannot serve a laser or, without `tunes`, a receiver."""
    try:
        driver = load_driver(str(driver_name).strip().lower())
    except InputError:
        return None  # reported at the device
    if driver.tunes if tunes else driver.streams:
        return None
    return f"the {driver_name} driver cannot {'set lasers' if tunes else 'read SNR'}; use another"


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _numbered(value: Any) -> Iterator[tuple[int, Mapping[str, Any]]]:
    return enumerate(map(_mapping, value if isinstance(value, list | tuple) else ()))
