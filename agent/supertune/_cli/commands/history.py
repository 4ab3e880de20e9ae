"""`supertune history`."""

import re
import sys
from typing import Annotated, Any

import typer

from supertune._cli.archive import Archive
from supertune._cli.options import OptionalConfigFile
from supertune._cli.output import JsonFlag, print_json, printable, stdout
from supertune._cli.remote import Remote, UrlOption
from supertune._cli.views.run import Ticker, print_result
from supertune._cli.views.table import new_table
from supertune._http.page.export import csv_text, iso_time, measurements_csv, record_json
from supertune._model.records import Notice, RunRecord, RunSummary
from supertune._model.result import show_gain, shown_uncertainty_db
from supertune_common.errors import InputError

_RUN_COLUMNS = (
    "id", "started_at", "ended_at", "superchannel", "kind", "simulated", "trigger", "actor",
    "detail", "outcome", "reason", "gain_db", "measurements", "explanation", "retunes",
    "outage_s", "gain_uncertainty_db",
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
_LIKE_A_RUN = re.compile("last|(run|sim)-[0-9a-f]+")


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[SUPERCHANNEL | RUN]",
            help="A superchannel or group, for its runs. A run's id or `last`, for its "
            "measurements.",
        ),
    ] = None,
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
    """List runs, newest first, or show one. With `-c`, it works while the daemon is down."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    remote = Remote(config_file, url, needs_devices=False)
    archive = Archive(remote)
    read = archive.notices if notices else archive.runs
    entries = read(name, limit or (_EXPORTED if as_csv else _SHOWN))
    if name and not entries and not archive.is_tuned(name):
        find = archive.run if _LIKE_A_RUN.fullmatch(name) else archive.find_run
        if not notices and (record := find(name)):
            _print_run(record, as_csv=as_csv, as_json=as_json)
            return
        if remote.config:
            remote.config.pick(name)
    rows = [_flat(entry) for entry in entries]
    if as_json:
        print_json([entry.model_dump() for entry in entries])
    elif as_csv:
        columns = _NOTICE_COLUMNS if notices else _RUN_COLUMNS
        _print_csv(csv_text(columns, ([row[key] for key in columns] for row in rows)))
    elif rows:
        _print_table(rows, _NOTICE_COLUMNS_SHOWN if notices else _RUN_COLUMNS_SHOWN)
    else:
        stdout.print(f"No {'notices' if notices else 'runs'} yet.")


def _print_run(run: RunRecord, *, as_csv: bool, as_json: bool) -> None:
    if as_csv:
        _print_csv(measurements_csv(run))
        return
    if as_json:
        sys.stdout.write(record_json(run))
        return
    what = f"{run.id}: {run.kind} on {run.superchannel}{' (SIMULATED)' * run.simulated}"
    why = ", ".join(filter(None, (run.origin.trigger, run.origin.actor, run.origin.detail)))
    when = _spaced(iso_time(run.started_at))
    stdout.print(
        printable(f"{what}, started {when} UTC ({why}{run.origin.extent})"), soft_wrap=True
    )
    ticker = Ticker(stdout)
    for point in run.trace:
        ticker(run, point)
    if run.result:
        print_result(run)
    else:
        ending = run.explanation or "It is still going, or its agent was killed."
        stdout.print(printable(f"{run.outcome or 'unfinished'}: {ending}"))


def _print_csv(text: str) -> None:
    sys.stdout.buffer.write(text.encode(errors="replace"))


def _spaced(time: str) -> str:
    """With a space, at which a narrow terminal can break it."""
    return time.replace("T", " ").removesuffix("Z")


def _flat(entry: RunSummary | Notice) -> dict[str, Any]:
    row = entry.model_dump()
    row |= row.pop("origin", {})
    for key in row.keys() & {"at", "started_at", "ended_at"}:
        row[key] = row[key] and iso_time(row[key])
    if row.get("gain_db") is not None:
        row["gain_db"] = round(row["gain_db"], 2) or 0.0  # never -0.0
    if row.get("gain_uncertainty_db"):
        row["gain_uncertainty_db"] = shown_uncertainty_db(row["gain_uncertainty_db"])
    return row


def _print_table(rows: list[dict[str, Any]], headers: dict[str, str]) -> None:
    table = new_table(*headers.values(), text_columns=len(headers) - ("gain_db" in headers))
    for row in rows:
        time = "started_at" if "outcome" in row else "at"
        row[time] = _spaced(row[time])
        if "outcome" in row:
            if part := row["superchannels"]:
                row["superchannel"] += (
                    f" ({part[0]}{f' and {len(part) - 1} more' * bool(part[1:])})"
                )
            if row["kind"] != "optimize":
                row["trigger"] = row["kind"]
            outcome = row["outcome"] or "unfinished"
            if row["outage_s"] is not None:
                outcome += f", with {row['outage_s']:.0f} s of outage"
            row["outcome"] = f"{outcome} (SIMULATED)" if row["simulated"] else outcome
            if row["gain_db"] is not None:
                row["gain_db"] = show_gain(row["gain_db"], row["gain_uncertainty_db"], unit="")
        table.add_row(*(printable("-" if row[key] is None else str(row[key])) for key in headers))
    stdout.print(table)
