"""`supertune commission`."""

import asyncio
import shlex
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

import typer

from supertune._cli.consent import YesFlag, agree, require_terminal
from supertune._cli.options import (
    ConfigFile,
    DryRunFlag,
    LogLevelOption,
    StateDirOption,
    SuperchannelName,
    configured_to_tune,
)
from supertune._cli.output import Exit, JsonFlag, print_json, printable, stderr
from supertune._cli.views.quantities import duration
from supertune._cli.views.run import Ticker
from supertune._cli.views.trial import print_trial, trial_json
from supertune._commissioning.power_step import choose_power_step
from supertune._commissioning.step import StepRequest, TrialStep, choose_step
from supertune._commissioning.trial import Trial, TrialResult
from supertune._commissioning.verdict import Verdict
from supertune._config.root import Config
from supertune._model.actor import who_am_i
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Origin
from supertune._process.one_shot import STOP_SIGNALS, open_controller, run_for
from supertune._site.site import Site
from supertune_common.errors import ForeignChangeError, InputError, UnsafeError
from supertune_common.units import DECIBELS, SPAN, Unit


class Direction(StrEnum):
    UP = "up"
    DOWN = "down"


@dataclass(frozen=True)
class _Request:
    config: Config
    name: str
    wish: StepRequest
    accept: bool


def command(
    config_file: ConfigFile,
    superchannel: SuperchannelName = None,
    subchannel: Annotated[
        int | None,
        typer.Option(min=1, help="The one to move, counted from the lowest frequency."),
    ] = None,
    power: Annotated[
        bool, typer.Option("--power", help="Try a step of launch power, and not of frequency.")
    ] = False,
    step: Annotated[
        str | None, typer.Option(help="Its size. By default 500 MHz, or 0.5 dB with --power.")
    ] = None,
    direction: Annotated[
        Direction | None,
        typer.Option(
            case_sensitive=False, help="By default, the side with more room, or up with --power."
        ),
    ] = None,
    yes: YesFlag = False,
    dry_run: DryRunFlag = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Go on from settings that somebody else has set.")
    ] = False,
    state_dir: StateDirOption = None,
    log_level: LogLevelOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Move one laser one small step and back, to see whether a retune is hitless.

    It writes to a real device even in observe mode and without `hitless`, and so asks first.
    It exits 0 only if the step was shown to be hitless. A step of power must last, too.
    """
    upwards = None if direction is None else direction is Direction.UP
    if power:
        wish = StepRequest(
            subchannel, upwards=upwards, of_power=True, step_db=_size(step, DECIBELS)
        )
    else:
        wish = StepRequest(
            subchannel, None if step is None else int(_size(step, SPAN) or 0), upwards
        )
    config = configured_to_tune(
        config_file, mode="dry-run" if dry_run else None, state_dir=state_dir, log_level=log_level
    )
    request = _Request(config, config.pick(superchannel), wish, accept)
    _check_kind(request)
    agreed = None
    if config.mode == "dry-run":
        stderr.print("Dry run: the devices are simulated, and none is contacted.", style="yellow")
    elif not yes and not config.is_simulated:
        agreed = _ask(request)
    findings = run_for(config, _commission(request, agreed))
    if as_json:
        print_json(trial_json(findings, config))
    else:
        words = ["-c", str(config_file), *([superchannel] if superchannel else [])]
        words += ["--state-dir", str(state_dir)] if state_dir else []
        print_trial(findings, config, shlex.join(words))
    if findings.judgement.verdict is not Verdict.HITLESS:
        raise typer.Exit(Exit.ABORTED)


def _size(text: str | None, unit: Unit) -> float | None:
    try:
        size = None if text is None else unit.parse(text)
    except ValueError as error:
        is_power = unit is SPAN and "db" in str(text).lower()
        raise InputError(f"--step: {error}{'; a step of power needs --power' * is_power}") from None
    if size is not None and size <= 0:
        raise InputError("--step: must be more than zero; --direction gives the side")
    return size


def _check_kind(request: _Request) -> None:
    """Before anybody is asked."""
    config, name = request.config, request.name
    if not request.wish.of_power:
        if never := config.bars(name, out_of_service=True).get("frequency"):
            raise UnsafeError(f"{never}. To try its launch power, add --power")
    elif not config.groups[name].powers:
        raise InputError(
            f"--power: {name} has no launch power to tune. Give it a `power_range`, such as 2 dB; "
            "no run changes a power in service until `hitless_power` is set too"
        )


def _ask(request: _Request) -> TrialStep:
    """Nothing is claimed or connected while a person thinks it over."""
    require_terminal("commission moves a real laser")
    step = run_for(request.config, _propose(request))
    stderr.print("If the device is not hitless, traffic is cut twice.", style="bold yellow")
    agree("Move the laser?")
    return step


async def _propose(request: _Request) -> TrialStep:
    async with _open(request, announce=True) as (_, step):
        return step


async def _commission(request: _Request, agreed: TrialStep | None) -> TrialResult:
    async with _open(request, announce=agreed is None) as (trial, step):
        return await trial.run(agreed or step, Origin(trigger="person", actor=who_am_i()))


@asynccontextmanager
async def _open(request: _Request, *, announce: bool) -> AsyncIterator[tuple[Trial, TrialStep]]:
    config, name = request.config, request.name
    async with (
        Site(config, [name]) as site,
        open_controller(
            site,
            name,
            "commission",
            Ticker(stderr, site.render_edit if config.mode == "dry-run" else None),
        ) as controller,
    ):
        trial = Trial(controller, of_power=request.wish.of_power)
        for number in (*STOP_SIGNALS, signal.SIGHUP):
            cause = Cause(Reason.SHUTDOWN, f"stopped by {number.name}")
            asyncio.get_running_loop().add_signal_handler(number, trial.abort, cause)
        if request.accept:
            await controller.accept(who_am_i())
        try:
            home = await trial.home()
        except ForeignChangeError as error:
            raise ForeignChangeError(f"{error}; `commission` takes --accept too") from None
        choose = choose_power_step if request.wish.of_power else choose_step
        step = choose(controller.setup, home, request.wish)
        if announce:
            if unfinished := controller.claim.state.unfinished_run:
                stderr.print(f"Run {unfinished} was left unfinished, and is walked back first.")
            took = duration(trial.least_duration_s)
            stderr.print(printable(f"The trial moves {step}. It takes {took} or more."))
        yield trial, step
