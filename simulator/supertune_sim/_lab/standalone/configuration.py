"""The agent's configuration for a running lab."""

import math
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path

import yaml

from supertune_common.modulation import as_written
from supertune_common.port import Port
from supertune_common.units import DURATION, FREQUENCY, SPAN
from supertune_sim._lab.lab import Entry, Lab
from supertune_sim._lab.options import Transport
from supertune_sim._plant import SubchannelWiring, SuperchannelWiring

# Long enough for a busy machine, and short enough to watch a lost reply time out.
_TIMEOUT = "5 s"
_OF_A_TUNER = ("hitless", "relock_time", "resolution")
_SETTLE_SAMPLES = 2
_WINDOW_SAMPLES = 4
_FLOOR_UNDER_OPTIMUM_DB = 5


def configuration(
    lab: Lab,
    transport: Transport,
    *,
    state_dir: Path,
    range_mhz: int,
    broker_password_file: Path | None = None,
) -> str:
    """A live configuration as YAML. A shelf with two protocols is two devices."""
    tuner, _, listener = transport.partition("+")
    suffix = f"-{listener}" if listener else ""
    devices: dict[str, Entry] = {}
    for name in lab.options:
        entry = lab.gnmi_settings(name) if tuner == "gnmi" else lab.netconf_settings(name)
        devices[name] = entry | {"timeout": _TIMEOUT}
        if listener:
            entry = lab.gnmi_settings(name) if listener == "gnmi" else lab.mqtt_settings(name)
            if listener == "mqtt" and broker_password_file:
                entry["password_file"] = str(broker_password_file.absolute())
            devices[name + suffix] = {
                key: value for key, value in entry.items() if key not in _OF_A_TUNER
            }
    head = {"mode": "live", "state_dir": str(state_dir), "devices": devices}
    superchannels = {each.name: _superchannel(lab, each, range_mhz, suffix) for each in lab.wirings}
    # Two dumps, so that only the ports and triggers are written on one line each.
    return yaml.safe_dump(head, sort_keys=False, width=math.inf) + yaml.safe_dump(
        {"superchannels": superchannels}, sort_keys=False, default_flow_style=None, width=math.inf
    )


def _superchannel(lab: Lab, wiring: SuperchannelWiring, range_mhz: int, suffix: str) -> Entry:
    first = wiring.subchannels[0]
    pace = lab.network.shelves[first.rx.device].settings
    interval_s = pace.refresh_interval_s or pace.sample_interval_s
    floor_db = math.floor(lab.network.optimum_db(wiring.name, "min") - _FLOOR_UNDER_OPTIMUM_DB)
    shared = _signal(first)
    return {
        "center": FREQUENCY.show(wiring.center_mhz),
        "width": SPAN.show(wiring.width_mhz),
        **shared,
        **({"bidirectional": True} if wiring.way_back else {}),
        "objective": "min",
        "min_snr": f"{floor_db} dB",
        "max_step": "500 MHz",
        "range": SPAN.show(range_mhz),
        "settle": DURATION.show(_SETTLE_SAMPLES * interval_s),
        "window": DURATION.show(_WINDOW_SAMPLES * interval_s),
        "triggers": {"drop": "1 dB"},
        "subchannels": [
            {
                "frequency": FREQUENCY.show(sub.frequency_mhz),
                **{key: value for key, value in _signal(sub).items() if value != shared[key]},
                **_ports(sub, suffix),
                **_other_end(sub, back, suffix),
            }
            for sub, back in zip_longest(wiring.subchannels, wiring.way_back)
        ],
    }


def _ports(sub: SubchannelWiring, suffix: str) -> Entry:
    return {"tx": asdict(sub.tx), "rx": asdict(Port(sub.rx.device + suffix, sub.rx.channel))}


def _other_end(sub: SubchannelWiring, back: SubchannelWiring | None, suffix: str) -> Entry:
    if back is None:
        return {"far_end": asdict(sub.oscillator)} if sub.oscillator else {}
    # With one device for each shelf, the way back is `rx` to `tx`, which goes without saying.
    return {"reverse": _ports(back, suffix)} if suffix else {}


def _signal(sub: SubchannelWiring) -> Entry:
    return {
        "symbol_rate": f"{sub.symbol_rate_gbd:.10g} GBd",
        "roll_off": sub.roll_off,
        "modulation": as_written(sub.modulation),
    }
