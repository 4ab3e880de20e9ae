"""`supertune check`."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated, Any

import typer

from supertune._cli.options import ConfigFile
from supertune._cli.output import Exit, JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.views.quantities import decibels
from supertune._cli.views.table import direction_title, new_table
from supertune._cli.views.understood import print_understood, understood_json
from supertune._config.advice import advice
from supertune._config.by_hand import ONLY_BY_HAND, HandConfig
from supertune._config.load import load_with_slips
from supertune._config.root import Config
from supertune._logs import configure_logs
from supertune._model.group import Group
from supertune._model.signal_sets import SignalSet, by_direction
from supertune._process.one_shot import run_for
from supertune._run.receivers import Receivers
from supertune._run.setup import GroupSetup
from supertune._site.site import Site
from supertune_common.errors import SupertuneError
from supertune_common.quality import Metric


def command(
    config_file: ConfigFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read each laser and receiver. Never writes.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Validate a configuration, and show what it means."""
    config, slips = load_with_slips(config_file, connect)
    # What goes wrong is the result here, and need not be logged as well.
    configure_logs("error")
    by_hand = isinstance(config, HandConfig)
    warnings = slips if by_hand else [*slips, *advice(config)]
    found: dict[str, dict[str, Any]] = {
        name: {
            "planned_mhz": list(one.planned_mhz[: one.scored]),
            "writable": not config.refusal(name),
            **(_two_way_json(one) if _is_two_way(one) else {}),
            **(understood_json(config, name) if as_json else {}),
        }
        for name, one in config.groups.items()
    }
    problems = run_for(config, _connect(config, found)) if connect else []
    for name, reading in found.items():
        warnings += _tie_warnings(name, config.groups[name], reading)
    if as_json:
        summary = {"ok": not problems, "mode": config.mode, "superchannels": found}
        print_json({**summary, "only_by_hand": by_hand, "warnings": warnings, "problems": problems})
    else:
        for name, reading in found.items():
            group = config.groups[name]
            print_understood(config, name)
            for signals in by_direction(group) if connect else ():
                _print_readings(name, signals, reading)
            if _is_two_way(group):
                _print_ties(name, group, reading.get("carrier_offsets_mhz"))
        if not (connect or by_hand) and any(reading.get("ties") for reading in found.values()):
            stdout.print(
                "Tied lasers keep their difference, unless one of their receivers reports a "
                "carrier offset. `check --connect` shows which do."
            )
    for kind, lines, style in (("warning", warnings, "yellow"), ("error", problems, "red")):
        for line in lines:
            stderr.print(f"{kind}: {printable(line)}", style=style)
    if problems:
        raise typer.Exit(Exit.COULD_NOT_RUN)
    if by_hand and not as_json:
        stdout.print(f"{config_file} is valid; {ONLY_BY_HAND}.", soft_wrap=True)
    elif not as_json:
        counts = f"devices: {len(config.devices)}, superchannels: {len(found)}"
        stdout.print(f"{config_file} is valid ({counts}, mode: {config.mode}).", soft_wrap=True)


def _is_two_way(group: Group) -> bool:
    return len(group.directions) > 1


def _two_way_json(group: Group) -> dict[str, Any]:
    ties = [
        {
            "subchannel": group.label(pair[0]),
            "lasers": [str(group.lasers[i].port) for i in pair],
            "follows": tie.is_fixed,
            "max_carrier_offset_mhz": tie.max_offset_mhz,
        }
        for pair, (tie, *_) in group.tied_pairs.items()
    ]
    return {"directions": group.directions, "ties": ties}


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
    receivers, size = setup.receivers, setup.group.scored
    receivers.start()
    try:
        await receivers.require_contact()
        silence_s = max(member.silence_s for member in receivers.members)
        await _wait_for(receivers, lambda: _latest_db(receivers), silence_s)
        if _is_two_way(setup.group):
            # An offset may come in a message of its own, up to a sample interval after the SNR.
            period_s = max(member.period_s for member in receivers.members)
            await _wait_for(receivers, lambda: _offsets_mhz(receivers)[:size], period_s + 1)
            into["carrier_offsets_mhz"] = _offsets_mhz(receivers)[:size]
    except SupertuneError as error:
        return [str(error)]
    finally:
        receivers.stop()
    latest = _latest_db(receivers)
    into |= {"snr_db": latest[:size], "metrics": list(receivers.metrics()[:size])}
    return [
        f"{setup.name}: {member.name} "
        + ("sent no sample; check its channel name" if snr is None else "is dark or has no data")
        for member, snr in zip(receivers.members, latest, strict=True)
        if snr is None or math.isnan(snr)
    ]


