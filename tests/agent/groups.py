"""Groups for tests that need no configuration file."""

import math
from dataclasses import replace

import numpy as np

from supertune._model.group import Group, Laser, Passband, Receiver, Setting, Signal, Tie
from supertune_common.port import Port

CENTER_MHZ = 193_100_000


def total_db(powers_dbm):
    """Over that of as many lasers at 0 dBm."""
    return 10 * math.log10(sum(10 ** (dbm / 10) for dbm in powers_dbm) / len(powers_dbm))


def one_passband(
    planned_mhz,
    width_mhz,
    rates_gbd=32.0,
    range_mhz=6000,
    grids_mhz=1,
    max_step_mhz=500,
    roll_offs=0.1,
    devices="west",
):
    """Each argument may be one value, or one for each subchannel."""
    columns = (planned_mhz, rates_gbd, grids_mhz, roll_offs, devices)
    rows = zip(*(column.tolist() for column in np.broadcast_arrays(*columns)), strict=True)
    signals = tuple(
        Signal(
            Laser(
                f"subchannel {i}",
                Port(device, str(i)),
                Setting(plan, range_mhz, max_step_mhz, grid),
            ),
            Receiver(f"subchannel {i}", Port("east", str(i))),
            rate_gbd,
            roll_off,
        )
        for i, (plan, rate_gbd, grid, roll_off, device) in enumerate(rows, start=1)
    )
    return Group(signals, (Passband(CENTER_MHZ, width_mhz, tuple(range(len(signals)))),))


def with_reverse(group, kind="scored", max_offset_mhz=3000, grids_mhz=None):
    """Tied lasers at the far end. Their signals are `scored`, `watched` or `unheard`."""
    size, back = len(group.signals), []
    for i, signal in enumerate(group.signals):
        laser, receiver, name = signal.laser, signal.receiver, f"subchannel {i + 1} reverse"
        grid_mhz = grids_mhz[i] if grids_mhz else laser.frequency.resolution
        frequency = replace(laser.frequency, resolution=grid_mhz)
        heard = replace(
            receiver, name=name, port=laser.port, max_loss_db=0.5 if kind == "watched" else None
        )
        back.append(
            replace(
                signal,
                laser=replace(laser, name=name, port=receiver.port, frequency=frequency),
                receiver=None if kind == "unheard" else heard,
            )
        )
    ends = [(i, size + i) for i in range(size)]
    ends += [] if kind == "unheard" else [pair[::-1] for pair in ends]
    passband = replace(
        group.passbands[0], signals=tuple(range(size, 2 * size)), direction="reverse"
    )
    return replace(
        group,
        signals=(*group.signals, *back),
        passbands=(*group.passbands, passband),
        ties=tuple(Tie(*pair, max_offset_mhz, is_fixed=kind != "scored") for pair in ends),
    )


def with_powers(group, planned=0, span=200, max_step=50, grids=10):
    """In hundredths of a dB. Each argument may be one value, or one for each laser."""
    columns = np.broadcast_arrays(planned, span, max_step, grids, range(len(group.signals)))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    signals = (
        replace(one, laser=replace(one.laser, power=Setting(*row[:4], kind="power")))
        for one, row in zip(group.signals, rows, strict=True)
    )
    return replace(group, signals=tuple(signals))


def with_bystanders(group, *floors_db):
    watched = (
        Receiver(f"watched {i}", Port("other", str(i)), floor_db, max_loss_db=0.5)
        for i, floor_db in enumerate(floors_db, start=1)
    )
    return replace(group, bystanders=tuple(watched))
