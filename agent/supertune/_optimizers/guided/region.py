"""Where the search may go: within the gate's limits and ties, and at nobody else's cost.

A *bystander* is a watched receiver of a signal that is not ours, such as the channel on either
side of a superchannel. Nothing is known of where it is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from supertune._control.gate import Gate
from supertune._model.group import PER_DB
from supertune._model.measurement import Observation
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.objective import Region
from supertune._optimizers.guided.sparse import Floats

_MARGIN_DB = 0.2
# The fall that is allowed for where none has been seen, in dB/GHz.
_ASSUMED_SLOPE = 3.0
# The same for a launch power, in dB/dB. It is twice the most, to leave room for the frequency.
_ASSUMED_LEAK = 2.0
# A move that is allowed a smaller fall than this says more about the noise than about the slope.
_TELLING_DB = 0.3
# The search aims this far inside what a confirmation accepts: as a share of a watched receiver's
# allowed loss, and in the margins that a direction has to gain.
_AIMED_SHARE, _AIMED_MARGINS = 0.7, 1.5
# How much likelier an outer laser is than an inner one to be what hurts a bystander.
_OUTER_ODDS = 10.0
# The same for a dB of its power, against a GHz.
_POWER_ODDS = 0.1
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
        geometry.moves(gate.lowest),
        geometry.moves(gate.highest),
        least_db,
        [*tie_limits(gate, geometry), *_bystander_limits(geometry, seen)],
        promises,
        [*_totals(gate, geometry)],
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
    for k, sign, assumed in _outward(geometry):
        outward = sign * np.array([observation.setpoints[k] for observation in seen])
        steps = np.diff(outward)
        telling = np.abs(steps) >= _TELLING_DB / assumed
        falls = -np.diff(snr_db, axis=0)[telling] / steps[telling, None]
        slopes = np.maximum(2 * falls.max(axis=0, initial=0), assumed)
        limits = outward + (rooms_db / slopes).min(axis=1)
        # Only the last two count: a watched channel may drift, and one reading may be wild.
        limit = sign * int(max(limits[-2:].min(), outward[-1]))
        low, high = gate.lowest[k], gate.highest[k]
        gate = gate.narrowed({k: (low, limit) if sign > 0 else (limit, high)})
    return gate


def _outward(geometry: Geometry) -> Iterator[tuple[int, int, float]]:
    """The settings that may hurt a bystander, which way, and by how many dB for each unit."""
    terms, powers = geometry.terms, geometry.group.powers
    sides = np.unique([terms.signals[~terms.is_pair], terms.ways[~terms.is_pair]], axis=1)
    for laser, way in sides.T.tolist():
        yield laser, way, _ASSUMED_SLOPE / 1e3 / geometry.scales[laser]
        if laser in powers:
            yield powers[laser], 1, _ASSUMED_LEAK / PER_DB


def _totals(gate: Gate, geometry: Geometry) -> Iterator[tuple[Floats, float]]:
    start = np.array(geometry.start)
    for total in gate.totals:
        shares, powers = np.zeros(len(start)), list(total.settings)
        shares[powers] = 10 ** ((start[powers] - total.original) / PER_DB / 10)
        yield (own := geometry.pick(shares)), float(shares.sum() - own.sum())


def tie_limits(gate: Gate, geometry: Geometry) -> Iterator[tuple[Floats, float]]:
    own = np.eye(geometry.size, len(geometry.settings))
    for tie in (tie for tie in gate.ties if tie.second < geometry.size):
        start_mhz, row = tie.difference_mhz(geometry.start), own[tie.first] - own[tie.second]
        yield row, -_FOLLOWING_GHZ if tie.follows else (tie.low_mhz - start_mhz) / 1e3
        yield -row, -_FOLLOWING_GHZ if tie.follows else (start_mhz - tie.high_mhz) / 1e3


def _bystander_limits(
    geometry: Geometry, seen: Sequence[Observation]
) -> Iterator[tuple[Floats, float]]:
    """A plane for each one that has lost much, fitted to its losses near the limit."""
    moves = geometry.moves([observation.setpoints for observation in seen])
    is_outer = np.isin(geometry.lasers, geometry.terms.signals[~geometry.terms.is_pair])
    odds = np.where(is_outer, _OUTER_ODDS, 1.0) * np.where(geometry.is_power, _POWER_ODDS, 1.0)
    for i, receiver in enumerate(geometry.group.bystanders, start=geometry.size):
        snr_db = np.array([observation.measurement.snr_db[i] for observation in seen])
        aim_db, losses_db = _AIMED_SHARE * (receiver.max_loss_db or 0.0), snr_db[0] - snr_db
        if losses_db.max() > aim_db:
            misses_db = np.abs(losses_db - aim_db)
            nearest = misses_db.argmin()
            steps, rises_db = moves - moves[nearest], losses_db - losses_db[nearest]
            # The farther from the limit, the less a plane describes the loss.
            kernel = steps * odds @ steps.T + np.diag(0.01 + (misses_db / 2) ** 2)
            slopes = odds * (steps.T @ np.linalg.solve(kernel, rises_db))
            yield -slopes, losses_db[nearest] - aim_db - slopes @ moves[nearest]
