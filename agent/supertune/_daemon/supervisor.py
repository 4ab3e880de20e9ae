"""Looks after one superchannel for as long as this agent owns it. Its failures stay its own."""

import asyncio
import random
from collections import deque
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import structlog

from supertune._control.destination import Destination
from supertune._daemon.schedule import PERSON
from supertune._daemon.shared import Shared
from supertune._daemon.status import Mark
from supertune._daemon.trigger_monitor import TriggerMonitor
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Edit, Origin, RunRecord, RunSummary
from supertune._model.result import Outcome, TracePoint
from supertune._model.state import Hold
from supertune._run.controller import RunController
from supertune._store.claim import Claim
from supertune_common.backoff import backoff_s
from supertune_common.errors import (
    ForeignChangeError,
    LoginRefusedError,
    SupertuneError,
    UnsafeError,
)
from supertune_common.login_guard import ASK_AGAIN_S

_log = structlog.get_logger(__name__)

# Idle lasers are read this often, in ticks, so that a change by hand is reported before a run.
_TICKS_PER_READ = 30
_SHORTEST_TICK_S, _LONGEST_TICK_S = 0.05, 60.0
# Ticks fall on a grid, so that a few supervisors share each wake-up of the event loop.
_STEPS_PER_TICK = 100


@dataclass(frozen=True)
class _Rollback:
    destination: Destination
    origin: Origin
    is_forced: bool
    # For the runs that have to give way.
    cause: Cause


