"""Routers and switches in their own models: IOS XR, Junos, OcNOS and SONiC."""

from decimal import Decimal

from supertune_common.quality import Metric
from supertune_sim._lab.nodes import EMPTY
from supertune_sim._lab.options import GnmiOptions
from supertune_sim._lab.platforms.description import (
    ANCHOR_MHZ,
    Block,
    FrequencyRule,
    LaserSettings,
    Named,
    Platform,
    Role,
    Variable,
    YangModule,
)
from supertune_sim._lab.platforms.leaf_types import (
    INT32,
    OFF_IF_PRESENT,
    ON,
    UINT64,
    Enumeration,
    Numeral,
    Scientific,
    switch,
)
from supertune_sim._lab.platforms.openconfig import JUNOS_CAPABILITY

_DB_TEXT, _WHOLE_TEXT = Numeral("string", 2), Numeral("string")

_XR_MODULES = tuple(
    YangModule(f"Cisco-IOS-XR-{name}", f"http://cisco.com/ns/yang/Cisco-IOS-XR-{name}", revision)
    for name, revision in (
        ("ifmgr-cfg", "2025-11-18"),
        ("controller-optics-cfg", "2025-12-16"),
        ("controller-optics-oper", "2026-03-09"),
        ("controller-otu-oper", "2025-07-23"),
    )
)
_XR_CONTROLLER = (
    "Cisco-IOS-XR-ifmgr-cfg:interface-configurations"
    "/interface-configuration[active=act][interface-name={channel}]"
)
_XR_INFO = (
    "Cisco-IOS-XR-controller-optics-oper:optics-oper/optics-ports/optics-port[name={channel}]"
    "/optics-info"
)

CISCO_XR = Platform(
    "cisco-xr",
    "Cisco Systems, Inc.",
    _XR_MODULES,
    (
        Block("config", _XR_CONTROLLER, {"shutdown": Variable(Role.ADMIN_STATE, OFF_IF_PRESENT)}),
        Block(
            "config",
            f"{_XR_CONTROLLER}/Cisco-IOS-XR-controller-optics-cfg:optics",
            {
                "optics-dwdm-carrier/grid-type": "100mhz-grid",
                "optics-dwdm-carrier/param-type": "frequency",
                "optics-dwdm-carrier/param-value": Variable(
                    Role.FREQUENCY, Numeral("uint32", unit="100")
                ),
                "optics-transmit-power": Variable(
                    Role.POWER, Numeral("int32", unit="0.1", limits=("-240", "50"))
                ),
                "optics-transmit-shutdown": Variable(Role.TRANSMITTER, switch(False, True)),
            },
        ),
        Block("state", _XR_INFO, {"snr": Variable(Metric.SNR, _DB_TEXT)}, "optics_info"),
        Block(
            "state",
            f"{_XR_INFO}/lane-data[]",
            {
                "lane-index": 0,
                "frequency100mhz": Variable(Role.TUNED, Numeral("uint32", unit="100")),
                "frequency-offset": Variable(Metric.CARRIER_OFFSET, INT32),
            },
            "lane_data",
        ),
        Block(
            "state",
            "Cisco-IOS-XR-controller-otu-oper:otu/controllers/controller[controller-name={dsp}]"
            "/info",
            {
                "otu-fec-satistics/pre-fec-ber": Variable(Metric.BER, Scientific()),
                "uc": Variable(Metric.UNCORRECTABLE_BLOCKS, UINT64),
                "qfactor": Variable(Metric.Q, _DB_TEXT),
            },
            "otu_info",
        ),
    ),
    channel="Optics0/0/0/{n}",
    names={"dsp": "CoherentDSP0/0/0/{n}"},
    band_mhz=(186_000_000, 196_300_000),
    resolution_mhz=100,
    gnmi=GnmiOptions(encodings=("json_ietf", "proto")),
    origins=tuple(module.name for module in _XR_MODULES),
)

