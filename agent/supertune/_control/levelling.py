"""Tells whether a change of launch power lasts. A line system may level each channel, and undo it.

Only the SNR can tell. Each figure here is a slope: the dB of SNR that a signal gains over the
others for a dB of power that it gains over them. On a line that does not level, it is 0.3 to 0.9.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from supertune._control.gate import Gate
from supertune._control.rules import Rules
from supertune._model.group import PER_DB, Group, Setpoints
from supertune._model.measurement import Floors, Observation
from supertune._model.state import PowerGain

_STEP_DB = 0.5
# The step is held for this many measurements, and for at most this share of a budget.
_HOLD, _HOLD_SHARE = 7, 0.25
# A slope under this is no effect, if it is also surely under the least that a real line has.
_NO_SLOPE, _LEAST_SLOPE = 0.15, 0.3
_LEAST_NOISE_DB = 0.02
# A search is fitted with this many delays. One has to leave only this share of the scatter.
_DELAYS, _CLEARER = 20, 0.7
_LEAST_FREEDOM, _MOST_FITTED = 6, 150
# Between runs, a gain has faded once this share of it is gone, by so many times the noise.
_FADED_SHARE, _FADED_RATIO, _FADED_NOISE_DB = 0.4, 4.0, 0.06

LEVELS = "the line system seems to level each channel's power"

_Floats = NDArray[np.float64]


class PowerFinding(NamedTuple):
    # What lasted. None where a run has not measured it.
    slope: float | None = None
    # What showed that nothing lasts.
    levelled: str | None = None


@dataclass(frozen=True)
class PowerDuties:
    """What a search has to do about levelling before it begins."""

    is_test_due: bool = False
    # An earlier run's, to be compared with the baseline.
    gain: PowerGain | None = None
    # It has been seen to fade already.
    has_faded: bool = False


class LevellingTest:
    """Moves power from the better signals to the worse, and holds it there.

    If the effect is missing or fades, it goes back and holds again. A line's own wander would
    seldom follow both steps.
    """

    def __init__(self, rules: Rules, baseline: Observation, away: Setpoints) -> None:
        self._group, self._wander_db = rules.group, rules.idle_wander_db or 0.0
        in_time = rules.max_duration_s / baseline.elapsed_s if baseline.elapsed_s else math.inf
        self._hold = min(_HOLD, int(_HOLD_SHARE * min(rules.measurement_budget, in_time)))
        self.baseline, self.target = baseline, away
        self._signals = _powered(rules.group)
        self._step_db = _centred(_shifts_db(rules.group, baseline.setpoints, away)[self._signals])
        self.away: list[Observation] = []
        self.back: list[Observation] = []
        # The measurements that it has taken.
        self.count = 0

    @classmethod
    def plan(cls, rules: Rules, gate: Gate, baseline: Observation, floors: Floors) -> Self | None:
        """None where no telling step is safe, or the budget is too small for one."""
        group, at, snr_db = rules.group, baseline.setpoints, baseline.measurement.snr_db
        if not (group.is_in_service and rules.moves_powers):
            return None
        wishes, movable = [float(value) for value in at], set(gate.movable)
        margins_db = np.subtract(snr_db[: group.scored], group.goal.required_snr_db)
        for total in group.totals:
            free = [k for k in total if k in movable and group.owners[k] < group.scored]
            free.sort(key=lambda k: margins_db[group.owners[k]])
            for worse, better in zip(free[: len(free) // 2], reversed(free), strict=False):
                wishes[worse] = at[worse] + max(_STEP_DB * PER_DB, gate.resolutions[worse])
                wishes[better] = at[better] - max(_STEP_DB * PER_DB, gate.resolutions[better])
        away = gate.nearest(at, wishes)
        if not (gate.holds_totals_on_way(at, away) and gate.holds_totals_on_way(away, at)):
            return None
        shifts_db = _shifts_db(group, at, away)
        # One that is not raised may lose its own step, and as much again to its neighbours.
        raised, most_db = set(np.flatnonzero(shifts_db > 0)), 2 * np.abs(shifts_db).max()
        rooms_db = (db - floor_db for db, floor_db in zip(snr_db, floors.snr_db, strict=True))
        if most_db == 0 or any(db < most_db for i, db in enumerate(rooms_db) if i not in raised):
            return None
        test = cls(rules, baseline, away)
        return test if test._hold >= 2 and np.linalg.norm(test._step_db) > _STEP_DB else None

    def judge(self, observation: Observation) -> PowerFinding | None:
        """Call after each measurement. Until it has a finding, measure again at `target`."""
        self.count += 1
        if observation.setpoints != self.target:
            return None
        is_back = self.target == self.baseline.setpoints
        (leg := self.back if is_back else self.away).append(observation)
        late = fmean(map(self._slope, leg[-2:]))
        # An effect that was there at first may fade gradually, and is given time to end.
        least = _NO_SLOPE if max(map(self._slope, self.away)) < _NO_SLOPE else _NO_SLOPE / 3
        if len(leg) < 2 or (len(leg) < self._hold and abs(late) >= least):
            return None
        if is_back:
            return self._finding()
        if late >= max(_NO_SLOPE, 0.6 * self._slope(leg[0])):
            return PowerFinding(late)
        self.target = self.baseline.setpoints
        return None

    def _finding(self) -> PowerFinding:
        away, back = ([*map(self._slope, leg)] for leg in (self.away, self.back))
        fresh = (away[0] + away[-1] - back[0]) / 2
        lasting = fmean(away[-2:]) - fmean(back[-2:]) / 2
        doubt = 2 * self._noise_db() / float(np.linalg.norm(self._step_db))
        if lasting >= max(_NO_SLOPE, fresh / 2) or lasting + doubt >= max(_LEAST_SLOPE, fresh):
            return PowerFinding(lasting)
        if fresh < _LEAST_SLOPE:
            return PowerFinding(levelled=f"a step of launch power changed no SNR, so {LEVELS}")
        within_s = self.away[-1].elapsed_s - self.baseline.elapsed_s
        text = f"the effect of a step of launch power faded within {within_s:.0f} s"
        return PowerFinding(levelled=f"{text}, so {LEVELS}")

    def _changes_db(self, observation: Observation) -> _Floats:
        now, then = (np.array(one.measurement.snr_db) for one in (observation, self.baseline))
        return _centred((now - then)[self._signals])

    def _slope(self, observation: Observation) -> float:
        return _along(self._changes_db(observation), self._step_db)[0]

    def _noise_db(self) -> float:
        """Of one reading, by what the step does not explain between one and the next."""
        changes = np.diff([*map(self._changes_db, (*self.away, *self.back))], axis=0)
        scatter_db = math.sqrt(fmean(_along(one, self._step_db)[1] ** 2 for one in changes) / 2)
        stated_db = fmean(self.baseline.measurement.uncertainty_db or (0.0,))
        return max(scatter_db, stated_db, self._wander_db / 2, _LEAST_NOISE_DB)


def seen_in_search(group: Group, seen: Sequence[Observation]) -> str | None:
    """What shows levelling in a run's own measurements, beyond what its gaps explain."""
    lit = [one for one in seen if not one.measurement.dark][:_MOST_FITTED]
    if len(lit) < 3 or len({one.setpoints[len(group.lasers) :] for one in lit}) < 2:
        return None
    at = np.array([one.setpoints for one in lit], dtype=float)
    at -= at[0]
    times_s, signals = np.array([one.elapsed_s for one in lit]), _powered(group)
    sieves = np.array([_beyond_gaps(group, i, at) for i in signals])
    if (freedom := float(np.trace(sieves.sum(axis=0))) - 2) < _LEAST_FREEDOM:
        return None

    def sifted(table: _Floats) -> _Floats:
        return np.asarray(np.einsum("its,si->it", sieves, table)).ravel()

    table_db = at[:, [group.powers[i] for i in signals]] / PER_DB
    snr_db = sifted(np.array([one.measurement.snr_db for one in lit])[:, signals])
    if (size_db := float(np.linalg.norm(powers_db := sifted(table_db)))) < _STEP_DB:
        return None

    def fit(*columns: _Floats) -> tuple[float, list[float]]:
        slopes = np.linalg.lstsq(table := np.column_stack(columns), snr_db)[0]
        noise_db = float(np.linalg.norm(snr_db - table @ slopes)) / math.sqrt(freedom)
        return max(noise_db, _LEAST_NOISE_DB), [*map(float, slopes)]

    noise_db, (slope,) = fit(powers_db)
    doubt = noise_db / size_db
    # Near the best launch power a real slope is small too, but it stands clear of the noise.
    is_nil = abs(slope) < min(_NO_SLOPE, max(_NO_SLOPE / 2, 3 * doubt))
    if is_nil and slope + 4 * doubt < _LEAST_SLOPE:
        return f"changes of launch power changed no SNR, so {LEVELS}"
    left_db, (fresh, late) = min(
        fit(powers_db, sifted(taken_db))
        for delay_s in np.linspace(0, times_s[-1] - times_s[0], _DELAYS)[1:]
        for taken_db in _taken_back(table_db, times_s, delay_s)
    )
    is_clear = left_db < _CLEARER * noise_db and freedom > 3 * _LEAST_FREEDOM
    if is_clear and fresh > _LEAST_SLOPE and fresh + late < fresh / 2:
        return f"the effect of each change of launch power faded during the run, so {LEVELS}"
    return None


