"""Shows a run: each measurement as it comes, and a before-and-after table at the end."""

import math
from collections.abc import Callable
from typing import Any

from rich.console import Console

from supertune._cli.output import printable, stdout
from supertune._cli.views.quantities import clock, decibels, duration
from supertune._cli.views.table import direction_title, new_table
from supertune._model.group import Group
from supertune._model.records import Edit, RunRecord
from supertune._model.result import Result, TracePoint
from supertune._model.signal_sets import SignalSet, by_direction, objective_name
from supertune_common.text import sentence

Render = Callable[[Edit], str | None]
_MOST_COLUMNS = 6
_OUTCOME_STYLES = {"improved": "green", "restored": "green", "aborted": "red"}


class Ticker:
    """Follows runs, and prints each measurement, a line a direction. With `render`, each edit."""

    def __init__(self, console: Console, render: Render | None = None) -> None:
        self._console, self._render = console, render
        self._count = 0
        self._start_mhz: list[int] = []
        self._directions: list[SignalSet] = []
        # A group with too many signals for a column each.
        self._large: Group | None = None
        self._shown_in_full: set[object] = set()

    def __call__(self, run: RunRecord, news: TracePoint | Edit | RunRecord) -> None:
        if isinstance(news, TracePoint):
            if not self._count:
                self._begin(run.group, news)
            self._measurement(news)
        elif isinstance(news, Edit):
            self._edit(news)
        else:
            self._count = 0
            if run.kind == "recovery":
                self._print(f"Recovery: {run.explanation}", "yellow")

    def _measurement(self, point: TracePoint) -> None:
        self._count += 1
        forward, *others = (
            [self._summary(point, self._large)]
            if self._large
            else (self._values(point, signals) for signals in self._directions)
        )
        note = "" if point.settled else "  (still trending)"
        self._print(
            f"{self._count:3} {clock(point.elapsed_s):>8}  {point.phase:<8}  {forward}  "
            f"{decibels(point.objective_db)}{note}"
        )
        self._powers(point, self._directions[0])
        for values, signals in zip(others, self._directions[1:], strict=False):
            self._print(f"{'reverse':>22}  {values}")
            self._powers(point, signals)

    def _powers(self, point: TracePoint, direction: SignalSet) -> None:
        if point.powers_dbm and not self._large:
            powers = " ".join(f"{_signed(dbm):>5}" for dbm in direction.pick(point.powers_dbm))
            self._print(f"{'power (dBm)':>22}  {powers}", "dim")

    def _begin(self, group: Group, first: TracePoint) -> None:
        self._start_mhz = first.frequencies_mhz
        self._directions = by_direction(group)
        self._large = group if group.is_network and group.scored > _MOST_COLUMNS else None
        if self._large:
            worst = "worst".ljust(_label_width(group))
            self._print(
                f"  #     time  phase     moved  up to (GHz)  {worst}  SNR (dB)  goal", "bold"
            )
            return
        if len(self._directions) > 1:
            self._print("Each measurement has two lines: forward, reverse. The goal covers both.")
        width = 6 * len(self._directions[0].signals) - 1
        moved, snr = "moved (GHz)".ljust(width), "SNR (dB)".ljust(width)
        self._print(f"  #     time  phase     {moved}  {snr}  goal", "bold")

    def _summary(self, point: TracePoint, group: Group) -> str:
        pairs = zip(point.frequencies_mhz, self._start_mhz, strict=True)
        shifts_mhz = [abs(now - start) for now, start in pairs]
        margins_db = [
            -math.inf if snr_db is None else snr_db - required_db
            for snr_db, required_db in zip(point.snr_db, group.goal.required_snr_db, strict=True)
        ]
        worst = margins_db.index(min(margins_db))
        return (
            f"{sum(map(bool, shifts_mhz)):5}  {max(shifts_mhz) / 1000:11.2f}  "
            f"{group.label(worst):<{_label_width(group)}}  {decibels(point.snr_db[worst]):>8}"
        )

    def _values(self, point: TracePoint, direction: SignalSet) -> str:
        shifts_mhz = (point.frequencies_mhz[i] - self._start_mhz[i] for i in direction.signals)
        moves = " ".join(f"{shift / 1000:+5.2f}" for shift in shifts_mhz)
        snrs = " ".join(f"{decibels(snr):>5}" for snr in direction.pick(point.snr_db))
        return f"{moves:<11}  {snrs:<8}"

    def _edit(self, edit: Edit) -> None:
        kinds = (
            (", ".join(f"{channel} {mhz}" for channel, mhz in edit.after_mhz.items()), "MHz"),
            (", ".join(f"{channel} {dbm:g}" for channel, dbm in edit.after_dbm.items()), "dBm"),
        )
        changes = "; ".join(f"{values} {unit}" for values, unit in kinds if values)
        if edit.status != "applied":
            self._print(f"    write to {edit.device} {edit.status}: {edit.note}", "yellow")
        elif self._render and not (self._large and self._shown_in_full):
            verb = "disable, set and enable" if edit.disabled else "set"
            self._print(f"    would {verb} {edit.device}: {changes}", "dim")
            if edit.form not in self._shown_in_full:
                self._shown_in_full.add(edit.form)
                for line in (self._render(edit) or "").splitlines():
                    self._print(f"      {line}", "dim")
            if self._large:
                self._print("    (the other edits are in --json, and in the report)", "dim")

    def _print(self, text: str, style: str | None = None) -> None:
        self._console.print(printable(text), style=style, soft_wrap=True)


