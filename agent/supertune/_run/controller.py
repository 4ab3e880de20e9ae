"""One group in this agent's hands: what comes before a run, and what is kept after it."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import structlog

from supertune._control.confirmed import confirmed_at
from supertune._control.destination import Destination
from supertune._control.machine import Machine
from supertune._control.recovery import (
    HELD,
    AwaitPermission,
    AwaitPerson,
    Proceed,
    Recovery,
    ReturnHome,
    turned_round,
    what_next,
)
from supertune._control.states import Started, WalkBack
from supertune._control.ties import strays
from supertune._model.group import Group, Setpoints
from supertune._model.parts import Fall, renumbered
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Notice, Origin, RunRecord
from supertune._model.result import Outcome, Result
from supertune._model.state import Hold, PowerEffect, SettingState
from supertune._run.harm import RESUME, Harm
from supertune._run.keeping import as_found, to_keep, unrecorded, with_notes
from supertune._run.mover import Mover
from supertune._run.pace import Pace
from supertune._run.ports import Ports
from supertune._run.power_effect import duties, search_rules, why_levelled
from supertune._run.recorder import Kind, RunListener, RunRecorder
from supertune._run.run import Run
from supertune._run.saving import hold_saving, save
from supertune._run.sessions import end_former_sessions
from supertune._run.setup import GroupSetup
from supertune._store.claim import Claim, JournalError, LeaseLostError
from supertune._store.journal import Journal
from supertune_common.errors import ForeignChangeError, RetryableError, UnsafeError

_log = structlog.get_logger(__name__)

# A successor has 5 s after the lease. The rest of that is for etcd to notice, and for connecting.
_TAKEOVER_WALK_S = 3.0
_ACCEPT = "to go on from there, use `supertune resume`, or `supertune optimize --accept`"


class RunController:
    """Runs one thing at a time. Its methods raise where a run could not begin."""

    def __init__(
        self, setup: GroupSetup, claim: Claim, journal: Journal, follow: RunListener
    ) -> None:
        self.setup, self.claim, self.journal = setup, claim, journal
        self.ports = Ports(setup.laser_set, claim)
        self.run: Run | None = None
        # Where the lasers were last seen.
        self.setpoints: Setpoints | None = None
        self._follow = follow
        self._abort: Cause | None = None
        self._recall: Cause | None = None
        claim.interrupt = self.abort

    @property
    def pause(self) -> Hold | None:
        """The pause in force, if any."""
        pause = self.claim.state.pause
        return pause if pause and self.setup.now() < (pause.until or math.inf) else None

    def position(self, run: Run) -> Setpoints:
        """Where a run has the lasers, in the order of the whole group."""
        return renumbered(run.mover.at, run.mover.gate.group, self.setup.group)

    def check_holds(self) -> None:
        """Raise if a pause or a stop forbids tuning."""
        if stop := self.claim.state.stop:
            raise UnsafeError(f"{stop.reason}; {RESUME}")
        self.check_pause()

    def check_pause(self) -> None:
        if pause := self.pause:
            raise UnsafeError(f"paused by {pause.author} ({pause.reason}); use `supertune resume`")

    async def optimize(self, origin: Origin, fall: Fall | None = None) -> RunRecord:
        # A power that a device did not show may have been set since.
        self.setup.powers.unreadable.clear()
        at = await self._prepare()
        self.check_holds()
        await self.ports.require_enabled(self.setup.group)
        await self.setup.receivers.require_contact()
        return await self._execute("optimize", origin, Started(at), fall=fall)

    async def go_to(self, destination: Destination, origin: Origin, *, force: bool) -> RunRecord:
        """Roll the scored signals back by order, and their far ends with them.

        Unless forced, each hop is measured and must clear the floors.
        """
        setup = self.setup
        destination.check(setup.rules)
        if not force:
            at = await self._prepare()
            await setup.receivers.require_contact()
            first = Started(at, destination.reached_from(setup.rules, at))
            return await self._execute("rollback", origin, first, destination=destination)
        await self._finish_earlier(Cause(Reason.PREEMPTED, "a forced rollback follows"))
        stored, staying = self._stored(), {}
        if len(home := tuple(one.confirmed for one in stored if one)) == len(stored):
            target = destination.forced(setup.rules, home, self.claim.state.ties).home
            staying = {i: value for i, value in enumerate(home) if value == target[i]}
        at, _ = await self._look(staying)
        setup.rules.refuse(strays(setup.group, at))
        order = destination.forced(setup.rules, at, self.claim.state.ties)
        return await self._execute("rollback", origin, order, destination=destination)

    async def survey(self) -> None:
        """Read the lasers between runs. Where the agent may not write, any change is in order."""
        await self._close_interrupted()
        if self.setup.refusal:
            self.setpoints = await self.setup.read(self.claim.state)
        else:
            await self.locate()

    async def recover(self, hurry: Cause | None = None) -> RunRecord | None:
        """Walk back to the confirmed configuration, if a run was left unfinished."""
        setup = self.setup
        await self._close_interrupted()
        if (run_id := self.claim.state.unfinished_run) is None:
            return None
        hold_saving(setup.laser_set)
        # First, since a device then undoes its unconfirmed move. That is a step like any other.
        if not setup.refusal and await end_former_sessions(
            setup.laser_set, self.claim, self.check_permit, self.notice
        ):
            await asyncio.sleep(setup.rest_s)
        stored = enumerate(self._stored())
        unmoved = {i: one.confirmed for i, one in stored if one and not one.may_have_moved}
        at, step = await self._look(unmoved)
        if isinstance(step, AwaitPermission):
            raise UnsafeError(step.why)
        if not isinstance(step, ReturnHome):
            return None
        self.check_permit()
        cause = Cause(Reason.INTERRUPTED, f"run {run_id} was left unfinished")
        origin = Origin(trigger="recovery", detail=f"unfinished run {run_id}")
        order = WalkBack(at, step.home, cause, self.claim.state.ties, step.began)
        return await self._execute("recovery", origin, order, step.possible, hurry)

    async def locate(self) -> Setpoints:
        """Read the lasers. Raise, and stay stopped, if somebody else has changed one."""
        return (await self._look())[0]

    async def accept(self, actor: str, *, only_home: bool = False) -> None:
        """Take the lasers as they are now for the confirmed configuration."""
        if self.claim.state.foreign_change and self.claim.state.unfinished_run:
            # The run stopped with a move in hand, which a device would otherwise undo later.
            await self.setup.laser_set.keep(range(len(self.setup.group.lasers)), self.claim.check)
        at = self.setpoints = await self.setup.read(self.claim.state)
        step = self._what_next(at)
        is_home = isinstance(step, AwaitPermission) and step.is_home
        awaits_person = isinstance(step, AwaitPerson) or self.claim.state.is_left_out_of_service
        if is_home or (awaits_person and not only_home):
            await self.claim.update(
                lasers=confirmed_at(self.claim.state, self.setup.group, at, accepts=True),
                unfinished_run=None,
                foreign_change=None,
                level_db=None,
            )
            text = f"the lasers were accepted at {self.setup.group.show(at)}"
            await self.notice("accepted", text, actor)
            await save(self.setup.laser_set, self.check_permit, self.notice)

    async def hold(self, pause: Hold) -> None:
        await self.claim.update(pause=pause)
        await self.notice("paused", pause.reason, pause.author)

    async def resume(self, actor: str) -> str:
        """Lift a pause, a stop and a hold for somebody else's change. Says what there was."""
        state = self.claim.state
        if state.foreign_change:
            await self.accept(actor)
        elif state.is_left_out_of_service or (state.unfinished_run and self.setup.refusal):
            # That ends the run if its lasers are home. Failing it, a pause can still be lifted.
            with suppress(RetryableError):
                await self.accept(actor, only_home=True)
        levelled = why_levelled(state, self.setup.now())
        if not (state.pause or state.stop or levelled) and self.claim.state == state:
            if state.is_left_out_of_service:
                raise UnsafeError(f"run {state.unfinished_run} is unfinished: {HELD}")
            return "was neither paused nor held"
        effect = PowerEffect() if levelled else state.power_effect
        await self.claim.update(pause=None, stop=None, floor_runs=0, power_effect=effect)
        await self.notice("resumed", "runs may start again", actor)
        lifted = [hold.reason for hold in (state.stop, state.foreign_change) if hold]
        return f"resumed, although {' and '.join(lifted)}" if lifted else "resumed"

    def abort(self, cause: Cause) -> None:
        """End the run in progress, or the one that is being prepared."""
        self._abort = cause
        if self.run:
            self.run.abort(cause)

    def recall(self, cause: Cause) -> bool:
        """Call off a forced rollback, running or blocked. True if one had begun to move."""
        self._recall = cause
        if self.run:
            self.run.recall(cause)
        if lasers := turned_round(self.claim.state):
            self.claim.remember(lasers=lasers)
        return lasers is not None

    def check_not_aborted(self) -> None:
        if self._abort:
            raise UnsafeError(self._abort.text)

    def clear_abort(self) -> None:
        self._abort = self._recall = None

    def check_permit(self) -> None:
        if self.setup.refusal:
            raise UnsafeError(self.setup.refusal)
        self.claim.check()

    def new_recorder(self, kind: Kind, origin: Origin, part: Group | None = None) -> RunRecorder:
        setup = self.setup
        return RunRecorder(
            self.journal,
            setup.now,
            self._follow,
            part or setup.group,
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

    async def end(self, recorder: RunRecorder, result: Result, harm: Harm) -> RunRecord:
        if harm.stop:
            await self.notice("stopped", harm.stop.reason)
        if not self.claim.state.unfinished_run:
            await save(self.setup.laser_set, self.check_permit, self.notice)
        return await recorder.end(harm.explained(result))

    async def flush(self) -> None:
        """Store what a failing store has left in memory alone."""
        if self.claim.unsaved:
            await self.claim.update()

    async def enable_ports(self) -> None:
        """Those that an earlier run left disabled. That needs no `hitless`, and no consent."""
        if self.ports.ours and not self.setup.mode_refusal:
            laser_set, claim = self.setup.laser_set, self.claim
            await end_former_sessions(laser_set, claim, claim.check, self.notice)
        await self.ports.enable_ours(self.setup.mode_refusal, self.notice)

    async def _close_interrupted(self) -> None:
        name, run_id, now = self.setup.name, self.claim.state.unfinished_run, self.setup.now()
        # That is only history, and a full disk must not block the way back.
        with suppress(JournalError):
            await asyncio.to_thread(self.journal.close_interrupted, name, run_id, now)
        await self.enable_ports()

    def _stored(self) -> list[SettingState | None]:
        self.setup.follow(self.claim.state)
        return self.claim.state.of(self.setup.group)

    def _what_next(self, at: Setpoints) -> Recovery:
        return what_next(self.claim.state, self.setup.group, self.setup.refusal, at)

    async def _look(self, assumed: Mapping[int, int] | None = None) -> tuple[Setpoints, Recovery]:
        at = self.setpoints = await self.setup.read(self.claim.state, assumed)
        step, state = self._what_next(at), self.claim.state
        if isinstance(step, AwaitPerson):
            if step.is_new:
                await self._stop_for_person(step.why)
            raise ForeignChangeError(f"{step.why}. Nothing was written; {_ACCEPT}")
        if isinstance(step, Proceed) and (changes := as_found(state, self.setup.group, at)):
            await self.claim.update(**changes)
        return at, step

    async def _prepare(self) -> Setpoints:
        await self._finish_earlier()
        return await self.locate()

    async def _finish_earlier(self, hurry: Cause | None = None) -> None:
        recovery = await self.recover(hurry)
        self.check_permit()
        if recovery and self.claim.state.unfinished_run:
            raise UnsafeError(f"an earlier run could not be walked back. {recovery.explanation}")

    async def _execute(
        self,
        kind: Kind,
        origin: Origin,
        first: Started | WalkBack,
        inherited: Sequence[tuple[int, ...]] = (),
        hurry: Cause | None = None,
        fall: Fall | None = None,
        destination: Destination | None = None,
    ) -> RunRecord:
        setup = self.setup.limited_to(origin.superchannels, fall)
        state, line = self.claim.state, self.claim.state.line
        rules = replace(setup.rules, idle_wander_db=line.wander_deviation_db if line else None)
        if kind == "optimize":
            at = renumbered(first.setpoints, self.setup.group, setup.group)
            rules = search_rules(rules, state, setup.now())
            first = Started(at, duties=duties(state, rules.group, at, origin.trigger, setup.now()))
        machine = Machine(rules, setup.optimizer(self.claim.state.memory))
        machine.check_start(first)
        recorder = self.new_recorder(kind, origin, setup.group)
        await recorder.begin()
        at = first.setpoints
        gate = rules.gate.starting_at(first.home if isinstance(first, WalkBack) else at)
        mover = Mover(
            setup.laser_set,
            gate,
            self.claim,
            recorder,
            self.check_permit,
            at=at,
            inherited=inherited,
            began=first.began if isinstance(first, WalkBack) else None,
        )
        meter = setup.new_meter()
        within_s = _TAKEOVER_WALK_S if kind == "recovery" and self.claim.is_shared else math.inf
        harm = Harm(self.claim, recorder)
        run = Run(machine, mover, meter, recorder, Pace(setup.rest_s, within_s), harm.note)
        with structlog.contextvars.bound_contextvars(
            superchannel=setup.name, run=recorder.summary.id
        ):
            self.run = run
            try:
                for cause in filter(None, (self._abort, hurry)):
                    run.abort(cause)
                if self._recall:
                    run.recall(self._recall)
                result = await self.ports.explained(await run.complete(first), self.notice)
                if kind == "optimize":
                    harm.count(result, has_written=mover.has_written)
                result = await self._keep(result, run)
                if kind != "recovery":
                    result = with_notes(result, rules, setup.powers, mover.at, destination)
                return await self.end(recorder, result, harm)
            finally:
                self.run, self.setpoints = None, self.position(run)

    async def _keep(self, result: Result, run: Run) -> Result:
        changes = to_keep(self.claim.state, self.setup.group, result, run)
        try:
            if result.reason == Reason.FOREIGN_CHANGE:
                await self._stop_for_person(result.explanation.rstrip("."))
            await self.claim.update(**changes)
        except (JournalError, LeaseLostError) as error:
            _log.error("the end of the run was not recorded", why=str(error))
            if run.mover.at == run.mover.home and not self.claim.is_shared:
                self.claim.remember(**changes)
            elif result.outcome is Outcome.IMPROVED:
                return unrecorded(result, error)
        return result

    async def _stop_for_person(self, change: str) -> None:
        hold = Hold(author="supertune", reason=change, since=self.setup.now())
        await self.claim.update(foreign_change=hold)
        await self.notice("foreign_change", change)
