"""`supertune check`."""

import asyncio
import math
from contextlib import suppress
from typing import Annotated, Any

import typer

from supertune._cli.options import ConfigFile
from supertune._cli.output import Exit, JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.views.quantities import decibels
from supertune._cli.views.table import new_table
from supertune._config.advice import advice
from supertune._config.load import load_config
from supertune._config.root import Config
from supertune._logs import configure_logs
from supertune._process.one_shot import run_for
from supertune._run.controller import GroupSetup
from supertune._run.receivers import Receivers
from supertune._site.site import Site
from supertune_common.errors import SupertuneError


def command(
    config_file: ConfigFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read each laser and receiver. Never writes.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Validate a configuration."""
    config = load_config(config_file)
    # What goes wrong is the result here, and need not be logged as well.
    configure_logs("error")
    warnings = list(advice(config))
    found: dict[str, dict[str, Any]] = {
        name: {
            "planned_mhz": list(one.planned_mhz[: one.scored]),
            "writable": not config.refusal(name),
        }
        for name, one in config.groups.items()
    }
    problems = run_for(config, _connect(config, found)) if connect else []
    if as_json:
        summary = {"ok": not problems, "mode": config.mode, "superchannels": found}
        print_json({**summary, "warnings": warnings, "problems": problems})
    else:
        for name, reading in found.items() if connect else ():
            _print_readings(name, config, reading)
    for kind, lines, style in (("warning", warnings, "yellow"), ("error", problems, "red")):
        for line in lines:
            stderr.print(f"{kind}: {printable(line)}", style=style)
    if problems:
        raise typer.Exit(Exit.COULD_NOT_RUN)
    if not as_json:
        counts = f"devices: {len(config.devices)}, superchannels: {len(found)}"
        stdout.print(f"{config_file} is valid ({counts}, mode: {config.mode}).", soft_wrap=True)


async def _connect(config: Config, found: dict[str, dict[str, Any]]) -> list[str]:
    async with Site(config) as site:
        reads = [
            read(site.setup(name), found[name])
            for name in config.superchannels
            for read in (_read_lasers, _read_receivers)
        ]
        # Superchannels that share a dead device would each report it.
        return list(dict.fromkeys(line for lines in await asyncio.gather(*reads) for line in lines))


async def _read_lasers(setup: GroupSetup, into: dict[str, Any]) -> list[str]:
    laser_set = setup.laser_set
    # One by one, so that each device that fails is named.
    reads = (
        tuner.read_frequencies(laser_set.channels(name)) for name, tuner in laser_set.tuners.items()
    )
    answers = await asyncio.gather(*reads, return_exceptions=True)
    if failures := [str(answer) for answer in answers if isinstance(answer, SupertuneError)]:
        return failures
    at, lasers = await laser_set.read(), setup.group.lasers
    into["frequencies_mhz"] = list(at[: setup.group.scored])
    # A transmitter's name is only its number.
    forward = setup.group.directions["forward"]
    return [
        f"{setup.name}: {lasers[i].port if i in forward else lasers[i].name}: {why}; "
        "correct the plan or the laser"
        for i, why in setup.rules.misplaced(at)
    ]


async def _read_receivers(setup: GroupSetup, into: dict[str, Any]) -> list[str]:
    receivers = setup.receivers
    receivers.start()
    try:
        await receivers.require_contact()
        with suppress(TimeoutError):
            async with asyncio.timeout(max(member.silence_s for member in receivers.members)):
                while None in _latest_db(receivers):
                    await receivers.wait_for_news(1.0)
    except SupertuneError as error:
        return [str(error)]
    finally:
        receivers.stop()
    latest, size = _latest_db(receivers), setup.group.scored
    into |= {"snr_db": latest[:size], "metrics": list(receivers.metrics()[:size])}
    return [
        f"{setup.name}: {member.name} "
        + ("sent no sample; check its channel name" if snr is None else "is dark or has no data")
        for member, snr in zip(receivers.members, latest, strict=True)
        if snr is None or math.isnan(snr)
    ]


def _latest_db(receivers: Receivers) -> list[float | None]:
    return [
        member.snr_db(series[-1]) if (series := member.samples.get(metric)) else None
        for member, metric in zip(receivers.members, receivers.metrics(), strict=True)
    ]


def _print_readings(name: str, config: Config, reading: dict[str, Any]) -> None:
    headers = ("Laser", "Receiver", "Metric", "Planned (THz)", "Now (THz)", "SNR (dB)")
    table = new_table(*headers, title=printable(name), text_columns=3)
    group = config.groups[name]
    for i, laser in enumerate(group.lasers[: group.scored]):
        now, snr, metric = (
            reading[key][i] if key in reading else None
            for key in ("frequencies_mhz", "snr_db", "metrics")
        )
        table.add_row(
            *(str(laser.port), str(group.receivers[i].port), metric or "-"),
            f"{laser.frequency.plan / 1e6:.6f}",
            f"{now / 1e6:.6f}" if now else "-",
            decibels(snr),
        )
    stdout.print(table)
