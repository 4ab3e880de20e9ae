"""Tells a device that rounds what it is given from a person who changed it just then."""

from collections.abc import Mapping

from supertune._control.gate import Gate
from supertune._control.recovery import describe_change
from supertune._model.group import Group, Kind, Setpoints
from supertune_common.errors import SupertuneError

# The steps that devices have, likeliest first: one rounded value often fits several.
_GRIDS: dict[Kind, tuple[int, ...]] = {
    "frequency": (100, 50, 250, 500, 1000, 125, 25, 10, 5, 200, 1250, 2500, 3125, 6250, 12500),
    "power": (10, 50, 100, 25, 20, 5),
}
# Up to here, a grid is believed though the lasers were provisioned off it.
_FINE: dict[Kind, int] = {"frequency": 250, "power": 25}
# In steps of the grid, likeliest first: to the nearest or down, and then up, as a division in
# whole numbers rounds a negative offset.
_MOST_UP = (0.5, 1.0)


class RoundedError(SupertuneError):
    """The way back has to keep to `resolutions`, or it would be rounded too."""

    def __init__(
        self, gate: Gate, wanted: Setpoints, found: Setpoints, grids: Mapping[int, int]
    ) -> None:
        group = gate.group
        device = group.laser_of(next(iter(grids))).port.device
        change = describe_change(group, found, wanted)
        super().__init__(f"{device} rounds what it is given ({change}); {advice(group, grids)}")
        self.resolutions = tuple(grids.get(k, own) for k, own in enumerate(gate.resolutions))


def advice(group: Group, grids: Mapping[int, int]) -> str:
    keys = {"frequency": "resolution", "power": "power_resolution"}
    settings = ((group.settings[k], grid) for k, grid in grids.items())
    cures = dict.fromkeys(f"`{keys[one.kind]}` to {one.show_span(grid)}" for one, grid in settings)
    return f"set {' and '.join(cures)} for that device"


def rounding_grids(
    gate: Gate, before: Setpoints, asked: Mapping[int, int], found: Setpoints
) -> dict[int, int]:
    """By setting of one edit's device, coarser grids that explain all of that edit, if any do."""
    group, grids = gate.group, dict[int, int]()
    device = group.laser_of(next(iter(asked))).port.device
    for kind in _GRIDS:
        alike = [
            k
            for k, setting in enumerate(group.settings)
            if setting.kind == kind and group.laser_of(k).port.device == device
        ]
        pairs = [(asked[k], found[k]) for k in alike if k in asked]
        if any(wish != value for wish, value in pairs):
            held = [before[k] for k in alike]
            if not (grid := _grid(kind, gate.resolutions[alike[0]], pairs, held)):
                return {}
            grids |= dict.fromkeys(alike, grid)
    return grids


def _grid(kind: Kind, configured: int, pairs: list[tuple[int, int]], held: list[int]) -> int | None:
    grids = [
        grid
        for most_up in _MOST_UP
        for grid in _GRIDS[kind]
        if grid > configured and all(_rounds_to(*pair, grid, most_up) for pair in pairs)
    ]
    fitting = (grid for grid in grids if not any(value % grid for value in held))
    return next(fitting, None) or next((grid for grid in grids if grid <= _FINE[kind]), None)


def _rounds_to(asked: int, found: int, grid: int, most_up: float) -> bool:
    steps = (found - asked) / grid
    return found % grid == 0 and abs(steps) < 1 and steps <= most_up