def result_of(record: RunRecord) -> Result:
    if record.result is None:
        raise ValueError(f"run {record.id} has no result")
    return record.result


def run_json(record: RunRecord, render: Render | None = None) -> dict[str, Any]:
    """The result at the top level, beside who ran what. With `render`, each write's payload."""
    writes = [
        edit.model_dump() | ({"payload": render(edit)} if render else {}) for edit in record.writes
    ]
    about = record.model_dump(include={"id", "superchannel", "simulated", "origin", "started_at"})
    return {**about, **result_of(record).to_dict(), "writes": writes}


def print_result(record: RunRecord) -> None:
    result = result_of(record)
    for signals in by_direction(record.group):
        _print_direction(signals, result)
        _print_powers(signals, result)
    label = f"{record.superchannel}{' (SIMULATED)' if record.simulated else ''}: {result.outcome}"
    stdout.print(printable(label), style=f"bold {_OUTCOME_STYLES.get(result.outcome, '')}")
    for line in (result.explanation, *(result.diagnosis.notes if result.diagnosis else ())):
        stdout.print(printable(line))
    took = "On a network this would take" if record.simulated else "It took"
    measurements = f"{result.measurements} measurement{'s' * (result.measurements != 1)}"
    stdout.print(f"{took} {duration(result.duration_s)}, for {measurements}.")
    if result.outage_s is not None:
        retunes = f"{result.retunes} retune{'s' * (result.retunes != 1)}"
        stdout.print(f"Out of service: {retunes}, and {result.outage_s:.1f} s of outage.")


def _print_direction(signals: SignalSet, result: Result) -> None:
    group, before, after = signals.group, result.before, result.after
    has_margins = group.is_network and any(group.goal.required_snr_db)
    table = new_table(
        "Subchannel",
        "Before (THz)",
        "After (THz)",
        "Moved (GHz)",
        "SNR before",
        "SNR after",
        "Gain",
        *["Margin after"] * has_margins,
        title=None if signals.is_whole else printable(sentence(direction_title(signals))),
    )
    for i in signals.signals:
        table.add_row(
            printable(f"{group.number(i)} {group.lasers[i].port}"),
            f"{before.frequencies_mhz[i] / 1e6:.6f}",
            f"{after.frequencies_mhz[i] / 1e6:.6f}",
            f"{(after.frequencies_mhz[i] - before.frequencies_mhz[i]) / 1000:+.2f}",
            *_change(before.snr_db[i], after.snr_db[i]),
            *[_margin(after.snr_db[i], group.receivers[i].required_snr_db)] * has_margins,
        )
    if group.is_network or not signals.is_whole:
        ends_db = (signals.objective_db(end.snr_db) for end in (before, after))
        figure = objective_name(group)
        figure = figure.partition(" over ")[0] if has_margins else figure
        table.add_row(sentence(figure), "", "", "", *_change(*ends_db), style="bold")
    stdout.print(table)


def _label_width(group: Group) -> int:
    return max(8, *(len(group.label(i)) for i in range(group.scored)))


def _margin(snr_db: float | None, required_db: float) -> str:
    return decibels(None if snr_db is None else snr_db - required_db)


def _print_powers(signals: SignalSet, result: Result) -> None:
    before, after = result.before.powers_dbm, result.after.powers_dbm
    if not (before and after):
        return
    table = new_table("Launch power", "Before (dBm)", "After (dBm)", "Changed (dB)")
    for i in signals.signals:
        name = printable(f"{signals.group.number(i)} {signals.group.lasers[i].port}")
        table.add_row(name, *_change(before[i], after[i]))
    stdout.print(table)


def _signed(dbm: float | None) -> str:
    return "-" if dbm is None else f"{dbm:+z.2f}"


def _change(old_db: float | None, new_db: float | None) -> tuple[str, str, str]:
    gain = "-" if old_db is None or new_db is None else f"{new_db - old_db:+.2f}"
    return decibels(old_db), decibels(new_db), gain
