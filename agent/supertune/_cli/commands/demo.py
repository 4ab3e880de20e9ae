"""`supertune demo`."""

from pathlib import Path
from typing import Annotated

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

_NAME = "demo"


def command(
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
    """Watch the whole loop retune a drifted, simulated superchannel."""
    document = read_document(Path(__file__).with_suffix(".yaml"))
    for key, value in {"optimizer": optimizer, "objective": objective, "seed": seed}.items():
        if value is not None:
            override(document, ("superchannels", _NAME, key), str(value), f"--{key}")
    if seed is not None:
        document.data["simulation"] |= {"seed": seed, "laser_offsets": None}
    config = document.validate(Config)
    console = stderr if as_json else stdout
    console.print(
        "Four lasers under one 137.5 GHz filter have drifted. The agent is not told how.\n"
        "Each line is one measurement of the split-step model, on virtual time.\n",
        soft_wrap=True,
    )
    record = run_for(config, _demo(config, Ticker(console)))
    if as_json:
        print_json(run_json(record))
    else:
        print_result(record)
    if not no_report:
        _report(record, report, console)
    if record.outcome == Outcome.ABORTED:
        raise typer.Exit(Exit.ABORTED)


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
        open_controller(site, _NAME, "demo", ticker, Journal.open(None)) as controller,
    ):
        return await controller.optimize(Origin(trigger="person", actor="supertune demo"))
