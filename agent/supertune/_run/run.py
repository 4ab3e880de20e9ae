"""Drives the state machine through one run, on the event loop."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import structlog

from supertune._control.machine import Machine
from supertune._control.states import (
    Aborted,
    Displaced,
    Event,
    Finish,
    Measure,
    Measured,
    Move,
    Moved,
    Recalled,
    Rest,
    Rested,
    Started,
    State,
    WalkBack,
)
from supertune._model.reasons import Cause, Reason
from supertune._model.result import Outcome, Result, Snapshot
from supertune._run.block_guard import gaps_text
from supertune._run.meter import Meter
from supertune._run.move_errors import StoppedError, UndoneError
from supertune._run.mover import Mover
from supertune._run.pace import Pace
from supertune._run.patience import ROLLBACK
from supertune._run.recorder import RunRecorder
from supertune._run.rounding import RoundedError
from supertune._store.claim import JournalError, LeaseLostError
from supertune_common.errors import ForeignChangeError, SupertuneError

_log = structlog.get_logger(__name__)

# Time for the slowest write and the next decision, on top of the slowest measurement.
_UNDO_MARGIN_S = 30.0
_URGENT = (Reason.SHUTDOWN, Reason.LEASE_LOST, Reason.PREEMPTED)
_REASONS: dict[type[Exception], Reason] = {
    ForeignChangeError: Reason.FOREIGN_CHANGE,
    JournalError: Reason.JOURNAL_FAILED,
    LeaseLostError: Reason.LEASE_LOST,
    UndoneError: Reason.UNDONE,
    SupertuneError: Reason.WRITE_FAILED,
    Exception: Reason.INTERNAL_ERROR,
}


class Run:
    """One run in progress. `pace` is that of its way back.

    `on_harm` hears that a move has cost traffic, before the first step back.
    """

    def __init__(
        self,
        machine: Machine,
        mover: Mover,
        meter: Meter,
        recorder: RunRecorder,
        pace: Pace,
        on_harm: Callable[[Cause], None],
    ) -> None:
        self.machine, self.mover, self.meter, self.recorder = machine, mover, meter, recorder
        self._pace, self._on_harm = pace, on_harm
        self._began = 0.0
        self._last_step_from = mover.at
        self._moved_at: float | None = None
        self._in_a_hurry = self._is_hurt = False
        self._harm: Cause | None = None
        self._measuring: asyncio.Task[Event] | None = None

    def abort(self, cause: Cause) -> None:
        """Finish the write in hand, then walk back. In a hurry, skip the last measurement."""
        self.mover.stop = self.mover.stop or cause
        self._in_a_hurry |= cause.reason in _URGENT
        if self._measuring and self._is_unwanted():
            self._measuring.cancel()

    def recall(self, cause: Cause) -> None:
        """Turn a forced rollback round. It is a way back itself, so `abort` lets it go on."""
        if self.mover.began:
            self.mover.recall = cause
            if self._measuring:
                self._measuring.cancel()

    async def complete(self, first: Started | WalkBack) -> Result:
        with self.meter.listening():
            return self.meter.with_outage(await self._complete(first))

    async def _complete(self, first: Started | WalkBack) -> Result:
        now = asyncio.get_running_loop().time
        self._began = now()
        event: Event = first
        while True:
            # An optimiser may think for a while, and other superchannels must not wait for it.
            command = await asyncio.to_thread(self.machine.handle, event, now() - self._began)
            if isinstance(event, Measured):
                await self.recorder.measured(self.machine.trace[-1])
            if self.mover.has_written and not self._harm and (harm := self.meter.harm()):
                self._harm = harm
                self._on_harm(harm)
            if isinstance(command, Finish):
                return self._name_unguarded(await self._finish(command.result))
            try:
                event = await self._carry_out(command)
            except Exception as error:
                event = await self._take_stock(error)

    async def _finish(self, result: Result) -> Result:
        try:
            if not result.stranded:
                await self.mover.stay_home()
        except SupertuneError as error:
            cause, group = _cause(error), self.mover.gate.group
            at, powers_dbm = list(self.mover.at[: group.scored]), group.scored_dbm(self.mover.at)
            places = group.show(self.mover.at)
            return replace(
                result,
                outcome=Outcome.ABORTED,
                reason=cause.reason,
                explanation=f"Stopped: {cause.text}. The lasers were last seen at {places}.",
                after=Snapshot(at, [None] * len(at), powers_dbm=powers_dbm),
                stranded=True,
            )
        if result.stranded and self.mover.began and not self.mover.recall:
            text = "That completes this rollback, unless `supertune abort` calls it off."
            return replace(result, explanation=f"{result.explanation} {text}")
        return result

    def _name_unguarded(self, result: Result) -> Result:
        """A way back that measures only at its end has had no guard to speak of."""
        names = [guard.name for guard in self.meter.guards if guard.gap]
        if not (names and result.trace and result.trace[0].phase == State.BASELINE):
            return result
        explanation = f"{result.explanation} {gaps_text(self.meter.guards)}"
        return replace(result, explanation=explanation, unguarded=names)

    def _is_unwanted(self) -> bool:
        """Whether the measurement or move at hand should be dropped."""
        if self.machine.state is State.ROLLBACK:
            return self._in_a_hurry
        return self.mover.stop is not None

    async def _carry_out(self, command: Move | Measure | Rest) -> Event:
        if (recall := self.mover.recall) and (began := self.mover.began):
            self.mover.recall = self.mover.began = None
            await self._rest()
            return Recalled(recall, began)
        is_way_back = not isinstance(command, Measure) and self.machine.state is State.ROLLBACK
        if self.mover.stop and self._is_unwanted() and not is_way_back:
            return Aborted(self.mover.stop)
        if isinstance(command, Move):
            return await self._move(command)
        if isinstance(command, Rest):
            return await self._rest()
        return await self._measure(command)

    async def _rest(self) -> Event:
        elapsed_s = asyncio.get_running_loop().time() - self._began
        gate, at = self.mover.gate, self.mover.at
        await asyncio.sleep(self._pace.rest_after(gate, self._last_step_from, at, elapsed_s))
        return Rested()

    async def _move(self, command: Move) -> Event:
        async def look() -> None:
            if trouble := await self.meter.review(self.machine.floors, self.mover.write_times):
                self._is_hurt = True
                raise StoppedError(trouble)

        # Out of service a step more is an outage more.
        if self._is_hurt and command.gate.group.is_in_service:
            command = self.mover.reversal() or command
        before, undo_after_s = self.mover.at, self.meter.longest_s + _UNDO_MARGIN_S
        self.meter.note_move()
        await self.mover.move(command, undo_after_s, look)
        self._last_step_from = before
        if self.mover.at != before:
            self._moved_at = asyncio.get_running_loop().time()
        return Moved(command.setpoints)

    async def _measure(self, command: Measure) -> Event:
        async def take() -> Event:
            # With no move in between, nobody has looked at the samples since the last measurement.
            is_repeat = self._moved_at is None and self.machine.state is not State.ROLLBACK
            write_times = self.mover.write_times
            if is_repeat and (trouble := await self.meter.review(command.floors, write_times)):
                return Aborted(trouble)
            return Measured(await self.meter.measure(command.floors, self._moved_at))

        self._measuring = asyncio.create_task(take())
        try:
            await asyncio.wait([self._measuring])
        finally:
            task, self._measuring = self._measuring, None
            task.cancel()
        if task.cancelled() and self.mover.recall:
            return await self._carry_out(command)
        if task.cancelled() and self.mover.stop:
            return Aborted(self.mover.stop)
        event, self._moved_at = task.result(), None
        is_healthy = isinstance(event, Measured) and not command.floors.breach(event.measurement)
        self._is_hurt |= not is_healthy
        if is_healthy and self.machine.state is not State.ROLLBACK:
            await self.mover.keep()
        return event

    async def _take_stock(self, error: Exception) -> Displaced:
        """Find out where a failure has left the lasers, and whether they may be walked back."""
        cause = _cause(error)
        going_back = self.machine.state is State.ROLLBACK
        may_write = cause.reason not in (Reason.FOREIGN_CHANGE, Reason.LEASE_LOST)
        # The way back has had its retries. An undone or rounded step, or a recall, earns another.
        is_displaced = isinstance(error, UndoneError | RoundedError)
        may_write &= not going_back or is_displaced or cause is self.mover.recall
        resolutions = error.resolutions if isinstance(error, RoundedError) else None
        try:
            if resolutions:
                self._is_hurt = True
                await self.mover.record_position()
            if cause.reason is Reason.JOURNAL_FAILED:
                await self.mover.retreat()
            if cause.reason is Reason.FOREIGN_CHANGE:
                with suppress(SupertuneError):
                    await self.mover.verify("confirm")
            if may_write:
                with suppress(UndoneError):
                    await self.mover.verify(ROLLBACK)
        except Exception as second:
            later = _cause(second)
            if later.reason is Reason.FOREIGN_CHANGE:
                cause = Cause(later.reason, f"{cause.text}; then {later.text}")
            may_write = False
        if not self.mover.is_certain:
            cause = Cause(cause.reason, f"{cause.text}; {self.mover.doubts()}")
        self._moved_at = asyncio.get_running_loop().time()
        return Displaced(cause, self.mover.at, may_write, resolutions)


def _cause(error: Exception) -> Cause:
    if isinstance(error, StoppedError):
        return error.cause
    reason = next(reason for kind, reason in _REASONS.items() if isinstance(error, kind))
    if isinstance(error, SupertuneError):
        return Cause(reason, str(error))
    _log.error("a bug cut the run short", exc_info=error)
    return Cause(reason, f"supertune failed with {type(error).__name__}")
