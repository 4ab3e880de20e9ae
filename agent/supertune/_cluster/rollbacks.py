"""Finds the run that a rollback means, which an earlier owner may have made."""

import asyncio

from supertune._daemon.daemon import Daemon
from supertune._daemon.orders import NotFoundError, RollbackOrder
from supertune._model.group import PER_DB, Group
from supertune._model.records import RunRecord, RunSummary
from supertune._model.result import Snapshot
from supertune._model.state import GroupState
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
        last = await daemon.run(changes[0].id)
        if last.result and _is_confirmed(last.group, last.result.after, claim.state):
            return await daemon.run(gain.id)
    raise NotFoundError(
        "no agent that answers has the run which last changed these lasers; name a run, or the plan"
    )


def _is_confirmed(group: Group, end: Snapshot, state: GroupState) -> bool:
    ports, stored = group.scored_ports, state.frequencies
    powers = zip(map(state.powers.get, ports), end.powers_dbm or (), strict=False)
    return end.frequencies_mhz == [stored[p].confirmed for p in ports if p in stored] and all(
        one.confirmed == round(dbm * PER_DB) for one, dbm in powers if one and dbm is not None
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
