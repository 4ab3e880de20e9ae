"""Reads a choice however people spell it: `Dry_Run`, `equaliser`, `Tuesday`, `DP-16QAM`."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

_SEPARATORS = re.compile(r"[\s_\-\u2010-\u2015\u2212]")
_LONGEST = 100
_POLARISATIONS = "(dp|pm|pdm)?"
# A choice's other spellings, in lower case and without separators. They count only where that
# choice is on offer, so `min` here is never a minute.
_OTHER_SPELLINGS = {
    "mon": "(mo|mondays?)",
    "tue": "(tu|tues|tuesdays?)",
    "wed": "(we|weds|wednesdays?)",
    "thu": "(th|thurs?|thursdays?)",
    "fri": "(fr|fridays?)",
    "sat": "(sa|saturdays?)",
    "sun": "(su|sundays?)",
    "qpsk": f"{_POLARISATIONS}(qpsk|4qam|qam4)",
    **{f"{order}qam": f"{_POLARISATIONS}({order}qam|qam{order})" for order in (8, 16, 64)},
    "amplifier": "(amp|edfa)",
    "auto": "automatic",
    "ber": "prefecber",
    "configuration": "config",
    "equalizer": "equaliser",
    "fiber": "fibre",
    "info": "information",
    "mean": "(average|avg)",
    "min": "(minimum|worst)",
    "optimize": "optimise",
    "proto": "protobuf",
    "q": "q(factor|value)",
    "warning": "warn",
}

Respeller = Callable[[Any], Any]


def respell(word: str, choices: Iterable[str]) -> str:
    """The one choice that `word` spells, or else `word` itself, for the caller to refuse."""
    names = list(choices)
    if word in names or len(word) > _LONGEST:
        return word
    plain = _plain(word)
    meant = [name for name in names if _plain(name) == plain] or [
        name for name in names if re.fullmatch(_OTHER_SPELLINGS.get(name, "(?!)"), plain)
    ]
    return meant[0] if len(meant) == 1 else word


def respeller(kind: Any) -> Respeller | None:
    """What respells each choice in a value of this type. None if the type has no choices."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal or (isinstance(kind, type) and issubclass(kind, Enum)):
        values = parts or [member.value for member in kind]
        names = [value for value in values if isinstance(value, str)]
        return lambda value: respell(value, names) if isinstance(value, str) else value
    if origin is Annotated:
        return respeller(parts[0])
    if origin in (Union, UnionType):
        # Where any text is allowed too, it is taken as it stands.
        return None if str in parts else _in_turn([*filter(None, map(respeller, parts))])
    if origin is dict and parts:
        return _for_mapping(*map(respeller, parts))
    if origin in (tuple, list, set, frozenset) and parts[1:] in ((), (...,)):
        return _for_list(respeller(parts[0])) if parts else None
    return None


def spellings_pattern(choices: Iterable[str]) -> str:
    """The same rule for a JSON Schema."""

    def loose(match: re.Match[str]) -> str:
        letter = f"{either_case(match[1])}[ _-]?"
        return f"(?:{letter})?" if match[2] else letter

    forms = []
    for name in choices:
        forms.append("[ _-]?".join(map(either_case, _plain(name))))
        if name in _OTHER_SPELLINGS:
            forms.append(re.sub(r"(\w)(\?)?", loose, _OTHER_SPELLINGS[name]))
    return rf"(?:{'|'.join(forms)})\.?"


def either_case(word: str) -> str:
    """A pattern for a word in any letter case. JSON Schema has no flag for that."""
    return "".join(map(_either_case, word))


def _either_case(character: str) -> str:
    if character.isalpha():
        return f"[{character.lower()}{character.upper()}]"
    return f"\\{character}" if character in r"^$.*+?()[]{}|\\" else character


def _plain(word: str) -> str:
    # An abbreviation may end in a full stop.
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", word).casefold()).removesuffix(".")


def _in_turn(steps: list[Respeller]) -> Respeller | None:
    def each(value: Any) -> Any:
        for step in steps:
            value = step(value)
        return value

    return each if steps else None


def _for_list(item: Respeller | None) -> Respeller | None:
    if item is None:
        return None
    return lambda value: [*map(item, value)] if isinstance(value, list | tuple) else value


def _for_mapping(key: Respeller | None, item: Respeller | None) -> Respeller | None:
    def each(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        found = {key(k) if key else k: item(v) if item else v for k, v in value.items()}
        # Two spellings of one key must not quietly become one entry.
        return found if len(found) == len(value) else value

    return each if key or item else None
