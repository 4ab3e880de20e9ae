"""`supertune draft`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from supertune._cli.draft_file import DraftFile, ForceFlag, check_output, save_draft
from supertune._cli.output import JsonFlag, print_json, printable, stderr, stdout
from supertune._drafting import cells
from supertune._drafting.gnpy_files import GnpyFiles, read_gnpy
from supertune._drafting.table import read_table
from supertune._drafting.writing import NetworkDraft, network_draft
from supertune_common.errors import InputError


def _gnpy(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        help=text, metavar="FILE", rich_help_panel="From GNPy"
    )
    return option


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A table of channels and routes (CSV or XLSX), or a GNPy network."
        ),
    ],
    output: DraftFile = Path("supertune-draft.yaml"),
    force: ForceFlag = False,
    name: Annotated[str, typer.Option(help="The group's name.")] = "network",
    both_ways: Annotated[
        bool, typer.Option("--both-ways", help="Every channel also runs in reverse, on its ports.")
    ] = False,
    symbol_rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="For rows that have none, as `32 GBd`.")
    ] = None,
    requests: Annotated[Path | None, _gnpy("The services that were asked for.")] = None,
    result: Annotated[Path | None, _gnpy("The JSON that `gnpy-path-request -o` wrote.")] = None,
    equipment: Annotated[Path | None, _gnpy("The equipment library. By default GNPy's.")] = None,
    extra_equipment: Annotated[list[Path] | None, _gnpy("As given to GNPy.")] = None,
    extra_config: Annotated[list[Path] | None, _gnpy("As given to GNPy.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Draft a configuration for a whole network, from a table or from GNPy. Contacts nothing.

    A table needs the columns `frequency`, `symbol rate` and `route`, such as `Brest > Lorient`.
    """
    if not (name.strip() and name.isprintable()):
        raise InputError("--name: give some text, on one line")
    path = None if str(output) == "-" else output
    extras = tuple(extra_equipment or ()), tuple(extra_config or ())
    if path:
        check_output(path, [source, requests, result, equipment, *extras[0], *extras[1]], force)
    if requests and result:
        if symbol_rate:
            raise InputError("--symbol-rate is for a table; GNPy's modes have their own")
        files = GnpyFiles(source, requests, result, equipment, *extras)
        paths = read_gnpy(files, both_ways=both_ways)
    elif requests or result or equipment or any(extras) or source.suffix.lower() == ".json":
        raise InputError(
            "a GNPy network needs --requests and --result; "
            "`gnpy-path-request NETWORK REQUESTS -o result.json` writes the result"
        )
    else:
        paths = read_table(source, _symbol_rate_gbd(symbol_rate), both_ways=both_ways)
    draft = network_draft(paths, name.strip())
    if path:
        save_draft(path, draft.text, force)
    if as_json:
        counts = {"channels": len(paths.found), "filters": draft.filters, "groups": draft.groups}
        where = {"draft_file": str(path) if path else None, "draft": draft.text}
        print_json({**counts, "notes": draft.notes, **where})
        return
    for note in draft.notes:
        stderr.print(printable(note), soft_wrap=True)
    if path:
        stdout.print(printable(_next_steps(draft, len(paths.found), path)), soft_wrap=True)
    else:
        sys.stdout.write(draft.text)


def _symbol_rate_gbd(text: str | None) -> float | None:
    try:
        return cells.value(text, cells.SYMBOL_RATE) if text else None
    except ValueError as error:
        raise InputError(f"--symbol-rate: {error}") from None


def _next_steps(draft: NetworkDraft, channels: int, path: Path) -> str:
    file, first = f"-c {shlex.quote(str(path))}", draft.groups[0]
    which = f" {'-- ' * first.startswith('-')}{shlex.quote(first)}" * (len(draft.groups) > 1)
    counts = f"channels: {channels}, filters: {draft.filters}, groups: {len(draft.groups)}"
    return (
        f"Wrote {path} ({counts}). Try it on simulated devices:\n"
        f"  supertune optimize --dry-run {file}{which}\n"
        f"  supertune report last {file}\n"
        "For real ones, complete each line marked FILL IN."
    )
