"""Looks after one superchannel for as long as this agent owns it. Its failures stay its own."""

import asyncio
import random
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import structlog

from supertune._config.superchannel import SuperchannelSettings
from supertune._daemon.run_queue import RunQueue
from supertune._daemon.schedule import PERSON
from supertune._daemon.status import Mark
from supertune._daemon.trigger_monitor import TriggerMonitor
from supertune._model.group import Setpoints
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Edit, Origin, RunRecord, RunSummary
from supertune._model.result import Outcome, TracePoint
from supertune._model.state import Hold
from supertune._run.controller import RunController
from supertune._run.recorder import RunListener
from supertune._site.site import Site
from supertune._store.claim import Claim
from supertune._store.journal import Journal
from supertune_common.backoff import backoff_s
from supertune_common.errors import ForeignChangeError, SupertuneError, UnsafeError

_log = structlog.get_logger(__name__)

# Idle lasers are read this often, in ticks, so that a change by hand is reported before a run.
_TICKS_PER_READ = 30
_SHORTEST_TICK_S, _LONGEST_TICK_S = 0.05, 60.0
# Ticks fall on a grid, so that a few supervisors share each wake-up of the event loop.
_STEPS_PER_TICK = 100


@dataclass
class Shared:
    """What the supervisors of one daemon have in common."""

    site: Site
    journal: Journal
    queue: RunQueue
    follow: RunListener
    # Takes the superchannel and the kind of each notice.
    count_notice: Callable[[str, str], None]
    # Bounds the reads at start-up, when every supervisor wants one.
    reads: asyncio.Semaphore
    # No run starts: the daemon is stopping or reloading.
    is_draining: bool = False


