"""Wires a scenario's superchannel, or many like it, to pairs of shelves."""

import math
from dataclasses import replace

from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_sim._plant import SubchannelWiring, SuperchannelWiring
from supertune_sim._plant.shelf import TUNING_RANGE_MHZ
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
) -> list[SuperchannelWiring]:
    """Lasers alternate between `west` and `east`, each received by its namesake on the other.

    With `far_ends`, each receiver has a frequency of its own that must move with its laser.
    With `bidirectional`, `west` sends every subchannel, and `east` sends every one back.
    """
    if shelves < 2 or shelves % 2 or shelves > 2 * superchannels:
        raise InputError("shelves come in pairs, with a superchannel or more for each pair")
    scenario = scenario or load_scenario(DEFAULT_SCENARIO)
    pairs = shelves // 2
    pitch_mhz = (scenario.width_mhz // _SLOT_MHZ + 1) * _SLOT_MHZ
    slots = math.ceil(superchannels / pairs)
    if scenario.center_mhz + slots * pitch_mhz > TUNING_RANGE_MHZ[1]:
        raise InputError(f"{slots} superchannels do not fit on one fibre; use more shelves")
    wirings = []
    for number in range(superchannels):
        slot, pair = divmod(number, pairs)
        ends = [f"{end}{pair + 1}" if pairs > 1 else end for end in ("west", "east")]
        name = "-".join(ends) + (f"-{slot + 1}" if slots > 1 else "")
        subchannels = []
        for index, sub in enumerate(scenario.subchannels):
            channel = f"OCH-{slot + 1}-{index + 1}"
            sender = 0 if bidirectional else index % 2
            tx, rx = Port(ends[sender], channel), Port(ends[1 - sender], channel)
            signal = (sub.symbol_rate_gbd, sub.roll_off, sub.modulation)
            frequency_mhz = sub.frequency_mhz + slot * pitch_mhz
            oscillator = rx if far_ends or bidirectional else None
            subchannels.append(SubchannelWiring(frequency_mhz, *signal, tx, rx, oscillator))
        center_mhz = scenario.center_mhz + slot * pitch_mhz
        way_back = tuple(map(_sent_back, subchannels)) if bidirectional else ()
        wirings.append(
            SuperchannelWiring(
                name, center_mhz, scenario.width_mhz, tuple(subchannels), way_back=way_back
            )
        )
    return wirings


def _sent_back(sub: SubchannelWiring) -> SubchannelWiring:
    return replace(sub, tx=sub.rx, rx=sub.tx, oscillator=sub.tx)
