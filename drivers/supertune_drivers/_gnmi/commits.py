"""The commit-confirmed extension: a Set that the device undoes unless it is confirmed in time.

A device has one such commit at a time, and refuses every other Set until it is settled.
Capabilities does not list extensions, and a device may ignore one that it does not know.
"""

import math
import re
import uuid
from collections.abc import Callable

from google.protobuf.duration_pb2 import Duration
from grpc import StatusCode

from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.requests import Spelling, set_request
from supertune_drivers._gnmi.session import GnmiSession
from supertune_drivers._gnmi.settings import GnmiSettings

# Every agent uses this one, so that a successor can settle what a dead agent has left.
_ID = "supertune"
# Field numbers in gnmi_ext.proto. pygnmi's stubs are older than the extension.
_EXTENSION_COMMIT, _COMMIT_ID, _COMMIT_REQUEST, _COMMIT_CONFIRM, _ROLLBACK_DURATION = 4, 1, 2, 3, 1
_COMMIT_CANCEL = 4
# How a device says that it has no commit of that id.
_NO_SUCH_COMMIT = (
    StatusCode.FAILED_PRECONDITION,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.NOT_FOUND,
)
_NAMES_COMMIT = re.compile(r"commit|confirm", re.IGNORECASE)
_LOCKED = re.compile(r"\block|\bbusy", re.IGNORECASE)
_NAMES_EXTENSION = re.compile(r"extension.*(support|unknown)|(support|unknown).*extension", re.I)


class Commits:
    """Its methods raise RpcError."""

    def __init__(self, settings: GnmiSettings) -> None:
        self._settings = settings
        self.is_supported: bool | None = None if settings.confirmed_commit else False
        # The channels in our commit, if one may be waiting. None until a Set has shown.
        self.waiting: set[str] | None = None
        self._has_timed_out = False

    async def detect(self, session: GnmiSession, check: Callable[[], None]) -> bool:
        """Confirm a commit that does not exist. Only a device that has the extension objects."""
        if self.is_supported is None:
            check()
            try:
                await self._confirm(session, f"{_ID}-{uuid.uuid4()}")
                self.give_up(session)
            except RpcError as error:
                # A device that never answers the question must not be left without writes.
                is_ignored = error.timed_out and self._has_timed_out
                self._has_timed_out = error.timed_out
                if not (error.rejects_spelling or is_ignored):
                    raise
                if _LOCKED.search(error.details):
                    return False
                objects = error.code == StatusCode.FAILED_PRECONDITION or (
                    error.code != StatusCode.UNIMPLEMENTED and _NAMES_COMMIT.search(error.details)
                )
                if objects and not rejects_extension(error):
                    self.is_supported = True
                    session.habits.tell("the device has commit-confirmed, so moves use it")
                else:
                    self.give_up(session)
        return bool(self.is_supported)

    def give_up(self, session: GnmiSession) -> None:
        self.is_supported, self.waiting = False, set()
        session.habits.tell("the device has no commit-confirmed, so it will undo no move by itself")

    async def settle(self, session: GnmiSession, check: Callable[[], None]) -> bool:
        """Keep the waiting commit, if it is an agent's. Whether there was one."""
        check()
        try:
            await self._confirm(session, _ID)
        except RpcError as error:
            if error.code not in _NO_SUCH_COMMIT or _LOCKED.search(error.details):
                raise
            self.waiting = set()
            return False
        self.waiting = set()
        return True

    async def cancel(self, session: GnmiSession) -> None:
        extension = _extension(_ID, _field(_COMMIT_CANCEL, b""))
        await session.set(set_request(self._settings, [], Spelling()), extension)
        self.waiting = set()

    async def _confirm(self, session: GnmiSession, commit_id: str) -> None:
        extension = _extension(commit_id, _field(_COMMIT_CONFIRM, b""))
        await session.set(set_request(self._settings, [], Spelling()), extension)


def commit_extension(undo_after_s: float) -> bytes:
    duration = Duration(seconds=max(math.ceil(undo_after_s), 1)).SerializeToString()
    return _extension(_ID, _field(_COMMIT_REQUEST, _field(_ROLLBACK_DURATION, duration)))


def rejects_extension(error: RpcError) -> bool:
    return error.refused and bool(_NAMES_EXTENSION.search(error.details))


def may_await_commit(error: RpcError) -> bool:
    """Whether a Set may have been refused because a commit waits for its confirmation."""
    return error.code == StatusCode.FAILED_PRECONDITION and not _LOCKED.search(error.details)


def _extension(commit_id: str, action: bytes) -> bytes:
    return _field(_EXTENSION_COMMIT, _field(_COMMIT_ID, commit_id.encode()) + action)


def _field(number: int, content: bytes) -> bytes:
    """A length-delimited protobuf field. Ours are all short enough for a length of one byte."""
    assert len(content) < 0x80
    return bytes([number << 3 | 2, len(content)]) + content
