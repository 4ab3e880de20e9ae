"""Records of Telegraf and gnmic, which move a path's keys into tags and may shorten the rest."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from supertune_drivers._decoding.formats.flat import keyed_fields
from supertune_drivers._decoding.formats.gnmi_json import plain_value
from supertune_drivers._decoding.formats.tree import tree_updates
from supertune_drivers._decoding.limits import MAX_TEXT
from supertune_drivers._decoding.matching import hyphenated
from supertune_drivers._decoding.paths import (
    ASSIGNMENT_LEAVES,
    CUT_SHORT,
    DELETED,
    LIST_KEYS,
    STATISTICS,
    Element,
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
_WORD = re.compile("optical-channel|[^-]+")
_JOINED_LIST = re.compile(
    r"(?:.*-)?(components|logical-channels|logical-channel-assignments|alarms)"
    rf"-({'|'.join(LIST_KEYS)})"
)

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
    for field, value in keyed_fields(fields, vocabulary):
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
    is_path = vocabulary.is_native(_elements(name)) or vocabulary.tables & {*re.split("[/|]", name)}
    if is_path and not above and not field.startswith("/"):
        # Without an alias, a measurement is named by its path.
        above, elements = name, _elements(name) + elements
    if row := _table_path(parse_path(f"{above}/{field}"), named, vocabulary):
        return row
    whole = vocabulary.whole_path(elements, named)
    if whole and whole[0][0] == CUT_SHORT:
        # A subscription may be named after the container that it asks for.
        whole = vocabulary.whole_path(_elements(name) + elements, named) or whole
    if whole:
        return whole
    elements = _split_lists(elements)
    is_elsewhere = next((node not in LIST_KEYS for node, key in elements if key), False)
    if is_elsewhere or vocabulary.is_native(elements):
        return elements  # in a list or a model that is not OpenConfig's
    elements = _split_last(elements, vocabulary)
    if not named.get("path") and (name == "transceiver" or field in STATISTICS):
        elements = _elements(name) + elements
    return _openconfig_path(name, elements, named)


def _table_path(path: Path, tags: Mapping[str, str], vocabulary: Vocabulary) -> Path | None:
    """A collector leaves a table's row in the path, unless YANG has made a list of the table."""
    names = [name.partition("|")[0] for name, _ in path]
    if len(path) < 2 or vocabulary.tables.isdisjoint(names):
        has_key = any(tag in tags for choices in _KEY_TAGS.values() for tag in choices)
        return (
            path if len(path) == 2 and names[1] in vocabulary.row_leaves and not has_key else None
        )
    *above, (last, _) = path
    if above[-1][0].endswith("_LIST"):
        entry, key = above.pop()
        above.append((entry, key or tags.get(f"{hyphenated(entry)}-name") or tags.get("name")))
    elif above[-1][0] in vocabulary.tables and last in vocabulary.leaves:
        return None  # its topic may name the row
    elif above[-1][0] in vocabulary.tables:
        row, _, last = last.partition("_")
        above.append((row, None))
    return (*above, (last, None))


def _split_lists(elements: Path) -> Path:
    """Telegraf may have joined a list's name to the names above it."""
    split: list[Element] = []
    for name, key in elements:
        if key and (parts := _JOINED_LIST.fullmatch(name)):
            split += [(parts[1], None), (parts[2], key)]
        else:
            split.append((name, key))
    return tuple(split)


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
    if not elements:
        return elements
    words = _WORD.findall(elements[-1][0])
    statistic = [words.pop()] if words and words[-1] in STATISTICS else []
    for count in range(len(words)):
        leaf = "-".join(words[count:])
        # `center-frequency` is no frequency of ours.
        is_apart = statistic or (count > 0 and words[count - 1] in ("state", "config"))
        if is_apart and (leaf in vocabulary.openconfig_leaves or leaf in ASSIGNMENT_LEAVES):
            names = (*words[:count], leaf, *statistic)
            return (*elements[:-1], *((name, None) for name in names))
    return elements
