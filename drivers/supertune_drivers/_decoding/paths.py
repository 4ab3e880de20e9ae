"""Updates, which every payload is turned into, and the lists that OpenConfig has."""

import re
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from supertune_drivers._decoding.limits import MAX_TEXT

# A name without its module prefix and, in a list, the entry's key or its Keys.
Element = tuple[str, str | None]
Path = tuple[Element, ...]

# The list of channels in supertune's own JSON, which every profile reads. No model has this name.
OWN_FORMAT = "own format"
# The first element of a collector's path that several of a profile's leaves end in.
CUT_SHORT = "cut short"
# What NETCONF and RESTCONF put above a model's root.
ENVELOPE = frozenset({"rpc-reply", "data", CUT_SHORT})
# The value of an update that removes its path, and all below it.
DELETED = object()


class Keys(str):
    """The keys of an entry that may have several, which must then be told by their names."""

    __slots__ = ("by_name",)
    by_name: Mapping[str, str]


def key_of(by_name: Mapping[str, str], declared: int = 1) -> str | None:
    """An entry's key, from those that were found. Its list has `declared` keys."""
    if not by_name or (len(by_name) == 1 and declared <= 1):
        return next(iter(by_name.values()), None)
    keys = Keys("][".join(f"{name}={by_name[name]}" for name in sorted(by_name)))
    keys.by_name = dict(by_name)
    return keys


class Update(NamedTuple):
    """One leaf, as the device spelt its value. The stamp is on the device's clock."""

    path: Path
    value: object
    stamp_s: float | None = None


class Message(NamedTuple):
    """The updates of one notification or record, and the device that a collector names."""

    updates: list[Update]
    source: str | None = None


class Owner(Enum):
    """The kind of list entry that a leaf describes."""

    COMPONENT = auto()
    LOGICAL_CHANNEL = auto()
    MEDIA_CHANNEL = auto()
    ALARM = auto()


class Place(NamedTuple):
    """Where a path points: a list entry, and the names below it."""

    owner: Owner
    key: str
    below: tuple[str, ...]
    assignment: str | None


LIST_KEYS = {"component": "name", "channel": "index", "assignment": "index", "alarm": "id"}

STATISTICS = frozenset({"instant", "avg", "interval"})
ASSIGNMENT_LEAVES = frozenset({"optical-channel", "logical-channel", "assignment-type"})
ALARM_LEAVES = frozenset({"id", "resource", "severity", "type-id", "text"})
MEDIA_LEAVES = frozenset({"name", "lower-frequency", "upper-frequency"})
LAYOUT_LEAVES = ASSIGNMENT_LEAVES | ALARM_LEAVES | MEDIA_LEAVES

# What a key's brackets hold. OpenROADM has a path there, whose own brackets gnmic leaves bare.
IN_BRACKETS = r"""(?:\[[\w:.-]++=(?:'[^']*+'|"[^"]*+")\]|[^\]\\]|\\.)*+"""
_ELEMENT = re.compile(rf"([^/\[]++)((?:\[{IN_BRACKETS}\]?)*+)")
_KEY = re.compile(rf"\[([^=\]]*+)=({IN_BRACKETS})\]")
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


def local_name(name: str) -> str:
    """A node's or an identity's name without its module prefix."""
    return name.rpartition(":")[2]


def parse_path(text: str) -> Path:
    """A path as gNMI tools print it. A key may hold `/`, `:`, `=` and an escaped `]`."""
    path = []
    for name, keys in _ELEMENT.findall(text):
        found = {local_name(key): _key_text(v) for key, v in _KEY.findall(keys)}
        # An origin ends in a colon, and so has no local name.
        if name := local_name(name):
            path.append((name, key_of(found)))
    return tuple(path)


def _key_text(text: str) -> str:
    """XPath puts a key in quotes, and so does Junos."""
    quoted = _QUOTED.fullmatch(text)
    return re.sub(r"\\(.)", r"\1", text[1:-1] if quoted else text)


def is_below(path: Path, branch: Path) -> bool:
    """A branch without a key stands for every entry of its list."""
    return len(path) >= len(branch) and all(
        name == other and key in (None, other_key)
        for (name, key), (other, other_key) in zip(branch, path, strict=False)
    )


def path_text(path: Path) -> str:
    """A path for a message."""
    shown = (element for element in path if element[0] not in ENVELOPE)
    return "".join(f"/{name}" + ("" if key is None else f"[{key}]") for name, key in shown)


def is_alarm(path: Path) -> bool:
    return any(name in ("alarms", "alarm") for name, _ in path)


def describes_layout(path: Path) -> bool:
    """Whether a path is in an assignment or an alarm, which hold until they are changed."""
    return is_alarm(path) or any(name == "logical-channel-assignments" for name, _ in path)


def removes_assignment(below: tuple[str, ...]) -> bool:
    """Whether a delete of these names below a logical channel does."""
    whole = ("logical-channel-assignments", "assignment", "config", "state")
    if below and below[0] != whole[0]:
        return False
    return not below or below[-1] in whole or below[-1] in ASSIGNMENT_LEAVES


def locate(path: Path) -> Place | None:
    """The entry that a path is in. Collectors shorten paths, so the root may be missing."""
    for depth, (name, key) in enumerate(path):
        if key is None or name not in LIST_KEYS:
            continue
        if isinstance(key, Keys):
            key = key.by_name.get(LIST_KEYS[name], key)
        owner = _owner(name, path[:depth])
        if owner is None or len(key) > MAX_TEXT:
            return None
        rest = path[depth + 1 :]
        assignment = next((key for name, key in rest if name == "assignment"), None)
        return Place(owner, key, tuple([name for name, _ in rest]), assignment)
    return None


def _owner(name: str, above: Path) -> Owner | None:
    if name == "component":
        return Owner.COMPONENT
    if name == "alarm":
        return Owner.ALARM
    if name != "channel":
        return None
    parent = above[-1][0] if above else "logical-channels"
    if parent == "logical-channels":
        return Owner.LOGICAL_CHANNEL
    return Owner.MEDIA_CHANNEL if parent == "media-channels" else None
