"""Transponders in their own models: OpenROADM, Goldstone and Ciena's Waveserver Ai."""

from decimal import Decimal

from supertune_common.errors import PermanentError
from supertune_common.quality import Metric
from supertune_sim._lab.nodes import Identity
from supertune_sim._lab.options import NetconfOptions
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
    UINT32,
    UINT64,
    Float32,
    Numeral,
    Scientific,
    switch,
)

_DEVICE = "org-openroadm-device"
_INTERFACE = f"{_DEVICE}:{_DEVICE}/interface[name={{channel}}]"
_COUNTERS = {
    "preFECbitErrorRate": Variable(Metric.BER, Numeral("decimal64", 17)),
    "FECUncorrectableBlocks": Variable(Metric.UNCORRECTABLE_BLOCKS, UINT64),
}


def _openroadm(container: str, identity: str, module: str, namespace: str) -> Platform:
    module = f"org-openroadm-{module}"
    return Platform(
        f"openroadm-{container}",
        "Open ROADM MSA",
        (
            YangModule(_DEVICE, "http://org/openroadm/device", "2025-09-26"),
            YangModule("org-openroadm-interfaces", "http://org/openroadm/interfaces", "2022-09-30"),
            YangModule(module, f"http://org/openroadm/{namespace}", "2025-09-26"),
            YangModule("org-openroadm-pm", "http://org/openroadm/pm", "2025-09-26"),
        ),
        (
            Block("config", _INTERFACE, {"type": Identity("org-openroadm-interfaces", identity)}),
            Block(
                "config",
                _INTERFACE,
                {
                    "administrative-state": Variable(
                        Role.ADMIN_STATE, switch("inService", "outOfService")
                    )
                },
            ),
            Block(
                "config",
                f"{_INTERFACE}/{module}:{container}",
                {
                    "frequency": Variable(Role.FREQUENCY, Numeral("decimal64", 8, "1e6")),
                    "transmit-power": Variable(Role.POWER, Numeral("decimal64", 2)),
                },
            ),
            *(
                Block(
                    "state",
                    "org-openroadm-pm:current-pm-list/current-pm-entry[pm-resource-type=interface]"
                    "[pm-resource-type-extension=][pm-resource-instance={instance}]"
                    f"/current-pm[type={name}][extension=][location=nearEnd][direction=rx]"
                    "/measurement[granularity=notApplicable]",
                    {"pmParameterValue": variable, "validity": "complete"},
                )
                for name, variable in _COUNTERS.items()
            ),
        ),
        channel=f"XPDR1-NETWORK{{n}}-{container.upper()}",
        names={
            "instance": f"/{_DEVICE}:{_DEVICE}/{_DEVICE}:interface[{_DEVICE}:name='{{channel}}']"
        },
        netconf=NetconfOptions(writable_running=True),
    )


OPENROADM_OCH = _openroadm(
    "och", "opticalChannel", "optical-channel-interfaces", "optical-channel-interfaces"
)
OPENROADM_OTSI = _openroadm(
    "otsi",
    "otsi",
    "optical-tributary-signal-interfaces",
    "optical-channel-tributary-signal-interfaces",
)


class _FineTuned(FrequencyRule):
    """A frequency on the grid of 6.25 GHz, and an offset from it."""

    coarse = (Role.FREQUENCY,)

    def tuned_mhz(self, settings: LaserSettings) -> Decimal:
        return settings[Role.FREQUENCY] + settings[Role.FINE_TUNING]

    def settings_for(self, frequency_mhz: int, before: LaserSettings) -> LaserSettings:
        nearest_mhz = ANCHOR_MHZ + 6250 * round((frequency_mhz - ANCHOR_MHZ) / 6250)
        coarse_mhz = before.get(Role.FREQUENCY, Decimal(nearest_mhz))
        return {Role.FREQUENCY: coarse_mhz, Role.FINE_TUNING: frequency_mhz - coarse_mhz}


_MODULE = "goldstone-transponder:modules/module[name={module}]"
_HZ, _OFFSET_HZ = Numeral("uint64", unit="1e-6"), Numeral("int64", unit="1e-6")
_GOLDSTONE_SETTINGS: dict[str, Variable | str] = {
    "name": "0",
    "tx-dis": Variable(Role.TRANSMITTER, switch(False, True)),
    "output-power": Variable(Role.POWER, Numeral("decimal64", 16)),
    "tx-laser-freq": Variable(Role.FREQUENCY, _HZ),
    "tx-fine-tune-laser-freq": Variable(Role.FINE_TUNING, _OFFSET_HZ),
}

