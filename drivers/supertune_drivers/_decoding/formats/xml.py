"""NETCONF XML."""

from lxml import etree

from supertune_drivers._decoding.limits import MAX_DEPTH, PayloadError, check_size, too_deep
from supertune_drivers._decoding.paths import Path, Update, key_of
from supertune_drivers._decoding.vocabulary import Vocabulary, vocabulary_of


def parse_xml(payload: bytes | str) -> etree._Element:
    """The root element, without comments. Raises PayloadError."""
    check_size(len(payload))
    is_text = isinstance(payload, str)
    parser = etree.XMLParser(
        # Text is decoded already, whatever its declaration says.
        encoding="utf-8" if is_text else None,
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    raw = payload.encode(errors="replace") if isinstance(payload, str) else payload
    try:
        root = etree.fromstring(raw.lstrip(), parser)
    except etree.XMLSyntaxError as error:
        raise PayloadError(f"not well-formed XML: {error.msg}") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise PayloadError("XML with a DOCTYPE is refused: NETCONF allows none")
    if root.xpath(f"boolean({'/*' * (MAX_DEPTH + 1)})"):
        raise too_deep()
    return root


def xml_updates(element: etree._Element, vocabulary: Vocabulary | None = None) -> list[Update]:
    """The leaves at and below an element that the decoder may have a use for."""
    updates: list[Update] = []
    _walk(element, (), updates, vocabulary or vocabulary_of())
    return updates


def xml_key(entry: etree._Element, name: str) -> str | None:
    """A key of a list's entry. Some devices have it only further down, or as an attribute."""
    text = None
    for place in ("", "{*}config/", "{*}state/"):
        if (found := entry.findtext(f"{place}{{*}}{name}")) is not None and (text := found.strip()):
            return text
    return entry.get(name, text)


def _walk(
    element: etree._Element, above: Path, updates: list[Update], vocabulary: Vocabulary
) -> None:
    if not isinstance(element.tag, str):
        return
    name = element.tag.rpartition("}")[2]
    if len(element) == 0:
        if name in vocabulary.leaves:
            updates.append(Update((*above, (name, None)), (element.text or "").strip()))
        return
    if len(above) >= MAX_DEPTH:
        raise too_deep()
    key = None
    if keys := vocabulary.list_keys.get(name):
        key = key_of({each: text for each in keys if (text := xml_key(element, each))}, len(keys))
    path = (*above, (name, key))
    for child in element:
        _walk(child, path, updates, vocabulary)
