"""Runs a scenario for every combination of some keys' values, and for each seed."""

import math
import re
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from pydantic import ValidationError

from supertune._studies.axes import MOST_VALUES, SweptKey, set_key
from supertune._studies.experiment import HIDDEN_ERRORS, Conditions, Experiment
from supertune._studies.workers import Recipe, interrupts_held, worker_pool
from supertune_common.errors import InputError
from supertune_common.settings import key_name, problems_of, suggest
from supertune_common.yaml_file import Document
from supertune_sim import Scenario

_MOST_RUNS = 100_000
_CONDITIONS = [field.alias or name for name, field in Conditions.model_fields.items()]
_OF_TUNING = (
    "before_db", "after_db", "gain_db", "optimum_db", "dip_db", "measurements", "outcome", "reason",
)  # fmt: skip


@dataclass(frozen=True)
class SweepRun:
    # For each swept key, the number of its value.
    place: tuple[int, ...]
    experiment: Experiment


Finished = tuple[SweepRun, dict[str, Any]]


class Sweep:
    """Building one checks every combination, so that no mistake waits for its turn."""

    def __init__(
        self,
        document: Document,
        recipe: Recipe,
        flags: Mapping[str, str],
        keys: Sequence[SweptKey],
        seeds: Sequence[int],
        *,
        tunes: bool,
    ) -> None:
        self.keys, self.seeds, self.tunes, self.model = keys, seeds, tunes, recipe.kind
        self._document, self._flags = document, flags
        self._check_keys()
        self.runs = []
        for place in product(*(range(len(key.values)) for key in keys)):
            one = self._experiment(recipe, place)
            seeded = (replace(one, recipe=replace(one.recipe, seed=seed)) for seed in seeds)
            self.runs += [SweepRun(place, experiment) for experiment in seeded]
        self._size = max(len(run.experiment.recipe.scenario.subchannels) for run in self.runs)

    @property
    def columns(self) -> list[str]:
        results = (*_OF_TUNING * self.tunes, "min_snr_db", "mean_snr_db")
        path = ["gnpy_path"] * bool(self.runs[0].experiment.recipe.scenario.path_taken)
        each = (f"snr_{number}_db" for number in range(1, self._size + 1))
        return [*self._key_columns, "seed", "model", *path, *results, *each]

    @property
    def _key_columns(self) -> list[str]:
        # `min_snr_db` is a result too.
        return [key.column.replace("min_snr_db", "floor_db") for key in self.keys]

    def record(self, run: SweepRun, result: Mapping[str, Any]) -> dict[str, Any]:
        cells = (key.cells[i] for key, i in zip(self.keys, run.place, strict=True))
        swept = dict(zip(self._key_columns, cells, strict=True))
        recipe = run.experiment.recipe
        path = {"gnpy_path": taken.summary} if (taken := recipe.scenario.path_taken) else {}
        return swept | {"seed": recipe.seed, "model": self.model, **path, **result}

    def row(self, run: SweepRun, result: Mapping[str, Any]) -> list[object]:
        each = {f"snr_{number}_db": db for number, db in enumerate(result["snr_db"], 1)}
        cells = list(map((self.record(run, result) | each).get, self.columns))
        rest = cells[len(self.keys) :]
        rounded = (round(one, 4) + 0.0 if isinstance(one, float) else one for one in rest)
        return [*cells[: len(self.keys)], *rounded]

    def label(self, place: Sequence[int], first: int = 0) -> str:
        pairs = zip(self.keys[first:], place[first:], strict=True)
        return ", ".join(f"{key.key}={key.values[i]}" for key, i in pairs)

    def execute(
        self, jobs: int, advance: Callable[[], None], keep: Callable[[Finished], None]
    ) -> None:
        """Hand each result to `keep`, in order. Cut short, it still hands over all that is done."""
        waiting: dict[int, dict[str, Any]] = {}
        turn = 0
        try:
            with closing(self._as_they_end(min(jobs, len(self.runs)))) as results:
                for number, result in results:
                    waiting[number] = result
                    advance()
                    while turn in waiting:
                        keep((self.runs[turn], waiting.pop(turn)))
                        turn += 1
        finally:
            for number in sorted(waiting):
                keep((self.runs[number], waiting[number]))

    def _as_they_end(self, jobs: int) -> Generator[tuple[int, dict[str, Any]]]:
        if jobs == 1:
            yield from enumerate(run.experiment.run() for run in self.runs)
            return
        with worker_pool(jobs) as pool:
            with interrupts_held():
                numbers = {pool.submit(run.experiment.run): n for n, run in enumerate(self.runs)}
            for future in as_completed(numbers):
                yield numbers[future], future.result()

    def _check_keys(self) -> None:
        names = [_plain(key.key) for key in self.keys]
        known = [
            *(field.alias or name for name, field in Scenario.model_fields.items()),
            *_CONDITIONS,
        ]
        for name in names:
            if name.isidentifier() and name not in known:
                cure = f"(an element's goes as in fiber.length); {suggest(name, known)}"
                raise InputError(f"--sweep {name}: unknown key {cure}")
            if names.count(name) > 1 or name in self._flags:
                raise InputError(f"--sweep {name}: is given twice; list all its values in one")
        for name in () if self.tunes else (*self._flags, *names):
            if name in _CONDITIONS and name not in HIDDEN_ERRORS:
                flag = _flag(name) if name in self._flags else f"--sweep {name}"
                raise InputError(f"{flag}: only matters to a run that tunes; add --optimize")
        points = math.prod(len(key.values) for key in self.keys)
        if points > MOST_VALUES or points * len(self.seeds) > _MOST_RUNS:
            raise InputError(
                f"--sweep: that is {points} combinations of {len(self.seeds)} seeds, and the most "
                f"is {MOST_VALUES} combinations and {_MOST_RUNS} runs; take longer steps"
            )

    def _experiment(self, recipe: Recipe, place: Sequence[int]) -> Experiment:
        data, conditions = deepcopy(self._document.data), dict(self._flags)
        if "elements" not in data and data.get("gnpy") is None:
            data["elements"] = [
                one.model_dump(by_alias=True, mode="json") for one in recipe.scenario.elements
            ]
        for key, i in zip(self.keys, place, strict=True):
            if (name := _plain(key.key)) in _CONDITIONS:
                conditions[name] = key.values[i]
                continue
            if re.match(r"subchannels[.\[][\d*]", name) and isinstance(data["subchannels"], dict):
                # A count and a spacing have no entries to choose from.
                data["subchannels"] = [{"frequency": f} for f in recipe.scenario.frequencies_mhz]
            set_key(data, key.key, key.values[i])
        where, folder = f"--sweep {self.label(place)}: " * bool(place), self._document.path.parent
        try:
            checked = Conditions.model_validate(conditions)
        except ValidationError as error:
            raise _blamed(
                error, lambda key: f"{_flag(key)}: " if key in self._flags else f"--sweep {key}: "
            ) from None
        try:
            scenario = Scenario.model_validate(data, context={"folder": folder})
        except ValidationError as error:
            raise _blamed(error, lambda key: where + f"{key}: " * bool(key)) from None
        experiment = Experiment(replace(recipe, scenario=scenario), checked, self.tunes)
        try:
            experiment.check()
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        return experiment


def _blamed(error: ValidationError, opening: Callable[[str], str]) -> InputError:
    problems = problems_of(error)[:10]
    return InputError("\n".join(opening(key_name(key)) + text for key, text in problems))


def _plain(key: str) -> str:
    return key.replace("-", "_").replace("optimiser", "optimizer")


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
