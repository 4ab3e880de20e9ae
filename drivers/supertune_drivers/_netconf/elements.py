"""Builds XML as trees, so that names and values always stay text."""

from typing import TypeAlias

from lxml import etree

from supertune_common.errors import PermanentError

Element: TypeAlias = etree._Element

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"


def in_base(name: str) -> str:
    """The tag of one of the protocol's own elements."""
    return f"{{{BASE}}}{name}"


def operation(name: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    """One of the protocol's own elements."""
    element = etree.Element(in_base(name), attributes, nsmap={None: BASE})  # type: ignore[dict-item]
    element.text = text
    element.extend(children)
    return element


def child(parent: Element, tag: str, text: str | None = None) -> Element:
    """Add an element, with no prefix. A tag without a namespace takes its parent's."""
    namespace = etree.QName(tag).namespace or etree.QName(parent).namespace
    name = etree.QName(namespace, etree.QName(tag).localname)
    element = etree.SubElement(parent, name, nsmap={None: namespace})  # type: ignore[dict-item]
    try:
        element.text = text
    except ValueError:
        raise PermanentError(f"{text!r} has a character that XML cannot hold; remove it") from None
    return element


def leaf_text(leaf: Element | None) -> str:
    """A leaf's value without the space around it; empty where there is none."""
    return "" if leaf is None else (leaf.text or "").strip()
