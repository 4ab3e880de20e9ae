"""The commit-confirmed extension: a Set that the device undoes unless it is confirmed in time.

A device has one such commit at a time, and refuses every other Set until it is settled.
Capabilities does not list extensions, and a device may ignore one that it does not know.

A commit is named after one of its lasers. A laser has one writer, so no agent can cancel another
group's commit, and yet any agent can work out the id of a commit that is in its way.
"""

import hashlib
import math
import re
import uuid
from collections.abc import Callable, Iterable

from google.protobuf.duration_pb2 import Duration
from grpc import StatusCode

from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.requests import Spelling, set_request
from supertune_drivers._gnmi.session import GnmiSession
from supertune_drivers._gnmi.settings import GnmiSettings

# For a device that does not list its lasers. It may be any agent's, so it is never cancelled.
SHARED_ID = "supertune"
# Field numbers in gnmi_ext.proto. pygnmi's stubs are older than the extension.
_EXTENSION_COMMIT, _COMMIT_ID, _COMMIT_REQUEST, _COMMIT_CONFIRM, _ROLLBACK_DURATION = 4, 1, 2, 3, 1
_COMMIT_CANCEL = 4
# How a device says that it has no commit of that id.
_NO_SUCH_COMMIT = (
    StatusCode.FAILED_PRECONDITION,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.NOT_FOUND,
)
_SAYS_NO_SUCH_COMMIT = re.compile(
    r"\bno (\w+ ){0,2}(commit|confirm)|not (waiting|found|match)|mismatch|(wrong|unknown).* id\b",
    re.IGNORECASE,
)
_NAMES_COMMIT = re.compile(r"commit|confirm", re.IGNORECASE)
_SAYS_WAITING = re.compile(r"progress|pending|on.?going|waiting|confirm", re.IGNORECASE)
_LOCKED = re.compile(r"\block|\bbusy", re.IGNORECASE)
_NAMES_EXTENSION = re.compile(r"extension.*(support|unknown)|(support|unknown).*extension", re.I)
_NAMES_DURATION = re.compile(r"duration|(rollback|confirm\w*).time", re.IGNORECASE)


