"""Turns the light that arrives into what a receiver reports."""

import math
from collections.abc import Callable, Mapping
from random import Random
from typing import NamedTuple

from supertune_common.quality import QUALITY_METRICS, Metric, Modulation, from_snr
from supertune_sim._plant.settings import SimulationSettings

# Below this a receiver loses lock.
_LEAST_SNR_DB = 0.0

_CARRIER_OFFSET_NOISE_MHZ = 5.0
_BLOCKS_PER_LOSS = 1000
_DEAD_LINK = {Metric.SNR: 0.0, Metric.Q: 0.0, Metric.BER: 0.5}


class IncomingLight(NamedTuple):
    """What reaches a receiver at one instant."""

    snr_db: float
    carrier_offset_mhz: float = 0.0
    present: bool = True
    # How often the laser has gone out so far, however briefly.
    outages: int = 0


class ReceiverReading(NamedTuple):
    """What a receiver reports. Without lock, the values are a dead link's, or NaN."""

    # On the plant's clock: the instant that the values describe.
    taken_s: float
    values: Mapping[Metric, float]
    locked: bool


class SimulatedReceiver:
    """Adds noise, wild values and rounding, and counts uncorrectable blocks."""

    def __init__(
        self,
        light_at: Callable[[float, float], IncomingLight],
        modulation: Modulation,
        settings: SimulationSettings,
        random: Random,
    ) -> None:
        self._light_at = light_at
        self._modulation = modulation
        self._settings = settings
        self._random = random
        self._qualities = [metric for metric in QUALITY_METRICS if metric in settings.metrics]
        self._reports_offset = Metric.CARRIER_OFFSET in settings.metrics
        self._reports_blocks = Metric.UNCORRECTABLE_BLOCKS in settings.metrics
        self._outages_seen = 0
        self.uncorrectable_blocks = 0

    def read(self, time_s: float, sample_interval_s: float, *, unplugged: bool) -> ReceiverReading:
        """Measure the light as it was at `time_s`."""
        light = self._light_at(time_s, self._settings.transient_time_for(sample_interval_s))
        locked = (
            light.present
            and not unplugged
            and light.snr_db > _LEAST_SNR_DB
            and abs(light.carrier_offset_mhz) <= self._settings.lock_range_mhz
        )
        losses = max(light.outages - self._outages_seen, not locked)
        self._outages_seen = max(self._outages_seen, light.outages)
        self.uncorrectable_blocks += losses * _BLOCKS_PER_LOSS

        if locked:
            snr_db = light.snr_db + self._error_db()
            values = {metric: self._quality(metric, snr_db) for metric in self._qualities}
        else:
            values = {metric: _DEAD_LINK.get(metric, math.nan) for metric in self._qualities}
        if self._reports_offset:
            offset_mhz = self._random.gauss(light.carrier_offset_mhz, _CARRIER_OFFSET_NOISE_MHZ)
            if self._settings.invert_carrier_offset:
                offset_mhz = -offset_mhz
            values[Metric.CARRIER_OFFSET] = round(offset_mhz, 1) if locked else math.nan
        if self._reports_blocks:
            values[Metric.UNCORRECTABLE_BLOCKS] = float(self.uncorrectable_blocks)
        return ReceiverReading(time_s, values, locked)

    def _error_db(self) -> float:
        settings = self._settings
        error_db = self._random.gauss(0, settings.noise_db)
        if settings.wild_share and self._random.random() < settings.wild_share:
            error_db += self._random.choice((-1, 1)) * settings.wild_size_db
        return error_db

    def _quality(self, metric: Metric, snr_db: float) -> float:
        value = from_snr(metric, snr_db, self._modulation)
        step_db = self._settings.rounding_db
        if step_db and metric in (Metric.SNR, Metric.Q) and math.isfinite(value):
            return round(round(value / step_db) * step_db, 6)
        return value
