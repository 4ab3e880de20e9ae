"""One superchannel in this agent's hands: what comes before a run, and what is kept after it."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import structlog

from supertune._control.machine import Machine
from supertune._control.optimizer import OptimizerFactory
from supertune._control.rules import Rules
from supertune._control.states import Started, WalkBack
from supertune._model.plan import Frequencies
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Layout, Notice, Origin, RunRecord
from supertune._model.result import Outcome, Result
from supertune._run.laser_set import LaserSet, Setpoints
from supertune._run.meter import Meter, Timing
from supertune._run.mover import Mover
from supertune._run.pace import Pace
from supertune._run.receivers import Receivers
from supertune._run.recorder import Kind, RunListener, RunRecorder
from supertune._run.run import Run
from supertune._run.sessions import end_former_sessions
from supertune._store.claim import Claim, Hold, JournalError, LeaseLostError, Setpoint
from supertune._store.journal import Journal
from supertune_common.errors import ForeignChangeError, UnsafeError

_log = structlog.get_logger(__name__)

# A successor has 5 s after the lease. The rest of that is for etcd to notice, and for connecting.
_TAKEOVER_WALK_S = 3.0
_ACCEPT = "to go on from there, use `supertune resume`, or `supertune optimize --accept`"


@dataclass
class GroupSetup:
    """A superchannel's devices and terms, as the wiring hands them over."""

    name: str
    rules: Rules
    layout: Layout
    timing: Timing
    # Between two steps of the way back.
    rest_s: float
    laser_set: LaserSet
    receivers: Receivers
    # Takes what the last run learned.
    optimizer: Callable[[dict[str, object] | None], OptimizerFactory]
    # Why its lasers may not be written to, if they may not.
    refusal: str | None
    simulated: bool
    now: Callable[[], float]


