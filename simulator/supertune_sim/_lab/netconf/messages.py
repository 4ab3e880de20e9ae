"""NETCONF's own XML: hellos, replies and errors."""

from collections.abc import Iterable

from lxml import etree

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"

Element = etree._Element

_PARSER = etree.XMLParser(
    resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
)


class RpcReplyError(Exception):
    """An `<rpc-error>`, with a tag from appendix A of RFC 6241."""

    def __init__(self, tag: str, message: str, layer: str = "protocol", **info: str) -> None:
        super().__init__(message)
        self.tag = tag
        self.layer = layer
        self.info = info

    def as_element(self) -> Element:
        error = element("rpc-error")
        add(error, "error-type", self.layer)
        add(error, "error-tag", self.tag)
        add(error, "error-severity", "error")
        add(error, "error-message", str(self))
        if self.info:
            info = add(error, "error-info")
            for name, text in self.info.items():
                add(info, name.replace("_", "-"), text)
        return error


def parse(message: bytes) -> Element:
    try:
        root = etree.fromstring(message.strip(), _PARSER)
    except etree.XMLSyntaxError as error:
        raise RpcReplyError("malformed-message", f"not well-formed: {error.msg}", "rpc") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise RpcReplyError(
            "malformed-message", "a document type declaration is not allowed", "rpc"
        )
    return root


def hello(capabilities: Iterable[str], session_id: int) -> bytes:
    root = element("hello")
    listed = add(root, "capabilities")
    for capability in capabilities:
        add(listed, "capability", capability)
    add(root, "session-id", str(session_id))
    return _serialised(root)


def reply(request: Element | None, content: Element) -> bytes:
    """A reply carries every attribute of its request."""
    root = element("rpc-reply")
    for name, value in request.items() if request is not None else ():
        root.set(name, value)
    root.append(content)
    return _serialised(root)


def element(name: str) -> Element:
    return etree.Element(f"{{{BASE}}}{name}", nsmap={None: BASE})  # type: ignore[dict-item]


def add(parent: Element, name: str, text: str | None = None) -> Element:
    added = etree.SubElement(parent, f"{{{BASE}}}{name}")
    added.text = text
    return added


def child(parent: Element, name: str) -> Element | None:
    """A parameter. Clients leave `config` and `filter` without a namespace, and servers bear it."""
    return next((node for node in parent if node.tag in (f"{{{BASE}}}{name}", name)), None)


def child_text(parent: Element, name: str) -> str | None:
    found = child(parent, name)
    return None if found is None else (found.text or "").strip()


def required(parent: Element, name: str) -> Element:
    if (found := child(parent, name)) is None:
        raise RpcReplyError("missing-element", f"<{name}> is required", bad_element=name)
    return found


def local_name(node: Element) -> str:
    return node.tag.rpartition("}")[2]


def _serialised(root: Element) -> bytes:
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True)
