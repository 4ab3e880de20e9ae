"""What a run's moves gained, apart from what the line did meanwhile, and how sure that is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtri

from supertune._control.wander import UNKNOWN_DB, Floats, Levels, WanderFit, expected_noise
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Observation, is_reading, rounding_noise_db

_PAIRS = 128
# The stated uncertainty is that of the normal error which covers this share of the draws.
_COVERED = 0.9
# The draws leave out what the model of the link gets wrong, and real errors are this much wider.
_UNMODELLED = 1.2
# It takes an error of this many standard deviations for a claim to be too high by this much.
_CLAIM_SIGMAS, _OVERSTATED_DB = 2.2, 0.25
# The readings' own difference is not believed if it is off the best estimate by both of these.
_PLAIN_SIGMAS, _PLAIN_DB = 3.0, 0.1
# A wild measurement is off by this much, and by this many times the spread of the others.
WILD_DB = 0.5
_WILD_RATIO = 5
# Nothing is known of the level at a place: it is within about this much of its readings.
_FREE_DB = 10.0
# Of the measurements that were repeated, the first and the latest count.
_MOST_REPEATS = 40


@dataclass(frozen=True)
class Change:
    """Draws of the change in an objective between a run's first reading and a later one."""

    # On the line with no wander at all, and on the line as it was on average during the run.
    lasting_db: Floats
    present_db: Floats

    @cached_property
    def best_db(self) -> float:
        return float(np.median(self.lasting_db))

    @property
    def claim_db(self) -> float:
        """The best estimate, lowered where it may well overstate a gain, though by half at most."""
        excess_db = _CLAIM_SIGMAS * self.uncertainty_db(self.best_db) - _OVERSTATED_DB
        return self.best_db - max(min(excess_db, self.best_db / 2), 0)

    def uncertainty_db(self, of_db: float) -> float:
        error_db = np.quantile(np.abs(self.lasting_db - of_db), _COVERED)
        return float(_UNMODELLED * error_db / ndtri((1 + _COVERED) / 2))


class Changes:
    """From the first reading of a fit to its latest at these setpoints."""

    def __init__(self, group: Group, fit: WanderFit, at: Setpoints) -> None:
        self._goal, draws = group.goal, fit.draw(_PAIRS)
        latest = max(k for k, place in enumerate(fit.levels.places) if place == at)
        ends_db = draws.levels_db[:, :, [0, latest]]
        # [lasting or present, draw, receiver, end]
        self._ends_db = np.array([ends_db, ends_db + draws.own_db.mean(axis=2, keepdims=True)])

    def over(self, signals: Sequence[int]) -> Change:
        required_db = np.array(self._goal.required_snr_db)[list(signals), None]
        margins_db = self._ends_db[:, :, list(signals)] - required_db
        is_min = self._goal.objective == "min"
        values_db = margins_db.min(axis=2) if is_min else margins_db.mean(axis=2)
        return Change(*(values_db[..., 1] - values_db[..., 0]))


def claims(
    group: Group, fit: WanderFit, read_db: Mapping[tuple[int, ...], float]
) -> dict[tuple[int, ...], tuple[float, float]]:
    """The gain over each set of signals, and its standard deviation.

    `read_db` is the last reading less the first. On a steady line that is the gain.
    """
    start, end = fit.levels.places[0], fit.levels.places[-1]
    changes, result = cache(lambda: Changes(group, fit, end)), {}
    for signals, change_db in read_db.items():
        has_moved = any(start[k] != end[k] for k in group.settings_of(signals))
        change = changes().over(signals) if has_moved else None
        best_db = change.best_db if change else 0.0
        noise_db = fit.noise_db * math.sqrt(2 / (len(signals) if group.objective == "mean" else 1))
        if fit.is_steady and abs(change_db - best_db) < max(_PLAIN_SIGMAS * noise_db, _PLAIN_DB):
            result[signals] = change_db, change.uncertainty_db(change_db) if change else noise_db
        else:
            claim_db = change.claim_db if change else 0.0
            result[signals] = claim_db, change.uncertainty_db(claim_db) if change else 0.0
    return result


def fit_to_repeats(
    group: Group, seen: Sequence[Observation], idle_db: float | None
) -> WanderFit | None:
    """With no model of the link: only visits to the same place can be compared.

    None if there are no such visits, and the receivers state no uncertainty either.
    """
    directions, size = group.goal.directions, group.scored
    # [direction, measurement]
    places = np.array([_numbered(group, seen, signals) for signals in directions])
    is_repeat = np.any([np.bincount(row)[row] > 1 for row in places], axis=0)
    if not is_repeat.any() and not seen[-1].measurement.uncertainty_db:
        return None
    times = np.unique([0, *np.flatnonzero(is_repeat)[-_MOST_REPEATS:], len(seen) - 1])
    measurements = [seen[time].measurement for time in times]
    snr_db = np.array([m.ranked_db[:size] for m in measurements]).T
    stated_db = np.array([(m.uncertainty_db or (0.0,) * size)[:size] for m in measurements]).T
    is_known = np.vectorize(is_reading)(snr_db)
    rounding_db = rounding_noise_db(snr_db[is_known].tolist())
    noise_db, sure_share = expected_noise(
        np.hypot(np.nan_to_num(stated_db).clip(0, 10), rounding_db)
    )
    expected_db, covariance = np.empty_like(snr_db), np.empty((size, len(times), len(times)))
    for signals, row in zip(map(list, directions), places[:, times], strict=True):
        covariance[signals] = _FREE_DB**2 * np.equal.outer(row, row)
        for visits in (np.flatnonzero(row == place) for place in np.unique(row)):
            here = np.ix_(np.array(signals), visits)
            expected_db[here] = np.median(snr_db[here], axis=1, keepdims=True)
            if (wild := outvoted(snr_db[here].T)) is not None:
                is_known[signals, visits[wild]] = False
    noise_db = np.where(is_known, noise_db, UNKNOWN_DB)
    at = [seen[time].setpoints for time in times]
    levels = Levels(directions, times, at, snr_db, noise_db, sure_share, expected_db, covariance)
    return WanderFit(levels, idle_db)


def outvoted(table: Floats, spared: int = 1) -> int | None:
    """Which measurement all the others contradict, if one is that wild. The last are `spared`.

    Left in, it would pass for noise, and no gain could be confirmed against it.
    """
    for i in range(len(table) - spared if len(table) > 2 else 0):
        others = np.delete(table, i, axis=0)
        miss_db = np.abs(table[i] - others.mean(axis=0)).max()
        if miss_db > max(WILD_DB, _WILD_RATIO * np.ptp(others, axis=0).max()):
            return i
    return None


def _numbered(group: Group, seen: Sequence[Observation], signals: Sequence[int]) -> list[int]:
    """A number for each measurement, which is the same where these signals' settings are."""
    own, numbers = group.settings_of(signals), dict[Setpoints, int]()
    places = (tuple(one.setpoints[k] for k in own) for one in seen)
    return [numbers.setdefault(place, len(numbers)) for place in places]
