"""Searches that only a simulation can afford: the true optimum, and the paper's brute force."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from operator import ge
from typing import Literal

import numpy as np

from supertune_common.errors import InputError
from supertune_sim._models.interface import Floats, LinkModel
from supertune_sim._scenario import Scenario

Objective = Literal["min", "mean"]
MeasureAll = Callable[[Sequence[tuple[float, ...]]], Iterable[Sequence[float]]]

MAX_GRID_POINTS = 1_000_000
_SLOPE_STEP_GHZ = 1e-5


@dataclass(frozen=True)
class Point:
    """A configuration, its SNRs, and the objective's value there."""

    frequencies_mhz: tuple[float, ...]
    snr_db: tuple[float, ...]
    value_db: float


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
) -> Point:
    """The best true frequencies that keep the least distances, for a smooth (fast) model.

    Each laser stays within its `bounds_mhz`, by default the scenario's range around the plan.
    With `required_snr_db`, the value is that of the margins.
    """
    planned = np.array(scenario.frequencies_mhz, dtype=np.float64)
    if bounds_mhz is None:
        bounds_mhz = [(f - scenario.range_mhz, f + scenario.range_mhz) for f in planned]
    bounds = (np.array(bounds_mhz, dtype=np.float64) - planned[:, None]) / 1e3
    required = np.zeros(len(planned)) if required_snr_db is None else np.array(required_snr_db)
    problem = _Problem(model, scenario, objective, filter_shift_mhz, required)
    starts = [np.clip(start, bounds[:, 0], bounds[:, 1]) for start in _starts(scenario)]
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
    rates = np.array([s.symbol_rate_gbd for s in scenario.subchannels])
    width_mhz = min(rates.sum() * 1050, scenario.width_mhz * 0.95)
    centers = (np.cumsum(rates) - rates / 2) / rates.sum() - 0.5
    yield (scenario.center_mhz + centers * width_mhz - planned) / 1e3


@dataclass
class _Problem:
    """The search in terms of each laser's move from the plan, in GHz."""

    model: LinkModel
    scenario: Scenario
    objective: Objective
    filter_shift_mhz: float
    required_db: Floats

    def point(self, moves: Floats) -> Point:
        frequencies = tuple((np.array(self.scenario.frequencies_mhz) + moves * 1e3).tolist())
        snr_db = self.model.evaluate(frequencies, filter_shift_mhz=self.filter_shift_mhz).snr_db
        margins = (np.array(snr_db) - self.required_db).tolist()
        return Point(frequencies, snr_db, score(margins, self.objective))

    def slack(self, moves: Floats) -> Floats:
        planned = np.array(self.scenario.distances_mhz(self.scenario.frequencies_mhz))
        spare = (planned - self.scenario.least_distances_mhz) / 1e3
        return np.asarray(spare + np.diff(moves, prepend=0, append=0))

    def climb(self, start: Floats, bounds: Floats) -> Floats:
        """Raise a level that every term stays above: `min` has corners, but this has none."""
        # Imported here: every command that reads a configuration loads this module.
        from scipy.optimize import minimize

        count = len(start)
        level_slope = np.append(np.zeros(count), -1.0)
        slack_slope = np.diff(np.eye(count, count + 1), axis=0, prepend=0, append=0)
        result = minimize(
            lambda x: -x[-1],
            np.append(start, self._terms(start).min()),
            jac=lambda _: level_slope,
            method="SLSQP",
            bounds=[*map(tuple, bounds), (None, None)],
            constraints=[
                {"type": "ineq", "fun": lambda x: self._terms(x[:-1]) - x[-1], "jac": self._slopes},
                {"type": "ineq", "fun": lambda x: self.slack(x[:-1]), "jac": lambda _: slack_slope},
            ],
            options={"maxiter": 100, "ftol": 1e-5},
        )
        return np.asarray(np.clip(np.nan_to_num(result.x[:-1]), bounds[:, 0], bounds[:, 1]))

    def _terms(self, moves: Floats) -> Floats:
        margins: Floats = np.array(self.point(moves).snr_db) - self.required_db
        return margins if self.objective == "min" else np.array([margins.mean()])

    def _slopes(self, x: Floats) -> Floats:
        here = self._terms(x[:-1])
        nudges = _SLOPE_STEP_GHZ * np.eye(len(x) - 1)
        columns = [(self._terms(x[:-1] + nudge) - here) / _SLOPE_STEP_GHZ for nudge in nudges]
        return np.column_stack([*columns, -np.ones(len(here))])
