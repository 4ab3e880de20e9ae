"""`supertune check`."""

import math
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from supertune_common.errors import InputError
from supertune_drivers.internal.capture import RehearsedStep, capture_text, is_capture

if TYPE_CHECKING:
    from supertune._discovery.contact import Contact


def command(
    config_file: ConfigFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read each laser and receiver. Never writes.")
    ] = False,
    test_write: Annotated[
        bool,
        typer.Option(
            "--test-write",
            help="Connect, and also try as much of a write as changes nothing. It locks briefly.",
        ),
    ] = False,
    capture: Annotated[
        Path | None,
        typer.Option(help="Connect, and save what was exchanged, for `decode` or a bug report."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Validate a configuration, and show what it means."""
    connect = connect or test_write or capture is not None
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
    if capture:
        _claim(capture)
    contact = _connect(config, test_write=test_write) if connect else None
    problems: list[str] = []
    if contact:
        problems = contact.problems + (_save(capture, config, contact) if capture else [])
        warnings += contact.warnings
    for name, reading in found.items():
        reading |= contact.readings.get(name, {}) if contact else {}
        warnings += _tie_warnings(name, config.groups[name], reading)
    if as_json:
        summary = {"ok": not problems, "mode": config.mode, "superchannels": found}
        summary |= _contact_json(contact) if contact else {}
        print_json({**summary, "only_by_hand": by_hand, "warnings": warnings, "problems": problems})
    else:
        _print_groups(config, found, connect=connect)
        if contact and test_write:
            _print_write_tests(contact.write_tests)
    for kind, lines, style in (("warning", warnings, "yellow"), ("error", problems, "red")):
        for line in lines:
            stderr.print(f"{kind}: {printable(line)}", style=style)
    if problems:
        raise typer.Exit(Exit.COULD_NOT_RUN)
    if by_hand and not as_json:
        stdout.print(f"{config_file} is valid; {ONLY_BY_HAND}.", soft_wrap=True)
    elif not as_json:
        counts = f"devices: {len(config.devices)}, superchannels: {len(config.superchannels)}"
        counts += f", groups: {len(config.members)}" * bool(config.members)
        stdout.print(f"{config_file} is valid ({counts}, mode: {config.mode}).", soft_wrap=True)


def _connect(config: Config, *, test_write: bool) -> "Contact":
    # Loaded here, so that checking a file alone waits for neither numpy nor the drivers.
    from supertune._discovery.contact import make_contact
    from supertune._process.one_shot import run_for

    return run_for(config, make_contact(config, test_write=test_write))


def _contact_json(contact: "Contact") -> dict[str, Any]:
    tests = {name: [*map(asdict, steps)] for name, steps in contact.write_tests.items()}
    return {"silent_receivers": [*map(asdict, contact.silent)], "write_tests": tests}


def _print_groups(config: Config, found: dict[str, dict[str, Any]], *, connect: bool) -> None:
    for name, reading in found.items():
        group = config.groups[name]
        print_understood(config, name)
        for signals in by_direction(group) if connect else ():
            _print_readings(name, signals, reading)
        if _is_two_way(group):
            _print_ties(name, group, reading.get("carrier_offsets_mhz"))
    by_hand = isinstance(config, HandConfig)
    if not (connect or by_hand) and any(reading.get("ties") for reading in found.values()):
        stdout.print(
            "Tied lasers keep their difference, unless one of their receivers reports a "
            "carrier offset. `check --connect` shows which do."
        )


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


def _print_write_tests(tests: dict[str, list[RehearsedStep]]) -> None:
    table = new_table("Device", "Step", "Result", "Detail", title="Write test", text_columns=4)
    results = {True: "passed", False: "FAILED", None: "not tested"}
    for name, steps in tests.items():
        for step in steps:
            table.add_row(*map(printable, (name, step.step, results[step.passed], step.detail)))
    stdout.print(table)


def _claim(file: Path) -> None:
    """Before any device is contacted. Only an earlier capture is ever replaced."""
    try:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o600)
        with os.fdopen(descriptor, errors="replace") as stream:
            head = stream.read(200) if file.is_file() else ""
    except OSError as error:
        raise InputError(f"--capture: cannot write {file} ({error.strerror})") from None
    if head and not is_capture(head):
        raise InputError(f"--capture: {file} exists and is no capture; name another file")


def _save(file: Path, config: Config, contact: "Contact") -> list[str]:
    """Returns what went wrong, so that the findings are still shown."""
    try:
        file.write_text(capture_text(contact.recorders, config.devices, contact.problems))
    except OSError as error:
        return [f"--capture: cannot write {file} ({error.strerror})"]
    used = {name for group in config.groups.values() for name in group.devices}
    silent = ", ".join(sorted(used - contact.recorders.keys()))
    lacks = f" It has nothing of {silent}: only NETCONF, gNMI and MQTT record." if silent else ""
    stderr.print(printable(f"Saved {file}; look through it before you pass it on.{lacks}"))
    return []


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
    offsets = ("Offset forward", "Offset reverse") if offsets_mhz else ()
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
    powers = ("Now (dBm)",) if "powers_dbm" in reading else ()
    headers = ("Laser", "Receiver", "Metric", "Planned (THz)", "Now (THz)", *powers, "SNR (dB)")
    title = name if signals.is_whole else f"{name}: {direction_title(signals)}"
    table, group = new_table(*headers, title=printable(title), text_columns=3), signals.group
    for i in signals.signals:
        laser = group.lasers[i]
        now, dbm, snr, metric = (
            reading[key][i] if key in reading else None
            for key in ("frequencies_mhz", "powers_dbm", "snr_db", "metrics")
        )
        table.add_row(
            *(str(laser.port), str(group.receivers[i].port), metric or "-"),
            f"{laser.frequency.plan / 1e6:.6f}",
            f"{now / 1e6:.6f}" if now else "-",
            *("-" if dbm is None else f"{dbm:.2f}" for _ in powers),
            decibels(snr),
        )
    stdout.print(table)
