"""Shows a run: each measurement as it comes, and a before-and-after table at the end."""

from collections.abc import Callable, Mapping
from typing import Any

from rich.console import Console

from supertune._cli.output import printable, stdout
from supertune._cli.views.quantities import clock, decibels, duration
from supertune._cli.views.table import new_table
from supertune._model.records import Edit, RunRecord, RunSummary
from supertune._model.result import Result, TracePoint

Render = Callable[[str, Mapping[str, int]], str | None]
_OUTCOME_STYLES = {"improved": "green", "restored": "green", "aborted": "red"}


class Ticker:
    """Follows runs, and prints a line for each measurement. With `render`, each edit too."""

    def __init__(self, console: Console, render: Render | None = None) -> None:
        self._console, self._render = console, render
        self._count = 0
        self._start_mhz: list[int] = []
        self._shown_in_full: set[str] = set()

    def __call__(self, run: RunSummary, news: TracePoint | Edit | RunRecord) -> None:
        if isinstance(news, TracePoint):
            self._measurement(news)
        elif isinstance(news, Edit):
            self._edit(news)
        else:
            self._count = 0
            if run.kind == "recovery":
                self._print(f"Recovery: {run.explanation}", "yellow")

    def _measurement(self, point: TracePoint) -> None:
        size = len(point.snr_db)
        if not self._count:
            self._start_mhz = point.frequencies_mhz
            moved, snr = "moved (GHz)".ljust(6 * size - 1), "SNR (dB)".ljust(6 * size - 1)
            self._print(f"  #     time  phase     {moved}  {snr}  goal", "bold")
        self._count += 1
        shifts = zip(point.frequencies_mhz, self._start_mhz, strict=True)
        moves = " ".join(f"{(now - start) / 1000:+5.2f}" for now, start in shifts).ljust(11)
        snrs = " ".join(f"{decibels(snr):>5}" for snr in point.snr_db).ljust(8)
        note = "" if point.settled else "  (still trending)"
        self._print(
            f"{self._count:3} {clock(point.elapsed_s):>8}  {point.phase:<8}  {moves}  {snrs}  "
            f"{decibels(point.objective_db)}{note}"
        )

    def _edit(self, edit: Edit) -> None:
        changes = ", ".join(f"{channel} {mhz}" for channel, mhz in edit.after_mhz.items())
        if edit.status != "applied":
            self._print(f"    write to {edit.device} {edit.status}: {edit.note}", "yellow")
        elif self._render:
            self._print(f"    would set {edit.device}: {changes} MHz", "dim")
            if edit.device not in self._shown_in_full:
                self._shown_in_full.add(edit.device)
                for line in (self._render(edit.device, edit.after_mhz) or "").splitlines():
                    self._print(f"      {line}", "dim")

    def _print(self, text: str, style: str | None = None) -> None:
        self._console.print(printable(text), style=style, soft_wrap=True)


def result_of(record: RunRecord) -> Result:
    if record.result is None:
        raise ValueError(f"run {record.id} has no result")
    return record.result


def run_json(record: RunRecord, render: Render | None = None) -> dict[str, Any]:
    """The result at the top level, beside who ran what. With `render`, each write's payload."""
    writes = [
        edit.model_dump() | ({"payload": render(edit.device, edit.after_mhz)} if render else {})
        for edit in record.writes
    ]
    about = record.model_dump(include={"id", "superchannel", "simulated", "origin", "started_at"})
    return {**about, **result_of(record).to_dict(), "writes": writes}


def print_result(record: RunRecord) -> None:
    result = result_of(record)
    before, after = result.before, result.after
    table = new_table(
        "Subchannel",
        "Before (THz)",
        "After (THz)",
        "Moved (GHz)",
        "SNR before",
        "SNR after",
        "Gain",
    )
    group = record.group
    for i, laser in enumerate(group.lasers[: group.scored]):
        old, new = before.snr_db[i], after.snr_db[i]
        table.add_row(
            printable(f"{group.label(i)} {laser.port}"),
            f"{before.frequencies_mhz[i] / 1e6:.6f}",
            f"{after.frequencies_mhz[i] / 1e6:.6f}",
            f"{(after.frequencies_mhz[i] - before.frequencies_mhz[i]) / 1000:+.2f}",
            decibels(old),
            decibels(new),
            "-" if old is None or new is None else f"{new - old:+.2f}",
        )
    stdout.print(table)
    label = f"{record.superchannel}{' (SIMULATED)' if record.simulated else ''}: {result.outcome}"
    stdout.print(printable(label), style=f"bold {_OUTCOME_STYLES.get(result.outcome, '')}")
    for line in (result.explanation, *(result.diagnosis.notes if result.diagnosis else ())):
        stdout.print(printable(line))
    took = "On a network this would take" if record.simulated else "It took"
    stdout.print(f"{took} {duration(result.duration_s)}, for {result.measurements} measurements.")
