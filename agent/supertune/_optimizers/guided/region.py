"""Where the search may go: within the gate's limits and ties, and at nobody else's cost.

A *bystander* is a watched receiver of a signal that is not ours, such as the channel on either
side of a superchannel. Nothing is known of where it is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from supertune._control.gate import Gate
from supertune._model.measurement import Observation
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Floats, Geometry
from supertune._optimizers.guided.maximize import Region

_MARGIN_DB = 0.2
# The fall that is allowed for where none has been seen, in dB/GHz.
_ASSUMED_SLOPE = 3.0
# A shorter move says more about the noise than about the slope.
_TELLING_MHZ = 100
# The search aims this far inside what a confirmation accepts: as a share of a watched receiver's
# allowed loss, and in the margins that a direction has to gain.
_AIMED_SHARE, _AIMED_MARGINS = 0.7, 1.5
# How much likelier an outer laser is than an inner one to be what hurts a bystander.
_OUTER_ODDS = 10.0
_FOLLOWING_GHZ = 0.01


def region_for(
    gate: Gate, geometry: Geometry, fit: Fit, least_db: Floats, seen: Sequence[Observation]
) -> Region:
    group, start_db = geometry.group, fit.smoothed_db[:, 0]
    promises: list[tuple[Sequence[int], float]] = [
        ([i], start_db[i] - _AIMED_SHARE * receiver.max_loss_db)
        for i, receiver in enumerate(group.receivers[: geometry.size])
        if receiver.max_loss_db is not None
    ]
    if len(directions := group.goal.directions) > 1:
        starts_db = group.goal.by_direction_db(start_db.tolist())
        promises += zip(directions, np.add(starts_db, _AIMED_MARGINS * fit.margin_db), strict=True)
    return Region(
        geometry.moves_ghz(gate.lowest),
        geometry.moves_ghz(gate.highest),
        least_db,
        [*_tie_limits(gate, geometry), *_bystander_limits(geometry, seen)],
        promises,
    )


def sparing_bystanders(
    gate: Gate, geometry: Geometry, floors_db: Sequence[float], seen: Sequence[Observation]
) -> Gate:
    """For their floors, each outer laser is kept near ground on which they had room."""
    floors = np.array(floors_db[geometry.size :])
    if not np.isfinite(floors).any():
        return gate
    snr_db = np.array([observation.measurement.snr_db[geometry.size :] for observation in seen])
    rooms_db = (snr_db - floors - _MARGIN_DB).clip(0)
    for laser, side in np.argwhere(geometry.edges).tolist():
        sign = 1 if side else -1
        outward_mhz = sign * np.array([observation.setpoints[laser] for observation in seen])
        steps_mhz = np.diff(outward_mhz)
        telling = np.abs(steps_mhz) >= _TELLING_MHZ
        falls = -np.diff(snr_db, axis=0)[telling] / steps_mhz[telling, None]
        assumed = _ASSUMED_SLOPE / 1e3 / geometry.scales[laser]
        slopes = np.maximum(2 * falls.max(axis=0, initial=0), assumed)
        limits_mhz = outward_mhz + (rooms_db / slopes).min(axis=1)
        # Only the last two count: a watched channel may drift, and one reading may be wild.
        limit_mhz = sign * int(max(limits_mhz[-2:].min(), outward_mhz[-1]))
        low, high = gate.lowest[laser], gate.highest[laser]
        gate = gate.narrowed({laser: (low, limit_mhz) if sign > 0 else (limit_mhz, high)})
    return gate


def _tie_limits(gate: Gate, geometry: Geometry) -> Iterator[tuple[Floats, float]]:
    own = np.eye(geometry.size)
    for tie in (tie for tie in gate.ties if tie.second < geometry.size):
        start_mhz, row = tie.difference_mhz(geometry.start_mhz), own[tie.first] - own[tie.second]
        yield row, -_FOLLOWING_GHZ if tie.follows else (tie.low_mhz - start_mhz) / 1e3
        yield -row, -_FOLLOWING_GHZ if tie.follows else (start_mhz - tie.high_mhz) / 1e3


def _bystander_limits(
    geometry: Geometry, seen: Sequence[Observation]
) -> Iterator[tuple[Floats, float]]:
    """A plane for each one that has lost much, fitted to its losses near the limit."""
    moves_ghz = geometry.moves_ghz([observation.setpoints for observation in seen])
    odds = np.where(geometry.edges.any(axis=1), _OUTER_ODDS, 1.0)
    for i, receiver in enumerate(geometry.group.bystanders, start=geometry.size):
        snr_db = np.array([observation.measurement.snr_db[i] for observation in seen])
        aim_db, losses_db = _AIMED_SHARE * (receiver.max_loss_db or 0.0), snr_db[0] - snr_db
        if losses_db.max() > aim_db:
            misses_db = np.abs(losses_db - aim_db)
            nearest = misses_db.argmin()
            steps_ghz, rises_db = moves_ghz - moves_ghz[nearest], losses_db - losses_db[nearest]
            # The farther from the limit, the less a plane describes the loss.
            kernel = steps_ghz * odds @ steps_ghz.T + np.diag(0.01 + (misses_db / 2) ** 2)
            slopes = odds * (steps_ghz.T @ np.linalg.solve(kernel, rises_db))
            yield -slopes, losses_db[nearest] - aim_db - slopes @ moves_ghz[nearest]
