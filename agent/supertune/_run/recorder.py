"""Writes one run into the journal and the log as it happens, and tells its listeners."""

import asyncio
import secrets
from collections.abc import Callable
from typing import Any, Literal

import structlog

from supertune._model.group import Group
from supertune._model.records import Edit, Origin, RunRecord, RunSummary
from supertune._model.result import Result, TracePoint
from supertune._store.claim import JournalError
from supertune._store.journal import Journal

_log = structlog.get_logger(__name__)

Kind = Literal["optimize", "rollback", "recovery", "commission"]
# Gets the run so far, with each measurement, each finished write, and the record at its end.
RunListener = Callable[[RunRecord, TracePoint | Edit | RunRecord], None]


class RunRecorder:
    """Only `begin` and `intend` raise, since a failing disk must never stop the way back."""

    def __init__(
        self,
        journal: Journal,
        now: Callable[[], float],
        follow: RunListener,
        group: Group,
        *,
        superchannel: str,
        kind: Kind,
        origin: Origin,
        simulated: bool,
    ) -> None:
        self._journal, self._follow, self._group = journal, follow, group
        self.now = now
        self.summary = RunSummary(
            id=f"{'sim' if simulated else 'run'}-{secrets.token_hex(5)}",
            superchannel=superchannel,
            kind=kind,
            origin=origin,
            simulated=simulated,
            started_at=now(),
        )
        self._trace: list[TracePoint] = []
        self._writes: list[Edit] = []

    def record(self, result: Result | None = None) -> RunRecord:
        """The run so far."""
        return RunRecord(
            **dict(self.summary),
            group=self._group,
            writes=list(self._writes),
            trace=list(self._trace),
            result=result,
        )

    async def begin(self) -> None:
        if self.summary.kind == "recovery":
            await self._try(self._journal.begin_run, self.summary, self._group)
        else:
            await asyncio.to_thread(self._journal.begin_run, self.summary, self._group)

    async def measured(self, point: TracePoint) -> None:
        self._trace.append(point)
        await self._try(self._journal.add_measurement, self.summary.id, point)
        self._tell(point)

    async def intend(self, edit: Edit) -> int:
        return await asyncio.to_thread(self._journal.add_write, self.summary.id, edit)

    async def wrote(self, number: int | None, edit: Edit) -> None:
        self._writes.append(edit)
        if number is not None:
            await self._try(self._journal.settle_write, number, edit)
        self._tell(edit)

    async def end(self, result: Result) -> RunRecord:
        shown = (
            "outcome",
            "reason",
            "explanation",
            "measurements",
            "gain_db",
            "gain_uncertainty_db",
        )
        ending = {name: getattr(result, name) for name in shown}
        if result.outage_s is not None:
            ending |= {"retunes": result.retunes, "outage_s": result.outage_s}
        self.summary = self.summary.model_copy(update={"ended_at": self.now(), **ending})
        await self._try(self._journal.end_run, self.summary, result)
        record = self.record(result)
        self._tell(record)
        return record

    def _tell(self, news: TracePoint | Edit | RunRecord) -> None:
        try:
            self._follow(self.record(), news)
        except (OSError, SystemExit):
            # A closed terminal or pipe, on which rich exits. The run must still reach its end.
            self._follow = lambda run, news: None
        except Exception:
            _log.exception("cannot show the run")

    async def _try(self, store: Callable[..., object], *values: Any) -> None:
        try:
            await asyncio.to_thread(store, *values)
        except JournalError as error:
            _log.error("not recorded", why=str(error))


def log_news(run: RunRecord, news: TracePoint | Edit | RunRecord) -> None:
    log = _log.bind(simulated=True) if run.simulated else _log
    if isinstance(news, TracePoint):
        snr_db = [snr and round(snr, 3) for snr in news.snr_db]
        settings: dict[str, object] = {"frequencies_mhz": news.frequencies_mhz}
        settings |= {"powers_dbm": news.powers_dbm} if news.powers_dbm else {}
        log.info("measured", phase=news.phase, **settings, snr_db=snr_db)
    elif isinstance(news, Edit):
        unsaid = {
            "at",
            *(k for k in ("disabled", "before_dbm", "after_dbm") if not getattr(news, k)),
        }
        write = log.info if news.status == "applied" else log.warning
        write("would write" if run.simulated else "wrote", **news.model_dump(exclude=unsaid))
    else:
        end = log.warning if run.outcome == "aborted" else log.info
        gain = run.model_dump(include={"gain_db", "gain_uncertainty_db"}, exclude_none=True)
        ending = run.model_dump(include={"kind", "outcome", "reason", "explanation"})
        end("run ended", **ending, **{key: round(db, 3) for key, db in gain.items()})


def log_payloads(render: Callable[[Edit], str | None]) -> RunListener:
    """For a dry run: logs the first edit of each form in full. The rest differ only in value."""
    shown: set[object] = set()

    def follow(run: RunRecord, news: TracePoint | Edit | RunRecord) -> None:
        if isinstance(news, Edit) and news.form not in shown:
            shown.add(news.form)
            if payload := render(news):
                _log.info("would send", device=news.device, payload=payload, simulated=True)

    return follow
