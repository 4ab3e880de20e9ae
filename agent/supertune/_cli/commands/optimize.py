"""`supertune optimize`."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from supertune._cli.by_hand.command import search_by_hand
from supertune._cli.consent import YesFlag
from supertune._cli.options import (
    ConfigFile,
    DryRunFlag,
    LogLevelOption,
    ModeOption,
    StateDirOption,
    SuperchannelName,
    configured_to_tune,
)
from supertune._cli.out_of_service import (
    ask_to_tune,
    limit_retunes,
    require_permit,
)
from supertune._cli.output import Exit, JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.views.run import Ticker, print_result, run_json
from supertune._config.root import Config
from supertune._model.actor import who_am_i
from supertune._model.records import Origin, RunRecord
from supertune._model.result import Outcome
from supertune._process.one_shot import open_controller, run_for
from supertune._run.recorder import log_news
from supertune._site.site import Site
from supertune._store.journal import journal_path
from supertune_common.errors import InputError


def command(
    config_file: ConfigFile,
    superchannel: SuperchannelName = None,
    dry_run: DryRunFlag = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Go on from frequencies that somebody else has set.")
    ] = False,
    out_of_service: Annotated[
        bool,
        typer.Option(
            "--out-of-service", help="Tune lasers that are not hitless. Each retune cuts traffic."
        ),
    ] = False,
    yes: YesFlag = False,
    by_hand: Annotated[
        bool, typer.Option("--by-hand", help="Tell a person what to set, and ask for the readings.")
    ] = False,
    resolution: Annotated[
        str | None,
        typer.Option(metavar="STEP", help="For --by-hand: the lasers' finest step, as `100 MHz`."),
    ] = None,
    max_retunes: Annotated[
        int | None, typer.Option(min=0, help="The most retunes, counting the way back.")
    ] = None,
    mode: ModeOption = None,
    state_dir: StateDirOption = None,
    log_level: LogLevelOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Tune one superchannel once, then exit."""
    if by_hand and (dry_run or accept):
        raise InputError("--by-hand contacts no device; leave out --dry-run and --accept")
    if max_retunes is not None and not (by_hand or out_of_service):
        raise InputError("--max-retunes is for --out-of-service and --by-hand")
    if resolution and not by_hand:
        raise InputError("--resolution is for --by-hand; a device has its own key `resolution`")
    flags = {"mode": "dry-run" if dry_run else mode, "state_dir": state_dir, "log_level": log_level}
    config = configured_to_tune(config_file, not by_hand, **flags)
    if by_hand:
        record = search_by_hand(config, superchannel, resolution, max_retunes, as_json)
        _report(config, record, run_json(record), config_file, state_dir, as_json)
        return
    name = config.pick(superchannel)
    require_permit(config, name, "optimize", out_of_service=out_of_service)
    if config.mode == "dry-run":
        stderr.print("Dry run: the devices are simulated, and none is contacted.", style="yellow")
    if out_of_service:
        ask_to_tune(config, name, max_retunes, accept=accept, yes=yes)
    run = _optimize(config, name, accept, as_json, out_of_service, max_retunes)
    record, data = run_for(config, run)
    _report(config, record, data, config_file, state_dir, as_json)


def _report(
    config: Config,
    record: RunRecord,
    data: dict[str, Any],
    config_file: Path,
    state_dir: Path | None,
    as_json: bool,
) -> None:
    if as_json:
        print_json(data)
    else:
        print_result(record)
        # A simulated run is not kept where state_dir cannot be written.
        if os.access(journal_path(config.state_dir, simulated=record.simulated), os.R_OK):
            where = f"SUPERTUNE_STATE_DIR={shlex.quote(str(state_dir))} " if state_dir else ""
            words = shlex.join(["supertune", "report", record.id, "-c", str(config_file)])
            stdout.print(printable(f"For a report: {where}{words}"), soft_wrap=True)
    if record.outcome == Outcome.ABORTED:
        raise typer.Exit(Exit.ABORTED)


async def _optimize(
    config: Config,
    name: str,
    accept: bool,
    as_json: bool,
    out_of_service: bool,
    max_retunes: int | None,
) -> tuple[RunRecord, dict[str, Any]]:
    async with Site(config, [name]) as site:
        render = site.render_edit if config.mode == "dry-run" else None
        # What a dry run would send is its result, and so goes to stdout.
        console = stdout if render and not as_json else stderr
        follow = Ticker(console, render) if console is stdout or stderr.is_terminal else log_news
        async with open_controller(
            site, name, "optimize", follow, out_of_service=out_of_service
        ) as controller:
            if accept:
                await controller.accept(who_am_i())
            if max_retunes is not None:
                await limit_retunes(controller, max_retunes)
            record = await controller.optimize(Origin(trigger="person", actor=who_am_i()))
        return record, run_json(record, render)
