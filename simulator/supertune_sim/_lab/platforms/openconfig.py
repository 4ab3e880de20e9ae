"""OpenConfig as it is published, and as Arista and Juniper deviate from it."""

from supertune_common.quality import Metric
from supertune_sim._lab.nodes import Identity
from supertune_sim._lab.options import GnmiOptions, NetconfOptions
from supertune_sim._lab.platforms.description import (
    Block,
    Named,
    Platform,
    Role,
    Variable,
    YangModule,
)
from supertune_sim._lab.platforms.leaf_types import UINT64, Numeral, switch
from supertune_sim._plant.shelf import TUNING_RANGE_MHZ


def _module(name: str, revision: str, deviations: str | None = None) -> YangModule:
    namespace = f"http://openconfig.net/yang/{name}"
    return YangModule(f"openconfig-{name}", namespace, revision, deviations=deviations)


_ALARM_TYPES = YangModule(
    "openconfig-alarm-types", "http://openconfig.net/yang/alarms/types", "2018-11-21"
)
_COMPONENT = "openconfig-platform:components/component[name={channel}]"
_OPTICAL = f"{_COMPONENT}/openconfig-terminal-device:optical-channel"
_LOGICAL = "openconfig-terminal-device:terminal-device/logical-channels/channel[index={index}]"
_ASSIGNMENT = f"{_LOGICAL}/logical-channel-assignments/assignment[index=1]"
_INTERFACE = "openconfig-interfaces:interfaces/interface[name={interface}]"

_DB = Numeral("decimal64", 2)
_SETTINGS = {
    "frequency": Variable(Role.FREQUENCY, UINT64),
    "target-output-power": Variable(Role.POWER, _DB),
}
_STATE = _SETTINGS | {
    "carrier-frequency-offset/instant": Variable(Metric.CARRIER_OFFSET, Numeral("decimal64", 1))
}
_QUALITY = {
    "esnr/instant": Variable(Metric.SNR, _DB),
    "q-value/instant": Variable(Metric.Q, _DB),
    "pre-fec-ber/instant": Variable(Metric.BER, Numeral("decimal64", 18)),
    "fec-uncorrectable-blocks": Variable(Metric.UNCORRECTABLE_BLOCKS, UINT64),
}
_INDEX = {"index": Named("index", numeric=True)}
_TYPE = Identity("openconfig-transport-types", "OPTICAL_CHANNEL")
_ASSIGNED: dict[str, Named | int | str] = {
    "index": 1,
    "assignment-type": "OPTICAL_CHANNEL",
    "optical-channel": Named("channel"),
}
_ADMIN_STATE = {"admin-state": Variable(Role.ADMIN_STATE, switch("ENABLED", "DISABLED"))}

_COMPONENTS = (
    Block("config", f"{_COMPONENT}/config", {"name": Named("channel")}),
    Block("state", f"{_COMPONENT}/state", {"name": Named("channel"), "type": _TYPE}),
    Block("config", f"{_OPTICAL}/config", _SETTINGS),
)
_TERMINAL_DEVICE = (
    Block("state", f"{_OPTICAL}/state", _STATE | _QUALITY, "optical_channel", "optical-channel"),
    Block("state", f"{_OPTICAL}/state", _STATE, "optical_channel", "logical-channel"),
    Block("config", f"{_LOGICAL}/config", _INDEX),
    Block("state", f"{_LOGICAL}/state", _INDEX),
    Block("config", f"{_ASSIGNMENT}/config", _ASSIGNED),
    Block("state", f"{_ASSIGNMENT}/state", _ASSIGNED, "assignment"),
    Block("state", f"{_LOGICAL}/otn/state", _QUALITY, "otn", "logical-channel"),
)
_INTERFACES = Block(
    "config",
    f"{_INTERFACE}/config",
    {"name": Named("interface"), "enabled": Variable(Role.ADMIN_STATE, switch(True, False))},
)
_MODULES = (
    _module("platform", "2025-07-15"),
    _module("terminal-device", "2026-01-14"),
    _module("transport-types", "2026-04-24"),
    _module("wavelength-router", "2024-04-08"),
    _module("system", "2026-03-31"),
    _ALARM_TYPES,
)

OPENCONFIG = Platform(
    "openconfig",
    "OpenConfig working group",
    _MODULES,
    (*_COMPONENTS, *_TERMINAL_DEVICE, Block("config", f"{_LOGICAL}/config", _ADMIN_STATE)),
    channel="OCH-{slot}-{position}",
    band_mhz=TUNING_RANGE_MHZ,
    gnmi=GnmiOptions(),
    origins=("", "openconfig", *(module.name for module in _MODULES)),
)


def _arista_deviations(name: str) -> YangModule:
    namespace = f"http://arista.com/yang/openconfig/{name}/notsupported-deviations"
    return YangModule(f"arista-{name}-notsupported-deviations", namespace, "2026-06-09")


ARISTA = Platform(
    "arista",
    "Arista Networks",
    (
        _module("platform", "2025-07-15", _arista_deviations("platform").name),
        _module("terminal-device", "2026-01-14", _arista_deviations("terminal-device").name),
        _module("transport-types", "2025-08-12"),
        _module("interfaces", "2026-01-06"),
        _module("system", "2025-07-08"),
        _ALARM_TYPES,
        _arista_deviations("platform"),
        _arista_deviations("terminal-device"),
    ),
    (*_COMPONENTS, *_TERMINAL_DEVICE, _INTERFACES),
    channel="Ethernet{n}-Optical0",
    names={"interface": "Ethernet{n}/1"},
    netconf=NetconfOptions(writable_running=True, confirmed_commit=False),
    gnmi=GnmiOptions(),
    origins=("", "openconfig"),
    stamps_last_change=True,
)

_JUNOS_DEVIATIONS = "jnx-openconfig-dev"
_JUNOS_QUALITY = {leaf: _QUALITY[leaf] for leaf in ("esnr/instant", "pre-fec-ber/instant")}
JUNOS_CAPABILITY = "http://xml.juniper.net/netconf/junos/1.0"

JUNOS = Platform(
    "junos",
    "Juniper Networks, Inc.",
    (
        _module("platform", "2022-09-26", _JUNOS_DEVIATIONS),
        _module("terminal-device", "2021-07-29", _JUNOS_DEVIATIONS),
        _module("transport-types", "2023-07-24"),
        _module("interfaces", "2023-02-06", _JUNOS_DEVIATIONS),
        _module("system", "2023-12-20", _JUNOS_DEVIATIONS),
        _ALARM_TYPES,
        YangModule(
            _JUNOS_DEVIATIONS, "http://yang.juniper.net/openconfig/deviations", "2018-10-30"
        ),
    ),
    (
        *_COMPONENTS,
        Block("state", f"{_OPTICAL}/state", _STATE | _JUNOS_QUALITY, "optical_channel"),
        _INTERFACES,
    ),
    channel="och-0/0/{n}",
    names={"interface": "et-0/0/{n}"},
    capabilities=(JUNOS_CAPABILITY,),
    gnmi=GnmiOptions(encodings=("json_ietf", "proto")),
    origins=("", "openconfig"),
    gets_only_config=True,
)
