"""One agent for each superchannel and laser of a `state_dir`, by locks that die with it."""

import asyncio
import fcntl
import getpass
import hashlib
import os
import socket
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from supertune._model.state import GroupState
from supertune._store.claim import Claim, JournalError, parse_state
from supertune._store.database import Database
from supertune_common.errors import RetryableError

# No superchannel's name holds this character.
_LASER = "\0"


def who_am_i() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = f"uid {os.getuid()}"
    return f"{user}@{socket.gethostname()}"


class LocalClaims:
    """Locks one byte of one file for each thing held, so thousands cost one descriptor."""

    def __init__(self, database: Database, command: str) -> None:
        self._database = database
        since = datetime.now(UTC).isoformat(timespec="seconds")
        self._holder = f"`supertune {command}`, pid {os.getpid()}, {who_am_i()}, since {since}"
        self._lasers: set[str] = set()
        self._file: int | None = None
        if database.path:
            path = database.path.with_suffix(".lock")
            try:
                self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o640)
            except OSError as error:
                raise JournalError(
                    f"cannot open {path} ({error.strerror}); check state_dir"
                ) from None

    def claim(self, name: str) -> Claim:
        """Take the superchannel, or say who has it. Blocks on the disk."""
        try:
            self._lock(name, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise RetryableError(
                f"superchannel {name!r} is held by {self._stored(name)[0] or 'another agent'}; "
                "stop that agent, or ask it with `supertune trigger`"
            ) from None
        try:
            body = self._stored(name)[1]
            place = f"the record of {name!r} in {self._database.path}"
            state = parse_state(body, place) if body else GroupState()
            self.save(name, state)
        except JournalError:
            self.unlock(name)
            raise
        return _LocalClaim(self, name, state)

    def hold_lasers(self, lasers: Mapping[str, str]) -> None:
        """Hold just these, each for a superchannel, or raise and change nothing.

        Another file may have other names for the same lasers, which `claim` would let pass.
        """
        wanted = sorted(lasers.keys() - self._lasers)
        try:
            for laser in wanted:
                self._take_laser(laser, lasers[laser])
            with self._database.transaction() as connection:
                rows = [(laser, name, self._holder) for laser, name in lasers.items()]
                connection.executemany("INSERT OR REPLACE INTO laser_holders VALUES (?,?,?)", rows)
        except (RetryableError, JournalError):
            self._free_lasers(wanted)
            raise
        self._free_lasers(self._lasers - lasers.keys())
        self._lasers = set(lasers)

    def save(self, name: str, state: GroupState) -> None:
        with self._database.transaction() as connection:
            row = (name, self._holder, state.model_dump_json())
            connection.execute("INSERT OR REPLACE INTO standings VALUES (?,?,?)", row)

    def unlock(self, name: str) -> None:
        self._lock(name, fcntl.LOCK_UN)

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _take_laser(self, laser: str, name: str) -> None:
        try:
            self._lock(_LASER + laser, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            with self._database.transaction() as connection:
                query = "SELECT holder, superchannel FROM laser_holders WHERE laser = ?"
                row = connection.execute(query, (laser,)).fetchone()
            rival = f"{row[0]}, for {row[1]!r}" if row else "another agent"
            raise RetryableError(
                f"superchannel {name!r} needs {laser}, which is held by {rival}; stop that "
                "agent. Different devices need different names"
            ) from None

    def _free_lasers(self, lasers: Iterable[str]) -> None:
        for laser in lasers:
            self._lock(_LASER + laser, fcntl.LOCK_UN)

    def _stored(self, name: str) -> tuple[str | None, str | None]:
        with self._database.transaction() as connection:
            query = "SELECT holder, body FROM standings WHERE superchannel = ?"
            return connection.execute(query, (name,)).fetchone() or (None, None)

    def _lock(self, name: str, operation: int) -> None:
        if self._file is not None:
            offset = int.from_bytes(hashlib.sha256(name.encode()).digest()[:7])
            fcntl.lockf(self._file, operation, 1, offset)


class _LocalClaim(Claim):
    def __init__(self, claims: LocalClaims, name: str, state: GroupState) -> None:
        super().__init__(state)
        self._claims, self._name = claims, name

    def check(self) -> None:
        """The lock lasts as long as the process does."""

    async def release(self) -> None:
        self._claims.unlock(self._name)

    async def _save(self, state: GroupState) -> None:
        await asyncio.to_thread(self._claims.save, self._name, state)


class MemoryClaim(Claim):
    """For simulated lasers, which start afresh with each process."""

    def __init__(self) -> None:
        super().__init__(GroupState())

    def check(self) -> None:
        """Nobody else can reach them."""

    async def release(self) -> None:
        """Nothing is held."""

    async def _save(self, state: GroupState) -> None:
        """Nothing outlives the process."""
