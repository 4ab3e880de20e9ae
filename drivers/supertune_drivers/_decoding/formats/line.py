"""InfluxDB line protocol, as Telegraf writes it, and gnmic's flat lines."""

import re
from collections.abc import Iterator, Mapping

from supertune_drivers._decoding.formats.flat import flat_line
from supertune_drivers._decoding.formats.tagged import tagged_message
from supertune_drivers._decoding.limits import PayloadError
from supertune_drivers._decoding.paths import Message
from supertune_drivers._decoding.values import to_stamp_s
from supertune_drivers._decoding.vocabulary import Vocabulary

_NAME = r"(?:[^ ,=\\]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"]++'
_FIELD = rf"{_NAME}=(?:{_VALUE})"
# `telegraf --test` starts each line with `> `.
_LINE = re.compile(
    rf"(?:> )?((?:[^ ,\\]|\\.)++)((?:,{_NAME}={_NAME})*+) ++({_FIELD}(?:,{_FIELD})*+)(?: ++(\d++))?"
)
_TAGS = re.compile(rf",({_NAME})=({_NAME})")
_FIELDS = re.compile(rf"({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r'\\([ ,="\\])')


def line_messages(
    text: str, tags: Mapping[str, object], vocabulary: Vocabulary
) -> Iterator[Message]:
    """One message for each line. `tags` are those that a line does not give itself."""
    # Flat lines belong together, since an entry's key is on a line of its own.
    flat: dict[str, object] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if not line or line.startswith("#"):
            continue
        parts = _LINE.fullmatch(line)
        # The value of a flat line may hold `=`, as base64 does.
        if parts and not (parts[1].endswith(":") and not parts[2] and flat_line(line)):
            own = {_plain(tag): _plain(value) for tag, value in _TAGS.findall(parts[2])}
            fields = {_plain(name): _value(value) for name, value in _FIELDS.findall(parts[3])}
            stamp_s = to_stamp_s(parts[4])
            yield tagged_message(_plain(parts[1]), {**tags, **own}, fields, stamp_s, vocabulary)
        elif leaf := flat_line(line):
            if leaf[0] in flat:
                yield tagged_message("", tags, flat, None, vocabulary)
                flat = {}
            flat[leaf[0]] = leaf[1]
        else:
            raise PayloadError(
                f"line {number} is not XML, JSON, protobuf text, line protocol or `path: value`"
            )
    if flat:
        yield tagged_message("", tags, flat, None, vocabulary)


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> str:
    if text.startswith('"'):
        return _plain(text[1:-1])
    return text[:-1] if text.endswith(("i", "u")) else text
