"""Finds the run that a rollback means, which an earlier owner may have made."""

import asyncio

from supertune._daemon.daemon import Daemon
from supertune._daemon.orders import NotFoundError, RollbackOrder
from supertune._model.records import RunRecord, RunSummary
from supertune._store.journal import Journal

_RUNS_SEARCHED = 1000


async def with_its_run(daemon: Daemon, name: str, order: RollbackOrder) -> RollbackOrder:
    """The order with its run named, and that run in this agent's journal."""
    record = await (daemon.run(order.run) if order.run else _last_gain(daemon, name))
    if record.ended_at is not None:
        await asyncio.to_thread(_file, daemon.journal, record)
    return order.model_copy(update={"run": record.id})


async def _last_gain(daemon: Daemon, name: str) -> RunRecord:
    claim = daemon.supervisors[name].controller.claim
    runs = await daemon.runs(name, _RUNS_SEARCHED)
    changes = [run for run in runs if run.outcome == "improved" or run.kind == "rollback"]
    if gain := next((run for run in changes if run.outcome == "improved"), None):
        # If the known runs do not lead to where the lasers are, a later one is missing.
        last, stored = await daemon.run(changes[0].id), claim.state.frequencies
        scored = (laser.port for laser in last.group.lasers[: last.group.scored])
        confirmed_mhz = [stored[port].confirmed for port in scored if port in stored]
        if last.result and last.result.after.frequencies_mhz == confirmed_mhz:
            return await daemon.run(gain.id)
    raise NotFoundError(
        "no agent that answers has the run which last changed these lasers; name a run, or the plan"
    )


def _file(journal: Journal, record: RunRecord) -> None:
    if journal.run(record.id) is None:
        summary = RunSummary.model_validate(record.model_dump(include={*RunSummary.model_fields}))
        journal.begin_run(summary, record.group)
        for point in record.trace:
            journal.add_measurement(record.id, point)
        for edit in record.writes:
            journal.add_write(record.id, edit)
        journal.end_run(summary, record.result)
