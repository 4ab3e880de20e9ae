"""`supertune report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from supertune._cli.archive import Archive
from supertune._cli.options import OptionalConfigFile
from supertune._cli.output import JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.remote import Remote, UrlOption
from supertune._http.page.report import report_html, suffix_warning, write_report
from supertune_common.errors import InputError, PermanentError


def command(
    run: Annotated[
        str, typer.Argument(metavar="RUN", help="An id from `supertune history`, or `last`.")
    ] = "last",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            readable=False,
            help="A file, a folder, or `-` for stdout. By default `supertune-RUN.html`. "
            "The suffix picks the format: `.html`, `.csv`, `.json`, or `.svg` for the figures.",
        ),
    ] = None,
    config_file: OptionalConfigFile = None,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a run's report, figures or data. With `-c`, it works while the daemon is down."""
    to_stdout = output == Path("-")
    if to_stdout and as_json:
        raise InputError("give `-o -` or --json, not both")
    record = Archive(Remote(config_file, url, needs_devices=False)).run(run)
    if to_stdout:
        sys.stdout.buffer.write(report_html(record).encode(errors="replace"))
        return
    try:
        path = write_report(record, output or Path())
    except PermanentError as error:
        raise PermanentError(f"{error}; choose another place with -o") from None
    if warning := suffix_warning(path):
        stderr.print(printable(warning))
    if as_json:
        about = record.model_dump(include={"id", "superchannel", "simulated", "outcome"})
        print_json({"report": str(path.absolute()), **about})
    else:
        outcome = f"{record.outcome or 'unfinished'}{' (SIMULATED)' if record.simulated else ''}"
        text = f"Wrote {path}: {record.id} on {record.superchannel}, {outcome}."
        stdout.print(printable(text), soft_wrap=True)
