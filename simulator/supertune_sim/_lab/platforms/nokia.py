"""Nokia's SR OS and SR Linux."""

from supertune_common.quality import Metric
from supertune_sim._lab.nodes import Identity
from supertune_sim._lab.options import GnmiOptions
from supertune_sim._lab.platforms.description import Block, Platform, Role, Variable, YangModule
from supertune_sim._lab.platforms.leaf_types import INT32, UINT32, LeafType, Numeral, switch

_GRIDS = ("grid-100-ghz", "grid-75-ghz", "grid-50-ghz", "grid-12500-mhz", "grid-6250-mhz")
_TUNING: dict[str, Variable | int] = {
    "oper-frequency": Variable(Role.TUNED, UINT32),
    "minimum-frequency": 191_100_000,
    "maximum-frequency": 196_150_000,
    # More than half of the finest grid, so that the whole band can be reached.
    "fine-tuning/range": 6000,
    "fine-tuning/resolution": Variable(Role.RESOLUTION, UINT32),
}
_FREQUENCY = Variable(Role.FREQUENCY, UINT32)
_ADMIN_STATE = {"admin-state": Variable(Role.ADMIN_STATE, switch("enable", "disable"))}


def _received(snr: LeafType, quality: LeafType) -> dict[str, Variable]:
    return {
        "bit-error-rate/current": Variable(Metric.BER, Numeral("decimal64", 18)),
        "electrical-signal-to-noise-ratio/current": Variable(Metric.SNR, snr),
        "frequency-offset/current": Variable(Metric.CARRIER_OFFSET, INT32),
        "quality/current": Variable(Metric.Q, quality),
    }


_CONFIGURE = "nokia-conf:configure/port[port-id={channel}]"
_STATE = "nokia-state:state/port[port-id={channel}]/dwdm"

SR_OS = Platform(
    "nokia-sros",
    "Nokia",
    (
        YangModule("nokia-conf", "urn:nokia.com:sros:ns:yang:sr:conf", "2026-04-22", "1.1"),
        YangModule("nokia-state", "urn:nokia.com:sros:ns:yang:sr:state", "2026-04-22", "1.1"),
    ),
    (
        Block("config", _CONFIGURE, _ADMIN_STATE),
        Block(
            "config",
            f"{_CONFIGURE}/dwdm",
            {
                "frequency": _FREQUENCY,
                "coherent/target-power": Variable(
                    Role.POWER, Numeral("decimal64", 2, limits=("-20", "3"))
                ),
            },
        ),
        Block("state", _STATE, {**_TUNING, "supported-grids": " ".join(_GRIDS)}),
        Block(
            "state",
            f"{_STATE}/coherent/statistics/received",
            _received(Numeral("uint32", unit="0.1"), Numeral("int32", unit="0.1")),
            "received",
        ),
    ),
    channel="1/1/c{n}",
    capabilities=("urn:nokia.com:sros:ns:yang:sr:major-release-26",),
    needs_filter=True,
    gnmi=GnmiOptions(),
)

_BASE, _DCO = "srl_nokia-interfaces", "srl_nokia-interfaces-dco"
_INTERFACE = f"{_BASE}:interface[name={{channel}}]"
_OPTICAL = f"{_INTERFACE}/transceiver/{_DCO}:optical-channel[index=1]"

SR_LINUX = Platform(
    "nokia-srl",
    "Nokia",
    (
        YangModule(_BASE, "urn:nokia.com:srlinux:chassis:interfaces", "2025-03-31", "1.1"),
        YangModule(_DCO, "urn:nokia.com:srlinux:chassis:interfaces-dco", "2025-03-31", "1.1"),
    ),
    (
        Block("config", _INTERFACE, _ADMIN_STATE),
        Block(
            "config",
            f"{_INTERFACE}/transceiver",
            {
                "functional-type": Identity(_BASE, "digital-coherent-optics"),
                "tx-laser": Variable(Role.TRANSMITTER, switch(True, False)),
            },
        ),
        Block(
            "config",
            _OPTICAL,
            {
                "frequency": _FREQUENCY,
                "operational-mode": "1081",
                "target-power": Variable(Role.POWER, Numeral("decimal64", 2, limits=("-22", "4"))),
            },
        ),
        Block("state", _OPTICAL, {**_TUNING, "supported-grids": _GRIDS}),
        Block(
            "state",
            f"{_OPTICAL}/statistics/received",
            _received(Numeral("decimal64", 1), Numeral("decimal64", 1)),
            "received",
        ),
    ),
    channel="ethernet-1/{n}",
    ports=range(1, 129),
    gnmi=GnmiOptions(encodings=("json_ietf", "proto"), module_prefixes=True),
    origins=("", "native"),
)
