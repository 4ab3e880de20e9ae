"""Shows the paper's tables beside ours."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from supertune._cli.output import stdout
from supertune._cli.views.table import new_table

if TYPE_CHECKING:
    from supertune._studies.reproduce import Row

_TITLES = {
    ("mean", 2000): "Table 2: mean SNR of four subchannels",
    ("min", 2000): "Table 3: worst SNR of four subchannels",
    ("min", 1000): "Table 4: worst SNR of more subchannels",
    ("mean", 1000): "Section 4: mean SNR of more subchannels",
}
_KEY = """\
SNRs are in dB, steps in GHz. Iter. is the iteration that found the result.
Best and Worst come from brute force around the better result: each laser moves
by up to 2 GHz (1 GHz with more than four). The paper's Worst is closer to ours
at 1 GHz, given as Worst 1. Power and transceiver noise were fitted once, since
the paper does not state its receiver; see docs/figures.md."""


def print_tables(rows: Sequence["Row"]) -> None:
    for (objective, reach_mhz), title in _TITLES.items():
        shown = [row for row in rows if (row.objective, row.reach_mhz) == (objective, reach_mhz)]
        if not shown:
            continue
        steps = [f"{run.step_mhz / 1e3:g}" for run in shown[0].runs]
        tuned = [header for step in steps for header in (f"Step\n{step}", "Iter.")]
        near = ["Worst\n1"] if reach_mhz > 1000 else []
        headers = ["Case", "", "Equal", *tuned, "Gain", "Best", "Worst", *near]
        table = new_table(*headers, title=title, text_columns=2)
        table.collapse_padding = True
        for row in shown:
            table.add_row(row.case, "ours", *_ours(row)[: len(headers) - 2])
            table.add_row("", "paper", *_theirs(row), style="dim")
        stdout.print(table)
    stdout.print(_KEY)


def _ours(row: "Row") -> list[str]:
    tuned = [cell for run in row.runs for cell in (run.optimized_db, run.iterations)]
    extremes = (row.best_db, row.worst_db, row.worst_within_1_ghz_db)
    return list(map(_cell, (row.equidistant_db, *tuned, row.gain_db, *extremes)))


def _theirs(row: "Row") -> list[str]:
    paper, steps = row.paper, [run.step_mhz for run in row.runs]
    tuned = [cell for s in steps for cell in (paper.optimized_db.get(s), paper.iterations.get(s))]
    cells = (paper.equidistant_db, *tuned, paper.gain_db, paper.best_db, paper.worst_db)
    return list(map(_cell, cells))


def _cell(value: float | None) -> str:
    if value is None:
        return "-"
    return str(value) if isinstance(value, int) else f"{value:z.2f}"
