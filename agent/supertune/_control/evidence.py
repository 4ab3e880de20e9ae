"""Judges the measurements of a run: which was best, and whether a gain is more than noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from supertune._model.measurement import Measurement, Observation, rounding_noise_db
from supertune._model.plan import Frequencies, Goal

_CONFIDENCE = 0.99
_NORMAL_QUANTILE = 2.5
# No retune is worth keeping for less, however quiet the receivers are.
_LEAST_GAIN_DB = 0.02
# A wild measurement is off by this much, and by this many times the spread of the others.
_WILD_DB = 0.5
_WILD_RATIO = 5
# A move trades one subchannel against another. When all rise by this, the line may have changed.
_COMMON_DB = 0.15
# The move of that moment may have hidden this much more of such a jump.
_HIDDEN_DB = 0.5


@dataclass(frozen=True)
class Gain:
    """A gain over the start, beside the most that noise could explain."""

    gain_db: float
    noise_db: float


class Evidence:
    """Every healthy measurement of a run, by configuration."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._at: dict[Frequencies, list[Measurement]] = {}
        self._latest: Measurement | None = None
        self._shared_db = self._hidden_db = 0.0

    def __contains__(self, frequencies_mhz: object) -> bool:
        return frequencies_mhz in self._at

    @property
    def common_rise_db(self) -> float:
        """What the line itself may have gained, by the jumps that all subchannels shared."""
        return self._shared_db + self._hidden_db

    def add(self, observation: Observation) -> None:
        if self._latest is not None:
            rises_db = np.subtract(observation.measurement.snr_db, self._latest.snr_db)
            if rises_db.min() > _COMMON_DB:
                self._shared_db += float(rises_db.min())
                self._hidden_db = max(self._hidden_db, min(float(np.ptp(rises_db)), _HIDDEN_DB))
        self._latest = observation.measurement
        here = self._at.setdefault(observation.frequencies_mhz, [])
        here.append(observation.measurement)
        if (wild := _outvoted(here)) is not None:
            del here[wild]

    def best(self) -> Frequencies:
        """The configuration that measured best. The earliest wins a tie."""
        return max(self._at, key=lambda frequencies: self._value_db(self._at[frequencies]))

    def discredit(self, frequencies_mhz: Frequencies, by_db: float) -> bool:
        """Forget earlier measurements here if the latest is this much worse than they were."""
        *earlier, latest = self._at[frequencies_mhz]
        if not earlier or self._value_db([latest]) > self._value_db(earlier) - by_db:
            return False
        self._at[frequencies_mhz] = [latest]
        return True

    def rebase(self, start: Frequencies) -> float:
        """Forget the earlier measurements here if the latest is clearly better. Returns by what."""
        *earlier, latest = self._at[start]
        rise_db = self._value_db([latest]) - self._value_db(earlier)
        if rise_db <= _COMMON_DB:
            return 0.0
        self._at[start] = [latest]
        return rise_db

    def lead_db(self, start: Frequencies, candidate: Frequencies) -> float:
        """By the latest measurement of each."""
        return self._value_db(self._at[candidate][-1:]) - self._value_db(self._at[start][-1:])

    def verdict(self, start: Frequencies, candidate: Frequencies, fresh: int) -> Gain:
        """Judge by the last `fresh` measurements: those that won the choice were also lucky."""
        before, here = self._at[start], self._at[candidate]
        gain_db = self._value_db(here[-fresh:]) - self._value_db(before)
        noise_db = self._noise_bound_db([before, here]) * math.sqrt(1 / len(before) + 1 / fresh)
        return Gain(gain_db, max(noise_db, _LEAST_GAIN_DB))

    def _value_db(self, measurements: Sequence[Measurement]) -> float:
        columns = zip(*(measurement.snr_db for measurement in measurements), strict=True)
        return self._goal.value_db([sum(column) / len(column) for column in columns])

    def _noise_bound_db(self, groups: list[list[Measurement]]) -> float:
        """How far noise may move the objective of one measurement, at our confidence."""
        tables = [np.array([m.snr_db for m in group]) for group in groups]
        deviations = np.vstack([table - table.mean(axis=0) for table in tables])
        repeats, size = len(deviations) - len(tables), deviations.shape[1]
        stated = [m.uncertainty_db for group in groups for m in group if m.uncertainty_db]
        if not repeats and not stated:
            return math.inf
        rounding = rounding_noise_db(np.vstack(tables).ravel().tolist())
        bound = _NORMAL_QUANTILE * max(rounding, _rms(stated) if stated else 0.0)
        if repeats:
            scatter = math.sqrt(float(np.sum(deviations**2)) / (repeats * size))
            bound = max(bound, float(stdtrit(repeats * size, _CONFIDENCE)) * scatter)
        if self._goal.objective == "min":
            return bound
        # The mean averages the receivers' own noise away, but not what they have in common.
        common = math.sqrt(float(np.sum(deviations.mean(axis=1) ** 2)) / max(repeats, 1))
        return max(bound / math.sqrt(size), _NORMAL_QUANTILE * common)


def _outvoted(measurements: Sequence[Measurement]) -> int | None:
    """Which earlier measurement all the others contradict, if one is that wild.

    Left in, it would pass for noise, and no gain could be confirmed against it.
    """
    table = np.array([m.snr_db for m in measurements])
    for i in range(len(table) - 1 if len(table) > 2 else 0):
        others = np.delete(table, i, axis=0)
        miss_db = np.abs(table[i] - others.mean(axis=0)).max()
        if miss_db > max(_WILD_DB, _WILD_RATIO * np.ptp(others, axis=0).max()):
            return i
    return None


def _rms(values: list[tuple[float, ...]]) -> float:
    rms = math.sqrt(float(np.mean(np.square(np.clip(values, 0, 100)))))
    return math.inf if math.isnan(rms) else rms
