"""`supertune reproduce`: the paper's tables beside ours."""

from collections.abc import Sequence
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from supertune._cli.options import ModelName
from supertune._cli.output import JsonFlag, print_json, printable, progress, stderr
from supertune._cli.views.paper import print_tables
from supertune_common.errors import InputError, PermanentError


def command(
    cases: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Some of `1` to `9`, `n6`, `n8`, `n10`, such as `1,5`."),
    ] = None,
    model: Annotated[
        ModelName, typer.Option(case_sensitive=False, help="`fast` gives a quick look.")
    ] = ModelName.SPLIT_STEP,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also draw the paper's figures here.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**30, help="Seeds all that is random.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=256, help="Processes. By default, one a core.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Repeat the paper's experiments, and print its tables beside ours. Takes a few minutes."""
    # Imported here, so that `supertune --help` does not wait for scipy.
    from supertune._studies.paper import CASES, OBJECTIVES
    from supertune._studies.reproduce import reproduce
    from supertune._studies.workers import core_count, worker_pool

    chosen = CASES if cases is None else _chosen(cases, CASES)
    if figures is not None:
        _prepare(figures)
    with worker_pool(jobs or core_count()) as pool:
        with progress("Reproducing", 2 * len(chosen) * len(OBJECTIVES)) as advance:
            rows = reproduce(chosen, model.value, seed, pool, advance)
        if json:
            print_json({"model": model.value, "seed": seed, "rows": list(map(asdict, rows))})
        else:
            print_tables(rows)
        if figures is not None:
            from supertune._studies.figures import draw_figures

            with progress("Drawing", None):
                paths = draw_figures(figures, rows, model.value, seed, pool)
            for path in paths:
                stderr.print(f"wrote {printable(str(path))}")


def _chosen(text: str, cases: Sequence[str]) -> list[str]:
    names = [name.strip().lower().removeprefix("paper-") for name in text.split(",")]
    if unknown := [name for name in names if name not in cases]:
        raise InputError(f"--cases: {unknown[0]!r} is not a case; choose from {', '.join(cases)}")
    return [case for case in cases if case in names]


def _prepare(folder: Path) -> None:
    """Fail now, and not after minutes of simulation."""
    if find_spec("matplotlib") is None:
        raise PermanentError("--figures needs matplotlib: pip install matplotlib")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--figures: cannot make the folder {folder}: {error.strerror}") from None
