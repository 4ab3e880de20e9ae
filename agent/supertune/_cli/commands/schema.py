"""`supertune schema`."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from supertune._cli.output import stdout
from supertune._config.reference import reference_page
from supertune._config.schema import configuration_schema, scenario_schema
from supertune_common.errors import InputError


class Kind(StrEnum):
    CONFIGURATION = "configuration"
    SCENARIO = "scenario"


def command(
    kind: Annotated[
        Kind, typer.Argument(case_sensitive=False, help="The kind of file.")
    ] = Kind.CONFIGURATION,
    reference: Annotated[
        bool, typer.Option("--reference", help="Print every key as Markdown tables instead.")
    ] = False,
    write: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Write `schema/*.json` and `configuration-reference.md` there, replacing them.",
        ),
    ] = None,
    _as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False,
) -> None:
    """Print a JSON Schema, so that your editor can check and complete a file."""
    if write is None:
        sys.stdout.write(reference_page() if reference else _schema_text(kind))
        return
    files = {write / "schema" / f"{one}.json": _schema_text(one) for one in Kind}
    for path, text in (files | {write / "configuration-reference.md": reference_page()}).items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: cannot write it ({error.strerror})") from None
        stdout.print(f"Wrote {path}", soft_wrap=True)


def _schema_text(kind: Kind) -> str:
    schema = configuration_schema() if kind is Kind.CONFIGURATION else scenario_schema()
    return json.dumps(schema, indent=2) + "\n"
