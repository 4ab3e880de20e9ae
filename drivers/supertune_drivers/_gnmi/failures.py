"""Sorts gRPC status codes by what the caller should do next."""

import re

from grpc import StatusCode

from supertune_common.errors import (
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    SupertuneError,
)

_REFUSED = {
    StatusCode.ABORTED,  # What the specification asks of a Set that was rolled back.
    StatusCode.ALREADY_EXISTS,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.NOT_FOUND,
    StatusCode.OUT_OF_RANGE,
    StatusCode.PERMISSION_DENIED,
    StatusCode.UNAUTHENTICATED,
    StatusCode.UNIMPLEMENTED,
}
_LOST = {StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED, StatusCode.CANCELLED}
_BUSY = re.compile(r"\block|\bbusy|in.use\b|in progress|pending|on.?going|try again", re.IGNORECASE)
_UNTRUSTED = re.compile(
    r"CERTIFICATE_VERIFY_FAILED|verification (check )?failed|not in peer certificate", re.IGNORECASE
)
# gRPC's own words, with which it fails a call unsent after a handshake that it let pass.
_WRONG_NAME = "call host does not match SSL server name"
_NAMES_ENCODING = re.compile(r"\bjson|\bproto\b", re.IGNORECASE)
_NAMES_INTERVAL = re.compile(
    r"interval|cadence|(sampl|report)\w*.?(rate|freq|period)", re.IGNORECASE
)
_NAMES_TYPE = re.compile(r"\btype\b", re.IGNORECASE)
_NAMES_PATH = re.compile(r"path|module|origin|prefix|element|namespace|schema|node", re.IGNORECASE)
_NAMES_VALUE = re.compile(r"value|range|frequency.* (is|must)", re.IGNORECASE)
_MAX_DETAILS = 300


class RpcError(Exception):
    """A call that failed. It never leaves the driver: see `as_error`."""

    def __init__(self, call: str, code: StatusCode, details: str | None) -> None:
        super().__init__(call, code, details)
        self.call, self.code, self.details = call, code, details or ""

    def detached(self) -> "RpcError":
        """A copy, to keep or to raise again. A traceback that is kept holds its socket open."""
        return RpcError(self.call, self.code, self.details)

    @property
    def lost(self) -> bool:
        """Whether the connection is at fault, and not the request."""
        return self.code in _LOST or self.untrusted

    @property
    def timed_out(self) -> bool:
        return bool(self.code == StatusCode.DEADLINE_EXCEEDED)

    @property
    def untrusted(self) -> bool:
        if self.code == StatusCode.UNAUTHENTICATED:
            return self.details == _WRONG_NAME
        return self.code == StatusCode.UNAVAILABLE and bool(_UNTRUSTED.search(self.details))

    @property
    def exhausted(self) -> bool:
        return bool(self.code == StatusCode.RESOURCE_EXHAUSTED)

    @property
    def refused(self) -> bool:
        """Whether the device says that it did nothing."""
        return self.code in _REFUSED or self.exhausted

    @property
    def rejects_encoding(self) -> bool:
        # The specification gives the code, but not the words. For a Set it has no other meaning.
        if self.code == StatusCode.UNIMPLEMENTED and (
            self.call == "Set" or _NAMES_ENCODING.search(self.details)
        ):
            return True
        codes = (StatusCode.UNIMPLEMENTED, StatusCode.INVALID_ARGUMENT)
        text = self.details.lower()
        is_named = "encoding" in text or ("support" in text and _NAMES_ENCODING.search(text))
        return self.code in codes and bool(is_named)

    @property
    def may_be_encoding(self) -> bool:
        """Whether it names no other cause. Devices refuse an encoding in all sorts of ways."""
        return not (self.rejects_path or self.rejects_type) or "encoding" in self.details.lower()

    @property
    def rejects_request(self) -> bool:
        """Whether other paths may fare better. Devices reject a path with all sorts of codes."""
        return not self.lost and self.code != StatusCode.UNAUTHENTICATED

    @property
    def rejects_spelling(self) -> bool:
        """Whether the same request may fare better if it is put in another way."""
        denied = self.code == StatusCode.PERMISSION_DENIED
        return self.rejects_request and not self.exhausted and not denied

    @property
    def rejects_path(self) -> bool:
        names_path = _NAMES_PATH.search(self.details) and not _NAMES_VALUE.search(self.details)
        is_path = self.code == StatusCode.NOT_FOUND or bool(names_path)
        return is_path and self.permanent and self.rejects_spelling

    @property
    def rejects_type(self) -> bool:
        return self.rejects_spelling and bool(_NAMES_TYPE.search(self.details))

    @property
    def rejects_interval(self) -> bool:
        return self.rejects_request and bool(_NAMES_INTERVAL.search(self.details))

    @property
    def permanent(self) -> bool:
        if self.code == StatusCode.UNAVAILABLE:
            return self.untrusted
        held = self.code in (StatusCode.ABORTED, StatusCode.FAILED_PRECONDITION)
        return self.code in _REFUSED and not (held and _BUSY.search(self.details))

    def as_error(self, device: str, cure: str = "") -> SupertuneError:
        details = " ".join(self.details.split())[-_MAX_DETAILS:]
        message = f"{device}: gNMI {self.call} failed ({self.code.name}: {details})"
        if self.call == "Set" and not self.refused:
            return OutcomeUnknownError(f"{message}; it may have been applied")
        kind = PermanentError if self.permanent else RetryableError
        cure = self._cure() or cure
        return kind(f"{message}; {cure}" if cure else message)

    def _cure(self) -> str:
        if self.untrusted:
            return "its certificate is not trusted: check `ca_file` and `server_name`"
        if self.code == StatusCode.UNAUTHENTICATED:
            return "check `username` and the password"
        if self.code == StatusCode.PERMISSION_DENIED:
            return "check the login and this user's rights on the device"
        if self.timed_out:
            return "check that the device is up and can be reached, or raise `timeout`"
        return ""
