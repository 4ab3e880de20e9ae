"""`tune()`: the agent's state machine and gate, around any function that measures."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from supertune._config.plausible import LONGEST_SAFE_STEP_MHZ
from supertune._control.machine import Machine
from supertune._control.optimizer import OptimizerFactory
from supertune._control.rules import Rules
from supertune._control.states import (
    Event,
    Finish,
    Measured,
    Move,
    Moved,
    Started,
    WalkBack,
)
from supertune._model.group import (
    MAX_SUBCHANNELS,
    Group,
    Laser,
    Objective,
    Passband,
    Receiver,
    Setpoints,
    Setting,
    Signal,
)
from supertune._model.measurement import Measurement
from supertune._model.reasons import Cause, Reason
from supertune._model.result import Result
from supertune._optimizers import DEFAULT_OPTIMIZER, OptimizerName, optimizer_factory
from supertune._optimizers.options import STEP_MHZ, TOLERANCE_DB, Options
from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.settings import key_name, problems_of

MeasureFunction = Callable[[list[int]], Iterable[float | None]]


def tune(
    measure: MeasureFunction,
    *,
    start_mhz: Sequence[int],
    center_mhz: int,
    width_mhz: int,
    symbol_rate_gbd: float | Sequence[float],
    roll_off: float | Sequence[float] = 0.1,
    objective: Objective = "min",
    optimizer: str = DEFAULT_OPTIMIZER,
    max_step_mhz: int = 500,
    range_mhz: int | Sequence[int] = 6000,
    resolution_mhz: int | Sequence[int] = 1,
    min_snr_db: float | Sequence[float] | None = None,
    required_snr_db: float | Sequence[float] = 0.0,
    tolerance_db: float = TOLERANCE_DB,
    max_measurements: int | None = None,
    max_duration_s: float | None = None,
    step_mhz: int = STEP_MHZ,
    minibatch: int | None = None,
    patience: int | None = None,
    memory: Mapping[str, Any] | None = None,
    seed: int = 0,
    out_of_service: bool = False,
    max_retunes: int | None = None,
) -> Result:
    """Find the laser frequencies that give the best SNR.

    `measure(frequencies_mhz)` sets the lasers and returns one SNR in dB for each, or NaN for a
    dark receiver. Consecutive calls are never more than `max_step_mhz` apart in any laser, and
    the last call is at `result.after`. If `measure` raises, or on Ctrl-C, the lasers are walked
    back to the start and the exception is raised again.

    Where a sequence is allowed, it gives one value for each subchannel. `range_mhz` is how far
    a laser may go from its start, and 0 pins it. `memory` is that of an earlier result.
    `step_mhz`, `minibatch` and `patience` are for the `subgradient` optimiser.

    With `out_of_service`, the lasers that may move carry no traffic. Their steps are of any
    length, except towards a pinned one. Their receivers have no floor, and may be dark, even at
    the start. The search spends as few retunes as it can, and never more than `max_retunes`. A
    call with the frequencies of the last one only measures again.

    Raises InputError, a ValueError, for an impossible argument.
    """
    arguments = Arguments.parse({k: v for k, v in locals().items() if k != "measure"})
    # Not refused as in a file: `measure` may be a model, or a bench that carries no traffic.
    longest_mhz = min(arguments.max_step_mhz, 2 * max(arguments.range_mhz))
    if longest_mhz > LONGEST_SAFE_STEP_MHZ and not arguments.out_of_service:
        warnings.warn(
            f"max_step_mhz: a step of {arguments.max_step_mhz} MHz could cut traffic, as receivers "
            f"lose lock beyond {LONGEST_SAFE_STEP_MHZ} MHz; a usual value is 500",
            stacklevel=2,
        )
    factory = optimizer_factory(arguments.optimizer, arguments.options())
    return drive(arguments.rules(), factory, measure, arguments.start_mhz)


def drive(
    rules: Rules, factory: OptimizerFactory, measure: MeasureFunction, start_mhz: Setpoints
) -> Result:
    """Run the machine to its end. `measure` is also the only way to move."""
    visited = [start_mhz]

    def run(first: Started | WalkBack) -> Result:
        machine, began, at = Machine(rules, factory), time.monotonic(), first.setpoints_mhz
        command = machine.handle(first, 0.0)
        while not isinstance(command, Finish):
            event: Event
            if isinstance(command, Move):
                at, event = command.setpoints_mhz, Moved()
            else:
                visited.append(at)
                event = Measured(_read(measure, at))
            command = machine.handle(event, time.monotonic() - began)
        return command.result

    try:
        return run(Started(start_mhz))
    except BaseException as failure:
        # Ctrl-C can strike the machine anywhere, so another one walks back.
        try:
            run(WalkBack(visited[-1], start_mhz, Cause(Reason.REQUESTED, "the run failed")))
        except BaseException as error:
            failure.add_note(f"Walking back failed too, at {list(visited[-1])} MHz: {error!r}")
        raise


def _read(measure: MeasureFunction, at: Setpoints) -> Measurement:
    answer = measure(list(at))
    try:
        snr_db = tuple(math.nan if value is None else float(value) for value in answer)
    except (TypeError, ValueError):
        raise InputError("measure() must return a sequence of SNRs in dB") from None
    if len(snr_db) != len(at):
        raise InputError(f"measure() returned {len(snr_db)} SNRs for {len(at)} subchannels")
    return Measurement(snr_db)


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
    out_of_service: bool
    max_retunes: int | None = Field(ge=0)

    @classmethod
    def parse(cls, arguments: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(arguments)
        except ValidationError as error:
            lines = [f"{key_name(key)}: {text}" for key, text in problems_of(error)]
            raise InputError("\n".join(lines)) from None

    def rules(self) -> Rules:
        if list(self.start_mhz) != sorted(self.start_mhz):
            raise InputError("start_mhz: must be in rising order")
        signals = tuple(map(self._signal, range(len(self.start_mhz))))
        passband = Passband(self.center_mhz, self.width_mhz, tuple(range(len(signals))))
        rules = Rules(
            Group(signals, (passband,), objective=self.objective, optimizer=self.optimizer),
            max_measurements=self.max_measurements,
            max_duration_s=self.max_duration_s or math.inf,
            max_retunes=self.max_retunes,
        )
        if self.out_of_service:
            rules = rules.out_of_service(self.max_retunes)
        for i, why in rules.gate.violations(self.start_mhz):
            raise InputError(f"start_mhz[{i}]: {why}; check center_mhz and width_mhz")
        return rules

    def options(self) -> Options:
        return Options(
            self.seed, self.tolerance_db, self.memory, self.step_mhz, self.minibatch, self.patience
        )

    def _signal(self, i: int) -> Signal:
        own, name, port = partial(self._of, i), f"subchannel {i + 1}", Port("measure", str(i + 1))
        frequency = Setting(
            self.start_mhz[i], own("range_mhz"), self.max_step_mhz, own("resolution_mhz")
        )
        return Signal(
            Laser(name, port, frequency),
            Receiver(name, port, own("min_snr_db"), own("required_snr_db")),
            own("symbol_rate_gbd"),
            own("roll_off"),
        )

    def _of(self, i: int, name: str) -> Any:
        values: tuple[Any, ...] = getattr(self, name)
        size = len(self.start_mhz)
        if len(values) not in (1, size):
            raise InputError(f"{name}: has {len(values)} values; give one, or {size}")
        return values[i % len(values)]
