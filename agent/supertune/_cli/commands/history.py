"""`supertune history`."""

import csv
import sys
from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from supertune._cli.archive import Archive
from supertune._cli.options import OptionalConfigFile, SuperchannelName
from supertune._cli.output import JsonFlag, print_json, printable, stdout
from supertune._cli.remote import Remote, UrlOption
from supertune._cli.views.table import new_table
from supertune._model.records import Notice, RunSummary
from supertune_common.errors import InputError

_RUN_COLUMNS = (
    "id", "started_at", "ended_at", "superchannel", "kind", "simulated", "trigger", "actor",
    "detail", "outcome", "reason", "gain_db", "measurements", "explanation", "retunes",
    "outage_s",
)  # fmt: skip
_RUN_COLUMNS_SHOWN = {
    "id": "Run",
    "started_at": "Started (UTC)",
    "superchannel": "Superchannel",
    "trigger": "Trigger",
    "outcome": "Outcome",
    "reason": "Reason",
    "gain_db": "Gain (dB)",
}
_NOTICE_COLUMNS = ("at", "superchannel", "kind", "actor", "text")
_NOTICE_COLUMNS_SHOWN = {key: key.title() for key in _NOTICE_COLUMNS} | {"at": "At (UTC)"}
_SHOWN, _EXPORTED = 20, 100_000


def command(
    superchannel: SuperchannelName = None,
    notices: Annotated[
        bool, typer.Option("--notices", help="List triggers, pauses and faults instead of runs.")
    ] = False,
    limit: Annotated[
        int | None, typer.Option(min=1, max=_EXPORTED, help=f"By default {_SHOWN}; in CSV, all.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    config_file: OptionalConfigFile = None,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List runs, newest first. With `-c`, it works while the daemon is down."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    remote = Remote(config_file, url, needs_devices=False)
    read = Archive(remote).notices if notices else Archive(remote).runs
    entries = read(superchannel, limit or (_EXPORTED if as_csv else _SHOWN))
    if superchannel and not entries and remote.config:
        remote.config.pick(superchannel)
    rows = [_flat(entry) for entry in entries]
    if as_json:
        print_json([entry.model_dump() for entry in entries])
    elif as_csv:
        columns = _NOTICE_COLUMNS if notices else _RUN_COLUMNS
        writer = csv.writer(sys.stdout)
        writer.writerows([columns, *([_inert(row[key]) for key in columns] for row in rows)])
    elif rows:
        _print_table(rows, _NOTICE_COLUMNS_SHOWN if notices else _RUN_COLUMNS_SHOWN)
    else:
        stdout.print(f"No {'notices' if notices else 'runs'} yet.")


def _flat(entry: RunSummary | Notice) -> dict[str, Any]:
    row = entry.model_dump()
    row |= row.pop("origin", {})
    for key in row.keys() & {"at", "started_at", "ended_at"}:
        row[key] = row[key] and datetime.fromtimestamp(row[key], UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    if row.get("gain_db") is not None:
        row["gain_db"] = round(row["gain_db"], 2) or 0.0  # never -0.0
    return row


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith((*"=+-@\t\r\n",))
    return f"'{cell}" if is_formula else cell


def _print_table(rows: list[dict[str, Any]], headers: dict[str, str]) -> None:
    table = new_table(*headers.values(), text_columns=len(headers) - ("gain_db" in headers))
    for row in rows:
        # With a space, at which a narrow terminal can break it.
        time = "started_at" if "outcome" in row else "at"
        row[time] = row[time].replace("T", " ").removesuffix("Z")
        if "outcome" in row:
            if row["kind"] != "optimize":
                row["trigger"] = row["kind"]
            outcome = row["outcome"] or "unfinished"
            if row["outage_s"] is not None:
                outcome += f", with {row['outage_s']:.0f} s of outage"
            row["outcome"] = f"{outcome} (SIMULATED)" if row["simulated"] else outcome
            row["gain_db"] = None if row["gain_db"] is None else f"{row['gain_db']:+.2f}"
        table.add_row(*(printable("-" if row[key] is None else str(row[key])) for key in headers))
    stdout.print(table)
