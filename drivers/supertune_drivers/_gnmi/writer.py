"""Moves and confirms a device's lasers. One call at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from grpc import StatusCode

from supertune_common.errors import (
    ForeignChangeError,
    OutcomeUnknownError,
    RetryableError,
    SupertuneError,
)
from supertune_drivers._contract import Write
from supertune_drivers._decoding import PayloadError
from supertune_drivers._gnmi.commits import (
    SHARED_ID,
    Commits,
    commit_extension,
    commit_id,
    may_await_commit,
    rejects_extension,
)
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.reader import LaserReading, Reader
from supertune_drivers._gnmi.requests import Spelling, set_request
from supertune_drivers._gnmi.session import GnmiSession
from supertune_drivers._gnmi.settings import GnmiSettings
from supertune_drivers._laser_settings import (
    SettingKey,
    channels_of,
    expected_of,
    in_safe_order,
    keys_of,
    on_channels,
    targets_of,
)
from supertune_drivers._profiles import LeafChange

_Lasers = Mapping[SettingKey, LaserReading]


class _UnconfirmedMove(NamedTuple):
    before: float
    after: float


class Writer:
    """What the device would undo is never more than one write.

    Each write first keeps the one before, even if that was another group's: a commit that waits
    blocks every Set, and waiting for it could hold up a way back.
    """

    def __init__(self, label: str, settings: GnmiSettings, reader: Reader) -> None:
        self._label, self._settings, self._reader = label, settings, reader
        self._commits = Commits(settings)
        # The moves that the caller has yet to confirm, whatever has become of their commit.
        self._moves: dict[SettingKey, _UnconfirmedMove] = {}
        # Those of them that are in our last commit.
        self._last: list[SettingKey] = []
        # Every laser of the device before that commit, which is what a cancel restores.
        self._restored: dict[SettingKey, float] = {}

    async def write(self, session: GnmiSession, write: Write) -> None:
        await self._in_turn(session, write, partial(self._read_and_set, session, write))

    async def switch(
        self, session: GnmiSession, changes: Sequence[LeafChange], check_permit: Callable[[], None]
    ) -> None:
        """Disable or enable ports, in a Set that the device never undoes."""
        write = Write({}, check_permit=check_permit)
        await self._in_turn(session, write, partial(self._set, session, write, changes, b""))

    async def _in_turn(
        self, session: GnmiSession, write: Write, send: Callable[[], Awaitable[object]]
    ) -> None:
        """Once no commit is in the way."""
        try:
            if self._commits.waiting:
                await self._commits.keep_own(session, write.check_permit)
        except RpcError as error:
            # Words that we do not know must not bar the way back. If it still waits, the Set fails.
            if error.lost:
                raise self._unsent(error) from None
        for is_last in (False, True):
            try:
                await send()
                return
            except RpcError as error:
                if not await self._is_held_by_commit(session, error, write):
                    raise
                if is_last or not await self._make_way(session, write):
                    cure = "somebody else's commit may be waiting for its confirmation"
                    raise RetryableError(str(error.as_error(self._label, cure))) from None

    async def confirm(self, session: GnmiSession, channels: Collection[str]) -> None:
        commits, moves = self._commits, on_channels(self._moves, channels)
        if not commits.waiting.isdisjoint(channels):
            await commits.keep_own(session, _permitted)
        elif not moves and await self._detect(session, keys_of(channels)):
            # An earlier agent may have left a commit of these channels.
            lasers = map(self._settings.model.own_name, channels)
            await commits.keep_other(session, _permitted, lasers)
        found = await self._reader.lasers(session, moves)
        for key in moves:
            del self._moves[key]
        if late := [key for key, move in moves.items() if found[key].value != move.after]:
            raise self._not_kept(late)

    def is_reverse(self, write: Write) -> bool:
        """Whether this write takes back just the commit that may be waiting."""
        waiting = on_channels(self._moves, self._commits.waiting)
        back = {key: move.before for key, move in waiting.items() if key in self._last}
        is_surely_ours = self._commits.waiting_id != SHARED_ID
        return is_surely_ours and bool(back) and back == targets_of(write)

    async def undo(self, session: GnmiSession, write: Write) -> bool:
        """Cancel that commit. Whether the lasers are back."""
        write.check_permit()
        if not self.is_reverse(write):
            return False
        # A cancel restores the whole device, which somebody may have changed by other means.
        left = {key: self._moves[key].after for key in targets_of(write)} | expected_of(write)
        expected = self._restored | {self._reader.own_key(k): value for k, value in left.items()}
        if await self._reader.all_values(session) != expected:
            return False
        write.check_permit()
        try:
            await self._commits.cancel(session)
        except RpcError as error:
            if error.refused:
                return False
        # Also after a cancel that got no answer: an ordinary write can follow that.
        if not (found := await self._reader.all_values(session)):
            raise OutcomeUnknownError(f"{self._label}: a cancelled move could not be read back")
        if found != self._restored:
            return False
        for key in targets_of(write):
            del self._moves[key]
        return True

    def has_nothing_to_confirm(self, channels: Collection[str]) -> bool:
        return self._commits.is_supported is False and not on_channels(self._moves, channels)

    async def _detect(
        self,
        session: GnmiSession,
        keys: Collection[SettingKey],
        check_permit: Callable[[], None] = lambda: None,
    ) -> bool:
        if self._commits.is_supported is None:
            check_permit()
            await self._reader.lasers(session, keys)
        try:
            return await self._commits.detect(session, check_permit)
        except RpcError as error:
            raise self._unsent(error) from None

    async def _is_held_by_commit(self, session: GnmiSession, error: RpcError, write: Write) -> bool:
        if error.call != "Set" or not may_await_commit(error):
            return False
        return await self._detect(session, targets_of(write), write.check_permit)

    async def _make_way(self, session: GnmiSession, write: Write) -> bool:
        """Keep the commit that waits, if it is an agent's. Whether it was."""
        lasers = channels_of(await self._reader.all_values(session))
        try:
            return await self._commits.keep_other(session, write.check_permit, lasers)
        except RpcError as error:
            raise self._unsent(error) from None

    async def _read_and_set(self, session: GnmiSession, write: Write) -> None:
        extension, targets, commits = b"", targets_of(write), self._commits
        new_id, restored = SHARED_ID, {}
        if write.undo_after_s and await self._detect(session, targets, write.check_permit):
            restored = await self._reader.all_values(session)
            if (first := self._reader.own_key(min(targets))) in restored:
                new_id = commit_id(first.channel)
            extension = commit_extension(new_id, write.undo_after_s)

        def note() -> None:
            for key, value in targets.items():
                self._moves.pop(key, None)
                if extension:
                    self._moves[key] = _UnconfirmedMove(found[key].value, value)
            if extension:
                commits.waiting, commits.waiting_id = set(channels_of(targets)), new_id
                self._last, self._restored = list(targets), restored

        # An update creates what is missing, so the channels must be seen to exist.
        # gNMI has no lock: another writer can still slip in between this and the Set.
        write.check_permit()
        expected = expected_of(write)
        found = await self._reader.lasers(session, targets | expected)
        for key, value in expected.items():
            self._compare(key, value, found[key].value)
        changes = self._settings.model.edit(
            in_safe_order(targets, {key: each.value for key, each in found.items()}),
            {key: each.base_mhz for key, each in found.items()},
        )
        try:
            extension = await self._set(session, write, changes, extension)
        except asyncio.CancelledError:
            note()
            raise
        except RpcError as error:
            if error.refused and not (doubt := await self._doubt(session, error, found)):
                raise
            note()
            if error.refused:
                raise OutcomeUnknownError(f"{error.as_error(self._label)}; {doubt}") from None
            raise
        note()

    async def _set(
        self, session: GnmiSession, write: Write, changes: Sequence[LeafChange], extension: bytes
    ) -> bytes:
        """Returns the extension, if it went with the Set."""
        habits = session.habits
        styles, encodings = habits.styles("Set", changes[0].steps), habits.encodings("Set")
        first_refusal: RpcError | None = None
        while True:
            write.check_permit()
            spelling = Spelling(styles[0], encodings[0])
            try:
                await session.set(set_request(self._settings, changes, spelling), extension)
            except RpcError as error:
                is_unimplemented = error.code == StatusCode.UNIMPLEMENTED
                if extension and rejects_extension(error):
                    extension = b""
                elif error.rejects_path and len(styles) > 1 and not may_await_commit(error):
                    first_refusal = first_refusal or error.detached()
                    del styles[0]
                elif error.rejects_encoding and len(encodings) > 1:
                    del encodings[0]
                elif extension and is_unimplemented:
                    extension, encodings = b"", habits.encodings("Set")
                else:
                    raise ((error.rejects_path and first_refusal) or error).detached() from None
                continue
            habits.worked("Set", [change.steps for change in changes], spelling)
            if write.undo_after_s and self._commits.is_supported and not extension:
                self._commits.give_up(session)
            return extension

    def _compare(self, key: SettingKey, expected: float, found: float) -> None:
        if found == expected:
            return
        if self._moves.get(key) == (found, expected):
            raise self._not_kept([key])
        raise ForeignChangeError(
            f"{self._label}: {key.channel!r} is at {key.show(found)}, not at {key.show(expected)} "
            "where it was left; somebody else changed it"
        )

    async def _doubt(self, session: GnmiSession, refusal: RpcError, before: _Lasers) -> str:
        """A refused Set must be rolled back whole, but a simple device stops where it failed."""
        with suppress(RpcError, PayloadError, SupertuneError):
            now = await self._reader.lasers(session, before)
            changed = (key for key in before if now[key] != before[key])
            return next((f"a {key.noun} changed all the same" for key in changed), "")
        # gRPC itself gives this code to a call that was cut off, or whose reply was too large.
        return "it may have been applied" if refusal.exhausted else ""

    def _unsent(self, error: RpcError) -> RpcError:
        """A Set that only confirms moves no laser, whatever becomes of it."""
        return RpcError("commit confirmation", error.code, error.details)

    def _not_kept(self, keys: Collection[SettingKey]) -> OutcomeUnknownError:
        names = channels_of(keys)
        return OutcomeUnknownError(
            f"{self._label}: the last move of {', '.join(map(repr, names))} was not kept: the "
            "device undoes a move whose time runs out before it is confirmed"
        )


def _permitted() -> None:
    """The caller of `confirm` checks its own permit."""