class Supervisor:
    """Its loop only looks and decides. Whatever waits on a device is a job, one at a time."""

    def __init__(self, name: str, claim: Claim, shared: Shared) -> None:
        self.name, self._shared = name, shared
        self.controller = RunController(
            shared.site.setup(name), claim, shared.journal, self._follow
        )
        self._notices: deque[tuple[str, str, str]] = deque()
        self._wake = asyncio.Event()
        self.monitor = TriggerMonitor(
            self.controller, shared.site.config, shared.site.feeds, self._report
        )
        period_s = min(member.period_s for member in self.controller.setup.receivers.members)
        self.tick_s = min(max(period_s, _SHORTEST_TICK_S), _LONGEST_TICK_S)
        self._receivers = frozenset(one.port for one in self.controller.setup.group.receivers)
        self._clock = asyncio.get_running_loop().time
        self.ticked_at = self._read_at = self._clock()
        self._retries = backoff_s(self.tick_s, _TICKS_PER_READ * self.tick_s)
        self.has_started = False
        self.problem: str | None = None
        self.last_run: RunSummary | None = None
        self._job: asyncio.Task[None] | None = None
        # A rollback that is ordered, until it has ended.
        self._rollback: _Rollback | None = None
        self._is_forcing = False
        self._is_waiting_for_turn = self._is_stopping = self._keeps_trigger = False
        self._task = asyncio.create_task(self._keep(), name=f"supervisor {name}")

    @property
    def is_busy(self) -> bool:
        """A laser is being moved, or is about to be."""
        return self.monitor.is_busy or self._rollback is not None

    @property
    def pending(self) -> Origin | None:
        """The order or trigger that is being served, or waits."""
        return self._rollback.origin if self._rollback else self.monitor.schedule.pending

    def obstacle(self) -> str | None:
        """What the pending trigger waits for."""
        if self._is_waiting_for_turn:
            return "its turn"
        if self._rollback:
            return "the lasers to be walked back"
        is_person = (pending := self.monitor.schedule.pending) and pending.trigger == PERSON
        if self._shared.is_draining:
            return "the reload"
        if not is_person and (self.monitor.levels.outage or not self.monitor.levels.is_steady):
            return "valid samples"
        return self.monitor.obstacle()

    def trigger(self, origin: Origin) -> bool:
        """Ask for a run. False where one that is going or waiting will serve."""
        if origin.trigger != PERSON:
            return self.monitor.alert(origin)
        self._require_free_hand(is_shut=self._shared.is_draining)
        self.controller.check_holds()
        return not (self.controller.run or self._rollback) and self.monitor.offer(origin)

    def retry_logins(self) -> None:
        self._shared.site.retry_logins(self.name)
        if self.problem:
            self._read_at = self._clock()

    def abort(self, cause: Cause) -> bool:
        """Walk the run in progress back, and drop one that waits. False if there was neither."""
        had_work = self.is_busy or self.pending is not None
        self.monitor.schedule.skip(self.controller.setup.now())
        self._rollback = None
        self._end_job(cause, keep_trigger=False)
        return had_work

    def recall(self, cause: Cause) -> bool:
        """A person's abort. A forced rollback returns too, even one that a device has blocked."""
        if is_recalled := self.controller.recall(cause):
            self._read_at = self._clock()
            self._wake.set()
        if had_work := self.abort(cause):
            # The cool-down begins even if no run had, or a lasting `drop` would fire again at once.
            self.monitor.schedule.last_run_at = now = self.controller.setup.now()
            self.controller.claim.remember(last_run_at=now)
        return had_work or is_recalled

    def interrupt(self, cause: Cause) -> None:
        """Walk the run in progress back. Its trigger stays, and is served again."""
        self._end_job(cause, keep_trigger=True)

    def leave_queue(self) -> None:
        """Give up a turn that has not come yet. The trigger stays."""
        if self._job and self._is_waiting_for_turn and not self._rollback:
            self._job.cancel()

    async def pause(self, hold: Hold) -> None:
        """A forced rollback goes on, since it restores service within seconds."""

        def end_run() -> None:
            if self._rollback and not self._rollback.is_forced:
                self._rollback = None
            if self.monitor.is_busy and not (self._is_forcing or self._rollback):
                self.abort(Cause(Reason.REQUESTED, f"paused by {hold.author} ({hold.reason})"))

        # The run stops even if the pause cannot be stored, and so does one that starts meanwhile.
        end_run()
        await self.controller.hold(hold)
        if not self._rollback:
            end_run()

    async def resume(self, actor: str) -> str:
        is_held = self.controller.claim.state.foreign_change
        if is_held:
            await self._finish_job()
        message = await self.controller.resume(actor)
        if is_held:
            self.monitor.after_run()
        self.monitor.schedule.forgive(self.controller.setup.now())
        self._wake.set()
        return message

    def roll_back(self, destination: Destination, origin: Origin, *, force: bool) -> None:
        """Move to `destination`, before all other work. A pause or a stop stays in force."""
        self._require_free_hand(is_shut=self._shared.is_closing)
        destination.check(self.controller.setup.rules)
        cause = Cause(Reason.PREEMPTED, f"{origin.actor} ordered a rollback of {self.name}")
        self.abort(cause)
        self._rollback = _Rollback(destination, origin, force, cause)
        if self._job is None:
            self._choose_job()
        elif not self.monitor.is_busy:
            # It only looks, and may wait long for a device.
            self._job.cancel()

    async def stop(self, cause: Cause) -> None:
        """Walk back, and stop looking. Cancel this to stop where the lasers are."""
        self._is_stopping = True
        self._wake.set()
        self.abort(cause)
        try:
            if self._job and not self.monitor.is_busy:
                self._job.cancel()
            await self._finish_job()
            await asyncio.wait([self._task])
        finally:
            for task in (self._job, self._task):
                if task:
                    task.cancel()
            self.monitor.stop()

    def _require_free_hand(self, *, is_shut: bool) -> None:
        self.controller.check_permit()
        if hold := self.controller.claim.state.foreign_change:
            raise UnsafeError(f"{hold.reason}; `supertune resume` goes on from there")
        if is_shut:
            raise UnsafeError("the agent is reloading or stopping; try again shortly")

    def _end_job(self, cause: Cause, *, keep_trigger: bool) -> None:
        self._keeps_trigger = keep_trigger and self.monitor.schedule.pending is not None
        if self._job and self._is_waiting_for_turn:
            self._job.cancel()
        self.controller.abort(cause)

    async def _finish_job(self) -> None:
        if self._job:
            await asyncio.wait([self._job])

    async def _keep(self) -> None:
        structlog.contextvars.clear_contextvars()
        # Supervisors tick apart, or a thousand of them would hold up the event loop together.
        nap_s = self.tick_s * random.Random(self.name).random()
        while True:
            self._wake.clear()
            try:
                await self._tick()
            except Exception as error:
                self._fail(error)
            self.ticked_at = self._clock()
            if self._is_stopping:
                return
            step_s = self.tick_s / _STEPS_PER_TICK
            due = step_s * round((self.ticked_at + nap_s) / step_s)
            timer = asyncio.get_running_loop().call_at(due, self._wake.set)
            await self._wake.wait()
            timer.cancel()
            nap_s = self.tick_s

    async def _tick(self) -> None:
        learned = self.monitor.look()
        if self._job is None:
            self._choose_job(learned)
        while self._notices:
            await self.controller.notice(*self._notices.popleft())

    def _choose_job(self, learned: Mapping[str, Any] | None = None) -> None:
        controller, origin = self.controller, self.monitor.schedule.pending
        state = controller.claim.state
        if self._is_stopping or self._shared.is_closing:
            return
        may_run = not (controller.pause or state.stop or state.foreign_change or self.obstacle())
        is_urgent = origin and origin.trigger == PERSON
        if rollback := self._rollback:
            self._start_run(self._roll_back(rollback))
            self._is_forcing = rollback.is_forced
        elif origin and may_run and (is_urgent or (self.has_started and not state.unfinished_run)):
            self._start_run(self._tune(origin))
        elif self._clock() >= self._read_at:
            self._start(self._check_lasers())
        elif learned and not self.problem and not state.unfinished_run:
            self._start(controller.claim.update(**learned))

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        def ended(job: asyncio.Task[None]) -> None:
            self._job = None
            self.monitor.is_busy = self._is_waiting_for_turn = self._is_forcing = False
            if not job.cancelled() and (error := job.exception()):
                self._fail(error)
            if self._rollback:
                self._choose_job()
            elif self.monitor.schedule.pending and not self.problem:
                self._wake.set()

        self.controller.clear_abort()
        self._keeps_trigger = False
        self._job = asyncio.create_task(work, name=f"job {self.name}")
        self._job.add_done_callback(ended)

    def _start_run(self, work: Coroutine[Any, Any, None]) -> None:
        self.monitor.is_busy = self._is_waiting_for_turn = True
        self._start(work)

    async def _tune(self, origin: Origin) -> None:
        async with self._shared.queue.take(self._receivers, self.interrupt):
            self._is_waiting_for_turn = False
            # Much may have changed during the wait. The trigger stays, and is judged again.
            if not self.obstacle():
                if origin.superchannels:
                    origin = self.monitor.schedule.pending or origin
                await self._run(origin, self._within_window(origin))

    async def _roll_back(self, order: _Rollback) -> None:
        self._shared.queue.interrupt(self._receivers, order.cause)
        try:
            async with self._shared.queue.take(self._receivers, None, at_once=order.is_forced):
                self._is_waiting_for_turn = False
                destination, origin = order.destination, order.origin
                run = self.controller.go_to(destination, origin, force=order.is_forced)
                await self._run(origin, run)
        finally:
            if self._rollback is order:
                self._rollback = None

    async def _run(self, origin: Origin, run: Coroutine[Any, Any, RunRecord]) -> None:
        controller, schedule, improved = self.controller, self.monitor.schedule, False
        try:
            if refusal := controller.setup.refusal:
                run.close()
                text = f"{origin.trigger} would start a run now, but {refusal}"
                await controller.notice("would_run", text, origin.actor)
                return
            improved = (await run).outcome == Outcome.IMPROVED
            self.problem = None
            self.monitor.after_run(origin.superchannels)
        finally:
            if improved or not self._keeps_trigger:
                floor_runs = controller.claim.state.floor_runs
                schedule.ran(
                    origin, controller.setup.now(), improved=improved, floor_runs=floor_runs
                )
            if controller.claim.state.unfinished_run:
                self._read_at = self._clock() + next(self._retries)
        await controller.claim.update(
            last_run_at=schedule.last_run_at, fruitless_runs=schedule.fruitless_runs
        )

    async def _within_window(self, origin: Origin) -> RunRecord:
        async def watch_the_time() -> None:
            while self.monitor.schedule.triggers.in_window(self.controller.setup.now()):  # noqa: ASYNC110
                await asyncio.sleep(self.tick_s)
            self.controller.abort(Cause(Reason.WINDOW_CLOSED, "the maintenance window closed"))

        if origin.trigger == PERSON or not self.monitor.schedule.triggers.windows:
            return await self.controller.optimize(origin, self.monitor.fall(origin))
        watcher = asyncio.create_task(watch_the_time())
        try:
            return await self.controller.optimize(origin, self.monitor.fall(origin))
        finally:
            watcher.cancel()

    async def _check_lasers(self) -> None:
        """Walk an unfinished run back, which waits for no turn, and look for a change by hand."""
        controller = self.controller
        self._read_at = self._clock() + next(self._retries)
        try:
            if not self.has_started:
                runs = await asyncio.to_thread(self._shared.journal.runs, self.name, 1)
                self.last_run = next(iter(runs), None)
            with suppress(ForeignChangeError):
                if controller.claim.state.unfinished_run:
                    self.monitor.is_busy = True
                    await controller.recover()
                    self.monitor.after_run()
                    self.monitor.is_busy = False
                if not self._rollback:
                    async with self._shared.reads:
                        await controller.survey()
            await controller.flush()
        finally:
            self.has_started = True
        if not controller.claim.state.unfinished_run or controller.claim.state.foreign_change:
            period_s = _TICKS_PER_READ * self.tick_s
            self.problem, self._retries = None, backoff_s(self.tick_s, period_s)
            self._read_at = self._clock() + period_s * random.uniform(0.75, 1.25)

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, LoginRefusedError):
            # The guard decides when a login is sent, and sees at once if the secret changes.
            self._read_at = min(self._read_at, self._clock() + ASK_AGAIN_S)
        is_known = isinstance(error, SupertuneError)
        problem = str(error) if is_known else f"supertune failed with {type(error).__name__}"
        if problem != self.problem and not isinstance(error, ForeignChangeError):
            trace = None if is_known else error
            _log.error("failed", superchannel=self.name, why=problem, exc_info=trace)
            self.problem = problem
            self._notices.append(("error", problem, "supertune"))
            self._shared.count_notice(self.name, "error")

    def _report(self, kind: str, text: str, actor: str) -> None:
        self._notices.append((kind, text, actor))
        self._shared.count_notice(self.name, kind)
        if kind == "trigger":
            self._wake.set()

    def _follow(self, run: RunRecord, news: TracePoint | Edit | RunRecord) -> None:
        if isinstance(news, Edit) and news.status == "applied":
            self.monitor.chart.mark(Mark(at=news.at, run=run.id, phase=news.phase))
            if run.kind == "recovery":
                cause = Cause(Reason.PREEMPTED, f"{self.name} is being walked back")
                self._shared.queue.interrupt(self._receivers, cause)
        elif isinstance(news, RunRecord):
            self.last_run = run
        self._shared.follow(run, news)
