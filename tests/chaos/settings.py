"""A schedule as the plant is built from it, and as its agents are configured."""

from supertune_common.port import Port
from supertune_drivers import Metric
from supertune_sim._plant import SimulationSettings, SubchannelWiring, SuperchannelWiring
from supertune_sim._plant.wiring import ForeignCarrier, PassbandWiring
from tests.chaos.links import FAR_ENDS, MAX_WATCH_LOSS_DB, TWO_WAY, WATCHED
from tests.chaos.powers import FREQUENCY, PER_DB, POWER
from tests.chaos.schedule import SYMBOL_RATE_MHZ

# The shelves take any frequency, so that a write off the configured grid gets into their records.
SHELF_RESOLUTION_MHZ, SHELF_RESOLUTION_DB = 1, 1 / PER_DB
_SIGNAL = (SYMBOL_RATE_MHZ / 1000, 0.1)


def wirings(schedule):
    link, powers = schedule.link, schedule.powers

    def wire(one, number, direction):
        laser = one.lasers[number]
        ports = Port(laser.device, laser.channel), Port(laser.receiver, laser.channel)
        tx, rx = ports[::-1] if direction else ports
        oscillator = rx if link.has_far_lasers else None
        dbm = powers.starts[number][direction] / PER_DB if powers else 0.0
        route = tuple(p.name for p in one.passbands if one.is_group and number in p.signals)
        return SubchannelWiring(laser.planned_mhz, *_SIGNAL, "qpsk", tx, rx, oscillator, dbm, route)

    def wire_filter(passband):
        foreign = tuple(ForeignCarrier(mhz, *_SIGNAL) for mhz in passband.foreign_mhz)
        return PassbandWiring(passband.name, passband.center_mhz, passband.width_mhz, foreign)

    def wiring(one):
        forward, back = (tuple(wire(one, n, way) for n in range(len(one.lasers))) for way in (0, 1))
        filters = tuple(map(wire_filter, one.passbands)) if one.is_group else ()
        first = one.passbands[0]
        return SuperchannelWiring(
            one.name,
            first.center_mhz,
            first.width_mhz,
            forward,
            reverse=back if link.has_way_back else (),
            passbands=filters,
            passbands_back=filters if link.has_way_back else (),
        )

    return list(map(wiring, schedule.superchannels))


def simulation(schedule):
    """Without wander, so that the truth about a configuration is one number."""
    link, powers = schedule.link, schedule.powers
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
        power_spread_db=powers.spread_db if powers else 0,
        level_after_s=powers and powers.level_after_s,
        metrics=[metric for metric, is_reported in reported.items() if is_reported],
    )


def place_lasers(schedule, network):
    """Before anybody looks, so that the records begin here."""
    for one in schedule.superchannels:
        for laser, start in zip(one.lasers, schedule.link.starts, strict=True):
            for device, mhz in ((laser.device, start.near_mhz), (laser.receiver, start.far_mhz)):
                if found := network.shelves[device].lasers.get(laser.channel):
                    found.start_at(laser.planned_mhz + mhz)


def optimizer_in_file(schedule):
    """A file cannot name the wild one, and `subgradient` is given no powers."""
    if schedule.optimizer != "wild":
        return schedule.optimizer
    return "guided" if schedule.powers else "subgradient"


def min_snr_db(schedule, true_start_db):
    return round(min(true_start_db) - schedule.headroom_db, 2)


def configuration(schedule, floors_db, devices, listener_suffix=""):
    """`devices` holds the keys that reach each. Samples come from its name plus the suffix."""
    powers, suffix = schedule.powers, schedule.name_suffix
    for name in devices.keys() & schedule.tuners.keys():
        devices[name] |= {
            "hitless": schedule.is_hitless(name, FREQUENCY),
            "resolution": f"{schedule.resolutions[name]} MHz",
            "timeout": f"{schedule.pace.timeout_s} s",
        }
        if powers:
            devices[name]["hitless_power"] = schedule.is_hitless(name, POWER)
            devices[name]["power_resolution"] = f"{powers.resolutions[name] / PER_DB} dB"
    return {
        "mode": "observe" if schedule.mode == "observe" else "live",
        "devices": {name + schedule.device_suffix: keys for name, keys in devices.items()},
        "max_concurrent_runs": schedule.runs_at_once,
        "superchannels": {
            passband.name + suffix: _superchannel(
                schedule, one, passband, floors_db[one.name], listener_suffix
            )
            for one in schedule.superchannels
            for passband in one.passbands
        },
        "groups": {
            one.name + suffix: [passband.name + suffix for passband in one.passbands]
            for one in schedule.superchannels
            if one.is_group
        },
    }


def _superchannel(schedule, superchannel, passband, floor_db, suffix):
    kind, powers = schedule.link.kind, schedule.powers
    lasers = [superchannel.lasers[number] for number in passband.signals]

    def port(device, laser):
        return {"device": device + schedule.device_suffix, "channel": laser.channel}

    def subchannel(laser):
        far, back = port(laser.receiver, laser), port(laser.device + suffix, laser)
        plan = powers.plans[superchannel.lasers.index(laser)] if powers and powers.plans else None
        return {
            "frequency": f"{laser.planned_mhz + schedule.plan_shift_mhz} MHz",
            "pinned": laser.channel in schedule.pinned,
            "tx": port(laser.device, laser),
            "rx": port(laser.receiver + suffix, laser),
            **({} if plan is None else {"power": f"{plan / PER_DB} dBm"}),
            **({"far_end": far} if kind in (FAR_ENDS, WATCHED) else {}),
            **({"reverse": {"tx": far, "rx": back}} if kind == TWO_WAY and suffix else {}),
        }

    watched = [port(laser.device + suffix, laser) for laser in lasers if kind == WATCHED]
    for device, channel in schedule.neighbours(superchannel):
        watched.append({"device": device + schedule.device_suffix, "channel": channel})
    foreign = [{"frequency": f"{mhz} MHz", "pinned": True} for mhz in passband.foreign_mhz]
    subchannels = sorted([*map(subchannel, lasers), *foreign], key=lambda one: one["frequency"])
    limits = {"power_range": powers.range, "max_power_step": powers.max_step} if powers else {}
    return {
        **{key: f"{limit / PER_DB} dB" for key, limit in limits.items()},
        "center": f"{passband.center_mhz} MHz",
        "width": f"{passband.width_mhz} MHz",
        "symbol_rate": f"{SYMBOL_RATE_MHZ / 1000} GBd",
        "objective": schedule.objective,
        "optimizer": optimizer_in_file(schedule),
        "seed": schedule.seed,
        "min_snr": f"{floor_db} dB",
        "max_step": f"{schedule.max_step_mhz} MHz",
        "range": f"{schedule.range_mhz} MHz",
        "max_measurements": schedule.max_measurements,
        "settle": f"{schedule.pace.settle_s:g} s",
        "window": f"{schedule.pace.window_s:g} s",
        "silence_timeout": f"{schedule.pace.silence_s} s",
        "subchannels": subchannels,
        "bidirectional": kind == TWO_WAY,
        "max_carrier_offset": f"{schedule.link.max_offset_mhz} MHz",
        "watch": watched,
        "triggers": schedule.triggers.get(superchannel.name, {}),
        "max_watch_loss": f"{MAX_WATCH_LOSS_DB} dB",
    }
