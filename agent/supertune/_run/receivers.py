"""The recent samples of one superchannel's receivers."""

import asyncio
import copy
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from supertune._model.measurement import is_reading
from supertune._run.changes import SampleChanges, slow_refresh_s
from supertune._run.feed import SILENT_PERIODS, Feed
from supertune_common.quality import QUALITY_METRICS, Metric, Modulation, to_snr_db
from supertune_drivers import Sample

_KEPT = {*QUALITY_METRICS, Metric.CARRIER_OFFSET, Metric.UNCORRECTABLE_BLOCKS}


@dataclass
class SampleBuffer:
    name: str
    feed: Feed
    channel: str
    modulation: Modulation
    period_s: float
    silence_timeout_s: float
    depth: int
    is_refresh_declared: bool = False
    samples: dict[Metric, deque[Sample]] = field(default_factory=dict)
    # The metrics that it has ever given a valid sample of.
    offers: set[Metric] = field(default_factory=set)
    # For how long each metric's newest sample has been heard again, and the longest so far.
    repeated_s: dict[Metric, float] = field(default_factory=dict)
    longest_repeated_s: float = 0.0
    _changes: dict[Metric, SampleChanges] = field(default_factory=dict)

    @property
    def silence_s(self) -> float:
        """How old its newest sample may be. One that repeats between refreshes is not silent."""
        timeout_s = max(self.silence_timeout_s, SILENT_PERIODS * self.feed.imposed_interval_s)
        return timeout_s + max(self.repeated_s.values(), default=0.0)

    def note_repeat(self, repeat: Sample) -> None:
        age_s = self.repeated_s[repeat.metric] = asyncio.get_running_loop().time() - repeat.taken_at
        self.longest_repeated_s = max(self.longest_repeated_s, age_s)

    def changes(self, metric: Metric) -> SampleChanges:
        if metric not in self._changes:
            self._changes[metric] = SampleChanges(self.period_s)
        return self._changes[metric]

    def since(self, metric: Metric, moment: float) -> list[Sample]:
        return [sample for sample in self.samples.get(metric, ()) if sample.taken_at >= moment]

    def snr_db(self, sample: Sample) -> float:
        """The SNR that a sample stands for; NaN where it is invalid or impossible."""
        if not sample.valid:
            return math.nan
        snr_db = to_snr_db(sample.metric, sample.value, self.modulation)
        return snr_db if is_reading(snr_db) else math.nan


class Receivers:
    """The subchannels' receivers, then the watched ones."""

    def __init__(self, members: Sequence[SampleBuffer], metric: Metric | None) -> None:
        self.members = members
        self._metric = metric
        # What `metrics` has found, until a receiver gives another metric.
        self._chosen: tuple[Metric, ...] = ()
        self._news = asyncio.Event()
        self._removers: list[Callable[[], None]] = []

    def start(self) -> None:
        self._removers = [m.feed.listen(m.channel, self._supervisor(m)) for m in self.members]
        self._removers += [
            m.feed.listen_for_repeats(m.channel, m.note_repeat) for m in self.members
        ]

    def stop(self) -> None:
        while self._removers:
            self._removers.pop()()

    def reordered(self, order: Sequence[int]) -> Self:
        """The same buffers, filled for as long as this one listens."""
        view = copy.copy(self)
        view.members, view._chosen = [self.members[i] for i in order], ()
        return view

    async def require_contact(self) -> None:
        """Raise if a device's stream cannot be opened. Mere silence is for the run to report."""
        with suppress(TimeoutError):
            async with asyncio.timeout(max(member.silence_s for member in self.members) + 10):
                for member in self.members:
                    await member.feed.require_contact()

    async def wait_for_news(self, timeout_s: float) -> None:
        self._news.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._news.wait()

    def metrics(self) -> tuple[Metric, ...]:
        """What to read from each receiver.

        One metric for all, where they share one: SNR derived from BER can differ from
        reported SNR by over a decibel, and would tilt the comparison between subchannels.
        """
        if self._metric:
            return (self._metric,) * len(self.members)
        if not self._chosen:
            lit = [member.offers for member in self.members if member.offers]
            shared = [one for one in QUALITY_METRICS if all(one in offers for offers in lit)]
            self._chosen = tuple(_preferred(member, shared) for member in self.members)
        return self._chosen

    def changes_by_device(self, metrics: Sequence[Metric]) -> dict[str, list[SampleChanges]]:
        devices: dict[str, list[SampleChanges]] = {}
        for member, metric in zip(self.members, metrics, strict=True):
            devices.setdefault(member.feed.name, []).append(member.changes(metric))
        return devices

    def slowest_refresh(self) -> tuple[float, str]:
        """The longest refresh that was seen and not declared, or 0, and the device that has it."""
        devices = self.changes_by_device(self.metrics())
        return max((slow_refresh_s(changes), name) for name, changes in devices.items())

    def _supervisor(self, member: SampleBuffer) -> Callable[[Sample], None]:
        def keep(sample: Sample) -> None:
            series = member.samples.get(sample.metric)
            if series is None:
                if sample.metric not in _KEPT:
                    return
                member.period_s = max(member.period_s, member.feed.imposed_interval_s)
                series = member.samples[sample.metric] = deque(maxlen=member.depth)
                self._chosen = ()
            # Whatever a driver lets through, the same moment never counts twice.
            if series and sample.taken_at <= series[-1].taken_at:
                return
            series.append(sample)
            if member.repeated_s:
                member.repeated_s.pop(sample.metric, None)
            if sample.valid and sample.metric in QUALITY_METRICS:
                if sample.metric not in member.offers:
                    member.offers.add(sample.metric)
                    self._chosen = ()
                member.changes(sample.metric).add(sample)
            self._news.set()

        return keep


def _preferred(member: SampleBuffer, shared: list[Metric]) -> Metric:
    choices = (
        *(metric for metric in (*shared, *QUALITY_METRICS) if metric in member.offers),
        *(metric for metric in QUALITY_METRICS if metric in member.samples),
    )
    return choices[0] if choices else Metric.SNR
