"""Flattened trees: gnmic's `component.0/name`, and Telegraf's `component/0/name`."""

import re
from collections.abc import Mapping

from supertune_drivers._decoding.limits import MAX_TEXT
from supertune_drivers._decoding.matching import hyphenated
from supertune_drivers._decoding.paths import IN_BRACKETS, local_name
from supertune_drivers._decoding.values import to_text
from supertune_drivers._decoding.vocabulary import Vocabulary

# A name and its place in a list, where that is not inside a key.
_NUMBERED = re.compile(rf"\[{IN_BRACKETS}\]|(?<![^/\]])([^/\[\]]+?)\.[0-9]+(?=/|$)")
# Older versions of Telegraf write `component_0_name`.
_PLACE = re.compile(r"([/_])[0-9]+\1")
_LINE = re.compile(rf"((?:[^\s\[]|\[{IN_BRACKETS}\])+):(?: +(.*))?")


def is_numbered(field: str) -> bool:
    return "." in field and any(match[1] for match in _NUMBERED.finditer(field))


def flat_line(line: str) -> tuple[str, str] | None:
    """The path and the value on a line, or None if it is not of this format."""
    parts = _LINE.fullmatch(line)
    return (parts[1], (parts[2] or "").strip('"')) if parts and "/" in parts[1] else None


def keyed_fields(fields: Mapping[str, object], vocabulary: Vocabulary) -> list[tuple[str, object]]:
    """The same fields, with each entry's keys in place of its number."""
    names = "/".join(fields)
    if not is_numbered(names) and not _PLACE.search(names):
        return list(fields.items())
    lists = sorted(vocabulary.list_keys, key=len, reverse=True)
    by_name = {hyphenated(field): value for field, value in fields.items()}

    def keys_of(entry: str, name: str, joint: str) -> str:
        text = ""
        for key in vocabulary.list_keys.get(name, ()):
            holders = ("", f"config{joint}", f"state{joint}")
            places = (hyphenated(f"{entry}{holder}{key}") for holder in holders)
            if (place := next((each for each in places if each in by_name), None)) is not None:
                value = re.sub(r"([\]\[\\])", r"\\\1", to_text(by_name[place]))
                text += f"[{key}={value}]"
        return text

    def of_gnmic(match: re.Match[str]) -> str:
        entry = f"{match.string[: match.end()]}/"
        return match[1] + keys_of(entry, local_name(match[1]), "/") if match[1] else match[0]

    def of_telegraf(match: re.Match[str]) -> str:
        above = re.sub("[/:_]", "-", f"/{match.string[: match.start()]}")
        name = next((name for name in lists if above.endswith(hyphenated(f"-{name}"))), "")
        keys = keys_of(match.string[: match.end()], name, match[1])
        return f"{keys}/" if keys else match[0]

    return [
        (_PLACE.sub(of_telegraf, _NUMBERED.sub(of_gnmic, field)), value)
        for field, value in fields.items()
        if len(field) <= MAX_TEXT
    ]
