"""`supertune lab`: emulated devices on loopback, and a configuration for them.

The servers are imported only when they are needed, so that `supertune --help` stays quick.
"""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from pydantic import Field, ValidationError

from supertune._cli.output import JsonFlag, print_json, printable, stdout
from supertune._cli.views.lab import (
    DEFAULT_FOLDER,
    announce,
    announce_json,
    describe_fault,
    print_status,
)
from supertune._config.api import split_address
from supertune_common.errors import InputError
from supertune_common.login import read_secret
from supertune_common.settings import Model, problems_of, suggest
from supertune_common.spelling import respell
from supertune_common.units import Duration
from supertune_sim import load_scenario
from supertune_sim.internal import Fault, FaultKind, SimulationSettings, WritePoint

if TYPE_CHECKING:
    from supertune_sim.internal.lab import Broker

M = TypeVar("M", bound=Model)

_AIMING = ("device", "channel", "superchannel", "duration", "writes", "after_writes", "point")

_starting = partial(typer.Option, rich_help_panel="Starting a lab")
_running = partial(typer.Option, rich_help_panel="A lab that is running")
_fault = partial(typer.Option, rich_help_panel="Aiming a fault", show_default=False)


class _TransportName(StrEnum):
    NETCONF_GNMI = "netconf+gnmi"
    NETCONF_MQTT = "netconf+mqtt"
    GNMI_MQTT = "gnmi+mqtt"
    NETCONF = "netconf"
    GNMI = "gnmi"


class _Pace(Model):
    interval_s: Duration = Field(ge=0.005, le=3600, description="Time between samples.")
    relock_s: Duration = Field(0.0, ge=0, le=3600, description="Time in the dark at each retune.")


def command(
    context: typer.Context,
    folder: Annotated[Path, typer.Option(help="Where the lab keeps its files.")] = DEFAULT_FOLDER,
    as_json: JsonFlag = False,
    profile: Annotated[
        str, _starting(metavar="NAME", help="The platform to emulate, such as `nokia-sros`.")
    ] = "openconfig",
    transport: Annotated[
        _TransportName,
        _starting(
            case_sensitive=False,
            metavar="NAME",
            help=f"One of: {', '.join(_TransportName)}. Or a platform's only protocol.",
        ),
    ] = _TransportName.NETCONF_GNMI,
    scenario: Annotated[
        str, _starting(help="A built-in name, such as `ring`, or a file.")
    ] = "paper-1",
    model: Annotated[str, _starting(help="`fast` or `split-step`.")] = "fast",
    seed: Annotated[int, _starting(help="Of the lasers' offsets and the noise.")] = 0,
    drift: Annotated[str, _starting(help="The most that a laser starts off.")] = "1.5 GHz",
    noise: Annotated[str, _starting(help="Of each sample.")] = "0.02 dB",
    interval: Annotated[str, _starting(help="Time between samples.")] = "50 ms",
    relock: Annotated[
        str | None, _starting(metavar="TIME", help="Lasers go dark for this long at each retune.")
    ] = None,
    far_end: Annotated[
        bool, _starting("--far-end", help="Receivers must be retuned with their lasers.")
    ] = False,
    bidirectional: Annotated[
        bool, _starting("--bidirectional", help="Every port both sends and receives.")
    ] = False,
    power: Annotated[
        bool, _starting("--power", help="The configuration tunes launch powers too.")
    ] = False,
    power_spread: Annotated[
        str | None,
        _starting(metavar="DB", help="The most that a transmitter is weak or strong."),
    ] = None,
    superchannels: Annotated[int, _starting(min=1, max=10_000, help="How many.")] = 1,
    shelves: Annotated[int, _starting(min=2, max=200, help="An even number.")] = 2,
    broker: Annotated[
        str | None, _starting(metavar="HOST:PORT", help="An MQTT broker of yours, without TLS.")
    ] = None,
    broker_username: Annotated[str | None, _starting(help="If it wants a login.")] = None,
    broker_password_file: Annotated[Path | None, _starting(help="Holds its password.")] = None,
    status: Annotated[
        bool, _running("--status", help="Show true SNRs, the optimum and each device's writes.")
    ] = False,
    inject: Annotated[
        str | None, _running(metavar="FAULT", help=f"One of: {', '.join(FaultKind)}.")
    ] = None,
    clear: Annotated[str | None, _running(metavar="FAULT", help="End a fault, or `all`.")] = None,
    device: Annotated[str | None, _fault(help="A shelf; by default the first.")] = None,
    channel: Annotated[str | None, _fault(help="One of its optical channels.")] = None,
    superchannel: Annotated[str | None, _fault(help="For a fault of the line.")] = None,
    amount: Annotated[str | None, _fault(help="Such as `2 GHz`, `3 dB` or `1 h`.")] = None,
    duration: Annotated[str | None, _fault(help="It ends by itself after this time.")] = None,
    writes: Annotated[int | None, _fault(help="How many writes it strikes.")] = None,
    after_writes: Annotated[int | None, _fault(help="Begin after this many writes.")] = None,
    point: Annotated[str | None, _fault(help=f"For stall: {', '.join(WritePoint)}.")] = None,
) -> None:
    """Run emulated transponders on loopback, and write a configuration for them.

    Leave it running, and use `supertune optimize`, `--status` and `--inject` in another terminal.
    """
    _refuse_unused_options(context)
    if status or inject is not None or clear is not None:
        _control(folder, context.params, as_json)
        return

    from supertune_sim.internal.lab import (
        POWER_SPREAD,
        LabPlan,
        group_name,
        lab_wirings,
        run_lab,
        transports_of,
    )

    served = transports_of(profile)
    chosen = transport.value if "transport" in _given(context) else served[0]
    if chosen not in served:
        raise InputError(f"--transport: {profile} has no {chosen}; choose from {', '.join(served)}")
    if broker is not None and not chosen.endswith("mqtt"):
        raise InputError("--broker needs --transport netconf+mqtt or gnmi+mqtt")
    if bidirectional and far_end:
        raise InputError(
            "--far-end has no use with --bidirectional, where each receiver is already tuned by "
            "the laser that sends the other way; leave one out"
        )
    loaded = load_scenario(scenario)
    pace = _flags(_Pace, interval=interval, relock=relock)
    plan = LabPlan(
        folder,
        chosen,
        lab_wirings(
            loaded,
            superchannels=superchannels,
            shelves=shelves,
            far_ends=far_end,
            bidirectional=bidirectional,
            profile=profile,
            group=group_name(scenario),
        ),
        _flags(
            SimulationSettings,
            scenario=scenario,
            model=model,
            seed=seed,
            drift=drift,
            noise=noise,
            power_spread=power_spread or (POWER_SPREAD if power else None),
        ),
        loaded.range_mhz,
        pace.interval_s,
        _broker(broker, broker_username, broker_password_file),
        broker_password_file,
        pace.relock_s,
        profile,
        power,
    )
    with suppress(KeyboardInterrupt):
        asyncio.run(run_lab(plan, partial(announce_json if as_json else announce, folder)))


