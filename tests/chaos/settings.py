"""A schedule as the plant is built from it, and as its agents are configured."""

from supertune_common.port import Port
from supertune_sim._plant import SimulationSettings, SubchannelWiring, SuperchannelWiring
from tests.chaos.schedule import SYMBOL_RATE_MHZ

# The shelves take any frequency, so that a write off the configured grid gets into their records.
SHELF_RESOLUTION_MHZ = 1


def wirings(schedule):
    def wire(laser):
        tx, rx = Port(laser.device, laser.channel), Port(laser.receiver, laser.channel)
        far_end = rx if schedule.has_far_ends else None
        signal = (SYMBOL_RATE_MHZ / 1000, 0.1, "qpsk")
        return SubchannelWiring(laser.planned_mhz, *signal, tx, rx, far_end)

    return [
        SuperchannelWiring(one.name, one.center_mhz, one.width_mhz, tuple(map(wire, one.lasers)))
        for one in schedule.superchannels
    ]


def simulation(schedule):
    """Without wander, so that the truth about a configuration is one number."""
    return SimulationSettings(seed=schedule.seed, drift_mhz=1000, wander_db=0, metrics=("snr",))


def min_snr_db(schedule, true_start_db):
    return round(min(true_start_db) - schedule.headroom_db, 2)


def configuration(schedule, floors_db, devices, listener_suffix=""):
    """`devices` holds the keys that reach each. Samples come from its name plus the suffix."""
    for name in devices.keys() & schedule.tuners.keys():
        devices[name] |= {
            "hitless": schedule.mode != "unproven",
            "resolution": f"{schedule.resolutions_mhz[name]} MHz",
            "timeout": f"{schedule.pace.timeout_s} s",
        }
    return {
        "mode": "observe" if schedule.mode == "observe" else "live",
        "devices": devices,
        "superchannels": {
            one.name: _superchannel(schedule, one, floors_db[one.name], listener_suffix)
            for one in schedule.superchannels
        },
    }


def _superchannel(schedule, superchannel, floor_db, suffix):
    def subchannel(laser):
        far_end = {"device": laser.receiver, "channel": laser.channel}
        return {
            "frequency": f"{laser.planned_mhz} MHz",
            "tx": {"device": laser.device, "channel": laser.channel},
            "rx": {"device": laser.receiver + suffix, "channel": laser.channel},
            **({"far_end": far_end} if schedule.has_far_ends else {}),
        }

    return {
        "center": f"{superchannel.center_mhz} MHz",
        "width": f"{superchannel.width_mhz} MHz",
        "symbol_rate": f"{SYMBOL_RATE_MHZ / 1000} GBd",
        "objective": schedule.objective,
        "optimizer": "guided" if schedule.optimizer == "guided" else "subgradient",
        "seed": schedule.seed,
        "min_snr": f"{floor_db} dB",
        "max_step": f"{schedule.max_step_mhz} MHz",
        "range": f"{schedule.range_mhz} MHz",
        "max_measurements": schedule.max_measurements,
        "settle": f"{schedule.pace.settle_s:g} s",
        "window": f"{schedule.pace.window_s:g} s",
        "silence_timeout": f"{schedule.pace.silence_s} s",
        "subchannels": [subchannel(laser) for laser in superchannel.lasers],
    }
