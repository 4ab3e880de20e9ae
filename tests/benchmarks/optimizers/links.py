"""The seeded links that every method is run on."""

from dataclasses import replace

import numpy as np

from supertune_sim import Scenario, build_model
from tests.agent.guided.physics import CENTER_MHZ, Link, toy_link

# The paper's filter widths, for subchannels of 32 GBd that are planned 34.5 GHz apart.
WIDTHS_MHZ = {4: 137_500, 6: 200_000, 10: 340_000, 32: 1_100_000}
SIMULATED = ("low-pass", "equalizer")
FOREIGN = ("other-filter", "stranger", "other-roll-off")


def make_link(physics, size, objective, seed, model="fast"):
    if physics in SIMULATED:
        return _simulated(physics, size, objective, seed, model)
    if physics == "other-roll-off":
        roll_off = (0.02, 0.2, 0.3)[seed % 3]
        return _simulated(SIMULATED[seed % 2], size, objective, seed, model, roll_off)
    link = toy_link(seed, (32,) * size, objective, roll_off=0.1)
    if physics == "other-filter":
        return link
    # A foreign channel whose spectrum reaches 1 to 5 GHz into the passband.
    inside_ghz = np.random.default_rng([seed, 1]).uniform(1, 5)
    stranger_ghz = (-1) ** seed * (link.width_mhz / 2e3 + 19.2 - inside_ghz)
    return replace(link, physics=replace(link.physics, stranger_ghz=stranger_ghz))


def make_reverse_link(physics, size, objective, seed):
    """The opposite direction of `make_link`'s link."""
    if physics in SIMULATED:
        return _simulated(physics, size, objective, seed, "fast", is_reverse=True)
    link, other = (make_link(physics, size, objective, s) for s in (seed, seed + 10**6))
    own = {key: getattr(other.physics, key) for key in ("powers_db", "shape", "filters")}
    clean_snr_db = link.physics.clean_snr_db - link.physics.powers_db + own["powers_db"]
    return replace(link, physics=replace(link.physics, clean_snr_db=clean_snr_db, **own))


def _simulated(receiver, size, objective, seed, model, roll_off=0.1, is_reverse=False):
    random = np.random.default_rng([seed, size])
    spacing_mhz, power_dbm, floor_db = 34_500, -11.3, 25.1
    if receiver == "equalizer":
        # An equaliser shrugs off most drift at the paper's spacing, so most plans are tighter.
        spacing_mhz, power_dbm = 100 * int(random.integers(330, 346)), 0
        floor_db = random.uniform(20, 30)
    planned_mhz = CENTER_MHZ + spacing_mhz * (2 * np.arange(size) - size + 1) // 2
    width_mhz = WIDTHS_MHZ[size] - (34_500 - spacing_mhz) * (size - 1)
    if is_reverse:
        # The plan is the same, and the powers, the floors and the filters are its own.
        random = np.random.default_rng([seed, size, 1])
    subchannels = [
        {
            "frequency": int(frequency),
            "power": f"{power_dbm + random.uniform(-1, 1):.2f} dBm",
            "transceiver_snr": f"{floor_db + random.uniform(-1, 1):.2f} dB",
        }
        for frequency in planned_mhz
    ]
    # To the receivers, a shift of the filters is the opposite shift of every laser.
    shift_mhz = random.uniform(-1000, 1000)
    span = [
        {"type": "fiber"},
        {"type": "amplifier"},
        {"type": "filter", "order": random.uniform(3, 6)},
    ]
    scenario = Scenario.model_validate(
        {
            "width": width_mhz,
            "roll_off": roll_off,
            "receiver": receiver,
            "subchannels": subchannels,
            "elements": [{"type": "repeat", "times": int(random.integers(1, 6)), "elements": span}],
        }
    )
    simulator = build_model(scenario, model)
    return Link(
        lambda at_ghz: np.array(simulator.evaluate((CENTER_MHZ + 1e3 * at_ghz).tolist()).snr_db),
        width_mhz,
        np.full(size, 32.0),
        planned_mhz,
        random.uniform(-2000, 2000, size) - shift_mhz,
        objective,
    )
