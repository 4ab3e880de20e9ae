"""Reads `KEY=VALUES`, and sets that key in the data of a scenario's file."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from supertune_common.errors import InputError
from supertune_common.settings import Key, key_name, suggest
from supertune_common.spelling import respell

MOST_VALUES = 10_000

_QUANTITY = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*([A-Za-z/][A-Za-z/() ]*)?"
)
_RANGE = re.compile(r"(?i)(.+?)(?:\.\.\.?|\sto\s)(.+?)(?:(?::|\sstep\s|\sby\s)(.+))?")
_EXAMPLE = "a list as 60,80,100km, or a range as 60..100:20km"
_ELEMENTS = ("fiber", "amplifier", "filter", "loss", "repeat")
# Units that one range or list may mix, each with its size. A step in dB suits ends in dBm.
_FAMILIES = (
    {"hz": 1, "khz": 10**3, "mhz": 10**6, "ghz": 10**9, "thz": 10**12},
    {"m": 1, "km": 1000},
    {"mbd": 1, "gbd": 1000, "gbaud": 1000},
    {"db": 1, "dbm": 1},
)


@dataclass(frozen=True)
class SweptKey:
    """A key, and the values that it takes, each as a file would have it."""

    key: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "SweptKey":
        plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        key, _, values = (part.strip() for part in plain.partition("="))
        if not key or not values:
            raise InputError(
                f"--sweep: {text!r} is neither a subchannel's number nor KEY=VALUES, such as "
                "fiber.length=60,80,100km"
            )
        return cls(key, parse_values(f"--sweep {key}", values))

    @property
    def unit(self) -> str:
        return _split(self.values[0])[1] if self.numbers else ""

    @cached_property
    def numbers(self) -> list[float] | None:
        """The values in the unit of the first, if all are numbers."""
        try:
            unit = _split(self.values[0])[1]
            return [float(_in_unit(value, unit)) for value in self.values]
        except ValueError:
            return None

    @cached_property
    def cells(self) -> list[float | str]:
        return [int(n) if n.is_integer() else n for n in self.numbers or ()] or [*self.values]

    @property
    def column(self) -> str:
        return "_".join([self.key, *re.findall("[a-z]+", self.unit.lower().replace("/", " per "))])


def parse_values(flag: str, text: str) -> tuple[str, ...]:
    """Numbers without a unit take the last one that is given."""
    items = [item.strip() for item in text.strip("[] ").split(",")]
    try:
        if not all(items):
            raise ValueError("a value is missing")
        unit = re.search(r"\d\s*([A-Za-z/][A-Za-z/() ]*)$", items[-1])
        values = [one for item in items for one in _expanded(item, unit[1] if unit else "")]
    except ValueError as error:
        raise InputError(f"{flag}: {error}; give {_EXAMPLE}") from None
    return tuple(dict.fromkeys(values))


def _expanded(item: str, usual_unit: str) -> list[str]:
    match = _RANGE.fullmatch(item)
    if not match or not _QUANTITY.fullmatch(match[1].strip()):
        if number := _QUANTITY.fullmatch(item):
            is_format = (number[2] or "").lower() == "qam"
            return [item if is_format else f"{number[1]} {number[2] or usual_unit}".strip()]
        if re.fullmatch(r"[-+.\d]+\s*[A-Za-z]*\s*[-:]\s*[-+.\d].*", item):
            raise ValueError(f"{item!r} is not how a range is written")
        return [item]
    parts = [part.strip() for part in match.groups() if part]
    unit = next(filter(None, (_split(part)[1] for part in parts)), usual_unit)
    first, last, step = (*(_in_unit(part, unit) for part in parts), Decimal(1))[:3]
    if not step:
        raise ValueError("the step is zero")
    step = abs(step).copy_sign(last - first)
    if (count := int((last - first) / step) + 1) > MOST_VALUES:
        raise ValueError(f"that is {count} values, and the most is {MOST_VALUES}")
    if count == 1 and first != last:
        raise ValueError(f"the step of {f'{abs(step)} {unit}'.strip()} is longer than the range")
    return [f"{(first + k * step).normalize():f} {unit}".strip() for k in range(count)]


def _split(text: str) -> tuple[Decimal, str]:
    if not (match := _QUANTITY.fullmatch(text)) or (match[2] or "").lower() == "qam":
        raise ValueError(f"{text!r} is not a number")
    return Decimal(match[1]), (match[2] or "").strip()


def _in_unit(text: str, unit: str) -> Decimal:
    number, own = _split(text)
    if own.lower() in ("", unit.lower()):
        return number
    for sizes in _FAMILIES:
        if own.lower() in sizes and unit.lower() in sizes:
            return number * sizes[own.lower()] / sizes[unit.lower()]
    raise ValueError(f"{own} and {unit} do not go together")


def set_key(data: dict[str, Any], key: str, value: str) -> None:
    """A key may hold list indexes, `*`, a passband's name, or begin with a type of element."""
    parts = [part for part in re.split(r"[.\[\]]", key) if part] or [key]
    kind = respell(parts[0], _ELEMENTS)
    holders: list[Any] = [data]
    if kind in _ELEMENTS and parts[1:]:
        if not (holders := list(_elements(data, kind))):
            raise InputError(f"--sweep {key}: the scenario lists no element of type {kind}")
        parts = parts[1:]
    try:
        for holder in holders:
            _set(holder, parts, None if value in ("null", "~") else value, ())
    except ValueError as error:
        raise InputError(f"--sweep {key}: {error}") from None


def _elements(node: Any, kind: str) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        if respell(str(node.get("type")), _ELEMENTS) == kind:
            yield node
        node = list(node.values())
    for inner in node if isinstance(node, list) else ():
        yield from _elements(inner, kind)


def _set(node: Any, parts: list[str], value: str | None, above: Key) -> None:
    part, *rest = parts
    if not isinstance(node, dict | list):
        raise ValueError(f"{key_name(above)} is one value, and has no {part}")
    places = _entries(node, part, above) if isinstance(node, list) else [part.replace("-", "_")]
    holder: Any = node
    for place in places:
        if not rest:
            holder[place] = value
        elif isinstance(node, dict) and node.get(place) is None:
            cure = suggest(part, [k for k, v in node.items() if isinstance(v, dict | list)])
            raise ValueError(f"the scenario has no {key_name((*above, place))}; {cure}")
        else:
            _set(holder[place], rest, value, (*above, place))


def _entries(items: list[Any], part: str, above: Key) -> list[int]:
    names = [item.get("name") if isinstance(item, dict) else None for item in items]
    if part == "*":
        return list(range(len(items)))
    if part in names:
        return [names.index(part)]
    if part.isdecimal() and int(part) < len(items):
        return [int(part)]
    name = key_name(above)
    choices = ", ".join([*filter(None, names[:8]), f"an index from 0 to {len(items) - 1}"])
    raise ValueError(
        f"{name} is a list, with no entry {part}; give {choices}, or {name}[*] for all"
    )
