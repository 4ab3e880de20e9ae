"""`supertune simulate` with `--optimize`, `--seeds` or `--sweep KEY=VALUES`."""

import os
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

from supertune._cli.output import print_json, printable, progress, stderr
from supertune._cli.views.study import print_study
from supertune._http.page.export import csv_rows
from supertune._studies.axes import parse_values
from supertune._studies.sweep import Finished, Sweep
from supertune._studies.workers import core_count
from supertune_common.errors import InputError, PermanentError

_PICTURES = (".png", ".svg", ".pdf")


def seeds_of(text: str | None, first: int) -> list[int]:
    """A lone number is a count."""
    values = parse_values("--seeds", text) if text is not None else ("1",)
    is_count = text is None or text.strip().isdecimal()
    if first < 0:
        raise InputError("--seed: must be 0 or more")
    if not all(one.isdecimal() for one in values) or (is_count and not 0 < int(values[0]) <= 10**5):
        raise InputError("--seeds: give a count, such as 10, or whole numbers, as 3,7 or 100..109")
    return list(range(first, first + int(values[0])) if is_count else map(int, values))


def run_study(
    name: str, sweep: Sweep, output: Path | None, plot: Path | None, jobs: int | None, json: bool
) -> None:
    if plot:
        _check_plot(plot)
    done: list[Finished] = []
    write = _writer(output, sweep.columns)

    def keep(finished: Finished) -> None:
        write(sweep.row(*finished))
        done.append(finished)

    total = len(sweep.runs)
    try:
        with progress("Simulating", total if total > 1 else None) as advance:
            sweep.execute(jobs or core_count(), advance, keep)
    except BaseException:
        if output:
            stderr.print(printable(f"stopped; {len(done)} of {total} rows are in {output}"))
        raise
    if json:
        print_json({"scenario": name, "runs": [sweep.record(*one) for one in done]})
    else:
        print_study(sweep, done)
    if plot:
        from supertune._studies.sweep_plot import draw_sweep

        draw_sweep(plot, name, sweep, done)
    for path in filter(None, (output, plot)):
        stderr.print(printable(f"wrote {path}"))


def _check_plot(path: Path) -> None:
    """Fail now, and not after minutes of simulation."""
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot: give a file that ends in {', '.join(_PICTURES)}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"--plot: cannot write {path}; check that its folder exists")
    if find_spec("matplotlib") is None:
        raise PermanentError("--plot needs matplotlib: pip install matplotlib")


def _writer(path: Path | None, header: Sequence[str]) -> Callable[[Sequence[object]], None]:
    """Each row is in the file as soon as it is written."""
    if path is None:
        return lambda _: None
    if path.suffix.lower() != ".csv":
        raise InputError("--output: give a file that ends in .csv; see also --plot and --json")

    def write(row: Sequence[object], mode: str = "a") -> None:
        try:
            with path.open(mode, encoding="utf-8", newline="") as file:
                file.write(csv_rows([row]))
        except OSError as error:
            raise InputError(f"--output: cannot write {path}: {error.strerror}") from None

    write(header, "w")
    return write