async def _wait_for(
    receivers: Receivers, values: Callable[[], list[float | None]], timeout_s: float
) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while None in values():
                await receivers.wait_for_news(1.0)


def _latest_db(receivers: Receivers) -> list[float | None]:
    return [
        member.snr_db(series[-1]) if (series := member.samples.get(metric)) else None
        for member, metric in zip(receivers.members, receivers.metrics(), strict=True)
    ]


def _offsets_mhz(receivers: Receivers) -> list[float | None]:
    series = (member.samples.get(Metric.CARRIER_OFFSET) for member in receivers.members)
    return [one[-1].value if one and one[-1].valid else None for one in series]


def _tie_warnings(name: str, group: Group, reading: dict[str, Any]) -> Iterator[str]:
    if not (offsets_mhz := dict(enumerate(reading.get("carrier_offsets_mhz", ())))):
        return
    # A receiver that is dark or silent may yet report one.
    lit = {i for i, snr in enumerate(reading["snr_db"]) if snr is not None and not math.isnan(snr)}
    blind = [
        group.label(pair[0])
        for pair in group.tied_pairs
        if all(i in lit and offsets_mhz[i] is None for i in pair)
    ]
    if blind:
        yield (
            f"{name}: no receiver of subchannel{'s' * (len(blind) > 1)} {', '.join(blind)} "
            "reports a carrier offset, so each pair of tied lasers keeps its difference"
        )
    for tie in group.ties:
        if abs(offset_mhz := offsets_mhz.get(tie.signal) or 0) > tie.max_offset_mhz:
            yield (
                f"{name}: {group.receivers[tie.signal].name} reports a carrier offset of "
                f"{offset_mhz:+.0f} MHz, over max_carrier_offset ({tie.max_offset_mhz} MHz)"
            )


def _print_ties(name: str, group: Group, offsets_mhz: list[float | None] | None) -> None:
    if not group.tied_pairs:
        stdout.print(
            printable(f"{name}: no lasers are tied, since no port both sends and receives.")
        )
        return
    offsets = ("Offset forward", "Offset back") if offsets_mhz else ()
    title = printable(f"{name}: tied lasers, in MHz")
    table = new_table(
        "Subchannel", "Laser", "Tied to", *offsets, "Limit", title=title, text_columns=3
    )
    for pair, (tie, *_) in group.tied_pairs.items():
        first, second = (printable(str(group.lasers[i].port)) for i in pair)
        table.add_row(
            *(group.label(pair[0]), first, f"{second} (follows)" if tie.is_fixed else second),
            *(_offset_text(offsets_mhz, i) for i in pair if offsets_mhz),
            str(tie.max_offset_mhz),
        )
    stdout.print(table)


def _offset_text(offsets_mhz: list[float | None], signal: int) -> str:
    if signal >= len(offsets_mhz):
        return "-"
    return "not reported" if (mhz := offsets_mhz[signal]) is None else f"{mhz:+z.0f}"


def _print_readings(name: str, signals: SignalSet, reading: dict[str, Any]) -> None:
    headers = ("Laser", "Receiver", "Metric", "Planned (THz)", "Now (THz)", "SNR (dB)")
    title = name if signals.is_whole else f"{name}: {direction_title(signals)}"
    table, group = new_table(*headers, title=printable(title), text_columns=3), signals.group
    for i in signals.signals:
        laser = group.lasers[i]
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
