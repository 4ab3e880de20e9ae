"""gNMI responses in protobuf's text format, as gnmi_cli, gnmi_get and gnmic print them."""

import re
from collections.abc import Iterator

from supertune_drivers._decoding.formats.protobuf import notification_updates
from supertune_drivers._decoding.limits import MAX_DEPTH, PayloadError, too_deep
from supertune_drivers._decoding.paths import Message
from supertune_drivers._decoding.vocabulary import Vocabulary

_TOP = r"(?:update|notification|prefix|delete|subscribe|path)\s*:?\s*[{<]"
_START = re.compile(
    rf"(?:(?:#|==).*\n\s*)*(?:{_TOP}|(?:timestamp|sync_response)\s*:\s*\w+(?:\s|$))"
)
# gnmi_get prints its request too, and a heading over each of the two.
_HEADING = re.compile(r"^==.*$", re.MULTILINE)
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|#.*|[{}<>]|\w+""")


def is_protobuf_text(text: str) -> bool:
    return _START.match(text.lstrip()) is not None


def protobuf_text_messages(text: str, vocabulary: Vocabulary) -> list[Message]:
    """Responses, or bare notifications, one after another."""
    # Protobuf is slow to load, and most captures are in another format.
    from google.protobuf import text_format
    from pygnmi.spec.v080 import gnmi_pb2

    messages = []
    for body in _notifications(_HEADING.sub("", text)):
        try:
            parsed = text_format.Merge(body, gnmi_pb2.Notification(), allow_unknown_field=True)
        except text_format.ParseError as error:
            reason = re.sub(r"^[\d:]+ : ('.*': )?", "", str(error), flags=re.DOTALL)[:200]
            raise PayloadError(f"not valid protobuf text: {reason}") from None
        source = parsed.prefix.target or None
        messages.append(Message(notification_updates(parsed, vocabulary), source))
    return messages


def _notifications(text: str) -> Iterator[str]:
    """A response's `update` holds a notification, and a notification's holds a path."""
    bare = ""
    for name, whole, inner in _fields(text):
        is_leaf = name == "update" and any(each in ("path", "val") for each, _, _ in _fields(inner))
        if name in ("update", "notification") and not is_leaf:
            yield inner
        elif name in ("update", "delete", "prefix", "atomic"):
            bare += f"{whole}\n"
        elif name == "timestamp":
            yield bare
            bare = f"{whole}\n"
    yield bare


def _fields(text: str) -> Iterator[tuple[str, str, str]]:
    """Each outermost field: its name, all its text, and what its brackets hold."""
    depth, name, start, opened = 0, "", 0, 0
    for token in _TOKEN.finditer(text):
        word = token[0]
        if word in "{<":
            opened, depth = opened if depth else token.end(), depth + 1
            if depth > MAX_DEPTH:
                raise too_deep()
        elif word in "}>":
            depth -= 1
            if not depth:
                yield name, text[start : token.end()], text[opened : token.start()]
                name = ""
        elif not depth and word[0] != "#":
            if name:
                yield name, text[start : token.end()], ""
            name, start = ("", 0) if name else (word, token.start())
    if depth:
        raise PayloadError("not valid protobuf text: its brackets do not pair")
