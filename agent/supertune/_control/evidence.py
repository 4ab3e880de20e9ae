"""Judges the measurements of a run: which was best, and whether a gain is more than noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from supertune._control.gain import WILD_DB, Changes, fit_to_repeats, outvoted
from supertune._control.wander import WanderFit
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Measurement, Observation, below_floor, rounding_noise_db

_CONFIDENCE = 0.99
_NORMAL_QUANTILE = 2.5
# No retune is worth keeping for less, however quiet the receivers are.
_LEAST_GAIN_DB = 0.02
# A direction counts as no worse when noise cannot hide a loss of more than this.
_HARMLESS_DB = 0.1
# A watched receiver is held to this share of its allowed loss, and the rest is for noise.
WATCH_SHARE = 0.85
# A move trades one subchannel against another. When all rise by this, the line may have changed.
_COMMON_DB = 0.15
# The move of that moment may have hidden this much more of such a jump.
_HIDDEN_DB = 0.5
# On a line that wanders, a gain has to stand out by this many standard deviations.
_WANDER_QUANTILE = 1.65
# A measurement that fails to repeat by this much is a fault, and says nothing of the wander.
_FAULT_DB = 1.0

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Gain:
    """One direction's gain over the start, beside the most that noise could explain."""

    gain_db: float
    noise_db: float
    # What the line itself may have gained, by the jumps that all its subchannels shared.
    common_rise_db: float
    has_moved: bool
    # On a line that wanders: the standard deviation that another visit to the start could reduce.
    wander_db: float = 0.0

    @property
    def is_clear(self) -> bool:
        return self.gain_db > self.noise_db

    @property
    def is_no_loss(self) -> bool:
        """Lasers that moved have to show that they did no harm. Those at home need not."""
        if self.has_moved:
            return self.gain_db >= max(self.noise_db - _HARMLESS_DB, -_LEAST_GAIN_DB)
        return self.gain_db >= -max(self.noise_db, _HARMLESS_DB)


