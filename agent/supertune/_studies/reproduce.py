"""Repeats the paper's experiments: its optimiser, then brute force around the result.

A search that picks the best of many noisy readings flatters itself. So searches run on a short
waveform, and every SNR that is reported is measured again on a longer one with other symbols.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from supertune._model.result import Result
from supertune._studies.paper import OBJECTIVES, Published, published
from supertune._studies.workers import Recipe, measure_all
from supertune._tune.function import tune
from supertune_sim import load_scenario
from supertune_sim.internal import ModelKind, Objective, exhaustive_search, score

SEARCH_SYMBOLS = 4096
SEARCH_TOLERANCE_DB = 0.1
REPORT_SYMBOLS = 16_384

# How many of a grid's best and worst points are measured again.
_SHORTLIST = 4
# From this many subchannels on, the grid has thousands of points and the fast model ranks it.
_MANY = 8


@dataclass(frozen=True)
class OptimizerRun:
    """One run of the optimiser from equal spacing."""

    step_mhz: int
    distances_ghz: list[float]
    snr_db: list[float]
    optimized_db: float
    # The iteration that found the result, and the totals until the stop rule agreed.
    iterations: int
    iterations_until_stop: int
    measurements: int
    # The objective as the search read it, at the start and after each iteration.
    history_db: list[float]


@dataclass(frozen=True)
class Row:
    """One case under one objective, beside the paper's figures."""

    case: str
    objective: Objective
    equidistant_snr_db: list[float]
    equidistant_db: float
    runs: list[OptimizerRun]
    gain_db: float
    reach_mhz: int
    best_db: float
    worst_db: float
    worst_within_1_ghz_db: float
    paper: Published


@dataclass(frozen=True)
class _Experiment:
    case: str
    objective: Objective
    search: Recipe
    report: Recipe

    @property
    def size(self) -> int:
        return len(self.search.scenario.subchannels)


def reproduce(
    cases: Sequence[str], kind: ModelKind, seed: int, pool: Executor, advance: Callable[[], None]
) -> list[Row]:
    """A row for each case and objective. `advance` is called twice for each."""
    experiments = []
    for case in cases:
        scenario = load_scenario(f"paper-{case}")
        search = Recipe(scenario, kind, 2 * seed, SEARCH_SYMBOLS, SEARCH_TOLERANCE_DB)
        report = Recipe(scenario, kind, 2 * seed + 1, REPORT_SYMBOLS)
        experiments += [_Experiment(case, objective, search, report) for objective in OBJECTIVES]
    # The longest go first, so that no core waits for the last.
    longest_first = sorted(experiments, key=lambda experiment: -experiment.size)
    runs = {}
    for experiment, result in zip(longest_first, pool.map(_runs, longest_first), strict=True):
        runs[experiment] = result
        advance()
    rows = []
    for experiment in experiments:
        rows.append(_row(experiment, runs[experiment], pool))
        advance()
    return rows


def _runs(experiment: _Experiment) -> list[OptimizerRun]:
    return [_run(experiment, step) for step in ((250, 500) if experiment.size == 4 else (500,))]


def _run(experiment: _Experiment, step_mhz: int) -> OptimizerRun:
    scenario = experiment.search.scenario
    result = tune(
        experiment.search.snr_db,
        start_mhz=scenario.frequencies_mhz,
        center_mhz=scenario.center_mhz,
        width_mhz=scenario.width_mhz,
        symbol_rate_gbd=scenario.symbol_rate_gbd,
        roll_off=scenario.roll_off,
        objective=experiment.objective,
        optimizer="subgradient",
        max_step_mhz=2 * step_mhz,
        range_mhz=scenario.range_mhz,
        step_mhz=step_mhz,
        minibatch=experiment.size // 2,
        seed=experiment.search.seed,
    )
    snr_db = experiment.report.snr_db(result.after.frequencies_mhz)
    iterates = (p for i, p in enumerate(result.trace) if i == 0 or p.phase == "step")
    return OptimizerRun(
        step_mhz=step_mhz,
        distances_ghz=[d / 1e3 for d in scenario.distances_mhz(result.after.frequencies_mhz)],
        snr_db=list(snr_db),
        optimized_db=score(snr_db, experiment.objective),
        iterations=_iteration_that_found(result),
        iterations_until_stop=result.iterations,
        measurements=result.measurements,
        history_db=[point.objective_db for point in iterates if point.objective_db is not None],
    )


def _iteration_that_found(result: Result) -> int:
    visited = [point.frequencies_mhz for point in result.trace]
    first = visited.index(result.after.frequencies_mhz)
    return sum(point.phase == "step" for point in result.trace[:first]) + (first > 0)


def _row(experiment: _Experiment, runs: list[OptimizerRun], pool: Executor) -> Row:
    scenario, objective = experiment.search.scenario, experiment.objective
    best_run = max(runs, key=lambda run: run.optimized_db)
    center = scenario.frequencies_at([round(d * 1e3) for d in best_run.distances_ghz])
    reach_mhz = 2000 if experiment.size == 4 else 1000
    ranker = experiment.search if experiment.size < _MANY else Recipe(scenario, "fast")
    measure = functools.partial(measure_all, pool, ranker)
    points = exhaustive_search(measure, scenario, objective, center, reach_mhz=reach_mhz)
    grid = [point.frequencies_mhz for point in points]
    near = [at for at in grid if all(abs(f - c) <= 1000 for f, c in zip(at, center, strict=True))]
    start = scenario.frequencies_mhz
    best, worst, worst_near = [*grid[-_SHORTLIST:], center], grid[:_SHORTLIST], near[:_SHORTLIST]
    wanted = list(dict.fromkeys([start, *best, *worst, *worst_near]))
    snr_db = dict(zip(wanted, measure_all(pool, experiment.report, wanted), strict=True))
    value_db = {at: score(values, objective) for at, values in snr_db.items()}
    return Row(
        case=experiment.case,
        objective=objective,
        equidistant_snr_db=list(snr_db[start]),
        equidistant_db=value_db[start],
        runs=runs,
        gain_db=best_run.optimized_db - value_db[start],
        reach_mhz=reach_mhz,
        best_db=max(value_db[at] for at in best),
        worst_db=min(value_db[at] for at in worst),
        worst_within_1_ghz_db=min(value_db[at] for at in worst_near),
        paper=published(experiment.case, objective),
    )