def _taken_back(powers_db: _Floats, times_s: _Floats, delay_s: float) -> tuple[_Floats, _Floats]:
    """What a line has levelled by each measurement: all after this delay, or gradually over it."""
    steps_db = np.diff(powers_db, axis=0, prepend=powers_db[:1])
    # A step is made just after the measurement before it.
    ages_s = np.maximum(times_s[:, None] - np.append(times_s[0], times_s[:-1]), 0)
    gradually_db = -np.expm1(-2 * ages_s / (delay_s or math.inf)) @ steps_db
    return powers_db[np.searchsorted(times_s, times_s - delay_s)], gradually_db


def _beyond_gaps(group: Group, i: int, at: _Floats) -> _Floats:
    """Takes from a signal's readings all that a curve over its two gaps could explain."""
    others = (side.faces for side in group.sides if side.signal == i)
    gaps = [(at[:, i] - (at[:, j] if isinstance(j, int) else 0)) / 1000 for j in others]
    curves = np.column_stack([np.ones(len(at)), *gaps, *np.square(gaps)])
    return np.asarray(np.eye(len(at)) - curves @ np.linalg.pinv(curves, 1e-9))


def expected_gains_db(group: Group, start: Setpoints, end: Setpoints, slope: float) -> list[float]:
    """What each scored signal owes to its change of power."""
    return [slope * float(db) for db in _shifts_db(group, start, end)[: group.scored]]


