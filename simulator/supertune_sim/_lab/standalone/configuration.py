"""The agent's configuration for a running lab."""

import math
from pathlib import Path

import yaml

from supertune_sim._lab.lab import Entry, Lab
from supertune_sim._lab.options import Transport
from supertune_sim._lab.tuning_keys import TuningPlan, tuning_keys

# Long enough for a busy machine, and short enough to watch a lost reply time out.
_TIMEOUT = "5 s"
_OF_A_TUNER = ("hitless", "hitless_power", "relock_time", "resolution")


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
    for name in lab.trees:
        entry = lab.gnmi_settings(name) if tuner == "gnmi" else lab.netconf_settings(name)
        devices[name] = entry | {"timeout": _TIMEOUT}
        if name in lab.roadms:
            devices[name] = _only_read(devices[name])
        elif listener:
            entry = lab.gnmi_settings(name) if listener == "gnmi" else lab.mqtt_settings(name)
            if listener == "mqtt" and broker_password_file:
                entry["password_file"] = str(broker_password_file.absolute())
            devices[name + suffix] = _only_read(entry)
    head = {"mode": "live", "state_dir": str(state_dir), "devices": devices}
    tree = next(iter(lab.trees.values()))
    pace = tree.shelf.settings
    plan = TuningPlan(
        range_mhz if tree.platform.fine_tunes or not lab.tunes_power else 0,
        pace.refresh_interval_s or pace.sample_interval_s,
        lab.tunes_power,
        suffix,
    )
    # Two dumps, so that only the ports, triggers and groups are written on one line each.
    return yaml.safe_dump(head, sort_keys=False, width=math.inf) + yaml.safe_dump(
        tuning_keys(lab.network, plan), sort_keys=False, default_flow_style=None, width=math.inf
    )


def _only_read(entry: Entry) -> Entry:
    return {key: value for key, value in entry.items() if key not in _OF_A_TUNER}