class Supervisor:
    """Its loop only looks and decides. Whatever waits on a device is a job, one at a time."""

    def __init__(self, name: str, claim: Claim, shared: Shared) -> None:
        self.name, self._shared = name, shared
        superchannel: SuperchannelSettings = shared.site.config.superchannels[name]
        self.controller = RunController(
            shared.site.setup(name), claim, shared.journal, self._follow
        )
        self._notices: deque[tuple[str, str, str]] = deque()
        self._wake = asyncio.Event()
        self.monitor = TriggerMonitor(
            self.controller, superchannel, shared.site.feeds, self._report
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
        self._is_waiting_for_turn = self._is_stopping = False
        self._task = asyncio.create_task(self._keep(), name=f"supervisor {name}")

    @property
    def is_idle(self) -> bool:
        """No laser is being moved, or about to be."""
        return self._job is None or self._job.done()

    def obstacle(self) -> str | None:
        """What the pending trigger waits for."""
        if self._is_waiting_for_turn:
            return "its turn"
        is_person = (pending := self.monitor.schedule.pending) and pending.trigger == PERSON
        if self._shared.is_draining:
            return "the reload"
        if not is_person and (self.monitor.levels.outage or not self.monitor.levels.is_steady):
            return "valid samples"
        return self.monitor.schedule.obstacle(self.controller.setup.now())

    def trigger(self, origin: Origin) -> bool:
        """Ask for a run. False where one that is going or waiting will serve."""
        if origin.trigger != PERSON:
            return self.monitor.alert(origin)
        self._require_free_hand()
        if pause := self.controller.pause:
            raise UnsafeError(f"paused by {pause.author} ({pause.reason}); resume it first")
        return self.controller.run is None and self.monitor.offer(origin)

    def abort(self, cause: Cause) -> bool:
        """Walk the run in progress back, and drop one that waits. False if there was neither."""
        had_work = self.monitor.is_busy or self.monitor.schedule.pending is not None
        self.monitor.schedule.pending = None
        if self._job and self._is_waiting_for_turn:
            self._job.cancel()
        self.controller.abort(cause)
        return had_work

    async def pause(self, hold: Hold) -> None:
        # The run stops even if the pause then cannot be stored.
        if self.monitor.is_busy:
            self.abort(Cause(Reason.REQUESTED, f"paused by {hold.author} ({hold.reason})"))
        await self.controller.claim.update(pause=hold)
        await self.controller.notice("paused", hold.reason, hold.author)

    async def resume(self, actor: str) -> bool:
        """End a pause, and go on from any frequency that somebody else has set. True if any."""
        state = self.controller.claim.state
        if not state.pause and not state.foreign_change:
            return False
        if state.foreign_change:
            await self._finish_job()
            await self.controller.accept(actor)
            self.monitor.after_run()
        await self.controller.claim.update(pause=None)
        await self.controller.notice("resumed", "runs may start again", actor)
        self._wake.set()
        return True

    async def roll_back(self, destination: Setpoints, origin: Origin, *, force: bool) -> None:
        """Start moving to `destination`. It works during a pause, which stays in force."""
        self._require_free_hand()
        self.controller.check_destination(destination)
        if not self.monitor.is_busy:
            await self._finish_job()
        if not self.is_idle:
            raise UnsafeError("a run is in progress; abort it, or wait for its end")
        self.monitor.schedule.pending = origin
        self._start_run(origin, lambda: self.controller.go_to(destination, origin, force=force))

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

    def _require_free_hand(self) -> None:
        self.controller.check_permit()
        if hold := self.controller.claim.state.foreign_change:
            raise UnsafeError(f"{hold.reason}; `supertune resume` goes on from there")
        if self._shared.is_draining:
            raise UnsafeError("the agent is reloading or stopping; try again shortly")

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
        first_level_db = self.monitor.look()
        if self.is_idle and not self._is_stopping:
            self._choose_job(first_level_db)
        while self._notices:
            await self.controller.notice(*self._notices.popleft())

    def _choose_job(self, first_level_db: tuple[float, ...] | None) -> None:
        controller, origin = self.controller, self.monitor.schedule.pending
        state = controller.claim.state
        if self._shared.is_draining:
            return
        may_run = not (controller.pause or state.foreign_change or self.obstacle())
        is_urgent = origin and origin.trigger == PERSON
        if origin and may_run and (is_urgent or (self.has_started and not state.unfinished_run)):
            self._start_run(origin, lambda: controller.optimize(origin))
        elif self._clock() >= self._read_at:
            self._start(self._check_lasers())
        elif first_level_db and not self.problem and not state.unfinished_run:
            metrics = controller.setup.receivers.metrics()
            self._start(controller.claim.update(level_db=first_level_db, level_metrics=metrics))

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        def ended(job: asyncio.Task[None]) -> None:
            self.monitor.is_busy = self._is_waiting_for_turn = False
            if not job.cancelled() and (error := job.exception()):
                self._fail(error)
            if self.monitor.schedule.pending and not self.problem:
                self._wake.set()

        self.controller.clear_abort()
        self._job = asyncio.create_task(work, name=f"job {self.name}")
        self._job.add_done_callback(ended)

    def _start_run(self, origin: Origin, run: Callable[[], Awaitable[RunRecord]]) -> None:
        self.monitor.is_busy = self._is_waiting_for_turn = True
        self._start(self._take_turn(origin, run))

    async def _take_turn(self, origin: Origin, run: Callable[[], Awaitable[RunRecord]]) -> None:
        controller, schedule, now = (
            self.controller,
            self.monitor.schedule,
            self.controller.setup.now,
        )
        async with self._shared.queue.take(self._receivers):
            self._is_waiting_for_turn = False
            # Much may have changed during the wait. The trigger stays, and is judged again.
            if origin.trigger != PERSON and self.obstacle():
                return
            improved = False
            try:
                if refusal := controller.setup.refusal:
                    text = f"{origin.trigger} would start a run now, but {refusal}"
                    await controller.notice("would_run", text, origin.actor)
                    return
                improved = (await self._within_window(origin, run)).outcome == Outcome.IMPROVED
                self.problem = None
                self.monitor.after_run()
            finally:
                schedule.ran(origin, now(), improved=improved)
                if controller.claim.state.unfinished_run:
                    self._read_at = self._clock() + next(self._retries)
        await controller.claim.update(
            last_run_at=schedule.last_run_at, fruitless_runs=schedule.fruitless_runs
        )

    async def _within_window(
        self, origin: Origin, run: Callable[[], Awaitable[RunRecord]]
    ) -> RunRecord:
        async def watch_the_time() -> None:
            while self.monitor.schedule.triggers.in_window(self.controller.setup.now()):  # noqa: ASYNC110
                await asyncio.sleep(self.tick_s)
            self.controller.abort(Cause(Reason.WINDOW_CLOSED, "the maintenance window closed"))

        if origin.trigger == PERSON or not self.monitor.schedule.triggers.windows:
            return await run()
        watcher = asyncio.create_task(watch_the_time())
        try:
            return await run()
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
                async with self._shared.reads:
                    await controller.survey()
        finally:
            self.has_started = True
        if not controller.claim.state.unfinished_run or controller.claim.state.foreign_change:
            period_s = _TICKS_PER_READ * self.tick_s
            self.problem, self._retries = None, backoff_s(self.tick_s, period_s)
            self._read_at = self._clock() + period_s * random.uniform(0.75, 1.25)

    def _fail(self, error: BaseException) -> None:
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
        elif isinstance(news, RunRecord):
            self.last_run = run
        self._shared.follow(run, news)
