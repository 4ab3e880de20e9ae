"""`supertune resume`."""

from supertune._cli.options import OptionalConfigFile, StateDirOption, SuperchannelName
from supertune._cli.output import JsonFlag
from supertune._cli.remote import AllFlag, Remote, UrlOption


def command(
    superchannel: SuperchannelName = None,
    every: AllFlag = False,
    config_file: OptionalConfigFile = None,
    state_dir: StateDirOption = None,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """End a pause or a stop, and go on from any frequency that somebody else has set.

    With `-c`, it works with no daemon too.
    """
    remote = Remote(config_file, url, given_state_dir=state_dir)
    (remote.order_all if every else remote.order)(superchannel, "resume", {}, as_json=as_json)
