"""Results go to stdout; progress and messages go to stderr."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from typing import Annotated, Any

import typer
from rich.console import Console


class Exit(IntEnum):
    """Exit statuses. 0 is done and 1 is a bug."""

    BAD_INPUT = 2
    COULD_NOT_RUN = 3
    ABORTED = 4


JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

# Markup is off, so that a name such as `[red]` stays text. A pipe is never cut to 80 columns.
stdout = Console(markup=False, highlight=False, emoji=False)
stderr = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)
if not stdout.is_terminal:
    stdout.width = 200


def print_json(result: Any) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    sys.stdout.write(json.dumps(_finite(result), indent=2, allow_nan=False) + "\n")


def printable(text: str) -> str:
    """Text from a file or a device, without the characters that would steer a terminal."""
    return re.sub("[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Show progress, and yield the function that counts one unit of work."""
    if not stderr.is_terminal:
        yield _plain_progress(description, total)
        return
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    text, bar, *_ = Progress.get_default_columns()
    columns = (text, bar, MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=stderr, transient=True) as display:
        task = display.add_task(description, total=total)
        yield lambda: display.advance(task)


def _plain_progress(description: str, total: int | None) -> Callable[[], None]:
    done = 0

    def advance() -> None:
        nonlocal done
        done += 1
        if total and done * 10 // total > (done - 1) * 10 // total:
            stderr.print(f"{description}: {done}/{total}")

    return advance


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value
