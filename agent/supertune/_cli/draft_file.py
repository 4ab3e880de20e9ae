"""Where a draft configuration is saved."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from supertune_common.errors import InputError

DraftFile = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="For the draft; `-` is stdout.")
]
ForceFlag = Annotated[bool, typer.Option("--force", help="Replace that file.")]


def check_output(path: Path, inputs: Iterable[Path | None], force: bool) -> None:
    """Before the work, so that minutes of it are not lost."""
    try:
        if path.exists() and any(one and one.exists() and path.samefile(one) for one in inputs):
            raise InputError(f"{path} is the file being read; choose another with --output")
        if path.is_dir():
            raise InputError(f"{path} is a folder; give --output the name of a file")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists; add --force to replace it, or give --output")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); give --output") from None


def save_draft(path: Path, text: str, force: bool) -> None:
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); give --output") from None