class RunController:
    """Runs one thing at a time. Its methods raise where a run could not begin."""

    def __init__(
        self, setup: GroupSetup, claim: Claim, journal: Journal, follow: RunListener
    ) -> None:
        self.setup, self.claim, self.journal = setup, claim, journal
        self.run: Run | None = None
        # Where the lasers were last seen.
        self.frequencies_mhz: Frequencies | None = None
        self._follow = follow
        self._abort: Cause | None = None
        claim.interrupt = self.abort

    @property
    def pause(self) -> Hold | None:
        """The pause in force, if any."""
        pause = self.claim.state.pause
        return pause if pause and self.setup.now() < (pause.until or math.inf) else None

    async def optimize(self, origin: Origin) -> RunRecord:
        at = await self._prepare()
        if pause := self.pause:
            raise UnsafeError(f"paused by {pause.author} ({pause.reason}); use `supertune resume`")
        return await self._execute("optimize", origin, at, at, Started(self._leaders(at)))

    async def go_to(self, destination: Frequencies, origin: Origin, *, force: bool) -> RunRecord:
        """Roll back by order. Unless forced, each hop is measured and must clear the floors."""
        at = await self._prepare(needs_telemetry=not force)
        gate = self.setup.rules.gate_from(self._leaders(at))
        self.check_destination(destination)
        # Pinned lasers stay, and a planned frequency may lie between two settable ones.
        target = gate.nearest(self._leaders(at), destination)
        if not force:
            return await self._execute(
                "rollback", origin, at, at, Started(self._leaders(at), target)
            )
        order = WalkBack(self._leaders(at), target, Cause(Reason.ARRIVED, "the move was forced"))
        home = self.setup.laser_set.with_far_ends(target, at)
        return await self._execute("rollback", origin, at, home, order)

    def check_destination(self, destination: Frequencies) -> None:
        for i, why in self.setup.rules.gate.violations(destination):
            raise UnsafeError(f"subchannel {i + 1}: {why}; choose another configuration")

    async def survey(self) -> None:
        """Read the lasers between runs. Where the agent may not write, any change is in order."""
        await self._close_interrupted()
        if self.setup.refusal:
            self.frequencies_mhz = self._leaders(await self.setup.laser_set.read())
        else:
            await self.locate()

    async def recover(self) -> RunRecord | None:
        """Walk back to the confirmed configuration, if a run was left unfinished."""
        setup, state = self.setup, self.claim.state
        await self._close_interrupted()
        if state.unfinished_run is None:
            return None
        self.check_permit()
        # First, since a device then undoes its unconfirmed move. That is a step like any other.
        if await end_former_sessions(setup.laser_set, self.claim, self.check_permit, self.notice):
            await asyncio.sleep(setup.rest_s)
        at = await self.locate()
        stored = self._stored()
        home = tuple(
            stored[laser.device, laser.channel].confirmed_mhz for laser in setup.laser_set.lasers
        )
        text = f"run {state.unfinished_run} was left unfinished"
        order = WalkBack(self._leaders(at), self._leaders(home), Cause(Reason.INTERRUPTED, text))
        origin = Origin(trigger="recovery", detail=f"unfinished run {state.unfinished_run}")
        return await self._execute("recovery", origin, at, home, order)

    async def locate(self) -> Setpoints:
        """Read the lasers. Raise, and stay stopped, if somebody else has changed one."""
        at = await self.setup.laser_set.read()
        self.frequencies_mhz = self._leaders(at)
        state = self.claim.state
        if change := self._unexplained(at):
            if state.foreign_change is None:
                await self._stop_for_person(change)
            raise ForeignChangeError(f"{change}. Nothing was written; {_ACCEPT}")
        if state.foreign_change:
            raise ForeignChangeError(f"{state.foreign_change.reason}; {_ACCEPT}")
        if not state.unfinished_run and state.setpoints != self._setpoints(at):
            await self.claim.update(setpoints=self._setpoints(at), level_db=None)
        return at

    async def accept(self, actor: str) -> None:
        """Take the lasers as they are now for the confirmed configuration."""
        if self.claim.state.foreign_change and self.claim.state.unfinished_run:
            # The run stopped with a move in hand, which a device would otherwise undo later.
            await self.setup.laser_set.keep(self.claim.check)
        at = await self.setup.laser_set.read()
        self.frequencies_mhz = self._leaders(at)
        if self.claim.state.foreign_change or self._unexplained(at):
            await self.claim.update(
                setpoints=self._setpoints(at),
                unfinished_run=None,
                foreign_change=None,
                level_db=None,
            )
            await self.notice("accepted", f"the lasers were accepted at {list(at)} MHz", actor)

    def abort(self, cause: Cause) -> None:
        """End the run in progress, or the one that is being prepared."""
        self._abort = cause
        if self.run:
            self.run.abort(cause)

    def clear_abort(self) -> None:
        self._abort = None

    def check_permit(self) -> None:
        if self.setup.refusal:
            raise UnsafeError(self.setup.refusal)
        self.claim.check()

    def new_recorder(self, kind: Kind, origin: Origin) -> RunRecorder:
        setup = self.setup
        return RunRecorder(
            self.journal,
            setup.now,
            self._follow,
            setup.layout,
            superchannel=setup.name,
            kind=kind,
            origin=origin,
            simulated=setup.simulated,
        )

    async def notice(self, kind: str, text: str, actor: str = "supertune") -> None:
        """Log and journal something that happened outside a run."""
        name = self.setup.name
        _log.info(str(kind), superchannel=name, actor=actor, text=text)
        entry = Notice(at=self.setup.now(), superchannel=name, kind=kind, actor=actor, text=text)
        try:
            await asyncio.to_thread(self.journal.add_notice, entry)
        except JournalError as error:
            _log.error("not recorded", why=str(error))

    async def _close_interrupted(self) -> None:
        name, now = self.setup.name, self.setup.now()
        await asyncio.to_thread(self.journal.close_interrupted, name, now)

    async def _prepare(self, *, needs_telemetry: bool = True) -> Setpoints:
        self.check_permit()
        recovery = await self.recover()
        if recovery and self.claim.state.unfinished_run:
            raise UnsafeError(f"an earlier run could not be walked back. {recovery.explanation}")
        at = await self.locate()
        if needs_telemetry:
            await self.setup.receivers.require_contact()
        return at

    async def _execute(
        self, kind: Kind, origin: Origin, at: Setpoints, home: Setpoints, first: Started | WalkBack
    ) -> RunRecord:
        setup, rules = self.setup, self.setup.rules
        machine = Machine(rules, setup.optimizer(self.claim.state.memory))
        machine.check_start(first)
        recorder = self.new_recorder(kind, origin)
        await recorder.begin()
        mover = Mover(
            setup.laser_set, rules.gate, self.claim, recorder, self.check_permit, home=home, at=at
        )
        meter = Meter(setup.receivers, rules.plan.size, setup.timing)
        within_s = _TAKEOVER_WALK_S if kind == "recovery" and self.claim.is_shared else math.inf
        run = Run(machine, mover, meter, recorder, Pace(setup.rest_s, within_s))
        with structlog.contextvars.bound_contextvars(
            superchannel=setup.name, run=recorder.summary.id
        ):
            self.run = run
            try:
                if self._abort:
                    run.abort(self._abort)
                result = await self._keep(await run.complete(first), run, kind)
                return await recorder.end(result)
            finally:
                self.run, self.frequencies_mhz = None, mover.frequencies_mhz

    async def _keep(self, result: Result, run: Run, kind: Kind) -> Result:
        """Make the end of a run the confirmed configuration, unless the lasers are stranded."""
        changes: dict[str, object] = {"memory": result.memory or self.claim.state.memory}
        if not result.stranded:
            changes |= {"setpoints": self._setpoints(run.mover.at), "unfinished_run": None}
        if result.outcome is not Outcome.ABORTED and kind != "recovery":
            level_db = [math.nan if snr is None else snr for snr in result.after.snr_db]
            is_whole = not any(map(math.isnan, level_db))
            changes |= {
                "level_db": tuple(level_db) if is_whole else None,
                "level_metrics": run.meter.metrics,
            }
        try:
            if result.reason == Reason.FOREIGN_CHANGE:
                await self._stop_for_person(result.explanation.rstrip("."))
            await self.claim.update(**changes)
        except (JournalError, LeaseLostError) as error:
            _log.error("the end of the run was not recorded", why=str(error))
            if result.outcome is Outcome.IMPROVED:
                text = (
                    f"{result.explanation} It will be walked back, as it is not on record: {error}."
                )
                return replace(
                    result,
                    outcome=Outcome.ABORTED,
                    reason=Reason.JOURNAL_FAILED,
                    explanation=text,
                    stranded=True,
                )
        return result

    async def _stop_for_person(self, change: str) -> None:
        hold = Hold(author="supertune", reason=change, since=self.setup.now())
        await self.claim.update(foreign_change=hold)
        await self.notice("foreign_change", change)

    def _unexplained(self, at: Setpoints) -> str | None:
        state, stored, laser_set = self.claim.state, self._stored(), self.setup.laser_set
        keys = [(laser.device, laser.channel) for laser in laser_set.lasers]
        if state.unfinished_run and set(keys) != set(stored):
            return f"run {state.unfinished_run} was left unfinished, and its lasers were others"
        expected = tuple(
            mhz
            if key not in stored or mhz in stored[key].possible_mhz
            else stored[key].confirmed_mhz
            for key, mhz in zip(keys, at, strict=True)
        )
        change = laser_set.describe(at, expected)
        return f"somebody else changed a frequency: {change}" if change else None

    def _stored(self) -> dict[tuple[str, str], Setpoint]:
        return {(point.device, point.channel): point for point in self.claim.state.setpoints}

    def _setpoints(self, at: Setpoints) -> tuple[Setpoint, ...]:
        return tuple(
            Setpoint(device=laser.device, channel=laser.channel, confirmed_mhz=mhz)
            for laser, mhz in zip(self.setup.laser_set.lasers, at, strict=True)
        )

    def _leaders(self, at: Setpoints) -> Frequencies:
        return at[: self.setup.laser_set.size]
