"""`supertune simulate`: evaluates a scenario, tunes it, sweeps it, or budgets its drift."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from supertune._cli.options import ModelName
from supertune._cli.output import (
    JsonFlag,
    print_json,
    progress,
    stderr,
    stdout,
)
from supertune._cli.views.simulation import print_path, print_point, print_sweep
from supertune._cli.views.table import new_table
from supertune_common.errors import InputError
from supertune_common.units import SPAN, Unit
from supertune_common.yaml_file import read_document
from supertune_sim import LinkModel, Scenario, build_model, load_scenario
from supertune_sim.internal import builtin_names, scenario_file

_DECIBELS = Unit({"dB": 1.0}, "1 dB")
_SUM_TOLERANCE_MHZ = 10
_MAX_SWEEP_POINTS = 2001
_LARGEST_MOVE_MHZ = 100_000
_POWER_LIMITS_DBM = (-60, 25)

_SPLIT_STEP, _SWEEP, _PLANNING, _TUNING = "Split-step model", "Sweep", "Drift", "Tune it"


def _option(text: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, metavar=metavar)


def command(
    scenario: Annotated[
        str | None, typer.Argument(help="A YAML file, or a built-in name such as `paper-1`.")
    ] = None,
    model: Annotated[
        ModelName | None,
        typer.Option(case_sensitive=False, help="By default `split-step`, and `fast` to tune."),
    ] = None,
    distances: Annotated[
        str | None,
        _option("Edge to laser to ... to edge, in GHz: `17,34.5,34.5,34.5,17`.", metavar="D"),
    ] = None,
    powers: Annotated[
        str | None,
        _option("Launch powers in dBm: one for all, or one each, as `-10,-12,-12,-10`.", None, "P"),
    ] = None,
    filter_shift: Annotated[str, _option("Shift every filter up by this.", None, "SPAN")] = "0 GHz",
    list_: Annotated[bool, typer.Option("--list", help="List the built-in scenarios.")] = False,
    symbols: Annotated[int, _option("Symbols of the slowest subchannel.", _SPLIT_STEP)] = 4096,
    seed: Annotated[int, _option("Seeds the symbols, the noise and the drift.")] = 0,
    tolerance: Annotated[str, _option("The numerical error.", _SPLIT_STEP, "DB")] = "0.02 dB",
    sweep: Annotated[
        list[str] | None,
        _option(
            "A key and its values, as `fiber.length=60,80,100km` or `drift=0..2:0.5GHz`; repeat "
            "it for more keys. Or the number of one subchannel to move, from 1.",
            _SWEEP,
            "KEY=VALUES",
        ),
    ] = None,
    seeds: Annotated[
        str | None, _option("Repeat with so many seeds, or with these: `3..7`.", _SWEEP, "N")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Write a CSV, a row for each run.",
            rich_help_panel=_SWEEP,
            metavar="FILE",
        ),
    ] = None,
    plot: Annotated[Path | None, _option("Draw it, as PNG, SVG or PDF.", _SWEEP, "FILE")] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, max=256, help="Processes. By default, one a core.", rich_help_panel=_SWEEP
        ),
    ] = None,
    reach: Annotated[
        str, _option("How far one subchannel moves each way.", _SWEEP, "SPAN")
    ] = "2 GHz",
    step: Annotated[str, _option("The distance between its points.", _SWEEP, "SPAN")] = "250 MHz",
    drift: Annotated[
        str | None,
        _option(
            "How far each laser may drift, such as `2GHz`. Alone, it shows what the agent would "
            "buy. In a run or a sweep, each seed draws a drift.",
            _PLANNING,
            "SPAN",
        ),
    ] = None,
    filter_drift: Annotated[str, _option("How far the filters may.", _PLANNING, "SPAN")] = "0 GHz",
    drop: Annotated[str, _option("The drop that starts a run.", _PLANNING, "DB")] = "1 dB",
    power_spread: Annotated[
        str | None, _option("How far each launch power is off.", _PLANNING, "DB")
    ] = None,
    optimize: Annotated[
        bool,
        typer.Option(
            "--optimize",
            "--optimise",
            help="Tune the lasers, as the agent would.",
            rich_help_panel=_TUNING,
        ),
    ] = False,
    optimizer: Annotated[
        str | None, _option("`guided`, `subgradient`, or an installed one.", _TUNING, "NAME")
    ] = None,
    objective: Annotated[
        str | None, _option("`min`, the default, or `mean`.", _TUNING, "NAME")
    ] = None,
    noise: Annotated[
        str | None, _option("Of each reading. By default 0.05 dB.", _TUNING, "DB")
    ] = None,
    max_step: Annotated[str | None, _option("By default 500 MHz.", _TUNING, "SPAN")] = None,
    power_range: Annotated[
        str | None, _option("Tune powers too, within this.", _TUNING, "DB")
    ] = None,
    min_snr: Annotated[str | None, _option("The floor. By default none.", _TUNING, "DB")] = None,
    max_measurements: Annotated[str | None, _option("Ends the search.", _TUNING, "N")] = None,
    json: JsonFlag = False,
) -> None:
    """Simulate a superchannel or a network: read its receivers, tune it, or sweep its keys."""
    if list_:
        return _list(json)
    if scenario is None:
        raise InputError("name a scenario, such as `paper-1`; --list shows the built-in ones")
    loaded = load_scenario(scenario)
    shift_mhz = _span("--filter-shift", filter_shift, least=-_LARGEST_MOVE_MHZ)
    tolerance_db = _quantity("--tolerance", tolerance, _DECIBELS, 1e-4, 1)
    keys = [text for text in sweep or () if not text.strip().lstrip("+-").isdecimal()]
    laser = next((int(text) for text in reversed(sweep or ()) if text not in keys), None)
    taken = loaded.path_taken
    path = {"gnpy_path": asdict(taken)} if taken else {}
    if taken and not json and not any(key.startswith(("gnpy", "center")) for key in keys):
        print_path(taken)
    given = {
        "power_spread": power_spread, "optimizer": optimizer, "objective": objective,
        "noise": noise, "max_step": max_step, "power_range": power_range, "min_snr": min_snr,
        "max_measurements": max_measurements,
    }  # fmt: skip
    if optimize or keys or seeds or output or plot or any(given.values()):
        if laser is not None or distances is not None or powers is not None or shift_mhz:
            raise InputError(
                "a run or a CSV starts from the scenario's own plan; leave out --distances, "
                "--powers, --filter-shift and --sweep N, and give keys, as in --sweep "
                "'subchannels[0].frequency=193.04..193.05:0.001THz'"
            )
        if drift is not None and not (optimize or optimizer or keys or seeds):
            raise InputError(
                "--drift alone gives a worst case, which --json saves; to draw drifts at random, "
                "add --seeds, --optimize or --sweep KEY=VALUES"
            )
        # Imported here, so that a plain evaluation does not wait for them.
        from supertune._cli.study import run_study, seeds_of
        from supertune._studies.axes import SweptKey
        from supertune._studies.sweep import Sweep
        from supertune._studies.workers import Recipe

        given |= {
            "drift": drift,
            "filter_drift": filter_drift if _span("--filter-drift", filter_drift) else None,
        }
        tunes = optimize or optimizer is not None
        kind = model or (ModelName.FAST if tunes else ModelName.SPLIT_STEP)
        study = Sweep(
            read_document(scenario_file(scenario)),
            Recipe(loaded, kind.value, seed, symbols, tolerance_db),
            {key: text for key, text in given.items() if text is not None},
            list(map(SweptKey.parse, keys)),
            seeds_of(seeds, seed),
            tunes=tunes,
        )
        return run_study(scenario, study, output, plot, jobs, json)
    if drift is not None:
        if laser is not None or distances is not None or shift_mhz or model is ModelName.SPLIT_STEP:
            raise InputError(
                "--drift studies the scenario's own plan with the fast model; leave out --sweep, "
                "--distances, --filter-shift and --model"
            )
        if powers is not None:
            raise InputError("--drift studies the scenario's own powers; set `power` in its file")
        spans = _span("--drift", drift), _span("--filter-drift", filter_drift)
        return _plan(loaded, *spans, _quantity("--drop", drop, _DECIBELS, 0, 20), path, json)
    if _span("--filter-drift", filter_drift):
        raise InputError("--filter-drift needs --drift; give `--drift 0GHz` for steady lasers")
    frequencies = loaded.frequencies_mhz if distances is None else _placed(loaded, distances)
    powers_dbm = loaded.powers_dbm if powers is None else _powers(loaded, powers)
    kind = model or ModelName.SPLIT_STEP
    link = build_model(loaded, kind.value, seed=seed, symbols=symbols, tolerance_db=tolerance_db)
    heading = {"scenario": scenario, "model": kind.value, **path}
    if laser is None:
        with progress("Simulating", None):
            point = _evaluate(loaded, link, frequencies, powers_dbm, shift_mhz)
        return print_json(heading | point) if json else print_point(loaded, kind, point)
    moves = _sweep_moves(loaded, laser, _span("--reach", reach), _span("--step", step, least=1))
    points = _sweep(loaded, link, frequencies, powers_dbm, shift_mhz, laser, moves)
    result = heading | {"subchannel": laser, "points": points}
    return print_json(result) if json else print_sweep(loaded, laser, points)


def _quantity(flag: str, text: str, unit: Unit, least: float, most: float) -> float:
    try:
        value = unit.parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not least <= value <= most:
        raise InputError(f"{flag}: must be from {unit.show(least)} to {unit.show(most)}")
    return value


def _span(flag: str, text: str, least: int = 0) -> int:
    return round(_quantity(flag, text, SPAN, least, _LARGEST_MOVE_MHZ))


def _placed(scenario: Scenario, text: str) -> tuple[int, ...]:
    """The laser frequencies for a --distances flag."""
    if scenario.passbands:
        raise InputError("--distances cannot place a network's lasers; edit its file, or --sweep")
    planned = scenario.distances_mhz(scenario.frequencies_mhz)
    example = f"the plan is {','.join(f'{d / 1e3:g}' for d in planned)}"
    try:
        distances = [float(part) * 1e3 for part in text.strip("[] ").split(",")]
    except ValueError:
        raise InputError(f"--distances: give numbers in GHz, between commas; {example}") from None
    if len(distances) != len(planned):
        raise InputError(
            f"--distances: {len(planned) - 1} subchannels have {len(planned)} distances, counting "
            f"those to the filter's edges, not {len(distances)}; {example}"
        )
    if not all(0 < distance < math.inf for distance in distances):
        raise InputError(f"--distances: each must be a finite number above zero; {example}")
    if abs(sum(distances) - scenario.width_mhz) > _SUM_TOLERANCE_MHZ * len(distances):
        raise InputError(
            f"--distances: they add up to {sum(distances) / 1e3:g} GHz, and must add up to the "
            f"scenario's width, {scenario.width_mhz / 1e3:g} GHz; {example}"
        )
    frequencies = tuple(map(round, scenario.frequencies_at(distances)))
    for crowded in scenario.crowding(frequencies):
        stderr.print(f"note: the agent would never go here: {crowded}")
    return frequencies


def _powers(scenario: Scenario, text: str) -> tuple[float, ...]:
    """The launch powers for a --powers flag."""
    count, parts = len(scenario.subchannels), text.strip("[] ").split(",")
    example = f"the plan is {','.join(f'{dbm:g}' for dbm in scenario.powers_dbm)}"
    if len(parts) not in (1, count):
        raise InputError(f"--powers: give one, or {count}, not {len(parts)}; {example}")
    try:
        powers_dbm = tuple(float(part.strip().lower().removesuffix("dbm")) for part in parts)
    except ValueError:
        raise InputError(f"--powers: give numbers in dBm, between commas; {example}") from None
    low_dbm, high_dbm = _POWER_LIMITS_DBM
    if not all(low_dbm <= dbm <= high_dbm for dbm in powers_dbm):
        raise InputError(f"--powers: each must be from {low_dbm} to {high_dbm} dBm; {example}")
    return powers_dbm * (count // len(parts))


def _passbands(scenario: Scenario, frequencies_mhz: Sequence[int]) -> list[dict[str, Any]]:
    """Those of a network, each with its subchannels by their numbers, lowest first."""
    distances_mhz = iter(scenario.distances_mhz(frequencies_mhz))
    return [
        {
            "name": one.name,
            "center_mhz": one.center_mhz,
            "width_mhz": one.width_mhz,
            "offset_mhz": one.offset_mhz,
            "subchannels": [index + 1 for index in section.members],
            "distances_ghz": [mhz / 1e3 for mhz in islice(distances_mhz, len(section.members) + 1)],
        }
        for one, section in zip(scenario.passbands, scenario.sections, strict=False)
    ]


def _evaluate(
    scenario: Scenario,
    link: LinkModel,
    frequencies_mhz: Sequence[int],
    powers_dbm: Sequence[float],
    shift_mhz: int,
) -> dict[str, Any]:
    quality = link.evaluate(frequencies_mhz, powers_dbm, filter_shift_mhz=shift_mhz)
    return {
        "frequencies_mhz": frequencies_mhz,
        "distances_ghz": [d / 1e3 for d in scenario.distances_mhz(frequencies_mhz)],
        "powers_dbm": powers_dbm,
        **({"passbands": _passbands(scenario, frequencies_mhz)} if scenario.passbands else {}),
        "snr_db": quality.snr_db,
        "ber": quality.ber,
        "q_db": quality.q_db,
        "evm_percent": quality.evm_percent,
        "min_snr_db": min(quality.snr_db),
        "mean_snr_db": sum(quality.snr_db) / len(quality.snr_db),
    }


def _sweep_moves(scenario: Scenario, number: int, reach_mhz: int, step_mhz: int) -> list[int]:
    if not 1 <= number <= len(scenario.subchannels):
        raise InputError(f"--sweep: choose a subchannel from 1 to {len(scenario.subchannels)}")
    steps = reach_mhz // step_mhz
    if not 3 <= 2 * steps + 1 <= _MAX_SWEEP_POINTS:
        raise InputError(
            f"--step: with this --reach it gives {2 * steps + 1} points; "
            f"choose one that gives 3 to {_MAX_SWEEP_POINTS}"
        )
    return [k * step_mhz for k in range(-steps, steps + 1)]


def _sweep(
    scenario: Scenario,
    link: LinkModel,
    frequencies_mhz: Sequence[int],
    powers_dbm: Sequence[float],
    shift_mhz: int,
    number: int,
    moves_mhz: Sequence[int],
) -> list[dict[str, Any]]:
    points = []
    with progress("Sweeping", len(moves_mhz)) as advance:
        for move_mhz in moves_mhz:
            moved = list(frequencies_mhz)
            moved[number - 1] += move_mhz
            point = _evaluate(scenario, link, moved, powers_dbm, shift_mhz)
            points.append({"move_mhz": move_mhz} | point)
            advance()
    return points


def _list(json: bool) -> None:
    described = {name: load_scenario(name).description for name in builtin_names()}
    if json:
        return print_json([{"name": name, "description": text} for name, text in described.items()])
    table = new_table("Scenario", "What it is", text_columns=2)
    for name, text in described.items():
        table.add_row(name, text)
    return stdout.print(table)


def _plan(
    scenario: Scenario,
    drift_mhz: int,
    filter_mhz: int,
    drop_db: float,
    path: dict[str, Any],
    json: bool,
) -> None:
    # Imported here, so that a plain evaluation does not wait for scipy's optimisers.
    from supertune._cli.views.benefit import print_benefit
    from supertune._studies.planning import Drift, estimate_benefit

    with progress("Planning", None) as advance:
        benefit = estimate_benefit(scenario, Drift(drift_mhz, filter_mhz, drop_db), advance)
    return print_json(asdict(benefit) | path) if json else print_benefit(scenario, benefit)
