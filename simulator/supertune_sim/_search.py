"""Searches that only a simulation can afford: the true optimum, and the paper's brute force."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, product
from operator import ge
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from supertune_common.errors import InputError
from supertune_sim._models.interface import Floats, LinkModel
from supertune_sim._scenario import Scenario

Objective = Literal["min", "mean"]
MeasureAll = Callable[[Sequence[tuple[float, ...]]], Iterable[Sequence[float]]]

MAX_GRID_POINTS = 1_000_000
# In GHz for a frequency, and in dB for a power.
_SLOPE_STEP = 1e-5
# A passband's total launch power may fall by this much, and never rise.
_TOTAL_SLACK_DB = 0.1


@dataclass(frozen=True)
class Point:
    """A configuration, its SNRs, and the objective's value there."""

    frequencies_mhz: tuple[float, ...]
    snr_db: tuple[float, ...]
    value_db: float
    # None where they are the scenario's.
    powers_dbm: tuple[float, ...] | None = None


@dataclass(frozen=True)
class LaunchPowers:
    """The true launch powers that a search begins with, and how far it may move each."""

    start_dbm: Sequence[float]
    range_db: Sequence[float]
    # What the transmitters are set to at the start, if that differs. Totals count these.
    setpoints_dbm: Sequence[float] | None = None


def score(snr_db: Sequence[float], objective: Objective) -> float:
    """The objective's value."""
    return min(snr_db) if objective == "min" else sum(snr_db) / len(snr_db)


def find_optimum(
    model: LinkModel,
    scenario: Scenario,
    objective: Objective,
    *,
    filter_shift_mhz: float = 0.0,
    bounds_mhz: Sequence[tuple[float, float]] | None = None,
    required_snr_db: Sequence[float] | None = None,
    powers: LaunchPowers | None = None,
    scored: int | None = None,
) -> Point:
    """The best true frequencies that keep the least distances, for a smooth (fast) model.

    Each laser stays within its `bounds_mhz`, by default the scenario's range around the plan.
    With `required_snr_db`, the value is that of the margins. With `powers`, launch powers move
    too, and each passband keeps its total. With `scored`, only the first so many count.
    """
    planned = np.array(scenario.frequencies_mhz, dtype=np.float64)
    if bounds_mhz is None:
        bounds_mhz = [(f - scenario.range_mhz, f + scenario.range_mhz) for f in planned]
    bounds = (np.array(bounds_mhz, dtype=np.float64) - planned[:, None]) / 1e3
    required = np.zeros(len(planned)) if required_snr_db is None else np.array(required_snr_db)
    problem = _Problem(model, scenario, objective, filter_shift_mhz, required[:scored], powers)
    starts = [np.clip(start, bounds[:, 0], bounds[:, 1]) for start in _starts(scenario)]
    if problem.moves_powers and powers:
        starts = [np.append(start, np.zeros(len(planned))) for start in starts]
        bounds = np.vstack([bounds, np.outer(powers.range_db, [-1, 1])])
    candidates = [*starts, *(problem.climb(start, bounds) for start in starts)]
    points = [problem.point(moves) for moves in candidates if problem.slack(moves).min() > -1e-4]
    if not points:
        raise InputError("no frequencies within these bounds keep the least distances")
    return max(points, key=lambda point: point.value_db)


def exhaustive_search(
    measure_all: MeasureAll,
    scenario: Scenario,
    objective: Objective,
    around_mhz: Sequence[float],
    *,
    reach_mhz: int = 2000,
    step_mhz: int = 1000,
) -> list[Point]:
    """Every way to move each laser by whole steps up to `reach_mhz`, the worst first.

    `measure_all` maps a list of configurations to their SNRs, so it is free to use many cores.
    Configurations that break the least distances are left out.
    """
    steps = reach_mhz // step_mhz
    if (size := (2 * steps + 1) ** len(around_mhz)) > MAX_GRID_POINTS:
        raise InputError(f"{size:,} points are too many to search; the most is {MAX_GRID_POINTS:,}")
    axes = [[f + k * step_mhz for k in range(-steps, steps + 1)] for f in around_mhz]
    least = scenario.least_distances_mhz
    grid = [at for at in product(*axes) if all(map(ge, scenario.distances_mhz(at), least))]
    measured = zip(grid, measure_all(grid), strict=True)
    points = (Point(at, tuple(snr_db), score(snr_db, objective)) for at, snr_db in measured)
    return sorted(points, key=lambda point: point.value_db)


def _starts(scenario: Scenario) -> Iterator[Floats]:
    """The plan, and the subchannels packed side by side, as moves from the plan in GHz."""
    planned = np.array(scenario.frequencies_mhz)
    yield np.zeros(len(planned))
    if scenario.passbands:
        return
    rates = np.array([s.symbol_rate_gbd for s in scenario.subchannels])
    width_mhz = min(rates.sum() * 1050, scenario.width_mhz * 0.95)
    centers = (np.cumsum(rates) - rates / 2) / rates.sum() - 0.5
    yield (scenario.center_mhz + centers * width_mhz - planned) / 1e3


