"""`supertune pause`."""

from typing import Annotated

import typer

from supertune._cli.options import (
    OptionalConfigFile,
    StateDirOption,
    SuperchannelName,
    parse_duration,
)
from supertune._cli.output import JsonFlag
from supertune._cli.remote import AllFlag, ReasonOption, Remote, UrlOption


def command(
    superchannel: SuperchannelName = None,
    every: AllFlag = False,
    reason: ReasonOption = "",
    period: Annotated[
        str | None,
        typer.Option("--for", metavar="DURATION", help="Such as `2h`. By default until resumed."),
    ] = None,
    config_file: OptionalConfigFile = None,
    state_dir: StateDirOption = None,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Start no run, and walk back the one in progress. The daemon goes on observing."""
    body = {"reason": reason, "duration_s": parse_duration("--for", period)}
    remote = Remote(config_file, url, given_state_dir=state_dir)
    (remote.order_all if every else remote.order)(superchannel, "pause", body, as_json=as_json)
