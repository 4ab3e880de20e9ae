"""One agent for each superchannel and laser of a `state_dir`, by locks that die with it."""

import asyncio
import fcntl
import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime

import structlog

from supertune._config.root import Config
from supertune._model.actor import who_am_i
from supertune._model.state import GroupState
from supertune._store.claim import Claim, JournalError, cure_for_held, parse_state
from supertune._store.database import Database
from supertune._store.regroup import regroup
from supertune_common.errors import RetryableError

_log = structlog.get_logger(__name__)

# No superchannel's name holds this character.
_LASER = "\0"


class LocalClaims:
    """Locks one byte of one file for each thing held, so thousands cost one descriptor."""

    def __init__(self, database: Database, command: str) -> None:
        self._database, self._command = database, command
        since = datetime.now(UTC).isoformat(timespec="seconds")
        self._holder = f"`supertune {command}`, pid {os.getpid()}, {who_am_i()}, since {since}"
        self._lasers: set[str] = set()
        self._claims: dict[str, Claim] = {}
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
                f"{cure_for_held(self._command)}"
            ) from None
        try:
            state = self._parse(name, self._stored(name)[1])
        except JournalError:
            self.unlock(name)
            raise
        # This only names the holder, and an agent on a full disk may have lasers to walk back.
        with suppress(JournalError):
            self.save({name: state})
        claim = self._claims[name] = _LocalClaim(self, name, state)
        return claim

    def follow_lasers(self, config: Config) -> None:
        """Move states to the groups that now have their lasers. No claim may be in use."""
        states = self._states() | {name: claim.state for name, claim in self._claims.items()}
        with ExitStack() as borrowed:
            # Another agent's record is neither taken nor changed.
            others = regroup(states, config).keys() - self._claims.keys()
            taken = {name for name in others if not self._borrow(name, borrowed)}
            states = {name: state for name, state in states.items() if name not in taken}
            changed = {n: s for n, s in regroup(states, config).items() if n not in taken}
            for name in changed.keys() & self._claims.keys():
                self._claims[name].state = changed[name]
            with suppress(JournalError):
                self.save(changed)
        for name, state in (states | changed).items():
            if state.unfinished_run and name not in config.groups:
                why = "no superchannel in the file has its lasers, so they stay where they are"
                _log.warning(
                    "not walked back", superchannel=name, run=state.unfinished_run, why=why
                )
            lasers = config.groups[name].lasers if name in config.groups else ()
            devices = {laser.port.device for laser in lasers}
            if ports := [str(port) for port in state.disabled if port.device not in devices]:
                _log.error("left disabled, and in no superchannel; enable by hand", ports=ports)

    def hold_lasers(self, lasers: Mapping[str, str]) -> None:
        """Hold just these, each for a superchannel, or raise and change nothing.

        Another file may have other names for the same lasers, which `claim` would let pass.
        """
        wanted = sorted(lasers.keys() - self._lasers)
        try:
            for laser in wanted:
                self._take_laser(laser, lasers[laser])
            with suppress(JournalError), self._database.transaction() as connection:
                rows = [(laser, name, self._holder) for laser, name in lasers.items()]
                connection.executemany("INSERT OR REPLACE INTO laser_holders VALUES (?,?,?)", rows)
        except (RetryableError, JournalError):
            self._free_lasers(wanted)
            raise
        self._free_lasers(self._lasers - lasers.keys())
        self._lasers = set(lasers)

    def save(self, states: Mapping[str, GroupState]) -> None:
        rows = [(name, self._holder, state.model_dump_json()) for name, state in states.items()]
        with self._database.transaction() as connection:
            connection.executemany("INSERT OR REPLACE INTO standings VALUES (?,?,?)", rows)

    def unlock(self, name: str) -> None:
        self._claims.pop(name, None)
        self._lock(name, fcntl.LOCK_UN)

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _borrow(self, name: str, stack: ExitStack) -> bool:
        try:
            self._lock(name, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
        stack.callback(self.unlock, name)
        return True

    def _parse(self, name: str, body: str | None) -> GroupState:
        place = f"the record of {name!r} in {self._database.path}"
        return parse_state(body, place) if body else GroupState()

    def _states(self) -> dict[str, GroupState]:
        with self._database.transaction() as connection:
            rows = connection.execute("SELECT superchannel, body FROM standings").fetchall()
        states = {}
        for name, body in rows:
            # One that cannot be read is for its own claim to report.
            with suppress(JournalError):
                states[name] = self._parse(name, body)
        return states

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
        await asyncio.to_thread(self._claims.save, {self._name: state})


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