class _Problem:
    """The search in terms of each laser's move: in GHz from the plan, and then in dB."""

    def __init__(
        self,
        model: LinkModel,
        scenario: Scenario,
        objective: Objective,
        filter_shift_mhz: float,
        required_db: Floats,
        powers: LaunchPowers | None,
    ) -> None:
        self._model, self._objective, self._shift_mhz = model, objective, filter_shift_mhz
        self._required_db, self._powers = required_db, powers
        self._planned = np.array(scenario.frequencies_mhz)
        self._count = len(self._planned)
        self.moves_powers = powers is not None and any(powers.range_db)
        distances = np.array(scenario.distances_mhz(scenario.frequencies_mhz))
        self._spare_ghz = (distances - scenario.least_distances_mhz) / 1e3
        each = np.eye(self._count)
        members = [each[list(section.members)] for section in scenario.sections]
        self._gaps = np.vstack([np.diff(rows, axis=0, prepend=0, append=0) for rows in members])
        passes = np.array([rows.sum(axis=0) for rows in members])
        self._affects = passes.T @ passes > 0
        self._batches = _independent(self._affects)
        set_dbm = (powers.setpoints_dbm or powers.start_dbm) if powers else scenario.powers_dbm
        weights = passes * 10 ** (np.array(set_dbm) / 10)
        self._shares = weights / weights.sum(axis=1, keepdims=True)

    def point(self, moves: Floats) -> Point:
        frequencies = tuple((self._planned + moves[: self._count] * 1e3).tolist())
        powers = None
        if self._powers:
            changes_db = moves[self._count :] if self.moves_powers else 0.0
            powers = tuple((np.array(self._powers.start_dbm) + changes_db).tolist())
        quality = self._model.evaluate(frequencies, powers, filter_shift_mhz=self._shift_mhz)
        value_db = score(self._margins(quality.snr_db).tolist(), self._objective)
        return Point(frequencies, quality.snr_db, value_db, powers)

    def slack(self, moves: Floats) -> Floats:
        """How far each distance, and each total power, is from its limit."""
        gaps: Floats = self._spare_ghz + self._gaps @ moves[: self._count]
        if not self.moves_powers:
            return gaps
        totals_db = 10 * np.log10(self._shares @ 10 ** (moves[self._count :] / 10))
        return np.concatenate([gaps, -totals_db, totals_db + _TOTAL_SLACK_DB])

    def climb(self, start: Floats, bounds: Floats) -> Floats:
        """Raise a level that every term stays above: `min` has corners, but this has none."""
        # Imported here: every command that reads a configuration loads this module.
        from scipy.optimize import minimize

        level_slope = np.append(np.zeros(len(start)), -1.0)
        result = minimize(
            lambda x: -x[-1],
            np.append(start, self._terms(start).min()),
            jac=lambda _: level_slope,
            method="SLSQP",
            bounds=[*map(tuple, bounds), (None, None)],
            constraints=[
                {"type": "ineq", "fun": lambda x: self._terms(x[:-1]) - x[-1], "jac": self._slopes},
                {"type": "ineq", "fun": lambda x: self.slack(x[:-1]), "jac": self._slack_slopes},
            ],
            options={"maxiter": 100, "ftol": 1e-5},
        )
        return np.asarray(np.clip(np.nan_to_num(result.x[:-1]), bounds[:, 0], bounds[:, 1]))

    def _margins(self, snr_db: Sequence[float]) -> Floats:
        return np.asarray(np.array(snr_db[: len(self._required_db)]) - self._required_db)

    def _folded(self, margins: Floats) -> Floats:
        return margins if self._objective == "min" else margins.mean(axis=0, keepdims=True)

    def _terms(self, moves: Floats) -> Floats:
        return self._folded(self._margins(self.point(moves).snr_db))

    def _slopes(self, x: Floats) -> Floats:
        moves = x[:-1]
        here = self._margins(self.point(moves).snr_db)
        slopes = np.zeros((len(here), len(moves)))
        for first, batch in product(range(0, len(moves), self._count), self._batches):
            columns, nudged = np.add(batch, first), moves.copy()
            nudged[columns] += _SLOPE_STEP
            change = (self._margins(self.point(nudged).snr_db) - here) / _SLOPE_STEP
            slopes[:, columns] = change[:, None] * self._affects[: len(here), batch]
        slopes = self._folded(slopes)
        return np.column_stack([slopes, -np.ones(len(slopes))])

    def _slack_slopes(self, x: Floats) -> Floats:
        gaps = np.pad(self._gaps, ((0, 0), (0, len(x) - self._count)))
        if not self.moves_powers:
            return gaps
        shares = self._shares * 10 ** (x[self._count : -1] / 10)
        totals = np.pad(shares / shares.sum(axis=1, keepdims=True), ((0, 0), (self._count, 1)))
        return np.vstack([gaps, -totals, totals])


def _independent(affects: NDArray[np.bool_]) -> list[list[int]]:
    """Batches of lasers whose slopes one evaluation gives, since no receiver sees two of them."""
    clash = affects.astype(np.float64) @ affects > 0
    batches: dict[int, list[int]] = {}
    for laser in range(len(affects)):
        free = (n for n in count() if n not in batches or not clash[laser, batches[n]].any())
        batches.setdefault(next(free), []).append(laser)
    return list(batches.values())
