"""`supertune demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from supertune._cli.output import Exit, JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.views.run import Ticker, print_result, run_json
from supertune._config.load import override
from supertune._config.root import Config
from supertune._http.page.report import suffix_warning, write_report
from supertune._model.records import Origin, RunRecord
from supertune._model.result import Outcome
from supertune._process.one_shot import open_controller, run_for
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune_common.errors import PermanentError
from supertune_common.yaml_file import read_document
from supertune_sim import load_scenario
from supertune_sim.internal import SimulatedNetwork, SimulationSettings, builtin_names, lab

# A simulated device's default.
_INTERVAL_S = 10.0


def command(
    scenario: Annotated[
        str | None, typer.Option(help="A built-in name, such as `ring`, or a file.")
    ] = None,
    power: Annotated[bool, typer.Option("--power", help="Tune launch powers too.")] = False,
    optimizer: Annotated[
        str | None, typer.Option(help="`guided`, or `subgradient`: the paper's method.")
    ] = None,
    objective: Annotated[str | None, typer.Option(help="`min` or `mean`.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Draw another drift and noise.")] = None,
    report: Annotated[
        Path, typer.Option(metavar="FILE", readable=False, help="Where the run's report goes.")
    ] = Path("supertune-demo.html"),
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Watch the whole loop retune a drifted, simulated superchannel or network."""
    document = read_document(Path(__file__).with_suffix(".yaml"))
    if scenario is not None:
        document.data.update(_of_scenario(scenario))
    if power:
        _add_power(document.data)
    for key, value in {"optimizer": optimizer, "objective": objective, "seed": seed}.items():
        for name in document.data["superchannels"] if value is not None else ():
            override(document, ("superchannels", name, key), str(value), f"--{key}")
    if seed is not None:
        document.data["simulation"] |= {"seed": seed, "laser_offsets": None}
    config = document.validate(Config)
    console = stderr if as_json else stdout
    console.print(_introduction(config), soft_wrap=True)
    record = run_for(config, _demo(config, Ticker(console)))
    if as_json:
        print_json(run_json(record))
    else:
        print_result(record)
    if not no_report:
        _report(record, report, console)
    if record.outcome == Outcome.ABORTED:
        raise typer.Exit(Exit.ABORTED)


def _of_scenario(scenario: str) -> dict[str, Any]:
    """The keys that the lab would write for it, with simulated devices in place of its shelves."""
    loaded, settings = load_scenario(scenario), SimulationSettings(scenario=scenario)
    wirings = lab.lab_wirings(loaded, group=lab.group_name(scenario))
    plan = lab.TuningPlan(loaded.range_mhz + settings.drift_mhz, _INTERVAL_S)
    shelves = dict.fromkeys(p.device for sub in wirings[0].subchannels for p in (sub.tx, sub.rx))
    is_built_in = scenario.strip().lower() in builtin_names()
    return lab.tuning_keys(SimulatedNetwork(wirings, settings), plan) | {
        "devices": {name: {"driver": "simulated"} for name in shelves},
        "simulation": {"scenario": scenario if is_built_in else str(Path(scenario).absolute())},
    }


def _add_power(keys: dict[str, Any]) -> None:
    keys["simulation"]["power_spread"] = lab.POWER_SPREAD
    for superchannel in keys["superchannels"].values():
        superchannel["power_range"] = f"{lab.POWER_RANGE_DB:g} dB"
        for subchannel in superchannel["subchannels"]:
            subchannel["power"] = "0 dBm"


def _introduction(config: Config) -> str:
    (group,) = config.groups.values()
    count, passbands = len(group.lasers), group.passbands
    lasers = {1: "One laser", 4: "Four lasers"}.get(count, f"{count} lasers")
    filters = f"one {passbands[0].width_mhz / 1e3:g} GHz filter"
    if len(passbands) > 1:
        filters = f"{len(passbands)} filters"
    spread = ", and transmitters differ in power" if config.simulation.power_spread_db else ""
    return (
        f"{lasers} under {filters} {'have' if count > 1 else 'has'} drifted{spread}. "
        "The agent is not told how.\n"
        f"Each line is one measurement of the {config.simulation.model} model, on virtual time.\n"
    )


def _report(record: RunRecord, path: Path, console: Console) -> None:
    try:
        path = write_report(record, path)
    except PermanentError as error:
        stderr.print(printable(f"No report: {error}. Choose another place with --report."))
    else:
        if warning := suffix_warning(path):
            stderr.print(printable(warning))
        console.print(printable(f"To see it drawn, open {path} in a browser."), soft_wrap=True)


async def _demo(config: Config, ticker: Ticker) -> RunRecord:
    async with (
        Site(config) as site,
        open_controller(site, config.pick(None), "demo", ticker, Journal.open(None)) as controller,
    ):
        return await controller.optimize(Origin(trigger="person", actor="supertune demo"))
