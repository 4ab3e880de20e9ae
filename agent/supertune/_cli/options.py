"""Flags and arguments that several commands share."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from supertune._logs import configure_logs
from supertune_common.errors import InputError
from supertune_common.units import DURATION

if TYPE_CHECKING:
    from supertune._config.root import Config

_CONFIG = typer.Option(
    "--config", "-c", envvar="SUPERTUNE_CONFIG", metavar="FILE", help="The configuration."
)
ConfigFile = Annotated[Path, _CONFIG]
OptionalConfigFile = Annotated[Path | None, _CONFIG]
SuperchannelName = Annotated[
    str | None,
    typer.Argument(metavar="SUPERCHANNEL", help="Optional where there is only one."),
]
DryRunFlag = Annotated[
    bool, typer.Option("--dry-run", help="Simulate the devices, and show what would be sent.")
]
ModeOption = Annotated[str | None, typer.Option(help="live, observe or dry-run, over the file's.")]
StateDirOption = Annotated[Path | None, typer.Option(help="Where the journal is, over the file's.")]
LogLevelOption = Annotated[str | None, typer.Option(help="debug, info, warning or error.")]


class ModelName(StrEnum):
    SPLIT_STEP = "split-step"
    FAST = "fast"


def configured(path: Path, needs_devices: bool = True, /, **flags: object) -> "Config":
    """Load the configuration, and log as it says."""
    # Loaded here, so that commands which need no configuration start quickly.
    from supertune._config.load import load_config

    config = load_config(path, needs_devices, **flags)
    configure_logs(config.log_level)
    return config


def configured_to_tune(path: Path, needs_devices: bool = True, /, **flags: object) -> "Config":
    """As `configured`, and log a warning for each value that looks like a slip."""
    from supertune._config.load import load_with_slips

    config, slips = load_with_slips(path, needs_devices, **flags)
    configure_logs(config.log_level)
    log_warnings(slips)
    return config


def log_warnings(lines: Iterable[str]) -> None:
    import structlog

    for line in lines:
        structlog.get_logger(__name__).warning(line)


def parse_duration(flag: str, text: str | None) -> float | None:
    """Seconds, from text such as `2 h` or `1h30m`."""
    try:
        seconds = None if text is None else DURATION.parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if seconds is not None and seconds <= 0:
        raise InputError(f"{flag}: must be more than zero")
    return seconds
