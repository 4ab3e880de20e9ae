"""Trees as gnmic flattens them: `component.0/name`, in an event or on lines of `path: value`."""

import re
from collections.abc import Mapping

from supertune_drivers._decoding.paths import local_name
from supertune_drivers._decoding.values import to_text
from supertune_drivers._decoding.vocabulary import Vocabulary

# A name and its place in a list, where that is not inside a key.
_NUMBERED = re.compile(r"\[(?:[^\]\\]|\\.)*+\]|([^/\[\]]+?)\.[0-9]+(?=/|$)")
_LINE = re.compile(r"((?:[^\s\[]|\[(?:[^\]\\]|\\.)*+\])+):(?: +(.*))?")


def is_numbered(field: str) -> bool:
    return "." in field and any(match[1] for match in _NUMBERED.finditer(field))


def flat_line(line: str) -> tuple[str, str] | None:
    """The path and the value on a line, or None if it is not of this format."""
    parts = _LINE.fullmatch(line)
    return (parts[1], (parts[2] or "").strip('"')) if parts and "/" in parts[1] else None


def keyed_fields(fields: Mapping[str, object], vocabulary: Vocabulary) -> list[tuple[str, object]]:
    """The same fields, with each entry's keys in place of its number."""

    def keyed(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        entry, text = match.string[: match.end()], match[1]
        for key in vocabulary.list_keys.get(local_name(text), ()):
            places = (f"{entry}/{holder}{key}" for holder in ("", "config/", "state/"))
            if (place := next((each for each in places if each in fields), None)) is not None:
                value = re.sub(r"([\]\\])", r"\\\1", to_text(fields[place]))
                text += f"[{key}={value}]"
        return text

    return [(_NUMBERED.sub(keyed, field), value) for field, value in fields.items()]
