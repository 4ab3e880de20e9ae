"""The history: every run, trigger, write and measurement. Calls block; keep them off the loop."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import TypeAdapter, ValidationError

from supertune._model.group import Group
from supertune._model.layout import Layout
from supertune._model.reasons import Reason
from supertune._model.records import Edit, Notice, RunRecord, RunSummary
from supertune._model.result import Outcome, Result, TracePoint
from supertune._store.claim import JournalError
from supertune._store.database import Database

T = TypeVar("T")

_POINT, _RESULT = TypeAdapter(TracePoint), TypeAdapter(Result)
_SUMMARY, _GROUP = TypeAdapter(RunSummary), TypeAdapter(Group)
# Format 2 kept only the layout of a run.
_GROUP_OR_LAYOUT = TypeAdapter[Group | Layout](Group | Layout)
_EDIT, _NOTICE = TypeAdapter(Edit), TypeAdapter(Notice)
_NOTICES_PER_RUN = 10
# A longer gap between two entries is taken for a leap of the clock.
_LEAP_S = 180 * 86400.0


def journal_path(state_dir: Path, *, simulated: bool) -> Path:
    """Simulated runs have a file of their own, so that they can never feed a live one."""
    return state_dir / ("simulated.db" if simulated else "journal.db")


class Journal:
    def __init__(self, database: Database) -> None:
        self.database = database

    @classmethod
    def open(cls, path: Path | None, *, read_only: bool = False) -> Self:
        return cls(Database(path, read_only=read_only))

    def close(self) -> None:
        self.database.close()

    def begin_run(self, run: RunSummary, group: Group) -> None:
        self._write(
            "INSERT INTO runs (id, superchannel, started_at, summary, layout) VALUES (?,?,?,?,?)",
            *(run.id, run.superchannel, run.started_at),
            *(run.model_dump_json(), _GROUP.dump_json(group).decode()),
        )

    def end_run(self, run: RunSummary, result: Result | None) -> None:
        # The trace is in `measurements` already, and the memory in the state.
        body = result and _RESULT.dump_json(replace(result, trace=[], memory=None)).decode()
        self._write(
            "UPDATE runs SET ended_at = ?, summary = ?, result = ? WHERE id = ?",
            *(run.ended_at, run.model_dump_json(), body, run.id),
        )

    def add_run(self, run: RunSummary, group: Group, result: Result) -> None:
        """A run that has ended. It replaces what an earlier try has left of itself."""
        self._write("DELETE FROM runs WHERE id = ?", run.id)
        self.begin_run(run, group)
        for point in result.trace:
            self.add_measurement(run.id, point)
        self.end_run(run, result)

    def close_interrupted(self, superchannel: str, unfinished: str | None, now: float) -> None:
        """End the runs that a dead agent left open. Only the claim's holder may call it.

        The claim's `unfinished` run may have been made under another name.
        """
        query = "SELECT summary FROM runs WHERE (superchannel = ? OR id = ?) AND ended_at IS NULL"
        ending = {
            "ended_at": now,
            "outcome": Outcome.ABORTED,
            "reason": Reason.INTERRUPTED,
            "explanation": "The agent stopped before this run ended.",
        }
        for run in self._read(_SUMMARY, query, superchannel, unfinished):
            self.end_run(run.model_copy(update=ending), None)

    def add_measurement(self, run_id: str, point: TracePoint) -> None:
        body = _POINT.dump_json(point).decode()
        self._write("INSERT INTO measurements (run, body) VALUES (?,?)", run_id, body)

    def add_write(self, run_id: str, edit: Edit) -> int:
        body = edit.model_dump_json()
        return self._write("INSERT INTO writes (run, body) VALUES (?,?)", run_id, body)

    def settle_write(self, number: int, edit: Edit) -> None:
        self._write("UPDATE writes SET body = ? WHERE id = ?", edit.model_dump_json(), number)

    def add_notice(self, notice: Notice) -> None:
        self._write(
            "INSERT INTO notices (superchannel, at, body) VALUES (?,?,?)",
            *(notice.superchannel, notice.at, notice.model_dump_json()),
        )

    def time_ago(self, now: float, age_s: float) -> float:
        """The date of an entry that is `age_s` old. A leap of the clock does not count as time."""
        query = (
            "SELECT earlier, at FROM (SELECT at, lag(at) OVER (ORDER BY at) AS earlier FROM "
            "(SELECT started_at AS at FROM runs UNION SELECT at FROM notices UNION SELECT :now) "
            "WHERE at <= :now) WHERE at - earlier > :leap ORDER BY at DESC"
        )
        with self.database.transaction() as connection:
            leaps = connection.execute(query, {"now": now, "leap": _LEAP_S}).fetchall()
        date = now - age_s
        for earlier, later in leaps:
            if later > date:
                date -= later - earlier
        return date

    def prune(self, before: float, keep_runs: int) -> None:
        """Drop what is older than `before` or past the count. The states are never dropped."""
        self._write(
            "DELETE FROM runs WHERE ended_at IS NOT NULL AND (started_at < ? OR id IN "
            "(SELECT id FROM runs ORDER BY rowid DESC LIMIT -1 OFFSET ?))",
            *(before, keep_runs),
        )
        self._write(
            "DELETE FROM notices WHERE at < ? OR id <= (SELECT max(id) FROM notices) - ?",
            *(before, keep_runs * _NOTICES_PER_RUN),
        )

    def runs(self, superchannel: str | None = None, limit: int = 50) -> list[RunSummary]:
        """Newest first, by the order of their entry, which a wrong clock cannot upset."""
        where, names = _only(superchannel)
        query = f"SELECT summary FROM runs {where} ORDER BY rowid DESC LIMIT ?"
        return self._read(_SUMMARY, query, *names, limit)

    def notices(self, superchannel: str | None = None, limit: int = 50) -> list[Notice]:
        """Newest first."""
        where, names = _only(superchannel)
        query = f"SELECT body FROM notices {where} ORDER BY id DESC LIMIT ?"
        return self._read(_NOTICE, query, *names, limit)

    def run(self, run_id: str) -> RunRecord | None:
        summaries = self._read(_SUMMARY, "SELECT summary FROM runs WHERE id = ?", run_id)
        groups = self._read(_GROUP_OR_LAYOUT, "SELECT layout FROM runs WHERE id = ?", run_id)
        if not summaries or not groups:
            return None
        ended = "SELECT result FROM runs WHERE id = ? AND result IS NOT NULL"
        results = self._read(_RESULT, ended, run_id)
        parts = "SELECT body FROM {} WHERE run = ? ORDER BY id"
        return RunRecord(
            **dict(summaries[0]),
            group=groups[0].as_group() if isinstance(groups[0], Layout) else groups[0],
            writes=self._read(_EDIT, parts.format("writes"), run_id),
            trace=self._read(_POINT, parts.format("measurements"), run_id),
            result=results[0] if results else None,
        )

    def _write(self, statement: str, *values: Any) -> int:
        with self.database.transaction() as connection:
            return connection.execute(statement, values).lastrowid or 0

    def _read(self, kind: TypeAdapter[T], query: str, *values: Any) -> list[T]:
        with self.database.transaction() as connection:
            rows = connection.execute(query, values).fetchall()
        try:
            return [kind.validate_json(body) for (body,) in rows]
        except ValidationError:
            text = f"the journal {self.database.path} has a damaged entry; restore it from a backup"
            raise JournalError(text) from None


def _only(superchannel: str | None) -> tuple[str, list[str]]:
    return ("", []) if superchannel is None else ("WHERE superchannel = ?", [superchannel])
