"""Lists one device's channels, and listens to it for a while."""

import asyncio
import math
import re
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import structlog

from supertune._discovery.cadence import Cadence, cadence
from supertune._discovery.sources import Source
from supertune_common.errors import PermanentError, SupertuneError
from supertune_common.quality import QUALITY_METRICS, Metric, to_snr_db
from supertune_drivers import (
    Device,
    DeviceSettings,
    Discoverable,
    PowerTuner,
    Sample,
    Telemetry,
    Tuner,
)
from supertune_drivers.internal.profiles import ReportsLimits, TuningLimits

_log = structlog.get_logger(__name__)

# Long enough to see two waits of a device that refreshes at every sixth sample.
_INTERVALS = 20
_SHORTEST_S, _LONGEST_S = 3.0, 300.0
# A device whose values change at this many samples in a row has nothing more to show.
_LIVELY_SAMPLES = 5
_KEPT_SAMPLES = 1000
# Leaves a driver time to connect, or to say why it cannot.
_CONNECT_S = 30.0


@dataclass
class FoundChannel:
    frequency_mhz: int | None = None
    # Whether each metric that was heard was ever valid.
    metrics: dict[Metric, bool] = field(default_factory=dict)
    # Where it comes from Q or BER, this takes the format to be QPSK.
    snr_db: float | None = None
    limits: TuningLimits = field(default_factory=TuningLimits)
    # Its configured launch power.
    power_dbm: float | None = None

    @property
    def receives(self) -> bool:
        return any(metric in self.metrics for metric in QUALITY_METRICS)

    @property
    def is_lit(self) -> bool:
        return self.snr_db is not None


@dataclass(eq=False)
class Survey:
    """What one device showed. After a failure, that is what it showed until then."""

    source: Source
    tunes: bool = False
    channels: dict[str, FoundChannel] = field(default_factory=dict)
    media_channels_mhz: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    cadences: dict[Metric, Cadence] = field(default_factory=dict)
    listened_s: float = 0.0
    error: str | None = None

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def is_empty(self) -> bool:
        return not self.channels and not self.media_channels_mhz

    @property
    def reported_resolution_mhz(self) -> int | None:
        """The finest step that all its lasers have, if any says."""
        reported = [
            c.limits.resolution_mhz for c in self.channels.values() if c.limits.resolution_mhz
        ]
        return math.lcm(self.source.settings.resolution_mhz, *reported) if reported else None

    @property
    def refresh_s(self) -> float | None:
        """The time between new values of the metric that a run would read."""
        known = (self.cadences[m].refreshed_every_s for m in QUALITY_METRICS if m in self.cadences)
        return next(filter(None, known), None)


def listening_time_s(settings: DeviceSettings) -> float:
    """The most that a device is listened to, unless the person says otherwise."""
    period_s = max(settings.sample_interval_s, settings.refresh_interval_s or 0.0)
    return min(max(_INTERVALS * settings.sample_interval_s, 4 * period_s, _SHORTEST_S), _LONGEST_S)


async def survey(source: Source, device: Device, listen_s: float | None) -> Survey:
    """A failure is noted and not raised, so that one device cannot lose the rest."""
    found = Survey(source, tunes=isinstance(device, Tuner))
    heard = _Heard()
    try:
        if isinstance(device, Discoverable):
            inventory = await device.inventory()
            found.channels = {
                name: FoundChannel(mhz) for name, mhz in inventory.frequencies_mhz.items()
            }
            found.media_channels_mhz = inventory.media_channels_mhz
        lasers = [name for name, channel in found.channels.items() if channel.frequency_mhz]
        if isinstance(device, PowerTuner):
            for name, dbm in (await _powers_dbm(device, lasers)).items():
                found.channels[name].power_dbm = dbm
        if isinstance(device, ReportsLimits):
            for name, limits in (await device.read_limits(lasers)).items():
                found.channels[name].limits = limits
        if isinstance(device, Telemetry):
            # A device that has just answered needs time only to open its stream.
            grace_s = _SHORTEST_S if isinstance(device, Discoverable) else _CONNECT_S
            limit_s = listen_s or listening_time_s(source.settings)
            await heard.listen(device, limit_s, grace_s, may_stop_early=listen_s is None)
    except SupertuneError as error:
        found.error = str(error)
    except Exception as error:
        _log.debug("driver failed", device=source.name, exc_info=error)
        found.error = f"{source.name}: its driver failed with {type(error).__name__}"
    heard.add_to(found)
    found.channels = dict(sorted(found.channels.items(), key=lambda item: _natural(item[0])))
    return found


async def _powers_dbm(device: PowerTuner, lasers: list[str]) -> dict[str, float]:
    """Of those that have one. A draft can do without, so no failure counts."""
    found: dict[str, float] = {}
    with suppress(SupertuneError):
        with suppress(PermanentError):
            return await device.read_powers(lasers)
        for name in lasers:
            with suppress(PermanentError):
                found |= await device.read_powers([name])
    return found


def _natural(name: str) -> str:
    """Sorts `1/2` before `1/10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(8), name)


class _Heard:
    def __init__(self) -> None:
        self._series: dict[tuple[str, Metric], deque[Sample]] = defaultdict(
            lambda: deque(maxlen=_KEPT_SAMPLES)
        )
        self._listened_s = 0.0

    async def listen(
        self, device: Telemetry, limit_s: float, grace_s: float, *, may_stop_early: bool
    ) -> None:
        now = asyncio.get_running_loop().time
        began = now()
        review_at = began + _SHORTEST_S
        try:
            with suppress(TimeoutError):
                async with (
                    asyncio.timeout(max(limit_s, grace_s)) as deadline,
                    aclosing(device.stream(None)) as stream,
                ):
                    async for item in stream:
                        if not self._series and not deadline.expired():
                            least_s = min(limit_s, _SHORTEST_S)
                            deadline.reschedule(max(began + limit_s, now() + least_s))
                        if isinstance(item, Sample):
                            self._series[item.channel, item.metric].append(item)
                        if may_stop_early and now() >= review_at:
                            review_at = now() + 1.0
                            if self._is_lively():
                                break
        finally:
            self._listened_s = now() - began

    def add_to(self, found: Survey) -> None:
        found.listened_s = self._listened_s
        by_metric = defaultdict(list)
        for (name, metric), samples in self._series.items():
            channel = found.channels.setdefault(name, FoundChannel())
            valid = [(sample.taken_at, sample.value) for sample in samples if sample.valid]
            channel.metrics[metric] = bool(valid)
            by_metric[metric].append(valid)
            if metric is Metric.FREQUENCY and valid and not found.tunes:
                channel.frequency_mhz = round(valid[-1][1])
        found.cadences = {m: cadence(by_metric[m]) for m in Metric if m in by_metric}
        for name, channel in found.channels.items():
            for metric in reversed(QUALITY_METRICS):
                if values := [s.value for s in self._series.get((name, metric), ()) if s.valid]:
                    snr_db = to_snr_db(metric, median(values), "qpsk")
                    channel.snr_db = channel.snr_db if math.isnan(snr_db) else snr_db

    def _is_lively(self) -> bool:
        """Whether each quality metric has been seen to change with every sample."""
        lively: dict[Metric, bool] = {}
        for (_, metric), samples in self._series.items():
            if metric in QUALITY_METRICS:
                changes = sum(a.valid and a.value != b.value for a, b in pairwise(samples))
                is_lively = changes >= max(_LIVELY_SAMPLES - 1, 0.8 * (len(samples) - 1))
                lively[metric] = lively.get(metric, False) or is_lively
        return bool(lively) and all(lively.values())