def has_faded(gain: PowerGain, snr_db: Sequence[float], wander_db: float | None) -> bool:
    """Whether the SNRs have since moved against the powers, and in no other way."""
    size = len(gain.level_db)
    if len(snr_db) < size:
        return False
    gained_db = _centred(gain.gains_db)
    share, scatter_db = _along(_centred(np.subtract(gain.level_db, snr_db[:size])), gained_db)
    noise_db = max(scatter_db, gain.noise_db, math.sqrt(2) * (wander_db or 0.0), _FADED_NOISE_DB)
    is_clear = share * float(np.linalg.norm(gained_db)) > _FADED_RATIO * noise_db
    return is_clear and _FADED_SHARE <= share <= 1 / _FADED_SHARE


def _powered(group: Group) -> list[int]:
    return [i for i in group.powers if i < group.scored]


def _shifts_db(group: Group, start: Setpoints, end: Setpoints) -> _Floats:
    """Of each laser's power."""
    numbers = map(group.powers.get, range(len(group.lasers)))
    return np.array([0.0 if k is None else (end[k] - start[k]) / PER_DB for k in numbers])


def _centred(values: ArrayLike) -> _Floats:
    """What all signals share is the line's doing."""
    array = np.asarray(values, dtype=float)
    return np.asarray(array - float(array.mean()))


def _along(values: _Floats, pattern: _Floats) -> tuple[float, float]:
    """How many times the pattern these are, and the scatter of the rest."""
    times = float(values @ pattern / (pattern @ pattern))
    return times, float(np.linalg.norm(values - times * pattern)) / max(len(values) - 2, 1) ** 0.5
