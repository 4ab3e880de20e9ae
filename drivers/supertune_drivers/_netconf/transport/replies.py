"""Reads what a server sends, including what the RFCs would let us reject."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from urllib.parse import quote

from lxml import etree

from supertune_common.errors import PermanentError, RetryableError, SupertuneError
from supertune_drivers._decoding import PayloadError, parse_xml
from supertune_drivers._netconf.elements import BASE, Element, in_base, leaf_text, operation

_BUSY_TAGS = ("in-use", "lock-denied", "resource-denied")
_UNKNOWN_TAGS = ("unknown-namespace", "unknown-element", "operation-not-supported")
MAX_REASON = 300
# A login script may print a banner before the hello.
_START_OF_HELLO = re.compile(r"<(?:\?xml|!DOCTYPE|(?:[\w.-]+:)?hello)[\s>]")
# Nothing at all, or a notification.
_UNASKED = re.compile(
    rb"[\x00- ]*+(?:\Z|(?:<\?xml[^>]*>\s*)?<(?:[\w.-]+:)?notification[\s/>])",
)
# What XML cannot hold: a character, a reference that may be to one, and a bare `&` or `<`.
_SUSPECT = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#(x[0-9a-fA-F]{1,8}|[0-9]{1,10});"
    r"|&(?!(?:amp|lt|gt|quot|apos);)|<(?![^\W\d]|[/!?])"
)
_ROOT = re.compile(r"<(?:[\w.-]+:)?(?:hello|rpc-reply)\b")
# That of an element, or of an attribute.
_PREFIX = re.compile(r"<([A-Za-z_][\w.-]*+):|\s([A-Za-z_][\w.-]*+):[\w.-]++=")
_NAMESPACE = re.compile(r"""(\sxmlns(?::[\w.-]+)?=)(["'])([^"'<]+)\2""")
_DECLARATION = re.compile(r"<\?xml\s[^<>]*>")
_AROUND_A_MESSAGE = "".join(map(chr, range(0x21)))
_CONTROL_PICTURES = 0x2400

# Takes a habit of the device, in words.
Note = Callable[[str], None]


@dataclass(frozen=True)
class Refusal:
    """An <rpc-error>."""

    tag: str
    message: str
    # The session that holds the lock, where the device says.
    holder: str
    # The element at fault, where the device says.
    place: str

    def __str__(self) -> str:
        tag = f"{self.tag} at {self.place}" if self.place else self.tag
        return ": ".join(filter(None, (tag, self.message)))

    @property
    def is_busy(self) -> bool:
        return self.tag in _BUSY_TAGS

    @property
    def is_unknown(self) -> bool:
        """Whether the request names something that the device lacks."""
        return self.tag in _UNKNOWN_TAGS

    def error(self, what: str, cure: str = "", *, may_pass: bool = False) -> SupertuneError:
        """Ours, sorted by whether trying again can help."""
        text = f"it refused to {what} ({self})"
        # The catch-all tag, which a device that is starting up or busy gives to a read or a lock.
        if may_pass and self.tag == "operation-failed":
            return RetryableError(text)
        if not self.is_busy:
            return PermanentError(f"{text}; {cure}" if cure else text)
        who = f"; session {self.holder} holds the lock" if self.holder.strip("0") else ""
        return RetryableError(f"{text}{who}; try again when it is free")


def is_unasked(raw: bytes) -> bool:
    """Told without parsing, so that a malformed one is not taken for the reply that is due."""
    return _UNASKED.match(raw) is not None


def read_message(
    raw: bytes, note: Note, vendor_repair: Callable[[str], str], *, first: bool
) -> Element:
    """The root element. One odd byte in a description must not hide a whole configuration."""
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        note("it sends text that is not UTF-8; those bytes are replaced")
        text = raw.decode("utf-8-sig", errors="replace")
    if first and (start := _START_OF_HELLO.search(text)):
        text = text[start.start() :]
    try:
        root = parse_xml(text)
    except PayloadError:
        root = _repaired(text, note, vendor_repair)
    if local_name(root) in ("hello", "rpc-reply") and not _is_in_base(root):
        note("it answers outside the NETCONF namespace; elements are told by their names")
    return root


def _repaired(text: str, note: Note, vendor_repair: Callable[[str], str]) -> Element:
    repairs = {
        "it sends characters that XML cannot hold; they are replaced": _legal_text,
        "it prints text around a reply, or an XML declaration in it; that is skipped": _alone,
        "it uses a prefix that it does not declare; that is taken for NETCONF's": _declared,
        "it uses a namespace that is no URI; elements are told by their names": _with_uris,
        "it sends malformed XML, which its vendor's handler repairs": vendor_repair,
    }
    habits = []
    for habit, repair in repairs.items():
        if (better := repair(text)) != text:
            text = better
            habits.append(habit)
            try:
                root = parse_xml(text)
            except PayloadError:
                continue
            for habit in habits:
                note(habit)
            return root
    return parse_xml(text)


def _legal_text(text: str) -> str:
    """A control character becomes its visible symbol, so different texts stay different."""

    def replacement(found: re.Match[str]) -> str:
        if found[0] in "&<":
            return "&amp;" if found[0] == "&" else "&lt;"
        number = found[1]
        code = int(number.lstrip("x"), 16 if number[0] == "x" else 10) if number else ord(found[0])
        if code < 0x20 and chr(code) not in "\t\n\r":
            return chr(_CONTROL_PICTURES + code)
        is_legal = code < 0xD800 or 0xE000 <= code < 0xFFFE or 0x10000 <= code < 0x110000
        return found[0] if is_legal else "\ufffd"

    inner = text.strip(_AROUND_A_MESSAGE)
    legal = _SUSPECT.sub(replacement, inner)
    return text if legal == text.strip() else legal


def _alone(text: str) -> str:
    """Without what a console has printed before or after the message."""
    first, start = _DECLARATION.match(text.lstrip()), max(0, text.find("<"))
    alone = _DECLARATION.sub("", text[start : text.rfind(">") + 1]).strip()
    return text if alone == text.strip()[first.end() if first else 0 :].strip() else alone


def _declared(text: str) -> str:
    """On the root, where a declaration further in still overrides it."""
    if not (root := _ROOT.search(text)):
        return text
    head, rest = text[: root.end()], text[root.end() :]
    used = {found[1] or found[2] for found in _PREFIX.finditer(text)} - {"xml", "xmlns"}
    own = rest[: rest.find(">")]
    missing = sorted(used - {*re.findall(r"xmlns:([\w.-]+)", own)})
    return head + "".join(f' xmlns:{prefix}="{BASE}"' for prefix in missing) + rest


def _with_uris(text: str) -> str:
    def replacement(found: re.Match[str]) -> str:
        try:
            etree.Element(f"{{{found[3]}}}any")
        except ValueError:
            return f'{found[1]}"{quote(found[3], safe="")}"'
        return found[0]

    return _NAMESPACE.sub(replacement, text)


def _is_in_base(root: Element) -> bool:
    ours = ("capabilities", "session-id", "ok", "data", "rpc-error")
    parts = [root, *(part for part in root if local_name(part) in ours)]
    return all(etree.QName(part).namespace == BASE for part in parts)


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def outcome(reply: Element) -> Element | Refusal:
    """The reply's <data> (empty for <ok/>), or its first error."""
    if refused := refusal(reply):
        return refused
    if (data := reply.find("{*}data")) is not None:
        data.tag = in_base("data")
        return data
    # A warning takes the place of <ok/> (RFC 6241, 4.4), and so may the result of a Junos commit.
    if next(reply.iter("{*}ok", "{*}rpc-error", "{*}commit-success"), None) is None:
        raise PayloadError("neither ok, data nor an error")
    return operation("data")


def own_outcome(reply: Element) -> Element | Refusal:
    """For a platform's own RPC: the whole reply, or its first error."""
    return refusal(reply) or reply


def refusal(reply: Element) -> Refusal | None:
    for error in _errors(reply):
        if leaf_text(error.find("{*}error-severity")) != "warning":
            return Refusal(
                tag=_one_line(error.find("{*}error-tag")).rpartition(":")[2],
                message=_one_line(error.find("{*}error-message")),
                holder=_one_line(error.find(".//{*}session-id")),
                place=_one_line(error.find("{*}error-path"))
                or _one_line(error.find(".//{*}bad-element")),
            )
    return None


def _errors(reply: Element) -> Iterator[Element]:
    """Some devices nest them in a <commit-results>. In the data, a model may use that name too."""
    for part in reply:
        yield from part.iter(in_base("rpc-error") if local_name(part) == "data" else "{*}rpc-error")


def _one_line(leaf: Element | None) -> str:
    return " ".join(leaf_text(leaf).split())[:MAX_REASON]
