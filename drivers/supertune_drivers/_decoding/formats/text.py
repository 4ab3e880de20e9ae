"""Any payload that is text: tells the format from the content."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from lxml import etree

from supertune_common.text import UNREADABLE, decode_text
from supertune_drivers._decoding.formats.flat import is_numbered
from supertune_drivers._decoding.formats.gnmi_json import as_list, notification_message
from supertune_drivers._decoding.formats.line import line_messages
from supertune_drivers._decoding.formats.mdt import is_mdt, mdt_message
from supertune_drivers._decoding.formats.plain import as_plain, is_plain, plain_message
from supertune_drivers._decoding.formats.protobuf_text import (
    is_protobuf_text,
    protobuf_text_messages,
)
from supertune_drivers._decoding.formats.tagged import tagged_message
from supertune_drivers._decoding.formats.tree import tree_updates
from supertune_drivers._decoding.formats.xml import parse_xml, xml_updates
from supertune_drivers._decoding.limits import MAX_DEPTH, PayloadError, check_size, too_deep
from supertune_drivers._decoding.paths import Message
from supertune_drivers._decoding.values import to_stamp_s, to_text
from supertune_drivers._decoding.vocabulary import Vocabulary, vocabulary_of

_JSON = json.JSONDecoder()
_BETWEEN_DOCUMENTS = re.compile(r"\s*")
_DECLARATION = re.compile(r"<\?xml [^<>]*>")
_DECLARED_ENCODING = re.compile(r"""\s*<\?xml [^<>]*encoding=["']([\w.-]+)""")
_NETCONF_END = "]]>]]>"
_WRAPPERS = ("metrics", "notification", "notifications", "update")


def payload_text(raw: bytes) -> str:
    """Unicode, in whichever form, or else the code page that an XML declaration names."""
    check_size(len(raw))
    text = decode_text(raw)
    if UNREADABLE in text and (declared := _DECLARED_ENCODING.match(text)):
        with suppress(LookupError, UnicodeError):
            return raw.decode(declared[1])
    return text


def text_messages(
    text: str, tags: Mapping[str, object] | None = None, vocabulary: Vocabulary | None = None
) -> list[Message]:
    """The messages in one or more documents. `tags` are those that a record may leave out."""
    check_size(len(text))
    tags, vocabulary = tags or {}, vocabulary or vocabulary_of()
    start = text.lstrip()[:1]
    if start == "<":
        documents = filter(str.strip, text.split(_NETCONF_END))
        return [Message(xml_updates(_xml_root(document), vocabulary)) for document in documents]
    if start in ("{", "["):
        records = (record for node in _documents(text) for record in _records(node, 0))
        return [_message(record, tags, vocabulary) for record in records]
    if is_protobuf_text(text):
        return protobuf_text_messages(text, vocabulary)
    return list(line_messages(text, tags, vocabulary))


def _xml_root(document: str) -> etree._Element:
    try:
        return parse_xml(document)
    except PayloadError as error:
        # A saved datastore has one top element for each module, and no root.
        try:
            return parse_xml(f"<data>{_DECLARATION.sub('', document)}</data>")
        except PayloadError:
            raise error from None


def _documents(text: str) -> Iterator[object]:
    """Tools print one JSON document after another."""
    position = 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        try:
            document, position = _JSON.raw_decode(text, gap.end())
        except RecursionError:
            raise too_deep() from None
        except ValueError as error:
            raise PayloadError(f"not valid JSON: {error}") from None
        yield document


def _records(node: object, depth: int) -> Iterator[dict[str, Any]]:
    if depth > MAX_DEPTH:
        raise too_deep()
    if isinstance(node, list):
        for item in node:
            yield from _records(item, depth + 1)
    elif isinstance(node, dict):
        wrapper = next((key for key in _WRAPPERS if key in node), None)
        # A response's `update` is a notification, whose own `update` is a list.
        if wrapper and (wrapper != "update" or isinstance(node[wrapper], dict)):
            yield from _records(node[wrapper], depth + 1)
        else:
            yield node


def _is_flat(name: str, value: object) -> bool:
    """Whether a member's name is a path. That of a Redis row may hold `10.0.0.0/31`."""
    if "/" not in name or "|" in name.partition("[")[0]:
        return False
    return "[" in name or (is_numbered(name) and not isinstance(value, dict))


def _message(record: dict[str, Any], tags: Mapping[str, object], vocabulary: Vocabulary) -> Message:
    fields = record.get("fields", record.get("values"))
    if isinstance(fields, dict) or ("tags" in record and "deletes" in record):
        own = record.get("tags")
        return tagged_message(
            to_text(record.get("name")),
            {**tags, **own} if isinstance(own, dict) else tags,
            fields if isinstance(fields, dict) else {},
            to_stamp_s(record.get("timestamp")),
            vocabulary,
            as_list(record.get("deletes")),
        )
    if not record.keys().isdisjoint(("update", "updates", "delete", "deletes")):
        return notification_message(record, vocabulary)
    if is_mdt(record):
        return mdt_message(record, vocabulary)
    if is_plain(plain := {**tags, **as_plain(record)}):
        return plain_message(plain)
    if any(_is_flat(name, value) for name, value in record.items()):
        return tagged_message("", tags, record, None, vocabulary)
    updates = tree_updates((), record, None, vocabulary)
    if tags.keys() & {"channel", "index"} and not any(key for u in updates for _, key in u.path):
        # A subtree, whose topic says whose it is.
        leaves = {"/".join(name for name, _ in path): value for path, value, _ in updates}
        return tagged_message("", tags, leaves, None, vocabulary)
    return Message(updates)