_LIGHT_NM_MHZ = 299_792_458_000
_WAVELENGTHS = Enumeration(
    {
        f"{_LIGHT_NM_MHZ / mhz:.2f}": Decimal(mhz)
        for mhz in (191_100_000, *range(191_150_000, 196_100_001, 6250), 196_150_000)
    }
)

JUNOS_NATIVE = Platform(
    "junos-native",
    "Juniper Networks, Inc.",
    tuple(
        YangModule(
            f"junos-{kind}-{name}", f"http://yang.juniper.net/junos/{kind}/{name}", "2024-01-01"
        )
        for kind, name in (("conf", "root"), ("conf", "interfaces"), ("rpc", "interfaces"))
    ),
    (
        Block(
            "config",
            "junos-conf-root:configuration/junos-conf-interfaces:interfaces"
            "/interface[name={channel}]/optics-options",
            {
                "wavelength": Variable(Role.FREQUENCY, _WAVELENGTHS),
                "tx-power": Variable(Role.POWER, _DB_TEXT),
                "laser-enable": Variable(Role.TRANSMITTER, Enumeration({EMPTY: ON})),
                "no-laser-enable": Variable(Role.TRANSMITTER, OFF_IF_PRESENT),
            },
        ),
        Block(
            "rpc",
            "junos-rpc-interfaces:interface-information/physical-interface[name={channel}]"
            "/optics-diagnostics[]/optics-diagnostics-lane-values[]",
            {
                "lane-index": 0,
                "lane-q-value": Variable(Metric.Q, _DB_TEXT),
                "lane-carrier-frequency-offset": Variable(Metric.CARRIER_OFFSET, _WHOLE_TEXT),
                "lane-electrical-snr": Variable(Metric.SNR, _DB_TEXT),
            },
        ),
    ),
    channel="et-0/0/{n}",
    resolution_mhz=6250,
    grid_mhz=6250,
    hitless=False,
    capabilities=(JUNOS_CAPABILITY,),
    rpc=("get-interface-optics-diagnostics-information", "interface-name"),
)


class _ChannelOnGrid(FrequencyRule):
    """As CMIS counts: from 193.1 THz in steps of the grid, but of 25 GHz on the grid of 75."""

    coarse = (Role.GRID, Role.CHANNEL)

    def tuned_mhz(self, settings: LaserSettings) -> Decimal:
        step_mhz = 25_000 if settings[Role.GRID] == 75_000 else settings[Role.GRID]
        return ANCHOR_MHZ + settings[Role.CHANNEL] * step_mhz + settings[Role.FINE_TUNING]

    def settings_for(self, frequency_mhz: int, before: LaserSettings) -> LaserSettings:
        nearest = round((frequency_mhz - ANCHOR_MHZ) / 6250)
        coarse = {
            Role.GRID: before.get(Role.GRID, Decimal(6250)),
            Role.CHANNEL: before.get(Role.CHANNEL, Decimal(nearest)),
            Role.FINE_TUNING: Decimal(0),
        }
        return coarse | {Role.FINE_TUNING: frequency_mhz - self.tuned_mhz(coarse)}


_QSFP = "ipi-platform:qsfp-dds/qsfp-dd[fp-port={channel}]"
_OCNOS_GRIDS = Enumeration(
    {
        name: Decimal(100_000) / 3 if name == "33" else 1000 * Decimal(name.replace("p", "."))
        for name in ("3p125", "6p25", "12p5", "25", "33", "50", "75", "100")
    }
)
_OCNOS_LASER = {
    "channel": Variable(Role.CHANNEL, Numeral("int16")),
    "grid": Variable(Role.GRID, _OCNOS_GRIDS),
    # The model has no range. This is that of the CMIS register.
    "fine-tune-freq": Variable(
        Role.FINE_TUNING, Numeral("decimal64", 3, "1000", ("-32.768", "32.767"))
    ),
    "output-power": Variable(Role.POWER, Numeral("decimal64", 2)),
}
_OCNOS_MONITORS = {
    "eSNR": Metric.SNR,
    "CFO": Metric.CARRIER_OFFSET,
    "Pre-FEC-BER-Current-Sample-Input": Metric.BER,
    "Rx-Uncorrected-Frames": Metric.UNCORRECTABLE_BLOCKS,
}