GOLDSTONE = Platform(
    "goldstone",
    "Goldstone",
    (YangModule("goldstone-transponder", "http://goldstone.net/yang/transponder", "2019-11-01"),),
    (
        Block("config", f"{_MODULE}/config", {"name": Named("module")}),
        Block("config", f"{_MODULE}/network-interface[name=0]/config", _GOLDSTONE_SETTINGS),
        Block(
            "state",
            f"{_MODULE}/network-interface[name=0]/state",
            _GOLDSTONE_SETTINGS
            | {
                "current-tx-laser-freq": Variable(Role.TUNED, _HZ),
                "current-snr": Variable(Metric.SNR, Numeral("decimal64", 16)),
                "current-pre-fec-ber": Variable(Metric.BER, Float32()),
                "rx-freq-offset": Variable(Metric.CARRIER_OFFSET, _OFFSET_HZ),
                "uncorrected-block-count": Variable(Metric.UNCORRECTABLE_BLOCKS, UINT32),
            },
        ),
    ),
    channel="piu{n}/0",
    names={"module": "piu{n}"},
    rule=_FineTuned(),
    netconf=NetconfOptions(writable_running=True),
)


def _check_waveserver(before: LaserSettings, after: LaserSettings) -> None:
    if before[Role.ADMIN_STATE] and after[Role.FREQUENCY] != before[Role.FREQUENCY]:
        raise PermanentError("the frequency cannot be changed while the admin state is enabled")
    if after[Role.ADMIN_STATE] > before[Role.ADMIN_STATE] and not after[Role.TRANSMITTER]:
        raise PermanentError("the admin state cannot be enabled while the transmitter is disabled")


_PTP = "ciena-waveserver-ptp:waveserver-ptps/ptps[ptp-id={channel}]"
_TRANSMITTER = f"{_PTP}/properties/transmitter"
_MODEM = "ciena-waveserver-pm:waveserver-pm/modem-performance-instances[instance-name={modem}]"
_ENABLED = switch("enabled", "disabled")
_MODEM_STATISTICS = {
    "pre-fec-bit-error-rate/bit-error-rate/value": Variable(Metric.BER, Scientific()),
    "q-factor/q-factor/value": Variable(Metric.Q, Numeral("decimal64", 3)),
    "fec-error/uncorrected-block-count/value": Variable(Metric.UNCORRECTABLE_BLOCKS, UINT64),
}

WAVESERVER = Platform(
    "ciena-waveserver",
    "Ciena Corporation",
    tuple(
        YangModule(
            f"ciena-waveserver-{name}",
            f"urn:ciena:params:xml:ns:yang:ciena-ws:ciena-waveserver-{name}",
            revision,
        )
        for name, revision in (
            ("ptp", "2017-11-27"),
            ("ptp-modem", "2018-01-15"),
            ("pm", "2018-01-16"),
        )
    ),
    (
        Block("config", f"{_PTP}/state", {"admin-state": Variable(Role.ADMIN_STATE, _ENABLED)}),
        Block("config", f"{_PTP}/properties", {"xcvr-type": "WaveLogic Ai"}),
        Block("config", _TRANSMITTER, {"state": Variable(Role.TRANSMITTER, _ENABLED)}),
        Block(
            "config",
            f"{_TRANSMITTER}/ciena-waveserver-ptp-modem:frequency",
            {"value": Variable(Role.FREQUENCY, Numeral("decimal64", 1, "1000"))},
        ),
        Block(
            "config",
            f"{_TRANSMITTER}/ciena-waveserver-ptp-modem:power",
            {"value": Variable(Role.POWER, Numeral("decimal64", 1, limits=("-11", "4")))},
        ),
        Block("state", f"{_MODEM}/attached-interface", {"name": Named("channel")}),
        Block("state", f"{_MODEM}/current-bin/statistics", _MODEM_STATISTICS),
        Block("state", f"{_MODEM}/untimed-bin/statistics", _MODEM_STATISTICS),
    ),
    channel="1-{n}",
    names={"modem": "{channel}-Modem"},
    band_mhz=(191_342_500, 196_107_500),
    resolution_mhz=100,
    hitless=False,
    check=_check_waveserver,
    netconf=NetconfOptions(candidate=False, writable_running=True),
    refuses_base_prefix=True,
)
