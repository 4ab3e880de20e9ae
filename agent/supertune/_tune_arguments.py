"""Checks the arguments of `tune()`, and turns them into the terms of a run."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from supertune._control.gate import Gate
from supertune._control.plan import MAX_SUBCHANNELS, Goal, Objective, Plan
from supertune._control.rules import Rules
from supertune._optimizers import OptimizerName
from supertune._optimizers.options import Options
from supertune_common.errors import InputError
from supertune_common.settings import key_name, problems_of

T = TypeVar("T")


def _whole(value: Any) -> Any:
    return round(value) if isinstance(value, float) and math.isfinite(value) else value


def _listed(value: Any) -> Any:
    return np.atleast_1d(np.asarray(value, dtype=object)).tolist()


Megahertz = Annotated[int, BeforeValidator(_whole), Field(ge=0, lt=10**12)]
Positive = Annotated[Megahertz, Field(gt=0)]
Each = Annotated[tuple[T, ...], BeforeValidator(_listed)]


class Arguments(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    start_mhz: Each[Positive] = Field(min_length=1, max_length=MAX_SUBCHANNELS)
    center_mhz: Positive
    width_mhz: Positive
    symbol_rate_gbd: Each[Annotated[float, Field(gt=0)]]
    roll_off: Each[Annotated[float, Field(ge=0, le=1)]]
    objective: Objective
    optimizer: OptimizerName
    max_step_mhz: Positive
    range_mhz: Each[Megahertz]
    resolution_mhz: Each[Positive]
    min_snr_db: Each[float | None]
    required_snr_db: Each[float]
    tolerance_db: float = Field(ge=0)
    max_measurements: int | None = Field(gt=0)
    max_duration_s: float | None = Field(gt=0)
    step_mhz: Positive
    minibatch: int | None = Field(gt=0)
    patience: int | None = Field(gt=0)
    memory: Mapping[str, Any] | None
    seed: int = Field(ge=0)

    @classmethod
    def parse(cls, arguments: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(arguments)
        except ValidationError as error:
            lines = [f"{key_name(key)}: {text}" for key, text in problems_of(error)]
            raise InputError("\n".join(lines)) from None

    def rules(self) -> Rules:
        rates, roll_offs = self._each("symbol_rate_gbd"), self._each("roll_off")
        plan = Plan(self.center_mhz, self.width_mhz, rates, roll_offs)
        ranges, resolutions = self._each("range_mhz"), self._each("resolution_mhz")
        gate = Gate.for_plan(plan, self.start_mhz, ranges, resolutions, self.max_step_mhz)
        if list(self.start_mhz) != sorted(self.start_mhz):
            raise InputError("start_mhz: must be in rising order")
        for i, why in gate.violations(self.start_mhz):
            raise InputError(f"start_mhz[{i}]: {why}; check center_mhz and width_mhz")
        return Rules(
            plan,
            Goal(self.objective, self._each("required_snr_db")),
            gate,
            tuple(-math.inf if floor is None else floor for floor in self._each("min_snr_db")),
            tuple(f"subchannel {i + 1}" for i in range(plan.size)),
            max_measurements=self.max_measurements,
            max_duration_s=self.max_duration_s or math.inf,
        )

    def options(self) -> Options:
        return Options(
            self.seed, self.tolerance_db, self.memory, self.step_mhz, self.minibatch, self.patience
        )

    def _each(self, name: str) -> tuple[Any, ...]:
        values: tuple[Any, ...] = getattr(self, name)
        size = len(self.start_mhz)
        if len(values) not in (1, size):
            raise InputError(f"{name}: has {len(values)} values; give one, or {size}")
        return values * (size // len(values))
