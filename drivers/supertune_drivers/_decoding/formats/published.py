"""A payload from a broker, whose topic may say what the payload leaves out."""

from collections.abc import Mapping

from supertune_drivers._decoding.formats.flat import flat_line
from supertune_drivers._decoding.formats.plain import as_plain, is_plain, plain_message
from supertune_drivers._decoding.formats.protobuf_text import is_protobuf_text
from supertune_drivers._decoding.formats.tagged import tagged_message
from supertune_drivers._decoding.formats.text import text_messages
from supertune_drivers._decoding.limits import PayloadError
from supertune_drivers._decoding.paths import Message
from supertune_drivers._decoding.vocabulary import Vocabulary


def published_messages(
    text: str, tags: Mapping[str, str], field: str, vocabulary: Vocabulary
) -> list[Message]:
    """`tags` are those in the topic, and `field` is what follows the last of them."""
    # An empty payload only clears a retained one.
    if not (text := text.strip()):
        return []
    # In Telegraf's `field` layout a payload is a bare value, whose name ends the topic.
    if _is_bare(text) or ("id" in tags and field.endswith("text")):
        if tags.keys() <= {"source"} and "[" not in field:
            raise PayloadError("a bare value needs {channel} or {index} in `topics`")
        value = text.strip('"')
        message = tagged_message("", tags, {field: value}, None, vocabulary)
        if not message.updates and is_plain(plain := {**as_plain({field: value}), **tags}):
            message = plain_message(plain)
        return [message]
    messages = text_messages(text, tags, vocabulary)
    return [Message(updates, source or tags.get("source")) for updates, source in messages]


def _is_bare(text: str) -> bool:
    is_flat = flat_line(text.partition("\n")[0].strip()) is not None
    # Base64 may end in `=`.
    has_fields = "=" in text.rstrip('="')
    return text[0] not in "<{[" and not (has_fields or is_flat or is_protobuf_text(text))


def is_from(wanted: str, source: str | None) -> bool:
    # gnmic adds the port, and Telegraf does not.
    return source is not None and wanted in (source, _without_port(source))


def _without_port(source: str) -> str:
    host, _, port = source.rpartition(":")
    return host.strip("[]") if port.isdigit() and (":" not in host or "]" in host) else source
