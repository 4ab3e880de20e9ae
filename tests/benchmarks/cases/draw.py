"""The seeded cases. Lasers are up to 2 GHz off, and each filter up to 1 GHz."""

import numpy as np

from supertune_sim import Scenario, build_model
from tests.agent.guided.physics import CENTER_MHZ, RECEIVERS
from tests.benchmarks.cases.case import Case
from tests.benchmarks.cases.foreign import ForeignPhysics

PHYSICS = ("low-pass", "equalizer", "foreign")
POWER_SPREAD_DB = 0.5
_RATE_GBD = 32.0


def draw_case(physics, size, filters, seed, **keys):
    """`size` channels under `filters` filters that overlap. One filter is a superchannel."""
    random = np.random.default_rng([seed, size, filters])
    slots, members = _routes(random, size, filters)
    receiver = random.choice(RECEIVERS) if physics == "foreign" else physics
    # An equaliser shrugs off most drift at the paper's spacing, so its plans are tighter.
    is_tight = receiver in ("mmse", "equalizer")
    pitch_mhz = 100 * int(random.integers(*((330, 346) if is_tight else (336, 359))))
    spare_mhz = random.uniform(0, 6000)
    start_mhz = CENTER_MHZ + pitch_mhz * (slots - (slots.min() + slots.max()) // 2)
    passbands = [
        {
            "center_mhz": round(start_mhz[ones].mean()),
            "width_mhz": round(pitch_mhz * len(ones) + spare_mhz),
            "channels": ones,
        }
        for ones in members
    ]
    shifts_mhz, rates_gbd = random.uniform(-1000, 1000, filters), np.full(size, _RATE_GBD)
    cascades = random.integers(1, 5 if filters == 1 else 3, filters)
    true_filters = [
        ((one["center_mhz"] + shift - CENTER_MHZ) / 1e3, one["width_mhz"] / 1e3, one["channels"], n)
        for one, shift, n in zip(passbands, shifts_mhz, cascades, strict=True)
    ]
    drift_mhz, spread_db = (
        random.uniform(-2000, 2000, size),
        random.normal(0, POWER_SPREAD_DB, size),
    )
    # On half of the links the setpoints show the spread, and on the others they hide it.
    start_dbm = spread_db.round(1) * (seed % 2)
    if physics == "foreign":
        model = ForeignPhysics.draw(random, true_filters, rates_gbd, receiver)
    else:
        model = _simulated(random, true_filters, start_mhz, receiver)
    errors_db = spread_db - start_dbm
    return Case(model, passbands, rates_gbd, start_mhz, drift_mhz, start_dbm, errors_db, **keys)


def _simulated(random, true_filters, start_mhz, receiver):
    """The fast model. The low-pass receiver has the paper's power and transceivers."""
    is_paper = receiver == "low-pass"
    power_dbm, floor_db = (-11.3, 25.1) if is_paper else (0, random.uniform(20, 30))
    span = [
        {"type": "fiber"},
        {"type": "amplifier"},
        {"type": "filter", "order": random.uniform(3, 6)},
    ]
    passbands = [
        {
            "name": str(n),
            "center": round(CENTER_MHZ + 1e3 * center_ghz),
            "width": round(1e3 * width_ghz),
            "elements": [{"type": "repeat", "times": int(count), "elements": span}],
        }
        for n, (center_ghz, width_ghz, _, count) in enumerate(true_filters)
    ]
    subchannels = [
        {
            "frequency": int(mhz),
            "transceiver_snr": f"{floor_db + random.uniform(-1, 1):.2f} dB",
            "route": [str(n) for n, one in enumerate(true_filters) if i in one[2]],
        }
        for i, mhz in enumerate(start_mhz)
    ]
    keys = {"receiver": receiver, "power": f"{power_dbm} dBm", "subchannels": subchannels}
    model = build_model(Scenario.model_validate({"passbands": passbands, **keys}), "fast")
    return lambda at_ghz, powers_db: np.array(
        model.evaluate(CENTER_MHZ + 1e3 * at_ghz, power_dbm + powers_db).snr_db
    )


def _routes(random, size, filters):
    """Each channel's slot on one grid, and each filter's channels, lowest first.

    A filter takes one or two channels from an earlier one, and adds its own on either side. Now
    and then it also takes in a channel that is in its next slot already, which closes a ring.
    """
    counts = [len(part) for part in np.array_split(range(size - 1), filters)]
    slots = list(range(counts[0] + 1))
    members = [list(slots)]
    for count in counts[1:]:
        earlier = members[random.integers(len(members))]
        first = random.integers(len(earlier))
        row = earlier[first : first + random.integers(1, 3)]
        while count:
            way = random.choice([-1, 1])
            slot = slots[row[-1] if way > 0 else row[0]] + way
            there = [i for i, taken in enumerate(slots) if taken == slot]
            if there and random.random() < 0.2:
                channel = int(random.choice(there))
            else:
                channel, count = len(slots), count - 1
                slots.append(slot)
            row = [*row, channel] if way > 0 else [channel, *row]
        members.append(row)
    return np.array(slots), members
