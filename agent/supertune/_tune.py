"""`tune()`: the agent's state machine and gate, around any function that measures."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from supertune._control.machine import Machine
from supertune._control.measurement import Measurement
from supertune._control.messages import (
    Aborted,
    Command,
    Event,
    Finish,
    Measured,
    Move,
    Moved,
    Started,
)
from supertune._control.plan import Frequencies, Objective
from supertune._control.reasons import Cause, Reason
from supertune._control.result import Result
from supertune._optimizers import DEFAULT_OPTIMIZER, optimizer_factory
from supertune._optimizers.options import STEP_MHZ, TOLERANCE_DB
from supertune._tune_arguments import Arguments
from supertune_common.errors import InputError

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
) -> Result:
    """Find the laser frequencies that give the best SNR.

    `measure(frequencies_mhz)` sets the lasers and returns one SNR in dB for each, or NaN for a
    dark receiver. Consecutive calls are never more than `max_step_mhz` apart in any laser, and
    the last call is at `result.after`. If `measure` raises, the lasers are walked back to the
    start and the exception is raised again.

    Where a sequence is allowed, it gives one value for each subchannel. `range_mhz` is how far
    a laser may go from its start, and 0 pins it. `memory` is that of an earlier result.
    `step_mhz`, `minibatch` and `patience` are for the `subgradient` optimiser.

    Raises InputError, a ValueError, for an impossible argument.
    """
    arguments = Arguments.parse({k: v for k, v in locals().items() if k != "measure"})
    factory = optimizer_factory(arguments.optimizer, arguments.options())
    return drive(Machine(arguments.rules(), factory), measure, arguments.start_mhz)


def drive(machine: Machine, measure: MeasureFunction, start_mhz: Frequencies) -> Result:
    """Run the machine to its end. `measure` is also the only way to move."""
    began, at = time.monotonic(), start_mhz
    failure: BaseException | None = None
    command: Command = machine.handle(Started(start_mhz), 0.0)
    while not isinstance(command, Finish):
        event: Event
        if isinstance(command, Move):
            at, event = command.frequencies_mhz, Moved()
        else:
            try:
                event = Measured(_read(measure, at))
            except (Exception, KeyboardInterrupt) as error:
                if failure is not None:
                    failure.add_note(f"Walking back failed too, at {list(at)} MHz: {error!r}")
                    raise failure from None
                failure, event = error, Aborted(Cause(Reason.REQUESTED, "measure() raised"))
        command = machine.handle(event, time.monotonic() - began)
    if failure is not None:
        raise failure
    return command.result


def _read(measure: MeasureFunction, at: Frequencies) -> Measurement:
    answer = measure(list(at))
    try:
        snr_db = tuple(math.nan if value is None else float(value) for value in answer)
    except (TypeError, ValueError):
        raise InputError("measure() must return a sequence of SNRs in dB") from None
    if len(snr_db) != len(at):
        raise InputError(f"measure() returned {len(snr_db)} SNRs for {len(at)} subchannels")
    return Measurement(snr_db)
