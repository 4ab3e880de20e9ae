"""Describes a supervisor, for the API, the page and the metrics."""

import asyncio

from supertune._control.recovery import HELD
from supertune._daemon.levels import Condition
from supertune._daemon.status import StateName, SuperchannelDetail, SuperchannelStatus
from supertune._daemon.supervisor import Supervisor
from supertune._model.group import Group
from supertune._model.records import Notice, RunRecord, RunSummary
from supertune._model.signal_sets import by_passband
from supertune._run.harm import RESUME
from supertune._store.journal import Journal

_RUNS_SHOWN, _NOTICES_SHOWN = 30, 30
_TROUBLE: dict[Condition, StateName] = {
    Condition.DARK: "dark",
    Condition.SILENT: "silent",
    Condition.LINE_FAULT: "line_fault",
}


def status_of(supervisor: Supervisor, agent: str) -> SuperchannelStatus:
    controller, monitor = supervisor.controller, supervisor.monitor
    setup, run = controller.setup, controller.run
    snr_db = monitor.levels.snr_db[: setup.group.scored]
    pairs = zip(snr_db, (receiver.min_snr_db for receiver in setup.group.receivers), strict=False)
    margins = [snr - floor for snr, floor in pairs if snr is not None and floor is not None]
    at = controller.position(run) if run else controller.setpoints
    level_db, newest_at = monitor.reference_db, monitor.levels.newest_at
    age_s = None if newest_at is None else asyncio.get_running_loop().time() - newest_at
    state, message = _state(supervisor)
    directions = {name: list(signals) for name, signals in setup.group.directions.items()}
    required_db = setup.group.goal.required_snr_db
    return SuperchannelStatus(
        name=supervisor.name,
        agent=agent,
        state=state,
        message=message,
        writable=not setup.refusal,
        frequencies_mhz=list(at[: setup.group.scored]) if at else None,
        powers_dbm=setup.group.scored_dbm(at)
        if at and len(at) == len(setup.group.owners)
        else None,
        snr_db=list(snr_db),
        level_db=list(level_db) if level_db else None,
        margin_db=min(margins) if margins and None not in snr_db else None,
        sampled_at=None if age_s is None else setup.now() - age_s,
        pause=controller.pause,
        stop=controller.claim.state.stop,
        foreign_change=controller.claim.state.foreign_change,
        pending=supervisor.pending,
        next_scheduled_at=monitor.schedule.next_scheduled_at,
        phase=run.machine.state if run else None,
        current_run=run.recorder.summary if run else None,
        last_run=supervisor.last_run,
        directions=directions if len(directions) > 1 else {},
        superchannels=_members(setup.group),
        required_snr_db=list(required_db) if any(required_db) else [],
    )


def _members(group: Group) -> dict[str, list[int]]:
    members: dict[str, list[int]] = {}
    for passband, ones in by_passband(group) if group.is_network else ():
        members.setdefault(passband.name, []).extend(ones.signals)
    return members


def _state(supervisor: Supervisor) -> tuple[StateName, str]:
    """The most pressing thing that is true."""
    controller, finding = supervisor.controller, supervisor.monitor.finding
    state = controller.claim.state
    if controller.run:
        origin = controller.run.recorder.summary.origin
        return "running", f"{origin.trigger}: {origin.detail or origin.actor}{origin.extent}"
    if state.foreign_change:
        return "held", f"{state.foreign_change.reason}; `supertune resume` goes on from there"
    if state.is_left_out_of_service:
        return "held", supervisor.problem or f"run {state.unfinished_run} is unfinished: {HELD}"
    if state.unfinished_run and supervisor.has_started:
        why = supervisor.problem or (supervisor.last_run and supervisor.last_run.explanation) or ""
        return "stranded", f"run {state.unfinished_run} is not yet walked back. {why}"
    if supervisor.problem:
        return "error", supervisor.problem
    if finding.condition in _TROUBLE:
        return _TROUBLE[finding.condition], finding.text
    if state.stop:
        return "held", f"{state.stop.reason}; {RESUME}"
    if pause := controller.pause:
        return "paused", f"by {pause.author}: {pause.reason}"
    if pending := supervisor.pending:
        text = f"{pending.trigger} waits for {supervisor.obstacle() or 'the devices'}"
        return "waiting", _with_warnings(text, supervisor)
    if not supervisor.has_started or None in supervisor.monitor.levels.snr_db:
        return "starting", ""
    return "idle", _with_warnings(finding.text, supervisor)


def _with_warnings(text: str, supervisor: Supervisor) -> str:
    return ". ".join(filter(None, (text, *supervisor.monitor.warnings())))


async def detail_of(supervisor: Supervisor, agent: str) -> SuperchannelDetail:
    controller, chart = supervisor.controller, supervisor.monitor.chart
    runs, notices, records = await asyncio.to_thread(_history, controller.journal, supervisor.name)
    diagnoses = (one.result.diagnosis for one in records if one.result and not one.group.labels)
    return SuperchannelDetail(
        status=status_of(supervisor, agent),
        group=controller.setup.group,
        readings=chart.readings(),
        moves=chart.moves(),
        run=controller.run.recorder.record() if controller.run else next(iter(records), None),
        diagnosis=next(filter(None, diagnoses), None),
        runs=runs,
        notices=notices,
    )


def _history(journal: Journal, name: str) -> tuple[list[RunSummary], list[Notice], list[RunRecord]]:
    """With the whole records of the last run, and of the last search that went to its end."""
    runs = journal.runs(name, _RUNS_SHOWN)
    ended = (run for run in runs if run.outcome in ("improved", "unchanged"))
    searches = [run for run in ended if run.kind == "optimize" and not run.origin.superchannels]
    records = map(journal.run, dict.fromkeys(run.id for run in (*runs[:1], *searches[:1])))
    return runs, journal.notices(name, _NOTICES_SHOWN), [record for record in records if record]
