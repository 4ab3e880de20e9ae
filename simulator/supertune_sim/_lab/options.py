"""The ways in which one emulated shelf can differ from another, as real ones do."""

from dataclasses import dataclass, field
from typing import Literal

DEFAULT_PROFILE = "openconfig"

Transport = Literal["netconf+gnmi", "netconf+mqtt", "gnmi+mqtt", "netconf", "gnmi"]
QualityPlace = Literal["optical-channel", "logical-channel"]
MqttLayout = Literal["line", "json", "batch", "field"]
NumberStyle = Literal["double", "float", "decimal", "string", "bytes"]


@dataclass(frozen=True)
class NetconfOptions:
    """What the NETCONF server advertises and does."""

    bases: tuple[Literal["1.0", "1.1"], ...] = ("1.0", "1.1")
    candidate: bool = True
    writable_running: bool = False
    confirmed_commit: bool = True
    host_key: Literal["ed25519", "rsa"] = "ed25519"
    # Base 1.1 replies are cut into chunks of this size, even in the middle of a character.
    chunk_bytes: int = 16_384


@dataclass(frozen=True)
class GnmiOptions:
    """What the gNMI server accepts, and how it spells its values."""

    security: Literal["tls", "mutual-tls", "plaintext"] = "tls"
    login: bool = True
    encodings: tuple[Literal["json_ietf", "json", "proto"], ...] = ("json_ietf", "json", "proto")
    # Streams decimals in this form whatever encoding was asked for, as many devices do.
    numbers: NumberStyle | None = None
    # Streams each container as one JSON value, not leaf by leaf.
    subtrees: bool = False
    # Spells path elements as `openconfig-platform:components`.
    module_prefixes: bool = False
    max_streams: int = 16


@dataclass(frozen=True)
class ShelfOptions:
    """One shelf."""

    # The platform that it emulates.
    profile: str = DEFAULT_PROFILE
    # Where it keeps SNR, Q and BER, if its model has both places.
    quality_under: QualityPlace = "optical-channel"
    # The BER that it shows for a dead link.
    dead_ber: float = 0.5
    # Unless the platform's model fixes it.
    resolution_mhz: int = 50
    sample_interval_s: float = 0.05
    refresh_interval_s: float | None = None
    # How long the light is lost at each retune, and after a port is enabled. With 0, that is
    # not at all, or briefly on a platform that is never hitless.
    relock_s: float = 0.0
    netconf: NetconfOptions = field(default_factory=NetconfOptions)
    gnmi: GnmiOptions = field(default_factory=GnmiOptions)
    mqtt_layout: MqttLayout = "line"


@dataclass(frozen=True)
class Broker:
    """An MQTT broker to publish to."""

    host: str
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
