"""The SQLite file: its schema, its version, and errors that say what to do."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from supertune._store.claim import JournalError

# One script for each version, applied in turn. A released one is never edited.
MIGRATIONS = (
    """
    CREATE TABLE standings (superchannel TEXT PRIMARY KEY, holder TEXT, body TEXT);
    CREATE TABLE runs (
        id TEXT PRIMARY KEY, superchannel TEXT NOT NULL, started_at REAL NOT NULL, ended_at REAL,
        summary TEXT NOT NULL, layout TEXT NOT NULL, result TEXT
    );
    CREATE INDEX runs_by_superchannel ON runs (superchannel, started_at);
    CREATE INDEX runs_by_time ON runs (started_at);
    CREATE TABLE writes (
        id INTEGER PRIMARY KEY, run TEXT NOT NULL REFERENCES runs ON DELETE CASCADE,
        body TEXT NOT NULL
    );
    CREATE INDEX writes_by_run ON writes (run);
    CREATE TABLE measurements (
        id INTEGER PRIMARY KEY, run TEXT NOT NULL REFERENCES runs ON DELETE CASCADE,
        body TEXT NOT NULL
    );
    CREATE INDEX measurements_by_run ON measurements (run);
    CREATE TABLE notices (
        id INTEGER PRIMARY KEY, superchannel TEXT NOT NULL, at REAL NOT NULL, body TEXT NOT NULL
    );
    CREATE INDEX notices_by_superchannel ON notices (superchannel, id);
    """,
    "CREATE TABLE laser_holders (laser TEXT PRIMARY KEY, superchannel TEXT, holder TEXT)",
    # The tables stay. Bodies from here on hold groups, and earlier ones are converted when read.
    "",
)
_DAMAGED = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")


class Database:
    """One connection that any thread may use, one at a time. `path` None keeps it in memory."""

    def __init__(self, path: Path | None, *, read_only: bool = False) -> None:
        self.path = path
        self._turn = threading.Lock()
        with self._explained():
            if path and not read_only:
                path.parent.mkdir(parents=True, exist_ok=True, mode=0o750)
            address = (
                f"{path.absolute().as_uri()}?mode={'ro' if read_only else 'rwc'}" if path else ""
            )
            try:
                self._connect(address or ":memory:", read_only, "NORMAL")
            except sqlite3.OperationalError as error:
                if read_only or not error.sqlite_errorname.startswith("SQLITE_IOERR_SHM"):
                    raise
                # There is no room for the index that readers share. The way back needs none.
                self._connect(address, read_only, "EXCLUSIVE")

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """On disk when the block ends, or a JournalError."""
        with self._turn, self._explained(), self._connection:
            yield self._connection

    def close(self) -> None:
        with self._turn:
            self._connection.close()

    def _connect(self, address: str, read_only: bool, locking: str) -> None:
        self._connection = sqlite3.connect(address, uri=True, timeout=10, check_same_thread=False)
        try:
            self._connection.execute(f"PRAGMA locking_mode = {locking}")
            self._prepare(read_only)
        except BaseException:
            self._connection.close()
            raise

    def _prepare(self, read_only: bool) -> None:
        run = self._connection.execute
        if run("PRAGMA user_version").fetchone()[0] > len(MIGRATIONS):
            raise JournalError(f"{self.path} was written by a newer supertune; upgrade this one")
        if read_only:
            return
        if run("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise self._damaged("it fails SQLite's own check")
        run("PRAGMA journal_mode = WAL")
        # The way back has to survive a power cut, not only a crash.
        run("PRAGMA synchronous = FULL")
        run("PRAGMA foreign_keys = ON")
        # An agent that starts on a full disk may have lasers to walk back.
        if run("PRAGMA user_version").fetchone()[0] == len(MIGRATIONS):
            return
        with self._connection:
            # Read again under the write lock: two agents may start on one new folder at once.
            run("BEGIN IMMEDIATE")
            for script in MIGRATIONS[run("PRAGMA user_version").fetchone()[0] :]:
                for statement in script.split(";"):
                    run(statement)
            run(f"PRAGMA user_version = {len(MIGRATIONS)}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(_DAMAGED):
                raise self._damaged(str(error)) from error
            why = getattr(error, "strerror", None) or error
            raise JournalError(
                f"cannot use the journal {self.path} ({why}); "
                "check the free space and the permissions of state_dir"
            ) from error

    def _damaged(self, why: str) -> JournalError:
        return JournalError(
            f"the journal {self.path} is corrupt ({why}); restore it from a backup, "
            "or check the lasers by hand and move it aside to start a new one"
        )
