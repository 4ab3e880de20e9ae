"""Asks a person before a command does what may cut traffic."""

import sys
from typing import Annotated

import typer

from supertune_common.errors import InputError, UnsafeError

YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]


def require_terminal(what: str, *, can_simulate: bool = True) -> None:
    if sys.stdin is None or not sys.stdin.isatty():
        cure = f"add --yes to agree{', or --dry-run to simulate it' * can_simulate}"
        raise InputError(f"{what}, and there is no terminal to ask on; {cure}")


def agree(question: str) -> None:
    """Raise unless the answer is yes."""
    try:
        agreed = typer.confirm(question, err=True)
    except typer.Abort:
        agreed = False
    if not agreed:
        raise UnsafeError("not agreed to, so nothing was written")
