"""The `superchannels` and `groups` of a configuration for a simulated network."""

import math
from dataclasses import asdict, dataclass
from itertools import zip_longest
from typing import Any

from supertune_common.modulation import as_written
from supertune_common.port import Port
from supertune_common.units import DURATION, FREQUENCY, SPAN
from supertune_sim._plant import (
    PassbandWiring,
    SimulatedNetwork,
    SubchannelWiring,
    SuperchannelWiring,
)

POWER_RANGE_DB = 2.0
# What `--power` gives the transmitters, so that there is something to find.
POWER_SPREAD = "0.5 dB"
# Beyond what the scenario and the starting drift need, so that injected drift can be undone.
SPARE_RANGE_MHZ = 2500

_SETTLE_SAMPLES = 2
_WINDOW_SAMPLES = 4
_FLOOR_UNDER_OPTIMUM_DB = 5

_Keys = dict[str, Any]


@dataclass(frozen=True)
class TuningPlan:
    """What the configuration allows, and how it reaches the receivers."""

    range_mhz: int
    # The time between two new readings.
    interval_s: float
    tunes_power: bool = False
    # Added to a shelf's name, where its receivers are read through a second device.
    suffix: str = ""


def tuning_keys(network: SimulatedNetwork, plan: TuningPlan) -> _Keys:
    """Each passband is a superchannel, and a network is the group of its passbands."""
    superchannels, groups = {}, {}
    for name, line in network.lines.items():
        floor_db = math.floor(network.optimum_db(name, "min") - _FLOOR_UNDER_OPTIMUM_DB)
        for passband in line.wiring.filters:
            superchannels[passband.name] = _superchannel(line.wiring, passband, floor_db, plan)
        if line.wiring.passbands:
            groups[name] = [passband.name for passband in line.wiring.passbands]
    return {"superchannels": superchannels} | ({"groups": groups} if groups else {})


def _superchannel(
    wiring: SuperchannelWiring, passband: PassbandWiring, floor_db: int, plan: TuningPlan
) -> _Keys:
    pairs = zip_longest(wiring.subchannels, wiring.reverse)
    passing = [(sub, back) for sub, back in pairs if not sub.route or passband.name in sub.route]
    passing.sort(key=lambda pair: pair[0].frequency_mhz)
    shared = _signal(passing[0][0])
    power = {"power_range": f"{POWER_RANGE_DB:g} dB", "max_power_step": "0.5 dB"}
    return {
        "center": FREQUENCY.show(passband.center_mhz),
        "width": SPAN.show(passband.width_mhz),
        **shared,
        **({"bidirectional": True} if wiring.reverse else {}),
        "objective": "min",
        "min_snr": f"{floor_db} dB",
        "max_step": "500 MHz",
        "range": SPAN.show(plan.range_mhz),
        **(power if plan.tunes_power else {}),
        "settle": DURATION.show(_SETTLE_SAMPLES * plan.interval_s),
        "window": DURATION.show(_WINDOW_SAMPLES * plan.interval_s),
        "triggers": {"drop": "1 dB"},
        "subchannels": [
            {
                "frequency": FREQUENCY.show(sub.frequency_mhz),
                **({"power": f"{sub.power_dbm:g} dBm"} if plan.tunes_power else {}),
                **{key: value for key, value in _signal(sub).items() if value != shared[key]},
                **_ports(sub, plan.suffix),
                **_other_end(sub, back, plan.suffix),
            }
            for sub, back in passing
        ],
    }


def _ports(sub: SubchannelWiring, suffix: str) -> _Keys:
    return {"tx": asdict(sub.tx), "rx": asdict(Port(sub.rx.device + suffix, sub.rx.channel))}


def _other_end(sub: SubchannelWiring, back: SubchannelWiring | None, suffix: str) -> _Keys:
    if back is None:
        return {"far_end": asdict(sub.oscillator)} if sub.oscillator else {}
    # With one device for each shelf, the reverse direction is `rx` to `tx` by default.
    return {"reverse": _ports(back, suffix)} if suffix else {}


def _signal(sub: SubchannelWiring) -> _Keys:
    return {
        "symbol_rate": f"{sub.symbol_rate_gbd:.10g} GBd",
        "roll_off": sub.roll_off,
        "modulation": as_written(sub.modulation),
    }
