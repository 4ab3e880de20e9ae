"""Measures out of service, where each retune puts receivers in the dark for a while."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise

from supertune._model.measurement import Floors, Measurement
from supertune._model.reasons import Cause
from supertune._model.result import Result
from supertune._run.meter import Meter, Timing, is_dead, silent, sunk, valid_series
from supertune._run.receivers import Receivers, SampleBuffer
from supertune_common.quality import Metric
from supertune_drivers import Sample

# A noisy receiver that gives its value this many times more is holding it for want of a signal.
_HELD_REPEATS = 3
# In sample periods. A longer gap between samples counts as outage.
_GAP_PERIODS = 2.5


class ReceiverLock:
    """Follows one receiver that is out of service: when it had a signal, and when it had none."""

    def __init__(self, member: SampleBuffer, now: float) -> None:
        self._member = member
        # Since when it has had a clean signal. None while it has none.
        self.since: float | None = -math.inf
        # The latest sample that may still show the outage.
        self.due = math.inf
        self.has_had_light = False
        # Whether lost blocks say anything: not where they were lost before any retune.
        self.counts_blocks = False
        self._outages: list[tuple[float, float]] = []
        self._dark_from: float | None = None
        self._moved_at = self._seen_at = self._lit_at = self._counted_at = self._retune_at = now
        self._value, self._repeats, self._is_noisy = math.nan, 0, False

    def note_retune(self, now: float) -> None:
        self._retune_at, self.due = now, math.inf

    def expect(self, moved_at: float, relock_s: float, *, has_moved: bool) -> None:
        self._moved_at, self.due = moved_at, moved_at + relock_s + self._member.period_s
        if has_moved:
            self.since = None

    def outages(self, now: float) -> list[tuple[float, float]]:
        return self._outages + ([] if self._dark_from is None else [(self._dark_from, now)])

    @property
    def is_back(self) -> bool:
        return self.has_had_light and self.since is not None and self.since <= self.due

    def is_overdue(self, now: float) -> bool:
        return self._seen_at > self.due or now > self.due + self._member.silence_s

    def look(self, metric: Metric, now: float) -> None:
        member = self._member
        self._is_noisy |= member.changes(metric).is_noisy and not self._outages
        for sample in member.since(metric, math.nextafter(self._seen_at, math.inf)):
            self._take(sample)
        if now - self._lit_at > member.silence_s:
            self._lose(self._lit_at + member.period_s)
        counts = [c for c in member.since(Metric.UNCORRECTABLE_BLOCKS, self._counted_at) if c.valid]
        for earlier, later in pairwise(counts):
            self._counted_at = later.taken_at
            # A count that spans the outage is explained by it.
            is_after = self.since is not None and earlier.taken_at >= self.since
            if self.counts_blocks and is_after and later.value > earlier.value:
                self.since = later.taken_at

    def _take(self, sample: Sample) -> None:
        member, at = self._member, sample.taken_at
        self._seen_at, is_expected = at, at <= self.due
        if math.isnan(member.snr_db(sample)):
            if is_expected or is_dead(member, sample):
                self._lose(at)
            return
        self._repeats = self._repeats + 1 if sample.value == self._value else 0
        self._value = sample.value
        if self._is_noisy and is_expected and self._repeats >= _HELD_REPEATS:
            self._lose(at - (self._repeats - 1) * member.period_s)
        if self._is_noisy and self._repeats and self.since is None:
            return
        if at - self._lit_at > member.silence_s:
            self._lose(self._lit_at + member.period_s)
        elif at - self._lit_at > max(_GAP_PERIODS * member.period_s, member.longest_repeated_s):
            self._note_dark(self._lit_at + member.period_s)
        if self._dark_from is not None:
            self._outages.append((self._dark_from, at))
        self._dark_from, self._lit_at, self.has_had_light = None, at, True
        if self.since is None and at >= self._moved_at:
            self.since = at

    def _lose(self, at: float) -> None:
        self.since = None
        self._note_dark(at)

    def _note_dark(self, at: float) -> None:
        if self.has_had_light and self._dark_from is None:
            # It errs on the long side: from the last good sample, or from the retune if later.
            self._dark_from = min(at, max(self._lit_at, self._retune_at))


class RelockMeter(Meter):
    """It waits until every receiver is back, and leaves out those that stay away too long.

    Receivers that are in service are watched meanwhile, as in any run.
    """

    def __init__(
        self, receivers: Receivers, timing: Timing, interrupted: frozenset[int], relock_s: float
    ) -> None:
        super().__init__(receivers, timing)
        self._relock_s, self._now = relock_s, asyncio.get_running_loop().time
        self._locks = {i: ReceiverLock(receivers.members[i], self._now()) for i in interrupted}
        self._back_at: dict[int, float | None] = {}
        self._first_move_at: float | None = None
        self._is_measured = True

    @contextmanager
    def listening(self) -> Iterator[None]:
        """A slow write or optimiser would otherwise let samples pass unseen."""
        with ExitStack() as stack:
            for i in self._locks:
                member = self._receivers.members[i]
                stack.callback(member.feed.listen(member.channel, partial(self._hear, i)))
            yield

    def note_move(self) -> None:
        self._look()
        self._first_move_at, self._is_measured = self._first_move_at or self._now(), False
        for lock in self._locks.values():
            lock.note_retune(self._now())

    def with_outage(self, result: Result) -> Result:
        """Adds for how long any receiver has been without the signal that it had."""
        self._look()
        total_s, reached = 0.0, self._first_move_at or math.inf
        spans = (span for lock in self._locks.values() for span in lock.outages(self._now()))
        for start, end in sorted(spans):
            total_s += max(end - max(start, reached), 0.0)
            reached = max(reached, end)
        is_cut_short = result.retunes and not self._is_measured
        note = " The last retune was not measured, so its outage is not counted in full."
        explanation = result.explanation + (note if is_cut_short else "")
        return replace(result, explanation=explanation, outage_s=total_s)

    async def measure(self, floors: Floors, moved_at: float | None) -> Measurement:
        began, is_baseline = self._now() if moved_at is None else moved_at, not self.metrics
        for lock in self._locks.values():
            # A run may begin just after a retune, or after a port was enabled.
            if moved_at is not None or lock.due == math.inf:
                lock.expect(began, self._relock_s, has_moved=moved_at is not None)
        while True:
            if fault := await self._await_light(floors, began, moved_at):
                return Measurement((math.nan,) * len(floors.names), fault=self._note_harm(fault))
            try:
                back_at = None if moved_at is None else max(moved_at, self._last_return)
                measurement = await super().measure(floors, back_at)
            except _LostAgainError:
                continue
            self._is_measured = True
            if is_baseline and moved_at is None:
                self._trust_counts(began)
            return measurement

    @property
    def _last_return(self) -> float:
        return max((at for at in self._back_at.values() if at is not None), default=-math.inf)

    def _hear(self, i: int, sample: Sample) -> None:
        if self.metrics and sample.metric is self.metrics[i]:
            self._locks[i].look(sample.metric, self._now())

    def _look(self) -> None:
        metrics = self._receivers.metrics()
        if self.metrics:
            # What a receiver reports is not known until it has had light.
            unknown = {i for i, lock in self._locks.items() if not lock.has_had_light}
            fixed = enumerate(self.metrics)
            metrics = self.metrics = tuple(metrics[i] if i in unknown else m for i, m in fixed)
        for i, lock in self._locks.items():
            lock.look(metrics[i], self._now())

    async def _await_light(
        self, floors: Floors, began: float, moved_at: float | None
    ) -> Cause | None:
        members, settle_s = self._receivers.members, self._timing.settle_s
        nap_s = min(member.silence_s for member in members) / 4
        while True:
            self._look()
            metrics = self.metrics or self._receivers.metrics()
            settled = began + (0 if moved_at is None else settle_s)
            faults = (
                self._outage(i, metrics[i], began, self._now())
                or sunk(i, valid_series(member, metrics[i], settled), floors)
                for i, member in enumerate(members)
                if i not in self._locks
            )
            if fault := next(filter(None, faults), None) or self._ask_guards():
                return fault
            self._back_at = {i: lock.since for i, lock in self._locks.items() if lock.is_back}
            self._dark = self._locks.keys() - self._back_at.keys()
            is_settled = moved_at is not None or self._now() >= self._last_return + settle_s
            if is_settled and all(self._locks[i].is_overdue(self._now()) for i in self._dark):
                unheard = (i for i in sorted(self._dark) if self._is_unheard(members[i]))
                return next((silent(members[i], metrics[i]) for i in unheard), None)
            await self._receivers.wait_for_news(nap_s)

    def _is_unheard(self, member: SampleBuffer) -> bool:
        """A stream that fails says nothing about the light. Nor does one that has never spoken."""
        return member.feed.is_broken or not (self.metrics or member.feed.is_live)

    def _outage(self, i: int, metric: Metric, began: float, now: float) -> Cause | None:
        if i not in self._locks:
            return super()._outage(i, metric, began, now)
        self._locks[i].look(metric, now)
        if i in self._back_at and self._locks[i].since != self._back_at[i]:
            raise _LostAgainError
        return None

    def _trust_counts(self, began: float) -> None:
        for i in self._back_at:
            counts = self._receivers.members[i].since(
                Metric.UNCORRECTABLE_BLOCKS, max(began, self._last_return)
            )
            self._locks[i].counts_blocks = len({c.value for c in counts if c.valid}) <= 1


class _LostAgainError(Exception):
    """A receiver that was taken to be back is not, so the wait begins again."""
