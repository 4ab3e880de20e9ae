"""Tells a device that rounds what it is given from a person who changed it just then."""

from collections.abc import Mapping

from supertune._control.gate import Gate
from supertune._control.recovery import describe_change
from supertune._model.group import Setpoints
from supertune_common.errors import SupertuneError

# The steps that devices have, likeliest first: one rounded value often fits several.
_GRIDS_MHZ = (100, 50, 250, 500, 1000, 125, 25, 10, 5, 200, 1250, 2500, 3125, 6250, 12500)
# Up to here, a grid is believed though the lasers were provisioned off it.
_FINE_MHZ = 250
# In steps of the grid, likeliest first: to the nearest or down, and then up, as a division in
# whole numbers rounds a negative offset.
_MOST_UP = (0.5, 1.0)


class RoundedError(SupertuneError):
    """The way back has to keep to `resolutions`, or it would be rounded too."""

    def __init__(self, gate: Gate, wanted: Setpoints, found: Setpoints, grid_mhz: int) -> None:
        devices = [laser.port.device for laser in gate.group.lasers]
        device = next(name for name, a, b in zip(devices, wanted, found, strict=True) if a != b)
        change = describe_change(gate.group, found, wanted)
        super().__init__(f"{device} rounds what it is given ({change}); {advice(grid_mhz)}")
        self.resolutions = tuple(
            grid_mhz if name == device else mhz
            for name, mhz in zip(devices, gate.resolutions, strict=True)
        )


def advice(grid_mhz: int) -> str:
    return f"set `resolution` to {grid_mhz} MHz for that device"


def rounding_grid(
    gate: Gate, before: Setpoints, asked: Mapping[int, int], found: Setpoints
) -> int | None:
    """A grid coarser than the configured one that explains each laser of one edit, if any does."""
    lasers, first = gate.group.lasers, next(iter(asked))
    held = [
        mhz
        for laser, mhz in zip(lasers, before, strict=True)
        if laser.port.device == lasers[first].port.device
    ]
    grids = [
        grid
        for most_up in _MOST_UP
        for grid in _GRIDS_MHZ
        if grid > gate.resolutions[first]
        and all(_rounds_to(mhz, found[i], grid, most_up) for i, mhz in asked.items())
    ]
    fitting = (grid for grid in grids if not any(mhz % grid for mhz in held))
    return next(fitting, None) or next((grid for grid in grids if grid <= _FINE_MHZ), None)


def _rounds_to(asked_mhz: int, found_mhz: int, grid_mhz: int, most_up: float) -> bool:
    steps = (found_mhz - asked_mhz) / grid_mhz
    return found_mhz % grid_mhz == 0 and abs(steps) < 1 and steps <= most_up
