"""The `supertune` command: finds the subcommand, and turns errors into exit statuses."""

import ast
import atexit
import gc
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer
from typer.core import TyperCommand, TyperGroup

from supertune._cli.output import Exit, printable, stderr, stdout
from supertune._logs import configure_logs
from supertune_common.errors import InputError, SupertuneError
from supertune_common.spelling import Respeller, respell, respeller

_PANELS = {
    "Try it": ("demo", "simulate", "reproduce", "lab"),
    "Set it up": ("discover", "draft", "check", "decode", "commission", "schema"),
    "Tune": ("optimize", "run"),
    "Operate": ("status", "history", "report", "trigger", "abort", "pause", "resume", "rollback"),
}
_PANEL_OF = {name: panel for panel, names in _PANELS.items() for name in names}
# These only ask a daemon, and set up the logs themselves if they come to do more.
_CLIENTS = ("status", "trigger", "abort", "pause", "resume", "rollback")


def _with_bare_flags(params: list[Any]) -> list[Any]:
    """The help would show `--json <bool>`, as if a flag took a value."""
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
    return params


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _LazyGroup(TyperGroup):
    """Imports only the command that is run, so that each starts quickly."""

    _is_listing = False

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self._is_listing = True
        try:
            super().format_help(ctx, formatter)
        finally:
            self._is_listing = False

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_PANEL_OF)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        args = [args[0] if args[0].startswith("-") else respell(args[0], _PANEL_OF), *args[1:]]
        if args[0] not in _PANEL_OF and not args[0].startswith("-"):
            from supertune_common.settings import suggest

            ctx.fail(f"No command is called {args[0]!r}; {suggest(args[0], _PANEL_OF)}")
        return super().resolve_command(ctx, args)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in _PANEL_OF:
            return None
        module, panel = f"supertune._cli.commands.{cmd_name}", _PANEL_OF[cmd_name]
        if self._is_listing and (text := _docstring(module)):
            return _Command(cmd_name, help=text, rich_help_panel=panel)
        function = import_module(module).command
        single = typer.Typer(add_completion=False, rich_markup_mode="markdown")
        single.command(cmd_name, cls=_Command, rich_help_panel=panel)(function)
        command = typer.main.get_command(single)
        _take_any_spelling(command.params, get_type_hints(function))
        return command


def _take_any_spelling(params: list[Any], types: dict[str, Any]) -> None:
    """A flag's choice may be spelt as in a file."""

    def respelt(usual: Callable[..., Any], change: Respeller, ctx: Any, value: Any) -> Any:
        return usual(ctx, change(value))

    for param in params:
        if change := respeller(types.get(param.name)):
            param.process_value = partial(respelt, param.process_value, change)


def _docstring(module: str) -> str | None:
    """That of the module's `command`, read without importing it."""
    spec = find_spec(module)
    try:
        body = ast.parse(Path(str(spec and spec.origin)).read_bytes()).body
    except (OSError, SyntaxError, ValueError):
        return None
    functions = (node for node in body if isinstance(node, ast.FunctionDef))
    return next((ast.get_docstring(one) for one in functions if one.name == "command"), None)


app = typer.Typer(
    cls=_LazyGroup,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        stdout.print(f"supertune {version('supertune')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Keep the lasers of an optical superchannel tuned, from live SNR telemetry."""
    if context.invoked_subcommand not in _CLIENTS:
        configure_logs()


def main() -> None:
    """Run the command line."""
    # Searching the imported modules for garbage, at the start and at the exit, is wasted time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # httpx would load a command line of its own, with click and pygments. It can do without.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    try:
        app(prog_name="supertune")
    except SupertuneError as error:
        for line in str(error).split("\n"):
            stderr.print(f"error: {printable(line)}", style="red")
        sys.exit(Exit.BAD_INPUT if isinstance(error, InputError) else Exit.COULD_NOT_RUN)
