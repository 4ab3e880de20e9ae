"""Wires a scenario to shelves: a superchannel or many like it, or a network."""

import math
from dataclasses import replace
from itertools import pairwise

from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.units import FREQUENCY
from supertune_sim._lab.options import DEFAULT_PROFILE
from supertune_sim._lab.platforms import platform_named
from supertune_sim._lab.platforms.description import ANCHOR_MHZ, Platform
from supertune_sim._plant import PassbandWiring, SubchannelWiring, SuperchannelWiring
from supertune_sim._scenario import Scenario, builtin_names, load_scenario

DEFAULT_SCENARIO = "paper-1"

_SLOT_MHZ = 50_000
_MOST_SITES = 100
_GROUP = "network"


def lab_wirings(
    scenario: Scenario | None = None,
    *,
    superchannels: int = 1,
    shelves: int = 2,
    far_ends: bool = False,
    bidirectional: bool = False,
    profile: str = DEFAULT_PROFILE,
    group: str = _GROUP,
) -> list[SuperchannelWiring]:
    """Lasers alternate between `west` and `east`, each received by its namesake on the other.

    With `far_ends`, each receiver has a frequency of its own that must move with its laser.
    With `bidirectional`, `west` sends every subchannel, and `east` sends every one back.
    Channels have the names that `profile` gives them, and lie on its grid.
    A network has a shelf and a ROADM at each of its sites, and is called `group`.
    """
    scenario = scenario or load_scenario(DEFAULT_SCENARIO)
    platform = platform_named(profile)
    if scenario.passbands:
        if (superchannels, shelves) != (1, 2):
            raise InputError(
                "a network has its own passbands and sites; leave out --superchannels and --shelves"
            )
        return [_network(scenario, platform, group, far_ends, bidirectional)]
    if shelves < 2 or shelves % 2 or shelves > 2 * superchannels:
        raise InputError("shelves come in pairs, with a superchannel or more for each pair")
    pairs = shelves // 2
    plan_mhz, [(first_center_mhz, width_mhz)] = _on_grid(scenario, platform)
    slot_mhz = math.lcm(_SLOT_MHZ, _grid_mhz(platform))
    pitch_mhz = (width_mhz // slot_mhz + 1) * slot_mhz
    slots = math.ceil(superchannels / pairs)
    if slots > 1 and first_center_mhz + slots * pitch_mhz > platform.band_mhz[1]:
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
            ports = (tx, rx, oscillator)
            subchannels.append(SubchannelWiring(frequency_mhz, *signal, *ports, platform.power_dbm))
        center_mhz = first_center_mhz + slot * pitch_mhz
        reverse = tuple(map(_sent_back, subchannels)) if bidirectional else ()
        wirings.append(
            SuperchannelWiring(name, center_mhz, width_mhz, tuple(subchannels), reverse=reverse)
        )
    return wirings


def group_name(scenario: str) -> str:
    """What to call the network of a built-in scenario, or of a file."""
    name = scenario.strip().lower()
    return name if name in builtin_names() else _GROUP


def _network(
    scenario: Scenario, platform: Platform, name: str, far_ends: bool, bidirectional: bool
) -> SuperchannelWiring:
    """A signal goes from the shelf where its route begins to its namesake where that ends."""
    plan_mhz, bands = _on_grid(scenario, platform)
    hops = {one.name: one for one in scenario.passbands}
    sites = {site for one in hops.values() for site in (one.source, one.destination)}
    if len(sites) > _MOST_SITES:
        raise InputError(f"the lab takes {_MOST_SITES} sites, not {len(sites)}; merge some")
    if clash := sites & {_roadm(site) for site in sites}:
        raise InputError(f"the lab calls a ROADM {min(clash)}; give that site another name")
    if len(plan_mhz) > len(platform.ports):
        raise InputError(f"{platform.name} has only {len(platform.ports)} ports; choose another")
    subchannels = []
    for index, (sub, frequency_mhz) in enumerate(zip(scenario.subchannels, plan_mhz, strict=True)):
        channel = platform.channel_name(index, 1, index + 1)
        tx = Port(hops[sub.route[0]].source, channel)
        rx = Port(hops[sub.route[-1]].destination, channel)
        if tx == rx:
            raise InputError(
                f"the route of subchannel {index + 1} begins and ends at {tx.device}, and the lab "
                "needs two shelves for it; check `source` and `destination`"
            )
        signal = (sub.symbol_rate_gbd, sub.roll_off, sub.modulation)
        oscillator = rx if far_ends or bidirectional else None
        ports = (tx, rx, oscillator)
        subchannels.append(
            SubchannelWiring(frequency_mhz, *signal, *ports, platform.power_dbm, sub.route)
        )
    placed = list(zip(scenario.passbands, bands, strict=True))
    forward = (PassbandWiring(one.name, *band, roadm=_roadm(one.source)) for one, band in placed)
    back = (PassbandWiring(one.name, *band, roadm=_roadm(one.destination)) for one, band in placed)
    while name in hops:
        name += "-group"
    return SuperchannelWiring(
        name,
        scenario.center_mhz,
        scenario.width_mhz,
        tuple(subchannels),
        reverse=tuple(map(_sent_back, subchannels)) if bidirectional else (),
        passbands=tuple(forward),
        passbands_back=tuple(back) if bidirectional else (),
    )


def _roadm(site: str) -> str:
    return f"roadm-{site}"


def _grid_mhz(platform: Platform) -> int:
    return platform.grid_mhz or platform.resolution_mhz or 1


def _on_grid(scenario: Scenario, platform: Platform) -> tuple[list[int], list[tuple[int, int]]]:
    """The plan on the platform's grid, with no gap or margin narrower.

    That is its frequencies, and the centre and width of each passband.
    """
    grid_mhz, planned_mhz = _grid_mhz(platform), scenario.frequencies_mhz
    distinct_mhz = sorted(set(planned_mhz))
    steps = round((distinct_mhz[0] - ANCHOR_MHZ) / grid_mhz)
    moved_mhz = {distinct_mhz[0]: ANCHOR_MHZ + steps * grid_mhz}
    for below_mhz, above_mhz in pairwise(distinct_mhz):
        steps = math.ceil((above_mhz - below_mhz) / grid_mhz)
        moved_mhz[above_mhz] = moved_mhz[below_mhz] + steps * grid_mhz
    plan_mhz = [moved_mhz[mhz] for mhz in planned_mhz]
    low_mhz, high_mhz = platform.band_mhz
    if not low_mhz <= min(plan_mhz) <= max(plan_mhz) <= high_mhz:
        band = f"{FREQUENCY.show(low_mhz)} to {FREQUENCY.show(high_mhz)}"
        raise InputError(f"the lasers of {platform.name} tune from {band}; move the scenario there")
    bands = []
    for _, center_mhz, width_mhz, members in scenario.sections:
        first_mhz, last_mhz = (plan_mhz[i] - planned_mhz[i] for i in (members[0], members[-1]))
        bands.append((center_mhz + (first_mhz + last_mhz) // 2, width_mhz + last_mhz - first_mhz))
    return plan_mhz, bands


def _sent_back(sub: SubchannelWiring) -> SubchannelWiring:
    return replace(sub, tx=sub.rx, rx=sub.tx, oscillator=sub.tx, route=sub.route[::-1])
