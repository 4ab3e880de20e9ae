"""`supertune run`."""

import asyncio
import math
from collections import Counter
from typing import Annotated

import typer

from supertune._cli.options import (
    ConfigFile,
    DryRunFlag,
    LogLevelOption,
    ModeOption,
    StateDirOption,
    configured_to_tune,
    log_warnings,
    parse_duration,
)
from supertune._cli.output import Exit, JsonFlag, print_json, printable, stdout
from supertune._cli.pace import with_progress
from supertune._cli.views.quantities import duration
from supertune._cli.views.table import new_table
from supertune._config.advice import advice
from supertune._config.load import load_with_slips
from supertune._config.root import Config
from supertune._daemon.daemon import Daemon
from supertune._process.service import serve
from supertune._run.recorder import log_payloads
from supertune_common.virtual_time import run_virtual

_DRY_RUN_SPEED = 3600.0
_OUTCOMES = ("improved", "unchanged", "aborted")


def command(
    config_file: ConfigFile,
    dry_run: DryRunFlag = False,
    period: Annotated[
        str | None,
        typer.Option(
            "--for",
            metavar="DURATION",
            help="Stop after this time, such as `7d`. A dry run then goes as fast as it can.",
        ),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=1, help="How much faster than real time an endless dry run goes.")
    ] = _DRY_RUN_SPEED,
    mode: ModeOption = None,
    state_dir: StateDirOption = None,
    log_level: LogLevelOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Watch every superchannel, and tune it when a trigger fires.

    SIGTERM walks back any run and exits. SIGHUP reloads the configuration between runs.
    """
    flags = {"mode": "dry-run" if dry_run else mode, "state_dir": state_dir, "log_level": log_level}
    config, duration_s = configured_to_tune(config_file, **flags), parse_duration("--for", period)
    log_warnings(advice(config))
    counts: Counter[tuple[str, str, str]] = Counter()

    def prepare(daemon: Daemon) -> None:
        daemon.counts = counts
        if config.mode == "dry-run":
            daemon.listeners.append(log_payloads(lambda edit: daemon.site.render_edit(edit)))

    def reread() -> Config:
        newer, slips = load_with_slips(config_file, **flags)
        log_warnings(slips)
        return newer

    async def main() -> tuple[bool, float]:
        now = asyncio.get_running_loop().time
        began = now()
        is_clean = await serve(config, reread, duration_s=duration_s, prepare=prepare)
        return is_clean, now() - began

    if config.mode == "dry-run" and duration_s:
        is_clean, lasted_s = run_virtual(with_progress(main(), duration_s), math.inf)
    elif config.mode == "dry-run":
        is_clean, lasted_s = run_virtual(main(), speed)
    else:
        is_clean, lasted_s = asyncio.run(main())
    runs = {n: {o: counts["runs", n, o] for o in _OUTCOMES} for n in config.groups}
    if as_json:
        print_json({"mode": config.mode, "simulated": config.is_simulated, "runs": runs})
    elif duration_s:
        # A signal may have ended it early.
        lasted = duration(min(duration_s, lasted_s))
        title = f"{'SIMULATED runs' if config.is_simulated else 'Runs'} in {lasted}"
        table = new_table("Superchannel", *map(str.title, _OUTCOMES), title=title)
        for name, outcomes in runs.items():
            table.add_row(printable(name), *map(str, outcomes.values()))
        stdout.print(table)
    if not is_clean:
        raise typer.Exit(Exit.ABORTED)