OCNOS = Platform(
    "ocnos",
    "IP Infusion Inc.",
    (
        YangModule(
            "ipi-platform", "http://www.ipinfusion.com/yang/ocnos/ipi-platform", "2023-12-16", "1.1"
        ),
    ),
    (
        Block(
            "config",
            f"{_QSFP}/config",
            {
                "fp-port": Named("channel"),
                "service-disable": Variable(Role.ADMIN_STATE, OFF_IF_PRESENT),
            },
        ),
        Block("config", f"{_QSFP}/laser/config", _OCNOS_LASER),
        Block("state", f"{_QSFP}/laser/state", _OCNOS_LASER),
        Block(
            "config",
            "ipi-platform:components/interfaces/interface[interface-name={interface}]/config",
            {
                "interface-name": Named("interface"),
                "tx-disable": Variable(Role.TRANSMITTER, OFF_IF_PRESENT),
            },
        ),
        *(
            Block(
                "state",
                "ipi-platform:components/component[name=PORT-{n}]/cmis-modules"
                "/cmis-module[type=qsfp-dd][port={channel}]/media-monitors/lanes/lane[number=1]"
                f"/monitors/monitor[id={name}]/state",
                {"id": name, "value": Variable(metric, Numeral("decimal64", 2))},
            )
            for name, metric in _OCNOS_MONITORS.items()
        ),
    ),
    channel="{n}",
    names={"interface": "cd{n}"},
    ports=range(1, 256),
    rule=_ChannelOnGrid(),
)

_SONIC_GRID_MHZ = 75_000


class _Snapped(FrequencyRule):
    """The database takes any frequency. The laser follows only one that is near the grid."""

    def tuned_mhz(self, settings: LaserSettings) -> Decimal | None:
        asked_mhz = settings[Role.FREQUENCY]
        nearest = round((asked_mhz - ANCHOR_MHZ) / _SONIC_GRID_MHZ)
        on_grid_mhz = Decimal(ANCHOR_MHZ + nearest * _SONIC_GRID_MHZ)
        return on_grid_mhz if abs(asked_mhz - on_grid_mhz) <= 12_500 else None


SONIC = Platform(
    "sonic",
    "SONiC",
    (YangModule("sonic-db", "", "0.1.0"),),
    (
        Block(
            "config",
            "sonic-db:CONFIG_DB/PORT/{channel}",
            {
                "admin_status": Variable(Role.ADMIN_STATE, switch("up", "down")),
                "laser_freq": Variable(Role.FREQUENCY, Numeral("string", unit="1000")),
                "tx_power": Variable(Role.POWER, Numeral("string", 1)),
            },
        ),
        Block(
            "state",
            "sonic-db:STATE_DB/TRANSCEIVER_PM/{channel}",
            {
                "prefec_ber_avg": Variable(Metric.BER, Scientific()),
                "esnr_avg": Variable(Metric.SNR, Numeral("string", 1)),
                "cfo_avg": Variable(Metric.CARRIER_OFFSET, _WHOLE_TEXT),
            },
            "TRANSCEIVER_PM",
        ),
        Block(
            "state",
            "sonic-db:STATE_DB/TRANSCEIVER_VDM_REAL_VALUE/{channel}",
            {
                "prefec_ber_curr_media_input1": Variable(Metric.BER, Scientific()),
                "esnr1": Variable(Metric.SNR, Numeral("string", 1)),
                "cfo1": Variable(Metric.CARRIER_OFFSET, _WHOLE_TEXT),
            },
            "TRANSCEIVER_VDM_REAL_VALUE",
        ),
    ),
    channel="Ethernet{n}",
    ports=range(0, 4096, 8),
    resolution_mhz=1000,
    grid_mhz=_SONIC_GRID_MHZ,
    rule=_Snapped(),
    # It takes 0 for no setting.
    power_dbm=-10.0,
    hitless=False,
    refresh_samples=6,
    netconf=None,
    gnmi=GnmiOptions(),
    databases=True,
)
