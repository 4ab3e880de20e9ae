"""A schedule as the plant is built from it, and as its agents are configured."""

from supertune_common.port import Port
from supertune_drivers import Metric
from supertune_sim._plant import SimulationSettings, SubchannelWiring, SuperchannelWiring
from tests.chaos.links import FAR_ENDS, MAX_WATCH_LOSS_DB, TWO_WAY, WATCHED
from tests.chaos.schedule import SYMBOL_RATE_MHZ

# The shelves take any frequency, so that a write off the configured grid gets into their records.
SHELF_RESOLUTION_MHZ = 1


def wirings(schedule):
    link = schedule.link

    def wire(laser, sender, receiver):
        tx, rx = Port(sender, laser.channel), Port(receiver, laser.channel)
        signal = (SYMBOL_RATE_MHZ / 1000, 0.1, "qpsk")
        oscillator = rx if link.has_far_lasers else None
        return SubchannelWiring(laser.planned_mhz, *signal, tx, rx, oscillator)

    def wiring(one):
        forward = tuple(wire(laser, laser.device, laser.receiver) for laser in one.lasers)
        back = tuple(wire(laser, laser.receiver, laser.device) for laser in one.lasers)
        way_back = back if link.has_way_back else ()
        return SuperchannelWiring(one.name, one.center_mhz, one.width_mhz, forward, (), way_back)

    return list(map(wiring, schedule.superchannels))


def simulation(schedule):
    """Without wander, so that the truth about a configuration is one number."""
    link = schedule.link
    reported = {
        "snr": True,
        "carrier_offset": link.sign,
        Metric.UNCORRECTABLE_BLOCKS: schedule.counts_blocks,
    }
    return SimulationSettings(
        seed=schedule.seed,
        laser_offsets=[f"{start.near_drift_mhz} MHz" for start in link.starts],
        reverse_laser_offsets=[f"{start.far_drift_mhz} MHz" for start in link.starts],
        invert_carrier_offset=link.sign < 0,
        wander_db=0,
        metrics=[metric for metric, is_reported in reported.items() if is_reported],
    )


def place_lasers(schedule, network):
    """Before anybody looks, so that the records begin here."""
    for one in schedule.superchannels:
        for laser, start in zip(one.lasers, schedule.link.starts, strict=True):
            for device, mhz in ((laser.device, start.near_mhz), (laser.receiver, start.far_mhz)):
                if found := network.shelves[device].lasers.get(laser.channel):
                    found.start_at(laser.planned_mhz + mhz)


def min_snr_db(schedule, true_start_db):
    return round(min(true_start_db) - schedule.headroom_db, 2)


def configuration(schedule, floors_db, devices, listener_suffix=""):
    """`devices` holds the keys that reach each. Samples come from its name plus the suffix."""
    for name in devices.keys() & schedule.tuners.keys():
        devices[name] |= {
            "hitless": schedule.mode != "unproven",
            "resolution": f"{schedule.resolutions[name]} MHz",
            "timeout": f"{schedule.pace.timeout_s} s",
        }
    return {
        "mode": "observe" if schedule.mode == "observe" else "live",
        "devices": {name + schedule.device_suffix: keys for name, keys in devices.items()},
        "max_concurrent_runs": schedule.runs_at_once,
        "superchannels": {
            one.name + schedule.name_suffix: _superchannel(
                schedule, one, floors_db[one.name], listener_suffix
            )
            for one in schedule.superchannels
        },
    }


def _superchannel(schedule, superchannel, floor_db, suffix):
    kind, lasers = schedule.link.kind, superchannel.lasers

    def port(device, laser):
        return {"device": device + schedule.device_suffix, "channel": laser.channel}

    def subchannel(laser):
        far, back = port(laser.receiver, laser), port(laser.device + suffix, laser)
        return {
            "frequency": f"{laser.planned_mhz + schedule.plan_shift_mhz} MHz",
            "pinned": laser.channel in schedule.pinned,
            "tx": port(laser.device, laser),
            "rx": port(laser.receiver + suffix, laser),
            **({"far_end": far} if kind in (FAR_ENDS, WATCHED) else {}),
            **({"reverse": {"tx": far, "rx": back}} if kind == TWO_WAY and suffix else {}),
        }

    watched = [port(laser.device + suffix, laser) for laser in lasers if kind == WATCHED]
    for device, channel in schedule.neighbours(superchannel):
        watched.append({"device": device + schedule.device_suffix, "channel": channel})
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
        "subchannels": [subchannel(laser) for laser in lasers],
        "bidirectional": kind == TWO_WAY,
        "max_carrier_offset": f"{schedule.link.max_offset_mhz} MHz",
        "watch": watched,
        "triggers": schedule.triggers.get(superchannel.name, {}),
        "max_watch_loss": f"{MAX_WATCH_LOSS_DB} dB",
    }
