"""Wires a scenario's superchannel, or many like it, to pairs of shelves."""

import math
from dataclasses import replace
from itertools import pairwise

from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.units import FREQUENCY
from supertune_sim._lab.options import DEFAULT_PROFILE
from supertune_sim._lab.platforms import platform_named
from supertune_sim._lab.platforms.description import ANCHOR_MHZ
from supertune_sim._plant import SubchannelWiring, SuperchannelWiring
from supertune_sim._scenario import Scenario, load_scenario

DEFAULT_SCENARIO = "paper-1"

_SLOT_MHZ = 50_000


def lab_wirings(
    scenario: Scenario | None = None,
    *,
    superchannels: int = 1,
    shelves: int = 2,
    far_ends: bool = False,
    bidirectional: bool = False,
    profile: str = DEFAULT_PROFILE,
) -> list[SuperchannelWiring]:
    """Lasers alternate between `west` and `east`, each received by its namesake on the other.

    With `far_ends`, each receiver has a frequency of its own that must move with its laser.
    With `bidirectional`, `west` sends every subchannel, and `east` sends every one back.
    Channels have the names that `profile` gives them, and lie on its grid.
    """
    if shelves < 2 or shelves % 2 or shelves > 2 * superchannels:
        raise InputError("shelves come in pairs, with a superchannel or more for each pair")
    scenario = scenario or load_scenario(DEFAULT_SCENARIO)
    pairs = shelves // 2
    platform = platform_named(profile)
    grid_mhz = platform.grid_mhz or platform.resolution_mhz or 1
    plan_mhz, first_center_mhz, width_mhz = _on_grid(scenario, grid_mhz)
    slot_mhz = math.lcm(_SLOT_MHZ, grid_mhz)
    pitch_mhz = (width_mhz // slot_mhz + 1) * slot_mhz
    slots = math.ceil(superchannels / pairs)
    low_mhz, high_mhz = platform.band_mhz
    if not low_mhz <= plan_mhz[0] <= plan_mhz[-1] <= high_mhz:
        band = f"{FREQUENCY.show(low_mhz)} to {FREQUENCY.show(high_mhz)}"
        raise InputError(f"the lasers of {platform.name} tune from {band}; move the scenario there")
    if slots > 1 and first_center_mhz + slots * pitch_mhz > high_mhz:
        raise InputError(f"{slots} superchannels do not fit on one fibre; use more shelves")
    if slots * len(plan_mhz) > len(platform.ports):
        raise InputError(f"{platform.name} has only {len(platform.ports)} ports; use more shelves")
    wirings = []
    for number in range(superchannels):
        slot, pair = divmod(number, pairs)
        ends = [f"{end}{pair + 1}" if pairs > 1 else end for end in ("west", "east")]
        name = "-".join(ends) + (f"-{slot + 1}" if slots > 1 else "")
        subchannels = []
        for index, sub in enumerate(scenario.subchannels):
            channel = platform.channel_name(slot * len(plan_mhz) + index, slot + 1, index + 1)
            sender = 0 if bidirectional else index % 2
            tx, rx = Port(ends[sender], channel), Port(ends[1 - sender], channel)
            signal = (sub.symbol_rate_gbd, sub.roll_off, sub.modulation)
            frequency_mhz = plan_mhz[index] + slot * pitch_mhz
            oscillator = rx if far_ends or bidirectional else None
            subchannels.append(SubchannelWiring(frequency_mhz, *signal, tx, rx, oscillator))
        center_mhz = first_center_mhz + slot * pitch_mhz
        way_back = tuple(map(_sent_back, subchannels)) if bidirectional else ()
        wirings.append(
            SuperchannelWiring(name, center_mhz, width_mhz, tuple(subchannels), way_back=way_back)
        )
    return wirings


def _on_grid(scenario: Scenario, grid_mhz: int) -> tuple[list[int], int, int]:
    """The frequencies, centre and width of the plan on a grid, with no gap or margin narrower."""
    planned_mhz = [sub.frequency_mhz for sub in scenario.subchannels]
    plan_mhz = [ANCHOR_MHZ + round((planned_mhz[0] - ANCHOR_MHZ) / grid_mhz) * grid_mhz]
    for below_mhz, above_mhz in pairwise(planned_mhz):
        plan_mhz.append(plan_mhz[-1] + math.ceil((above_mhz - below_mhz) / grid_mhz) * grid_mhz)
    first_mhz, last_mhz = plan_mhz[0] - planned_mhz[0], plan_mhz[-1] - planned_mhz[-1]
    center_mhz = scenario.center_mhz + (first_mhz + last_mhz) // 2
    return plan_mhz, center_mhz, scenario.width_mhz + last_mhz - first_mhz


def _sent_back(sub: SubchannelWiring) -> SubchannelWiring:
    return replace(sub, tx=sub.rx, rx=sub.tx, oscillator=sub.tx)
