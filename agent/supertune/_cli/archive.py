"""Reads the history: from the daemon, or from the journal's files while it is down."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from supertune._cli.remote import Remote
from supertune._http.client import DaemonDownError, superchannel_path
from supertune._model.records import Notice, RunRecord, RunSummary
from supertune._store.journal import Journal, journal_path
from supertune_common.errors import InputError, SupertuneError

T = TypeVar("T")


class Archive:
    """The files come first where there are any: they also hold what `optimize` has run.

    In a cluster the daemon comes first, since it also asks the other agents.
    """

    def __init__(self, remote: Remote) -> None:
        self._remote = remote
        paths = (journal_path(remote.state_dir, simulated=s) for s in (False, True))
        self._paths = [] if remote.url else [path for path in paths if _is_readable(path)]

    def runs(self, superchannel: str | None, limit: int) -> list[RunSummary]:
        """Newest first; simulated runs after real ones, since their clock may run ahead."""
        if self._paths and not self._is_in_fleet:
            names = self._names(superchannel)
            runs = self._gather(lambda j: [run for name in names for run in j.runs(name, limit)])
            return [*runs][:limit]
        found = self._ask("/v1/runs", superchannel=superchannel, limit=limit)
        return [RunSummary.model_validate(run) for run in found]

    def notices(self, superchannel: str | None, limit: int) -> list[Notice]:
        if self._paths and not self._is_in_fleet:
            with closing(Journal.open(self._paths[0], read_only=True)) as journal:
                names = self._names(superchannel)
                return [one for name in names for one in journal.notices(name, limit)][:limit]
        found = self._ask("/v1/notices", superchannel=superchannel, limit=limit)
        return [Notice.model_validate(notice) for notice in found]

    def run(self, run_id: str) -> RunRecord:
        """One run, by its id or `last`."""
        if record := self.find_run(run_id):
            return record
        if run_id.lower() == "last":
            raise InputError("there is no run yet; `supertune optimize` makes one")
        first = "" if self._remote.config or self._remote.url else "give -c, and "
        raise InputError(f"there is no run {run_id!r}; {first}see `supertune history`")

    def find_run(self, run_id: str) -> RunRecord | None:
        if run_id.lower() == "last":
            if not (newest := self.runs(None, 1)):
                return None
            run_id = newest[0].id
        for record in self._gather(lambda journal: [journal.run(run_id)]):
            if record:
                return record
        try:
            if run_id.replace("-", "").isalnum():
                return RunRecord.model_validate(self._remote.client.get(f"/v1/runs/{run_id}"))
        except DaemonDownError:
            if self._remote.url:
                raise
        except InputError:
            pass  # The daemon does not know it either.
        return None

    def is_tuned(self, name: str) -> bool:
        """Whether it names a superchannel or a group, which may have had no run yet."""
        if self._remote.config:
            with suppress(InputError):
                return bool(self._remote.config.pick(name))
            if not self._remote.url:
                return False
        with suppress(SupertuneError):
            return bool(self._remote.client.get(superchannel_path(name)))
        return False

    def _names(self, name: str | None) -> list[str | None]:
        """A superchannel stands for its group. Its own runs are from before it joined."""
        config = self._remote.config
        group = config.group_names.get(name, name) if config and name else name
        return list(dict.fromkeys((group, name)))

    @cached_property
    def _is_in_fleet(self) -> bool:
        config = self._remote.config
        if config and config.cluster and not config.is_simulated:
            with suppress(SupertuneError):
                return bool(self._remote.client.get("/healthz"))
        return False

    def _gather(self, read: Callable[[Journal], list[T]]) -> Iterator[T]:
        for path in self._paths:
            with closing(Journal.open(path, read_only=True)) as journal:
                yield from read(journal)

    def _ask(self, path: str, **query: object) -> list[object]:
        try:
            return list(self._remote.client.get(path, **query))
        except DaemonDownError:
            # With a configuration, no journal and no daemon only mean that nothing has run yet.
            folder = self._remote.state_dir
            is_visible = _is_readable(folder) or not os.path.lexists(folder)
            if self._remote.config and not self._remote.url and is_visible:
                return []
            raise


def _is_readable(path: Path) -> bool:
    return os.access(path, os.R_OK)
