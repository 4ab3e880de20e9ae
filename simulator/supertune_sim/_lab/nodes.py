"""The paths and values of YANG data, for every protocol to spell in its own way."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from typing import NamedTuple


class PathNode(NamedTuple):
    """One element of a path. Only a list's entry has `keys`, and a list may have none."""

    name: str
    module: str
    keys: tuple[tuple[str, str], ...] | None = None


Path = tuple[PathNode, ...]


@dataclass(frozen=True)
class Identity:
    """A YANG identity."""

    module: str
    name: str


class Uint64(int):
    """Told apart from `int` because JSON_IETF spells it as a string."""


class Signed(int):
    """Told apart from `int` because protobuf has a field for each."""


class Empty(Enum):
    """The value of a leaf that only has to be there."""

    EMPTY = ""


EMPTY = Empty.EMPTY
# A tuple is a leaf-list.
Value = str | int | Decimal | Identity | Empty | tuple[str, ...]
# By path below the container, such as `esnr/instant`.
Leaves = Mapping[str, Value]

_STEP = re.compile(r"(?:([\w-]+):)?([^/\[]+)((?:\[[^]]*])*)")
_KEY = re.compile(r"\[([\w-]+)=([^]]*)]")


def path_of(template: str, **names: str) -> Path:
    """Read `module:a/b[key={name}]/c[]`, where `c` is a list without keys."""
    path, module = [], ""
    for named, name, brackets in _STEP.findall(template):
        module = named or module
        keys = tuple((key, text.format(**names)) for key, text in _KEY.findall(brackets))
        path.append(PathNode(name.format(**names), module, keys if brackets else None))
    return tuple(path)


def leaf_path(container: Path, leaf: str) -> Path:
    return (*container, *(PathNode(name, container[-1].module) for name in leaf.split("/")))


def path_text(path: Path) -> str:
    return "".join(
        f"/{name}" + "".join(f"[{key}={text}]" for key, text in keys or ())
        for name, _, keys in path
    )


def as_text(value: Value) -> str:
    """A value in YANG's lexical form, with an identity as JSON spells it."""
    match value:
        case Identity(module, name):
            return f"{module}:{name}"
        case bool():
            return str(value).lower()
        case Decimal():
            return f"{value:f}"
        case Empty():
            return ""
    return str(value)