class Evidence:
    """Every measurement of a run that breached no floor, by configuration.

    `modelled` gives the wander as the optimiser's model has it, if there is such a model.
    """

    def __init__(
        self,
        group: Group,
        start: Setpoints,
        idle_wander_db: float | None,
        modelled: Callable[[], WanderFit | None],
    ) -> None:
        self._group, self._goal, self._start = group, group.goal, start
        self._idle_wander_db, self._modelled = idle_wander_db, modelled
        self._seen: list[Observation] = []
        self._at: dict[Setpoints, list[Measurement]] = {}
        self._latest: Observation | None = None
        self._dark: dict[Setpoints, list[int]] = {}
        self._shared_db, self._hidden_db = np.zeros((2, len(group.directions)))

    @cached_property
    def wander(self) -> WanderFit | None:
        """None where nothing tells it from the moves, or where light had to be found."""
        if self._seen[0].measurement.dark or self._seen[-1].measurement.dark:
            return None
        return self._modelled() or fit_to_repeats(self._group, self._seen, self._idle_wander_db)

    @property
    def is_steady(self) -> bool:
        return self.wander is None or self.wander.is_steady

    @property
    def is_in_doubt(self) -> bool:
        """Whether to measure on in place. Without a model, that could not rule slow wander out."""
        return bool((fit := self.wander) and fit.levels.effects is not None and fit.is_in_doubt)

    @property
    def since_start(self) -> int:
        """How many measurements ago the lasers were last at the start."""
        return [seen.setpoints for seen in reversed(self._seen)].index(self._start)

    def covers(self, candidate: Setpoints) -> bool:
        """Whether each direction was measured as it is here, though perhaps not both at once."""
        if len(self._goal.directions) == 1:
            return candidate in self._at
        return len(candidate) == len(self._start) and all(
            any(self._pick(seen, signals) == self._pick(candidate, signals) for seen in self._at)
            for signals in self._goal.directions
        )

    def add(self, observation: Observation) -> None:
        at, measurement, latest = observation.setpoints, observation.measurement, self._latest
        self._note([*self._seen, observation])
        self._dark[at] = measurement.dark
        if dark := measurement.dark:
            stated_db = enumerate(measurement.uncertainty_db or ())
            lit_db = tuple(0.0 if i in dark else value for i, value in stated_db)
            measurement = replace(measurement, snr_db=measurement.ranked_db, uncertainty_db=lit_db)
        # A retune of any length may well help every subchannel at once.
        if latest and (self._group.is_in_service or latest.setpoints == at):
            rises_db = np.subtract(measurement.snr_db, latest.measurement.ranked_db)
            for d, signals in enumerate(self._goal.directions):
                if (own_db := rises_db[list(signals)]).min() > _COMMON_DB:
                    self._shared_db[d] += own_db.min()
                    self._hidden_db[d] = max(self._hidden_db[d], min(np.ptp(own_db), _HIDDEN_DB))
        elif latest:
            # Out of service a place is seldom seen again, so its last reading can be outvoted too.
            left = self._at[latest.setpoints]
            if (wild := outvoted(self._table(left), spared=0)) is not None:
                del left[wild]
        self._latest = observation
        here = self._at.setdefault(at, [])
        here.append(measurement)
        if (wild := outvoted(self._table(here))) is not None:
            del here[wild]

    def best(self, is_allowed: Callable[[Setpoints], bool]) -> Setpoints:
        """What measured best at nobody else's cost. The earliest wins a tie."""
        fair = (
            at for at in self._at if at == self._start or (is_allowed(at) and not self.cost(at))
        )
        return max(fair, key=self._rank_db)

    def cost(self, candidate: Setpoints) -> str | None:
        """Who pays for this configuration, by all that was measured there."""
        if candidate not in self._at:
            return None
        gains_db = self._by_direction_db(self._at[candidate]) - self._by_direction_db(self._before)
        for (name, signals), gain_db in zip(self._group.directions.items(), gains_db, strict=True):
            has_lost = len(gains_db) > 1 and gain_db < -_LEAST_GAIN_DB
            # Where the line wanders, these readings cannot tell, and the confirmation has to.
            if has_lost and self._moves(candidate, signals) and self.is_steady:
                return f"the {name} direction lost {-gain_db:.2f} dB"
        return self.receiver_cost(candidate, len(self._at[candidate]))

    def receiver_cost(self, candidate: Setpoints, fresh: int) -> str | None:
        """The receiver that loses too much, by the last `fresh` measurements there."""
        levels_db = _mean_db(self._at[candidate][-fresh:])
        losses_db = _mean_db(self._before) - levels_db
        for i, (receiver, loss_db) in enumerate(zip(self._group.receivers, losses_db, strict=True)):
            if i in self._dark[candidate] and i not in self._dark[self._start]:
                return f"{receiver.name} was dark"
            # It has no floor while it is out of service, but is to carry traffic afterwards.
            floor_db = receiver.min_snr_db if i in self._group.interrupted else None
            if floor_db is not None and levels_db[i] < floor_db and loss_db > _HARMLESS_DB:
                return below_floor(receiver.name, levels_db[i], floor_db).text
            if receiver.max_loss_db is not None and loss_db > WATCH_SHARE * receiver.max_loss_db:
                limit = f"max_watch_loss is {receiver.max_loss_db:g} dB"
                return f"{receiver.name} lost {loss_db:.2f} dB, and {limit}"
        return None

    def passed_over(self, end: Setpoints) -> str | None:
        """Why a configuration that measured clearly better than this one was not taken."""
        top = max(self._at, key=self._rank_db)
        is_better = end in self._at and self._rank_db(top) > self._rank_db(end) + WILD_DB / 2
        return self.cost(top) if is_better else None

    def discredit(self, candidate: Setpoints, by_db: float) -> bool:
        """Forget earlier measurements here if the latest is this much worse than they were."""
        *earlier, latest = self._at[candidate]
        if not earlier or (fall_db := -self._rise_db(earlier, [latest]).min()) < by_db:
            return False
        if fall_db > _FAULT_DB:
            *old, new = self._seen
            self._note([*(seen for seen in old if seen.setpoints != candidate), new])
        self._at[candidate] = [latest]
        return True

    def rebase(self) -> bool:
        """Forget the start's earlier measurements if the latest is clearly better."""
        *earlier, latest = self._before
        if self._rise_db(earlier, [latest]).max() <= _COMMON_DB:
            return False
        self._at[self._start] = [latest]
        return True

    def leads(self, candidate: Setpoints) -> bool:
        """By the latest measurement of each: one direction is better, and none much worse."""
        leads_db = self._rise_db(self._before[-1:], self._at[candidate][-1:])
        return bool(leads_db.max() > 0 and leads_db.min() > -_COMMON_DB)

    def gains(self, candidate: Setpoints, fresh: int) -> list[Gain]:
        """Judge by the last `fresh` measurements: those that won the choice were also lucky."""
        if (fit := self.wander) and not fit.is_steady and candidate in fit.levels.places:
            changes = Changes(self._group, fit, candidate)
            return [self._despite_wander(changes, candidate, one) for one in self._goal.directions]
        before, here = self._before, self._at[candidate]
        gains_db, spread = self._rise_db(before, here[-fresh:]), 1 / len(before) + 1 / fresh
        return [
            Gain(
                float(gains_db[d]),
                max(self._noise_db(candidate, d) * math.sqrt(spread), _LEAST_GAIN_DB),
                float(self._shared_db[d] + self._hidden_db[d]),
                self._moves(candidate, signals),
            )
            for d, signals in enumerate(self._goal.directions)
        ]

    def _despite_wander(self, changes: Changes, at: Setpoints, signals: Sequence[int]) -> Gain:
        """It has to be clear on the line as it is, and likely to outlast the wander."""
        if not self._moves(at, signals):
            return Gain(0.0, _LEAST_GAIN_DB, 0.0, has_moved=False)
        change = changes.over(signals)
        gain_db, spread_db = float(change.present_db.mean()), float(change.present_db.std())
        passing_db = gain_db - change.best_db + _LEAST_GAIN_DB
        noise_db = max(_WANDER_QUANTILE * spread_db, passing_db, _LEAST_GAIN_DB)
        return Gain(gain_db, noise_db, 0.0, has_moved=True, wander_db=spread_db)

    def _note(self, seen: list[Observation]) -> None:
        self._seen = seen
        vars(self).pop("wander", None)

    @property
    def _before(self) -> list[Measurement]:
        return self._at[self._start]

    def _moves(self, candidate: Setpoints, signals: Sequence[int]) -> bool:
        return self._pick(candidate, signals) != self._pick(self._start, signals)

    def _pick(self, at: Setpoints, signals: Sequence[int]) -> Setpoints:
        return tuple(at[k] for k in self._group.settings_of(signals))

    def _table(self, measurements: Sequence[Measurement]) -> _Floats:
        return np.array([m.snr_db[: self._group.scored] for m in measurements])

    def _rank_db(self, at: Setpoints) -> float:
        return self._goal.rank_db(_mean_db(self._at[at]).tolist())

    def _by_direction_db(self, measurements: Sequence[Measurement]) -> _Floats:
        return np.array(self._goal.by_direction_db(_mean_db(measurements).tolist()))

    def _rise_db(self, old: Sequence[Measurement], new: Sequence[Measurement]) -> _Floats:
        return self._by_direction_db(new) - self._by_direction_db(old)

    def _noise_db(self, candidate: Setpoints, direction: int) -> float:
        """How far noise may move one direction's objective in one measurement."""
        repeated = [self._repeats(candidate, signals) for signals in self._goal.directions]
        deviations = [np.vstack([t - t.mean(axis=0) for t in tables]) for tables in repeated]
        freedom = sum((len(t) - 1) * t.shape[1] for tables in repeated for t in tables)
        stated = [
            m.uncertainty_db[: self._group.scored]
            for m in (*self._before, *self._at[candidate])
            if m.uncertainty_db
        ]
        if not freedom and not stated:
            return math.inf
        rounding = rounding_noise_db(v for ts in repeated for t in ts for v in t.ravel().tolist())
        bound = _NORMAL_QUANTILE * max(rounding, _rms(stated) if stated else 0.0)
        if freedom:
            scatter = math.sqrt(sum(float(np.sum(each**2)) for each in deviations) / freedom)
            bound = max(bound, float(stdtrit(freedom, _CONFIDENCE)) * scatter)
        if self._goal.objective == "min":
            return bound
        # The mean averages the receivers' own noise away, but not what they have in common.
        own = deviations[direction]
        repeats = max(len(own) - len(repeated[direction]), 1)
        common = math.sqrt(float(np.sum(own.mean(axis=1) ** 2)) / repeats)
        return max(bound / math.sqrt(own.shape[1]), _NORMAL_QUANTILE * common)

    def _repeats(self, candidate: Setpoints, signals: Sequence[int]) -> list[_Floats]:
        """One direction's readings with its lasers as at the start, and as at the candidate."""
        tables: dict[Setpoints, list[list[float]]] = {
            self._pick(at, signals): [] for at in (self._start, candidate)
        }
        for at, measurements in self._at.items():
            if (rows := tables.get(self._pick(at, signals))) is not None:
                rows += ([m.snr_db[i] for i in signals] for m in measurements)
        return [np.array(rows) for rows in tables.values()]


def _mean_db(measurements: Sequence[Measurement]) -> _Floats:
    return np.asarray(np.mean([m.snr_db for m in measurements], axis=0))


def _rms(values: list[tuple[float, ...]]) -> float:
    rms = math.sqrt(float(np.mean(np.square(np.clip(values, 0, 100)))))
    return math.inf if math.isnan(rms) else rms
