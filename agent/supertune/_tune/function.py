"""`tune()`: the agent's state machine and gate, around any function that measures."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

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
from supertune._model.goal import Objective
from supertune._model.group import PER_DB, Setpoints
from supertune._model.measurement import Measurement
from supertune._model.reasons import Cause, Reason
from supertune._model.result import Result, Snapshot
from supertune._model.signal_sets import known
from supertune._optimizers import DEFAULT_OPTIMIZER, optimizer_factory
from supertune._optimizers.ask_tell import AskTell
from supertune._optimizers.options import STEP_MHZ, TOLERANCE_DB
from supertune._tune.arguments import Arguments
from supertune._tune.slips import check_measure
from supertune_common.errors import InputError

# It takes the frequencies and, where `start_dbm` is given, the powers.
MeasureFunction = Callable[..., Iterable[float | None]]
_Shot = TypeVar("_Shot", bound=Snapshot)


def tune(
    measure: MeasureFunction,
    *,
    start_mhz: Sequence[int],
    center_mhz: int | None = None,
    width_mhz: int | None = None,
    symbol_rate_gbd: float | Sequence[float],
    roll_off: float | Sequence[float] = 0.1,
    objective: Objective | str = "min",
    optimizer: str | AskTell | type[AskTell] = DEFAULT_OPTIMIZER,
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
    passbands: Sequence[Mapping[str, Any]] | None = None,
    start_dbm: float | Sequence[float] | None = None,
    power_range_db: float | Sequence[float] = 0.0,
    max_power_step_db: float = 0.5,
    power_resolution_db: float | Sequence[float] = 0.01,
) -> Result:
    """Find the laser frequencies, and launch powers, that give the best SNR.

    `measure(frequencies_mhz)` sets the lasers and returns one SNR in dB for each, or NaN for a
    dark receiver. Consecutive calls are never more than `max_step_mhz` apart in any laser, and
    the last call is at `result.after`. If `measure` raises, or on Ctrl-C, the lasers are walked
    back to the start and the exception is raised again.

    Where a sequence is allowed, it gives one value for each subchannel. `range_mhz` is how far
    a laser may go from its start, and 0 pins it. `memory` is that of an earlier result.
    `tolerance_db` is a gain that is not worth searching on for.
    `step_mhz`, `minibatch` and `patience` are for the `subgradient` optimiser. `optimizer` is
    the name of a built-in or installed one, or an object of your own: see `AskTell`.

    For a network, give `passbands` in place of `center_mhz` and `width_mhz`. Each has those two
    keys, `channels` (the indexes in `start_mhz` of those that pass it) and perhaps a `name`.

    With `start_dbm`, the call is `measure(frequencies_mhz, powers_dbm)`. Each power may go
    `power_range_db` from its start, by `max_power_step_db` a call, and each passband's total
    stays within 0.1 dB.

    With `out_of_service`, the lasers that may move carry no traffic. Their steps are of any
    length, except towards a pinned one. Their receivers have no floor, and may be dark, even at
    the start. The search spends as few retunes as it can, and never more than `max_retunes`. A
    call with the frequencies of the last one only measures again.

    Raises InputError, a ValueError, for an impossible argument.
    """
    arguments = Arguments.parse({k: v for k, v in locals().items() if k != "measure"})
    rules = arguments.rules()
    check_measure(measure, has_powers=start_dbm is not None)
    for doubt in arguments.doubts():
        warnings.warn(doubt, stacklevel=2)
    factory = optimizer_factory(arguments.optimizer, arguments.options())
    start = tuple(setting.plan for setting in rules.group.settings)
    result = _drive(rules, factory, partial(_read, measure, arguments), start)
    return replace(
        result,
        before=_as_measured(arguments, result.before),
        after=_as_measured(arguments, result.after),
        trace=[_as_measured(arguments, point) for point in result.trace],
    )


def _drive(
    rules: Rules,
    factory: OptimizerFactory,
    measure: Callable[[Setpoints], Measurement],
    start: Setpoints,
) -> Result:
    """Run the machine to its end. `measure` is also the only way to move."""
    visited = [start]

    def run(first: Started | WalkBack) -> Result:
        machine, began, at = Machine(rules, factory), time.monotonic(), first.setpoints
        command = machine.handle(first, 0.0)
        while not isinstance(command, Finish):
            event: Event
            if isinstance(command, Move):
                at, event = command.setpoints, Moved()
            else:
                visited.append(at)
                event = Measured(measure(at))
            command = machine.handle(event, time.monotonic() - began)
        return command.result

    try:
        return run(Started(start))
    except BaseException as failure:
        # Ctrl-C can strike the machine anywhere, so another one walks back.
        try:
            run(WalkBack(visited[-1], start, Cause(Reason.REQUESTED, "the run failed")))
        except BaseException as error:
            places = zip(rules.group.settings, visited[-1], strict=True)
            where = ", ".join(setting.show(value) for setting, value in places)
            failure.add_note(f"Walking back failed too, at {where}: {error!r}")
        raise


def _as_measured(arguments: Arguments, shot: _Shot) -> _Shot:
    if not shot.powers_dbm:
        return shot
    return replace(shot, powers_dbm=[*arguments.exact_dbm(known(shot.powers_dbm))])


def _read(measure: MeasureFunction, arguments: Arguments, at: Setpoints) -> Measurement:
    size = len(arguments.start_mhz)
    powers = [arguments.exact_dbm([one / PER_DB for one in at[size:]])] if at[size:] else []
    answer = measure(list(at[:size]), *powers)
    if isinstance(answer, Mapping | str):
        raise InputError(f"measure() must return a list of SNRs, not a {type(answer).__name__}")
    try:
        snr_db = tuple(math.nan if value is None else float(value) for value in answer)
    except (TypeError, ValueError):
        raise InputError("measure() must return a sequence of SNRs in dB") from None
    if len(snr_db) != size:
        raise InputError(f"measure() returned {len(snr_db)} SNRs for {size} subchannels")
    return Measurement(snr_db)
