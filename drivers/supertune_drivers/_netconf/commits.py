"""The request that commits, with a comment where the platform has a place for one."""

import math

from lxml import etree

from supertune_drivers._netconf.elements import Element, child, operation
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.transport.replies import Note, Refusal

# RFC 6241 has no comment. SR OS adds a leaf to <commit>, and Junos has a request of its own.
_SROS_COMMENT = "{urn:nokia.com:sros:ns:yang:sr:ietf-netconf-augments}comment"
_JUNOS = "junos"
# With these too, the request was not understood or not allowed, and so nothing was committed.
_NOT_TAKEN = ("bad-element", "malformed-message", "access-denied")


class Committer:
    """`style` is the key `commit_comment`. A comment must never cost a commit."""

    def __init__(self, style: str, note: Note) -> None:
        self._note = note
        self._style = {"none": None, "sros": _SROS_COMMENT}.get(style, style)

    def commit(self, requests: Requests, comment: str, timeout_s: int | None) -> Refusal | None:
        """With `timeout_s`, a confirmed commit."""
        if not (self._style and comment):
            return requests.refusal("commit", *_confirmed(timeout_s))
        if self._style == _JUNOS:
            name, minutes = "commit-configuration", timeout_s and math.ceil(timeout_s / 60)
            leaf = operation("log", text=comment)
            refusal = requests.refusal(name, *_confirmed(minutes), leaf)
        else:
            leaf = child(operation("commit"), self._style, comment)
            name = etree.QName(leaf).localname
            refusal = requests.refusal("commit", *_confirmed(timeout_s), leaf)
        if refusal is None or refusal.is_busy:
            return refusal
        is_named = name in str(refusal) or refusal.place == etree.QName(leaf).localname
        if not (is_named or refusal.is_unknown or refusal.tag in _NOT_TAKEN):
            return refusal
        if second := requests.refusal("commit", *_confirmed(timeout_s)):
            return second
        self._style = None
        self._note(f"it takes no comment on a commit ({refusal}); none is sent")
        return None


def whole_seconds(undo_after_s: float) -> int:
    """As <confirm-timeout> takes it."""
    return math.ceil(min(max(undo_after_s, 1), 2**32 - 1))


def _confirmed(timeout: int | None) -> list[Element]:
    if timeout is None:
        return []
    return [operation("confirmed"), operation("confirm-timeout", text=str(timeout))]
