"""The keys of a device with `driver: netconf`."""

from typing import Literal

from pydantic import Field

from supertune_common.units import Duration
from supertune_drivers._netconf.ssh_settings import JumpHost, SshPeer
from supertune_drivers._profiles import ProfileSettings
from supertune_drivers._profiles.login_rpc import LoginRpc
from supertune_drivers._profiles.profile import COMMENT_STYLES, CommentStyle


class NetconfSettings(SshPeer, ProfileSettings):
    """A device that is reached by NETCONF over SSH."""

    jump_host: JumpHost | None = Field(None, description="An SSH server to connect through.")
    login_rpc: LoginRpc | None = Field(
        None,
        description="The XML of a request that it wants after the hello. `{username}` and "
        "`{password}` stand for the login. By default its profile's, if that has one.",
    )
    datastore: Literal["auto", "candidate", "running"] = Field(
        "auto", description="Where to write. auto: candidate if it is advertised, else running."
    )
    confirmed_commit: bool = Field(
        True, description="Have the device undo a move that is not confirmed, where it can."
    )
    compare_candidate: bool = Field(
        True,
        description="Before each commit, compare the whole candidate with running, to find "
        "other people's changes on a device that grants its lock in spite of them.",
    )
    commit_comment: CommentStyle | None = Field(
        None, description=f"{COMMENT_STYLES} By default, as its profile says."
    )
    save_to_startup: bool | None = Field(
        None,
        description="Copy running to startup after a run that changed a laser. Off, unless its "
        "profile says so.",
    )
    connect_timeout_s: Duration = Field(
        10.0, gt=0, le=3600, description="The longest wait to connect, and then to log in."
    )
    timeout_s: Duration = Field(30.0, gt=0, le=3600, description="The longest wait for a reply.")

    @property
    def comment_style(self) -> str:
        return self.commit_comment or self.model.netconf.commit_comment

    @property
    def saves(self) -> bool:
        own = self.save_to_startup
        return self.model.netconf.save_to_startup if own is None else own