class Commits:
    """Its methods raise RpcError."""

    def __init__(self, settings: GnmiSettings) -> None:
        self._settings = settings
        self.is_supported: bool | None = None if settings.confirmed_commit else False
        # The channels in our commit, if one may be waiting, and its id.
        self.waiting: set[str] = set()
        self.waiting_id = SHARED_ID
        # Another agent that was in the way is likely to be so again.
        self._last_met = SHARED_ID
        self._has_failed = False

    async def detect(self, session: GnmiSession, check: Callable[[], None]) -> bool:
        """Ask once. The device must just have answered a Get, so that an outage is no answer."""
        if self.is_supported is None:
            try:
                has_it = await self._objects(session, check)
            except RpcError as error:
                # A device that hangs or hangs up at the question must not be left without writes.
                if _LOCKED.search(error.details) and not error.lost:
                    raise
                if not self._has_failed:
                    self._has_failed = True
                    raise
                has_it = False
            if has_it:
                self.is_supported = True
                session.habits.tell("the device has commit-confirmed, so moves use it")
            else:
                self.give_up(session)
        return bool(self.is_supported)

    async def _objects(self, session: GnmiSession, check: Callable[[], None]) -> bool:
        """Confirm a commit that does not exist. Only a device that has the extension objects."""
        error = await self._refusal(session, check, _confirmation(f"{SHARED_ID}-{uuid.uuid4()}"))
        if error is None or error.code == StatusCode.UNIMPLEMENTED or rejects_extension(error):
            return False
        if error.code not in _NO_SUCH_COMMIT and not _NAMES_COMMIT.search(error.details):
            return False
        # It may object to any empty Set, with words such as "nothing to commit".
        plain = await self._refusal(session, check, b"")
        if plain is None or plain.args != error.args:
            return bool(error.code != StatusCode.PERMISSION_DENIED)
        return _names_waiting_commit(plain)

    async def _refusal(
        self, session: GnmiSession, check: Callable[[], None], extension: bytes
    ) -> RpcError | None:
        """How the device refuses an empty Set. Raises a failure that may pass."""
        check()
        try:
            await self._send(session, extension)
        except RpcError as error:
            is_locked = _LOCKED.search(error.details) and not _names_waiting_commit(error)
            if error.exhausted or is_locked or not error.rejects_request:
                raise
            return error.detached()
        return None

    def give_up(self, session: GnmiSession) -> None:
        self.is_supported, self.waiting = False, set()
        session.habits.tell("the device has no commit-confirmed, so it will undo no move by itself")

    async def keep_own(self, session: GnmiSession, check: Callable[[], None]) -> None:
        await self._confirm(session, check, self.waiting_id)
        self.waiting = set()

    async def keep_other(
        self, session: GnmiSession, check: Callable[[], None], lasers: Iterable[str]
    ) -> bool:
        """Keep another agent's commit, if it is named after one of these. Whether there was one."""
        ids = {SHARED_ID, *map(commit_id, lasers)} - ({self.waiting_id} if self.waiting else set())
        for each in sorted(ids, key=lambda each: (each != self._last_met, each)):
            if await self._confirm(session, check, each):
                self._last_met = each
                return True
        return False

    async def cancel(self, session: GnmiSession) -> None:
        await self._send(session, _extension(self.waiting_id, _field(_COMMIT_CANCEL, b"")))
        self.waiting = set()

    async def _confirm(self, session: GnmiSession, check: Callable[[], None], name: str) -> bool:
        """Whether a commit of this id was waiting."""
        check()
        try:
            await self._send(session, _confirmation(name))
        except RpcError as error:
            says_so = error.rejects_spelling and _SAYS_NO_SUCH_COMMIT.search(error.details)
            if says_so or (error.code in _NO_SUCH_COMMIT and not _LOCKED.search(error.details)):
                return False
            raise
        return True

    async def _send(self, session: GnmiSession, extension: bytes) -> None:
        await session.set(set_request(self._settings, [], Spelling()), extension)


def commit_id(laser: str) -> str:
    """A digest, since a device may limit the length of an id, or its characters."""
    return f"{SHARED_ID}-{hashlib.sha256(laser.encode()).hexdigest()[:12]}"


def commit_extension(name: str, undo_after_s: float) -> bytes:
    duration = Duration(seconds=max(math.ceil(undo_after_s), 1)).SerializeToString()
    return _extension(name, _field(_COMMIT_REQUEST, _field(_ROLLBACK_DURATION, duration)))


def rejects_extension(error: RpcError) -> bool:
    """Whether a Set was refused for the extension, or for the time that it asks for."""
    names_duration = error.permanent and _NAMES_DURATION.search(error.details)
    if names_duration and not may_await_commit(error):
        return True
    return error.refused and bool(_NAMES_EXTENSION.search(error.details))


def may_await_commit(error: RpcError) -> bool:
    """Whether a Set may have been refused because a commit waits for its confirmation."""
    if error.code == StatusCode.FAILED_PRECONDITION and not _LOCKED.search(error.details):
        return True
    return _names_waiting_commit(error)


def _names_waiting_commit(error: RpcError) -> bool:
    is_held = error.code in (StatusCode.FAILED_PRECONDITION, StatusCode.ABORTED)
    return is_held and all(each.search(error.details) for each in (_NAMES_COMMIT, _SAYS_WAITING))


def _confirmation(name: str) -> bytes:
    return _extension(name, _field(_COMMIT_CONFIRM, b""))


def _extension(name: str, action: bytes) -> bytes:
    return _field(_EXTENSION_COMMIT, _field(_COMMIT_ID, name.encode()) + action)


def _field(number: int, content: bytes) -> bytes:
    """A length-delimited protobuf field. Ours are all short enough for a length of one byte."""
    assert len(content) < 0x80
    return bytes([number << 3 | 2, len(content)]) + content
