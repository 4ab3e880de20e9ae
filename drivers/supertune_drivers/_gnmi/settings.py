"""The keys of a device with `driver: gnmi`."""

from typing import Literal

from pydantic import Field

from supertune_common.login import Login
from supertune_common.tls import Host, TlsSettings
from supertune_common.units import Duration
from supertune_drivers._profiles import ProfileSettings

Encoding = Literal["json_ietf", "json", "proto"]


class GnmiSettings(TlsSettings, Login, ProfileSettings):
    """A device that is reached over gNMI."""

    host: Host = Field(description="The device's name or address.")
    port: int = Field(9339, ge=1, le=65535, description="Its gNMI port.")
    server_name: Host | None = Field(
        None, description="The name in the device's certificate, where it is not `host`."
    )
    timeout_s: Duration = Field(15.0, gt=0, description="The deadline of each request.")
    encoding: Encoding | None = Field(
        None, description="json_ietf, json or proto. By default, chosen from Capabilities."
    )
    confirmed_commit: bool = Field(
        True, description="Have the device undo a move that is not confirmed, where it can."
    )
    origin: str = Field("", description="The origin of every path, for a device that wants one.")
    target: str = Field("", description="The device's name at a gNMI gateway.")
    logical_channels: dict[int, str] = Field(
        default_factory=dict,
        description="The optical channel of each logical channel index, if the device never says.",
    )