def _given(context: typer.Context) -> set[str]:
    return {
        name
        for name in context.params.keys() - {"folder", "as_json"}
        if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }


def _refuse_unused_options(context: typer.Context) -> None:
    given = _given(context)
    uses = {"inject": {*_AIMING, "amount"}, "clear": {"device"}, "status": set()}
    action = next((name for name in uses if name in given), None)
    unused = given - {action} - uses[action] if action else given & uses["inject"]
    if unused:
        why = f"has no use with --{action}" if action else "needs --inject"
        raise InputError(f"{_flag(min(unused))} {why}")


def _flag(name: object) -> str:
    return f"--{str(name).replace('_', '-')}"


def _flags(model: type[M], /, **values: object) -> M:
    """Validate flags that are named as the model's keys are."""
    try:
        return model.model_validate({k: v for k, v in values.items() if v is not None})
    except ValidationError as error:
        lines = (f"{_flag(key[0])}: {text}" for key, text in problems_of(error))
        raise InputError("\n".join(lines)) from None


def _broker(address: str | None, username: str | None, password: Path | None) -> "Broker | None":
    from supertune_sim.internal.lab import Broker

    if (username and not address) or (password and not username):
        raise InputError("a broker's login needs both --broker and --broker-username")
    if address is None:
        return None
    try:
        host, port = split_address(address if ":" in address else f"{address}:1883")
        if not port:
            raise ValueError
    except ValueError:
        raise InputError("--broker: expected a host and a port, such as localhost:1883") from None
    return Broker(host, port, username, read_secret(password) if password else None)


def _control(folder: Path, options: Mapping[str, Any], as_json: bool) -> None:
    from supertune_sim.internal.lab import ask

    if options["inject"] is not None:
        answer = ask(folder, "inject", fault=_fault_of(options).model_dump(mode="json"))
        lines = [f"Injected {describe_fault(answer['injected'])}."]
    elif options["clear"] is not None:
        word = options["clear"]
        kind = None if word.lower() == "all" else _kind(word, "--clear")
        answer = ask(folder, "clear", kind=kind, device=options["device"])
        lines = [f"Cleared {describe_fault(f)}." for f in answer["cleared"]] or [
            "Nothing to clear."
        ]
    else:
        answer = ask(folder, "status")
        lines = []
    if as_json:
        print_json(answer)
    elif lines:
        stdout.print(printable("\n".join(lines)))
    else:
        print_status(answer)


def _kind(word: str, flag: str) -> FaultKind:
    try:
        return FaultKind(respell(word, FaultKind))
    except ValueError:
        cure = suggest(word, map(str, FaultKind))
        raise InputError(f"{flag}: no fault is called {word!r}; {cure}") from None


def _fault_of(options: Mapping[str, Any]) -> Fault:
    kind, text = _kind(options["inject"], "--inject"), options["amount"]
    try:
        amount = None if text is None else Fault.parse_amount(kind, text)
    except ValueError as error:
        raise InputError(f"--amount: {error}") from None
    return _flags(Fault, kind=kind, amount=amount, **{name: options[name] for name in _AIMING})
