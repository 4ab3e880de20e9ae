"""`supertune rollback`."""

from typing import Annotated

import typer

from supertune._cli.consent import YesFlag
from supertune._cli.options import ModeOption, OptionalConfigFile, StateDirOption, SuperchannelName
from supertune._cli.output import JsonFlag
from supertune._cli.remote import ReasonOption, Remote, UrlOption, WaitFlag
from supertune_common.errors import InputError
from supertune_common.spelling import respell


def command(
    superchannel: SuperchannelName = None,
    to: Annotated[
        str | None,
        typer.Option(metavar="RUN|plan", help="Go to where this run ended, or to the plan."),
    ] = None,
    before: Annotated[
        str | None, typer.Option(metavar="RUN", help="Go to where this run started.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Do not measure on the way, and ignore the floors.")
    ] = False,
    out_of_service: Annotated[
        bool,
        typer.Option(
            "--out-of-service", help="Go in one retune, which cuts traffic. No daemon does this."
        ),
    ] = False,
    yes: YesFlag = False,
    reason: ReasonOption = "",
    wait: WaitFlag = False,
    config_file: OptionalConfigFile = None,
    mode: ModeOption = None,
    state_dir: StateDirOption = None,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Walk the lasers to an earlier configuration. By default, undo the last run that improved.

    Each step is measured, and the lasers return if the next would cross a floor. With `-c`, it
    works with no daemon too. With --out-of-service, a run that was left unfinished comes first.
    """
    if to and before:
        raise InputError("give --to or --before, not both")
    to = to and respell(to, ["plan"])
    where = (
        {"to": "plan"} if to == "plan" else {"to": "after" if to else "before", "run": to or before}
    )
    body = {**where, "force": force, "reason": reason}
    remote = Remote(config_file, url, mode, state_dir)
    if out_of_service:
        remote.roll_back_out_of_service(superchannel, body, yes=yes, as_json=as_json)
    else:
        remote.order(superchannel, "rollback", body, as_json=as_json, wait=wait)
