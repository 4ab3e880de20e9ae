"""Carries states between etcd and the journal, so that either can make up for the other.

So `cluster:` can be turned on and off, and etcd can be emptied or restored from a snapshot.
"""

import asyncio
import fcntl
import os
from contextlib import suppress

import structlog

from supertune._model.state import GroupState, Hold
from supertune._store.claim import JournalError, parse_state
from supertune._store.database import Database
from supertune._store.key_value import Entry, KeyChange, KeyPrefixes, Store
from supertune._store.lineage import includes, successor
from supertune._store.mirror import Mirror
from supertune_common.errors import RetryableError

_log = structlog.get_logger(__name__)

# The holder of a copy. A lone agent puts its own name there, which marks the row as news.
_COPY = "an agent with `cluster:` on the same state_dir"
# The holder of a copy with a stop that etcd could not be told of.
_STOPPED = f"{_COPY}, with a stop to store"
_COPY_EVERY_S = 0.5


class StateSync:
    """The journal's states. While this is open, no lone agent can use the same `state_dir`."""

    def __init__(self, database: Database, agent: str) -> None:
        self._database, self._agent = database, agent
        self._file = _share_lock_file(database)
        self.states: dict[str, GroupState] = {}
        self._bodies: dict[str, str] = {}
        self._news: set[str] = set()
        self._stopped: set[str] = set()
        # Whether a copy has something that etcd lacks.
        self.is_ahead = False
        try:
            with database.transaction() as connection:
                rows = connection.execute("SELECT superchannel, holder, body FROM standings")
                for name, holder, body in rows.fetchall():
                    place = f"the record of {name!r} in {database.path}"
                    self.states[name], self._bodies[name] = parse_state(body, place), body
                    if holder == _STOPPED:
                        self._stopped.add(name)
                    elif holder != _COPY:
                        self._news.add(name)
        except JournalError:
            self.close()
            raise

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def keep_stop(self, name: str, state: GroupState) -> None:
        """A claim has ended before its stop was stored. `contribute` makes up for that."""
        self.states[name], self.is_ahead = state, True
        self._stopped.add(name)
        self._bodies.pop(name, None)

    async def contribute(
        self, store: Store, keys: KeyPrefixes, mirror: Mirror, held: set[str]
    ) -> None:
        """Give etcd what it lacks or has lost, and what this agent did while it ran alone."""
        for name in list(self.states):
            key = keys.records + name
            while state := self._due(name, key, mirror.entries.get(key), is_held=name in held):
                change = KeyChange(key, state.model_dump_json().encode())
                if await store.commit({key: mirror.revision_of(key)}, [change]):
                    self._report(name, self.states[name])
                    break
                await mirror.refresh()
            if name in self._news or name in self._stopped:
                self._news.discard(name)
                self._stopped.discard(name)
                self._bodies.pop(name, None)
        self.is_ahead = False
        await mirror.refresh()

    def _due(
        self, name: str, key: str, stored: Entry | None, *, is_held: bool
    ) -> GroupState | None:
        """What etcd should have in place of `stored`, if anything."""
        ours, is_news = self.states[name], name in self._news
        is_copy = not is_news and name not in self._stopped
        if stored is None:
            return ours if is_copy else successor(ours, ours)
        if is_copy and stored.value.decode(errors="replace") == self._bodies.get(name):
            return None
        try:
            theirs = parse_state(stored.value, f"the key {key} in etcd")
        except JournalError:
            # A damaged one is for its owner to report.
            if is_news:
                raise
            return None
        if not is_news and includes(theirs, ours):
            if is_copy or theirs.stop:
                return None
            return successor(theirs.model_copy(update={"stop": ours.stop}), theirs)
        if not is_news and includes(ours, theirs):
            # Whoever holds it has stored nothing since etcd went back, and so has moved nothing.
            return successor(ours, ours)
        merged = self._merge(ours, theirs, is_held=is_held)
        is_known = merged == theirs and includes(theirs, ours)
        return None if is_known else successor(merged, ours, theirs)

    async def follow(self, keys: KeyPrefixes, mirror: Mirror) -> None:
        changed = asyncio.Event()

        def note(news: list[str]) -> None:
            if any(key.startswith(keys.records) for key in news):
                changed.set()

        mirror.listeners.append(note)
        while True:
            changed.clear()
            await self.copy(keys, mirror)
            await asyncio.sleep(_COPY_EVERY_S)
            await changed.wait()

    async def copy(self, keys: KeyPrefixes, mirror: Mirror) -> None:
        """Bring the journal up to the mirror. etcd has the way back, so a failure stops nothing."""
        fresh = {n: self.states[n].model_dump_json() for n in self._stopped - self._bodies.keys()}
        records = mirror.under(keys.records)
        self.is_ahead |= not self.states.keys() <= records.keys()
        for name, entry in records.items():
            body = entry.value.decode(errors="replace")
            if body == self._bodies.get(name) or name in self._news or name in self._stopped:
                continue
            # A damaged one is for its owner to report.
            with suppress(JournalError):
                state = parse_state(body, name)
                if includes(state, self.states.get(name, state)):
                    self.states[name], fresh[name] = state, body
                else:
                    self.is_ahead = True
        try:
            if fresh:
                rows = [(n, _STOPPED if n in self._stopped else _COPY, b) for n, b in fresh.items()]
                await asyncio.to_thread(self._write, rows)
                self._bodies |= fresh
        except JournalError as error:
            _log.error("etcd's records were not copied to the journal", why=str(error))

    def _write(self, rows: list[tuple[str, str, str]]) -> None:
        with self._database.transaction() as connection:
            connection.executemany("INSERT OR REPLACE INTO standings VALUES (?,?,?)", rows)

    def _merge(self, ours: GroupState, theirs: GroupState, *, is_held: bool) -> GroupState:
        """No pause or hold is dropped, and a way back that cannot be taken awaits a person."""
        is_newer = (ours.last_run_at or 0) >= (theirs.last_run_at or 0)
        # Taking ours must not cost the way back of a run that only etcd knows.
        loses_nothing = not theirs.unfinished_run or ours.unfinished_run == theirs.unfinished_run
        loses_nothing = loses_nothing or self._has_recovered(theirs.unfinished_run)
        takes_ours = is_newer and loses_nothing and not is_held
        kept, other = (ours, theirs) if takes_ours else (theirs, ours)
        hold = kept.foreign_change or other.foreign_change
        if kept is theirs and ours.unfinished_run not in (None, theirs.unfinished_run):
            reason = (
                f"{self._agent} left run {ours.unfinished_run} unfinished, which etcd did not "
                f"know, and had confirmed {_homes(ours)} MHz"
            )
            hold = Hold(author="supertune", reason=reason, since=ours.last_run_at or 0.0)
        pauses = [pause for pause in (kept.pause, other.pause) if pause]
        pause = max(pauses, key=lambda pause: pause.until or float("inf"), default=None)
        return kept.model_copy(
            update={"pause": pause, "foreign_change": hold, "stop": kept.stop or other.stop}
        )

    def _has_recovered(self, run_id: str | None) -> bool:
        """Whether this agent took that run's way back up while it ran alone."""
        query = "SELECT 1 FROM runs WHERE json_extract(summary, '$.origin.detail') = ?"
        with self._database.transaction() as connection:
            return bool(connection.execute(query, (f"unfinished run {run_id}",)).fetchone())

    def _report(self, name: str, ours: GroupState) -> None:
        if ours.unfinished_run or ours.pause or ours.foreign_change or ours.stop:
            shown = ours.model_dump(include={"unfinished_run", "pause", "foreign_change", "stop"})
            _log.warning("carried over from the journal to etcd", superchannel=name, **shown)


def _homes(state: GroupState) -> list[int]:
    return [frequency.confirmed for frequency in state.frequencies.values()]


def _share_lock_file(database: Database) -> int | None:
    """A lone agent locks single bytes of this file for itself."""
    if database.path is None:
        return None
    path = database.path.with_suffix(".lock")
    try:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o640)
    except OSError as error:
        raise JournalError(f"cannot open {path} ({error.strerror}); check state_dir") from None
    try:
        fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        os.close(file)
        text = f"an agent without `cluster:` is using {path.parent}; stop it first"
        raise RetryableError(text) from None
    return file
