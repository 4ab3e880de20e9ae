"""Takes a measurement: waits out the transient, averages, and keeps watch meanwhile."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from supertune._model.measurement import Floors, Measurement, below_floor
from supertune._model.reasons import Cause, Reason
from supertune._model.result import Result
from supertune._run.averaging import MIN_SAMPLES, Averager, Mean, Series
from supertune._run.block_guard import BlockGuard
from supertune._run.receivers import Receivers, SampleBuffer
from supertune._run.refresh_check import RefreshCheck
from supertune_common.quality import Metric
from supertune_drivers import Sample

# The samples of a slow refresh are one value, so they show neither its noise nor the wander since.
_SINGLE_VALUE_DB = 0.05
_NO_MEAN = Mean(math.nan, math.nan, is_steady=True)


@dataclass(frozen=True)
class Timing:
    settle_s: float
    window_s: float
    # How long after the first full window samples may go on trending.
    settle_timeout_s: float


class Meter:
    """The measurements of one run. After the first, the metrics are fixed."""

    def __init__(self, receivers: Receivers, timing: Timing) -> None:
        self.metrics: tuple[Metric, ...] = ()
        self._receivers, self._timing = receivers, timing
        self._averager = Averager()
        self._refresh = RefreshCheck(receivers, timing.window_s)
        # Receivers that showed a dead link after this move, and after the one before.
        self._blinked: set[int] = set()
        self._blinked_before: set[int] = set()
        # Those that this measurement goes without. Only out of service are there any.
        self._dark: set[int] = set()
        # One for each receiver in service, once the baseline is measured.
        self.guards: list[BlockGuard] = []
        # When the last full measurement ended.
        self._measured_at: float | None = None
        self._harm: Cause | None = None

    @property
    def longest_s(self) -> float:
        """The most that a measurement of healthy receivers can take."""
        timing, members = self._timing, self._receivers.members
        filling_s = MIN_SAMPLES * max(member.silence_s for member in members)
        filling_s += self._receivers.slowest_refresh()[0]
        filling_s += max((guard.extra_wait_s for guard in self.guards), default=0.0)
        return timing.settle_s + timing.window_s + timing.settle_timeout_s + filling_s

    async def measure(self, floors: Floors, moved_at: float | None) -> Measurement:
        """Only samples from `settle` after `moved_at` are averaged; from now, if nothing moved."""
        now = asyncio.get_running_loop().time
        began = now() if moved_at is None else moved_at
        settled = began + (0 if moved_at is None else self._timing.settle_s)
        self._blinked_before, self._blinked = self._blinked, set()
        members, give_up_at = self._receivers.members, math.inf
        self._refresh.begin(self.metrics or self._receivers.metrics(), moved_at, settled)
        while True:
            metrics = self.metrics or self._receivers.metrics()
            series = [
                valid_series(m, metric, settled) for m, metric in zip(members, metrics, strict=True)
            ]
            for i, metric in enumerate(metrics):
                fault = self._outage(i, metric, began, now()) or sunk(i, series[i], floors)
                if fault:
                    return self._cut_short(series, i, fault)
            if fault := self._ask_guards():
                return self._cut_short(series, None, fault)
            fresh_from, stale = self._refresh.look(metrics, now(), self._dark)
            series = [
                [point for point in one if point[0] >= moment]
                for one, moment in zip(series, fresh_from, strict=True)
            ]
            if stale:
                return Measurement((math.nan,) * len(members), fault=stale)
            remaining_s = settled + self._timing.window_s - now()
            lit = {i: one for i, one in enumerate(series) if i not in self._dark}
            is_full = remaining_s <= 0 and all(len(one) >= MIN_SAMPLES for one in lit.values())
            if is_full and (moved_at is None or all(g.has_seen(settled) for g in self.guards)):
                give_up_at = min(give_up_at, now() + self._timing.settle_timeout_s)
                means = self._averager.means([self._window(one) for one in lit.values()])
                if all(mean.is_steady for mean in means) or now() >= give_up_at:
                    if not self.metrics:
                        guarded = (i for i in lit if i not in floors.may_be_dark)
                        self.metrics = metrics
                        self.guards = [BlockGuard(members[i], metrics[i], began) for i in guarded]
                    self._measured_at = now()
                    return self._measurement(dict(zip(lit, means, strict=True)), settled)
            nap_s = min(member.silence_s for member in members) / 4
            await self._receivers.wait_for_news(
                min(remaining_s, nap_s) if remaining_s > 0 else nap_s
            )

    async def review(self, floors: Floors, write_times: Sequence[float]) -> Cause | None:
        """Trouble since the last measurement, which a slow device or optimiser leaves time for.

        A write can hold up its device's samples, so a silent receiver is first waited for.
        """
        since, members = self._measured_at, self._receivers.members
        if since is None:
            return None
        now = asyncio.get_running_loop().time
        began = now()
        moments, settle_s = [at for at in write_times if at >= since], self._timing.settle_s

        def is_settled(time: float) -> bool:
            # While a write is held up for longer than `settle`, the floors count again.
            is_early = bool(moments) and time < moments[0]
            return not is_early and not any(at <= time < at + settle_s for at in moments)

        while True:
            waits_s = []
            for i, (member, metric) in enumerate(zip(members, self.metrics, strict=True)):
                if i in floors.may_be_dark:
                    continue
                series = valid_series(member, metric, since)
                if sum(is_dead(member, sample) for sample in member.since(metric, since)) >= 2:
                    return self._note_harm(Cause(Reason.DARK, f"{member.name} is dark"))
                for pair in pairwise(point for point in series if is_settled(point[0])):
                    if fault := sunk(i, pair, floors):
                        return fault
                if now() - (series[-1][0] if series else since) > member.silence_s:
                    if now() - began >= member.silence_s:
                        return silent(member, metric)
                    waits_s.append(member.silence_s / 4)
            if not waits_s:
                return None
            await self._receivers.wait_for_news(min(waits_s))

    def listening(self) -> AbstractContextManager[None]:
        """Around the run, for a meter that needs every sample."""
        return nullcontext()

    def note_move(self) -> None:
        """A move is about to begin. In service, only its end counts."""

    def with_outage(self, result: Result) -> Result:
        """In service there is none."""
        return result

    def harm(self) -> Cause | None:
        """The first sign since the baseline that traffic was lost, whatever ended the run."""
        for guard in self.guards:
            self._note_harm(guard.hit())
        return self._harm

    def _note_harm(self, fault: Cause | None) -> Cause | None:
        if self.metrics and fault and fault.reason in (Reason.DARK, Reason.UNCORRECTABLE_BLOCKS):
            self._harm = self._harm or fault
        return fault

    def _window(self, series: Series) -> Series:
        inside = sum(time > series[-1][0] - self._timing.window_s for time, _ in series)
        return series[-max(inside, MIN_SAMPLES) :]

    def _outage(self, i: int, metric: Metric, began: float, now: float) -> Cause | None:
        """A dead link counts from the move on. `settle` excuses a dip, but not a loss of signal."""
        member = self._receivers.members[i]
        if dead := sum(is_dead(member, sample) for sample in member.since(metric, began)):
            self._blinked.add(i)
            if dead >= 2:
                return Cause(Reason.DARK, f"{member.name} is dark")
            if i in self._blinked_before:
                return Cause(Reason.DARK, f"{member.name} lost the signal after two moves in a row")
        heard_at = max((time for time, _ in valid_series(member, metric, began)), default=began)
        return silent(member, metric) if now - heard_at > member.silence_s else None

    def _ask_guards(self) -> Cause | None:
        hits = (guard.hit() for guard in self.guards)
        losses = (guard.loss() for guard in self.guards)
        return next(filter(None, hits), None) or next(filter(None, losses), None)

    def _cut_short(self, series: list[Series], culprit: int | None, fault: Cause) -> Measurement:
        latest = [[value for _, value in one[-MIN_SAMPLES:]] for one in series]
        values = [median(few) if few else math.nan for few in latest]
        if culprit is not None and fault.reason in (Reason.DARK, Reason.SILENT):
            values[culprit] = math.nan
        return Measurement(tuple(values), fault=self._note_harm(fault))

    def _measurement(self, lit: dict[int, Mean], settled: float) -> Measurement:
        members, offsets = self._receivers.members, {}
        means = [lit.get(i, _NO_MEAN) for i in range(len(members))]
        for i, member in ((i, members[i]) for i in lit):
            if values := [s.value for s in member.since(Metric.CARRIER_OFFSET, settled) if s.valid]:
                offsets[i] = median(values)
            if self._refresh.slow_s[member.feed.name]:
                least_db = max(means[i].uncertainty_db, _SINGLE_VALUE_DB)
                means[i] = replace(means[i], uncertainty_db=least_db)
        return Measurement(
            snr_db=tuple(mean.snr_db for mean in means),
            uncertainty_db=tuple(mean.uncertainty_db for mean in means),
            carrier_offset_mhz=offsets,
            settled=all(mean.is_steady for mean in means),
        )


def valid_series(member: SampleBuffer, metric: Metric, moment: float) -> Series:
    series = ((sample.taken_at, member.snr_db(sample)) for sample in member.since(metric, moment))
    return [(time, snr_db) for time, snr_db in series if not math.isnan(snr_db)]


def is_dead(member: SampleBuffer, sample: Sample) -> bool:
    """It shows a dead link's value, which is more than giving no data."""
    return not math.isnan(sample.value) and math.isnan(member.snr_db(sample))


def silent(member: SampleBuffer, metric: Metric) -> Cause:
    why = f" ({member.feed.error})" if member.feed.error else ""
    return Cause(
        Reason.SILENT, f"{member.name} gave no valid {metric} for {member.silence_s:g} s{why}"
    )


def sunk(i: int, series: Series, floors: Floors) -> Cause | None:
    """Two samples in a row under the floor end the wait. One may be wild."""
    highest = max(value for _, value in series[-2:]) if len(series) >= 2 else math.inf
    floor = floors.snr_db[i]
    return below_floor(floors.names[i], highest, floor) if highest < floor else None
