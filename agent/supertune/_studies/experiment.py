"""One run on a scenario, with errors that a seed draws and that the optimiser is not told."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from supertune._model.goal import Objective
from supertune._model.group import MAX_SIGNALS
from supertune._optimizers import DEFAULT_OPTIMIZER, load_optimizer, optimizer_name
from supertune._studies.planning import handicaps_db, with_filters_moved
from supertune._studies.workers import Recipe
from supertune_common.errors import InputError
from supertune_common.settings import Model
from supertune_common.units import Decibels, Span
from supertune_sim import Scenario, build_model
from supertune_sim.internal import LaunchPowers, find_optimum, score

# Beyond this, the search for the true optimum takes far longer than the run.
_MOST_FOR_OPTIMUM = 32


class Conditions(Model):
    """What a run has beside its scenario. Each key is a flag of `simulate` too."""

    drift_mhz: Span = Field(0, ge=0, le=100_000)
    filter_drift_mhz: Span = Field(0, ge=0, le=100_000)
    power_spread_db: Decibels = Field(0.0, ge=0, le=20)
    optimizer: Annotated[str, AfterValidator(optimizer_name)] = DEFAULT_OPTIMIZER
    objective: Objective = "min"
    noise_db: Decibels = Field(0.05, ge=0, le=10)
    max_step_mhz: Span = Field(500, gt=0, le=100_000)
    power_range_db: Decibels = Field(0.0, ge=0, le=20)
    min_snr_db: Decibels | None = None
    max_measurements: int | None = Field(None, gt=0)


# The others matter only to a run that tunes.
HIDDEN_ERRORS = ("drift", "filter_drift", "power_spread")


@dataclass(frozen=True)
class Experiment:
    """All that a run depends on, in a form that can be sent to another process."""

    recipe: Recipe
    conditions: Conditions
    tunes: bool

    def check(self) -> None:
        """Raise now what the run would."""
        _Bench(self)
        if self.tunes:
            load_optimizer(self.conditions.optimizer)
            if (size := len(self.recipe.scenario.subchannels)) > MAX_SIGNALS:
                raise InputError(f"the scenario has {size} channels, and a run takes {MAX_SIGNALS}")

    def run(self) -> dict[str, Any]:
        """What came of it. Every level is the true one, without the noise of measuring."""
        bench, scenario = _Bench(self), self.recipe.scenario
        if self.tunes:
            return self._tuned(bench)
        return _levels(bench.snr_db(scenario.frequencies_mhz, scenario.powers_dbm))

    def _tuned(self, bench: "_Bench") -> dict[str, Any]:
        # Imported here, so that a sweep that tunes nothing does not wait for it.
        from supertune._tune.function import tune

        scenario, conditions = self.recipe.scenario, self.conditions
        required_db = handicaps_db(scenario)
        with warnings.catch_warnings():
            # They are about the traffic of a real link.
            warnings.simplefilter("ignore", UserWarning)
            result = tune(
                bench.measure,
                **_plan(scenario),
                start_dbm=scenario.powers_dbm if conditions.power_range_db else None,
                required_snr_db=required_db,
                seed=self.recipe.seed,
                **conditions.model_dump(
                    exclude={"drift_mhz", "filter_drift_mhz", "power_spread_db", "noise_db"}
                ),
            )
        true_db = np.array(bench.true_db)
        path_db = [score(one, conditions.objective) for one in (true_db - required_db).tolist()]
        return {
            "before_db": path_db[0],
            "after_db": path_db[-1],
            "gain_db": path_db[-1] - path_db[0],
            "optimum_db": bench.optimum_db(),
            "dip_db": float(true_db[0].min() - true_db.min()),
            "measurements": result.measurements,
            "outcome": str(result.outcome),
            "reason": str(result.reason),
            "explanation": result.explanation,
            **_levels(bench.true_db[-1]),
            "start_snr_db": bench.true_db[0],
            "frequencies_mhz": result.after.frequencies_mhz,
            "powers_dbm": result.after.powers_dbm or scenario.powers_dbm,
            "path_db": path_db,
        }


class _Bench:
    """The link with its hidden errors. A seed draws the same ones for every optimiser."""

    def __init__(self, experiment: Experiment) -> None:
        recipe, conditions = experiment.recipe, experiment.conditions
        self._recipe, self._conditions, scenario = recipe, conditions, recipe.scenario
        lasers, filters, powers, self._noise = np.random.default_rng(recipe.seed).spawn(4)
        size = len(scenario.subchannels)
        self._drift_mhz = conditions.drift_mhz * lasers.uniform(-1, 1, size)
        self._spread_db = conditions.power_spread_db * powers.uniform(-1, 1, size)
        shifts_mhz = conditions.filter_drift_mhz * filters.uniform(-1, 1, len(scenario.sections))
        self._shift_mhz = 0.0 if scenario.passbands else float(shifts_mhz[0])
        self._model = build_model(
            with_filters_moved(scenario, shifts_mhz.tolist()),
            recipe.kind,
            seed=recipe.seed,
            symbols=recipe.symbols,
            tolerance_db=recipe.tolerance_db,
        )
        self.true_db: list[tuple[float, ...]] = []

    def snr_db(self, at_mhz: Sequence[int], powers_dbm: Sequence[float]) -> tuple[float, ...]:
        true = (self._drift_mhz + at_mhz).tolist(), (self._spread_db + powers_dbm).tolist()
        return self._model.evaluate(*true, filter_shift_mhz=self._shift_mhz).snr_db

    def measure(self, at_mhz: Sequence[int], powers_dbm: Sequence[float] = ()) -> list[float]:
        self.true_db.append(self.snr_db(at_mhz, powers_dbm or self._recipe.scenario.powers_dbm))
        return list(self._noise.normal(self.true_db[-1], self._conditions.noise_db))

    def optimum_db(self) -> float | None:
        """The best within the same ranges. Only the fast model is smooth enough to search."""
        scenario, size = self._recipe.scenario, len(self._drift_mhz)
        if self._recipe.kind != "fast" or size > _MOST_FOR_OPTIMUM:
            return None
        starts_mhz, reach_mhz = self._drift_mhz + scenario.frequencies_mhz, scenario.range_mhz
        true_dbm = (self._spread_db + scenario.powers_dbm).tolist()
        ranges_db = [self._conditions.power_range_db] * size
        try:
            return find_optimum(
                self._model,
                scenario,
                self._conditions.objective,
                filter_shift_mhz=self._shift_mhz,
                bounds_mhz=[(mhz - reach_mhz, mhz + reach_mhz) for mhz in starts_mhz],
                required_snr_db=handicaps_db(scenario),
                powers=LaunchPowers(true_dbm, ranges_db, scenario.powers_dbm),
            ).value_db
        except InputError:
            # The lasers have drifted so far that none of their range keeps the least distances.
            return None


def _plan(scenario: Scenario) -> dict[str, Any]:
    """As `tune()` takes it."""
    passbands = [
        {"name": name, "center_mhz": center_mhz, "width_mhz": width_mhz, "channels": members}
        for name, center_mhz, width_mhz, members in scenario.sections
    ]
    alone = {"center_mhz": scenario.center_mhz, "width_mhz": scenario.width_mhz}
    return {
        **({"passbands": passbands} if scenario.passbands else alone),
        "start_mhz": scenario.frequencies_mhz,
        "range_mhz": scenario.range_mhz,
        "symbol_rate_gbd": [one.symbol_rate_gbd for one in scenario.subchannels],
        "roll_off": [one.roll_off for one in scenario.subchannels],
    }


def _levels(snr_db: Sequence[float]) -> dict[str, Any]:
    return {
        "min_snr_db": score(snr_db, "min"),
        "mean_snr_db": score(snr_db, "mean"),
        "snr_db": snr_db,
    }
