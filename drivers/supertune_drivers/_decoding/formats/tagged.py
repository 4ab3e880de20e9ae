"""Records of Telegraf and gnmic, which move a path's keys into tags and may shorten the rest."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from supertune_drivers._decoding.formats.flat import is_numbered, keyed_fields
from supertune_drivers._decoding.formats.gnmi_json import plain_value
from supertune_drivers._decoding.formats.tree import tree_updates
from supertune_drivers._decoding.limits import MAX_TEXT
from supertune_drivers._decoding.matching import hyphenated
from supertune_drivers._decoding.paths import (
    ASSIGNMENT_LEAVES,
    DELETED,
    LIST_KEYS,
    STATISTICS,
    Message,
    Path,
    Update,
    local_name,
    parse_path,
)
from supertune_drivers._decoding.values import to_text
from supertune_drivers._decoding.vocabulary import Vocabulary

# The tags that may hold each list's key, best first.
_KEY_TAGS = {
    "component": ("component-name", "name", "optical-channel", "channel"),
    "channel": ("channel-index", "index"),
    "assignment": ("assignment-index",),
    "alarm": ("alarm-id", "id"),
}
_MAX_TAGS = 64
_LOGICAL_ONLY = {"otn", "ethernet", "logical-channel-assignments"}
# Telegraf joins the names of a JSON subtree as it spells hyphens: `state_esnr_instant`.
_FLATTENED = re.compile(rf"(.+)-({'|'.join(STATISTICS)})")

_Tags = tuple[tuple[str, str], ...]


def tagged_message(
    name: str,
    tags: Mapping[str, object],
    fields: Mapping[str, object],
    stamp_s: float | None,
    vocabulary: Vocabulary,
    deletes: Iterable[object] = (),
) -> Message:
    """One record. `name` is Telegraf's measurement, or gnmic's subscription."""
    named = {_tag_name(tag): to_text(value) for tag, value in tags.items()}
    source = named.pop("source", None) or named.get("target") or None
    short = tuple((tag, text) for tag, text in named.items() if len(tag + text) <= MAX_TEXT)
    updates = [Update(_deleted(to_text(path), short, vocabulary), DELETED) for path in deletes]
    if len(name) > MAX_TEXT or len(short) > _MAX_TAGS:
        return Message(updates, source)
    numbered = is_numbered("/".join(fields))
    for field, value in keyed_fields(fields, vocabulary) if numbered else fields.items():
        if len(field) <= MAX_TEXT:
            path = _cached_path(name, field, short, vocabulary)
            updates += tree_updates(path, plain_value(value), stamp_s, vocabulary)
    return Message(updates, source)


@lru_cache(maxsize=1024)
def _tag_name(tag: str) -> str:
    """`component-name`, from `oc:component_name` or `/components/component/@name`."""
    names = (local_name(name).lstrip("@") for name in tag[-MAX_TEXT:].split("/")[-2:])
    return hyphenated("-".join(names))


def _deleted(path: str, tags: _Tags, vocabulary: Vocabulary) -> Path:
    return _path("", path, tuple(tag for tag in tags if tag[0] != "path"), vocabulary)


def _path(name: str, field: str, tags: _Tags, vocabulary: Vocabulary) -> Path:
    named = dict(tags)
    above = "" if field.startswith("/") else named.get("path", "")
    elements = _elements(above) + _elements(field)
    if whole := vocabulary.whole_path(elements, named):
        return whole
    # A collector leaves a table's row in the path, and has no tag for it.
    if not vocabulary.tables.isdisjoint(node for node, _ in parse_path(f"{above}/{field}")):
        return parse_path(f"{above}/{field}")
    if next((node not in LIST_KEYS for node, key in elements if key), False):
        return elements  # in a list that OpenConfig does not have
    elements = _split_last(elements, vocabulary)
    if not named.get("path") and (name == "transceiver" or field in STATISTICS):
        elements = _elements(name) + elements
    return _openconfig_path(name, elements, named)


def _openconfig_path(name: str, elements: Path, tags: Mapping[str, str]) -> Path:
    key_of = {
        kind: key
        for kind, choices in _KEY_TAGS.items()
        if (key := next((tags[tag] for tag in choices if tags.get(tag)), None))
    }
    path = tuple((node, key or key_of.get(node)) for node, key in elements)
    names = {node for node, _ in path}
    if names & {"components", "logical-channels", "alarms", "component", "alarm", "system"}:
        return path
    if "channel" in key_of and ("component" not in key_of or _LOGICAL_ONLY & {name, *names}):
        if path and path[-1][0] in ASSIGNMENT_LEAVES and "assignment" not in names:
            entry = ("assignment", key_of.get("assignment"))
            path = (("logical-channel-assignments", None), entry, *path)
        return path if "channel" in names else (("channel", key_of["channel"]), *path)
    if "alarm" in key_of:
        return (("alarm", key_of["alarm"]), *path)
    below = () if "transceiver" in names else (("optical-channel", None),)
    return (("component", key_of.get("component")), *below, *path)


_cached_path = lru_cache(maxsize=1 << 16)(_path)


def _elements(text: str) -> Path:
    return tuple((hyphenated(name), key) for name, key in parse_path(text))


def _split_last(elements: Path, vocabulary: Vocabulary) -> Path:
    if elements and (parts := _FLATTENED.fullmatch(elements[-1][0])):
        words = parts[1].split("-")
        for count in range(len(words)):
            if (leaf := "-".join(words[count:])) in vocabulary.openconfig_leaves:
                names = (*words[:count], leaf, parts[2])
                return (*elements[:-1], *((name, None) for name in names))
    return elements
