"""Finds the values of a valid configuration that no real link would have."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel

from supertune._config.api import is_loopback
from supertune._config.overlaps import overlaps
from supertune._config.plausible import PLAIN, USUAL, Plausible
from supertune._config.root import Config
from supertune._config.whereabouts import SIMULATED
from supertune_common.settings import Key, Problem, key_name
from supertune_common.units import DURATION, Unit
from supertune_common.yaml_file import Document
from supertune_drivers import DeviceSettings

# What the times of `USUAL` take for granted.
_USUAL_PERIOD_S = 10.0


def slips(config: Config, document: Document) -> list[str]:
    """A warning for each, with its place and key. One line that many keys share gets one."""
    first: dict[tuple[str, str], Key] = {}
    counts: Counter[tuple[str, str]] = Counter()
    for key, text in (*_doubts(config, document.data), *overlaps(config)):
        slip = document.place(key), text
        first.setdefault(slip, key)
        counts[slip] += 1
    return [
        f"{place}: {key_name(first[place, text])}{f' and {n - 1} more' * (n > 1)}: {text}"
        for (place, text), n in counts.items()
    ]


@cache
def quantities(model: type[BaseModel]) -> dict[str, Unit]:
    """The unit of each field that holds a number, or a list of them."""
    found = {}
    for name, field in model.model_fields.items():
        parts = [*type_parts(field.annotation), *field.metadata]
        if int in parts or float in parts:
            found[name] = next((part for part in parts if isinstance(part, Unit)), PLAIN)
    return found


def type_parts(kind: Any) -> list[Any]:
    return [kind, *(part for inner in get_args(kind) for part in type_parts(inner))]


def _doubts(config: Config, data: Mapping[str, Any]) -> Iterator[Problem]:
    paces: dict[Key, tuple[float, float]] = {
        ("superchannels", member): pace
        for name, group in config.groups.items()
        for pace in [_pace(config.devices[r.port.device] for r in group.receivers)]
        for member in config.members_of[name]
    }
    overall = _pace(config.devices.values())
    for key, owner, name, value, written in _numbers(config, data, ()):
        # A plug-in's own keys have no range.
        if (usual := USUAL.get(str(key[0]) if len(key) > 1 else "", {}).get(name)) is None:
            continue
        plausible = _plausible(usual, unit := quantities(type(owner))[name])
        if unit is DURATION:
            # Where samples come fast, as in a lab, every time may be as much shorter.
            fastest, slowest = paces.get(key[:2], overall)
            if name == "sample_interval_s":
                fastest = 0 if _is_local(owner) else 1
            plausible = plausible.stretched(fastest, slowest if usual.follows_samples else 1)
        if doubt := plausible.doubt(value, str(written)):
            yield key, doubt


_plausible = cache(Plausible.of)


def _pace(devices: Iterable[DeviceSettings]) -> tuple[float, float]:
    """The shortest and the longest time between values, as multiples of the usual one."""
    fastest_s = slowest_s = _USUAL_PERIOD_S
    for device in devices:
        fastest_s = min(fastest_s, device.sample_interval_s)
        slowest_s = max(slowest_s, device.sample_interval_s, device.refresh_interval_s or 0)
    return fastest_s / _USUAL_PERIOD_S, slowest_s / _USUAL_PERIOD_S


def _is_local(device: BaseModel) -> bool:
    """Then it is a stand-in, which may be as fast as it likes."""
    keys = vars(device)
    return keys["driver"] == SIMULATED or is_loopback(str(keys.get("host")))


def _numbers(
    model: BaseModel, data: Any, key: Key
) -> Iterator[tuple[Key, BaseModel, str, float, Any]]:
    """Each number that was given: its key, its model, its field, its value and its text."""
    if not isinstance(data, Mapping):
        return
    names = {field.alias or name: name for name, field in type(model).model_fields.items()}
    for alias, name in ((alias, names[alias]) for alias in data if alias in names):
        for at, value, written in _entries((*key, alias), getattr(model, name), data[alias]):
            if isinstance(value, BaseModel):
                yield from _numbers(value, written, at)
            elif value is not None and name in quantities(type(model)):
                yield at, model, name, value, written


def _entries(key: Key, value: Any, written: Any) -> list[tuple[Key, Any, Any]]:
    if isinstance(value, dict) and isinstance(written, dict):
        return [((*key, name), one, written.get(name)) for name, one in value.items()]
    if isinstance(value, tuple | list) and isinstance(written, list):
        return [((*key, i), *pair) for i, pair in enumerate(zip(value, written, strict=False))]
    return [(key, value, written)]
