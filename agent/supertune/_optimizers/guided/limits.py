"""Names the limits that held a search back, and what widening each might gain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from supertune._control.gate import Gate
from supertune._optimizers.guided.expected_gain import expected_gain
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.objective import Region
from supertune._optimizers.guided.region import tie_limits
from supertune._optimizers.guided.sparse import Floats

# The widenings that are weighed. The forecast is not to be trusted much farther.
_WIDER_GHZ, _WIDER_DB, _LOWER_DB = 2.0, 1.0, 1.0
# A limit this near to the best configuration may bind: in GHz at 32 GBd, and in dB of SNR.
_NEAR_GHZ, _NEAR_DB = 0.3, 0.7
# In tolerances: the gain that is worth a mention.
_WORTH_TELLING = 2.0


def binding_limits(fit: Fit, allowed: Region, gate: Gate, tolerance_db: float) -> Iterator[str]:
    """A clause for each, in no more than a few searches of the forecast."""
    geometry = fit.forecast.geometry

    def gain_db(region: Region) -> float:
        return expected_gain(fit.forecast, geometry.group.goal, region, fit.best_moves).gain_db

    within_db = None
    for limit, cure, wider in _widenings(fit, allowed, gate):
        within_db = max(gain_db(allowed), 0) if within_db is None else within_db
        if (more_db := gain_db(wider) - within_db) > _WORTH_TELLING * tolerance_db:
            yield f"{limit}, and {cure} might gain another {more_db:.1f} dB"


def _widenings(fit: Fit, allowed: Region, gate: Gate) -> Iterator[tuple[str, str, Region]]:
    geometry, best = fit.forecast.geometry, fit.best_moves
    name, near = geometry.group.subchannels, _NEAR_GHZ * geometry.scales
    bounds, wider_ghz = np.array([allowed.lowest, allowed.highest]), _WIDER_GHZ * geometry.scales
    widest = _widest(geometry, gate, np.where(geometry.is_power, _WIDER_DB, wider_ghz))
    for key, kind in (("range", ~geometry.is_power), ("power_range", geometry.is_power)):
        low, high = wider = np.where(kind & _is_range(geometry, bounds), widest, bounds)
        if (held := ((np.abs(bounds - best) < near) & (wider != bounds)).any(axis=0)).any():
            more = f"{_WIDER_DB:g} dB" if key != "range" else f"{wider_ghz[held].max():.0f} GHz"
            limit = f"{key} held back {name(geometry.lasers[held].tolist())}"
            yield limit, f"{more} more", replace(allowed, lowest=low, highest=high)
    if (held := fit.best_snr_db - allowed.least_db < _NEAR_DB).any():
        lower = replace(allowed, least_db=allowed.least_db - _LOWER_DB)
        limit = f"the floor (min_snr) of {name(np.flatnonzero(held).tolist())} held the search back"
        yield limit, f"one that is {_LOWER_DB:g} dB lower", lower
    # They come first among the joint limits.
    ties = list(tie_limits(gate, geometry))
    if rows := [row for row, least in ties if row @ best - least < near[row != 0].max()]:
        tied = sorted({int(np.flatnonzero(row)[0]) for row in rows})
        slack = [(row, least - _WIDER_GHZ) for row, least in ties]
        is_blind = all(tie.follows for tie in gate.ties)
        why = "no carrier offset could be used" if is_blind else "max_carrier_offset"
        limit = f"the tie between the two ends ({why}) held back {name(tied)}"
        freer = replace(allowed, joint=[*slack, *allowed.joint[len(ties) :]])
        yield limit, f"{_WIDER_GHZ:g} GHz more play", freer


def _is_range(geometry: Geometry, bounds: Floats) -> NDArray[np.bool_]:
    """[(low, high), setting]: whether the range is what sets this bound of a setting that moves."""
    ends = [(one.plan - one.range, one.plan + one.range) for one in geometry.group.settings]
    return np.asarray(np.isclose(geometry.moves(np.transpose(ends)), bounds) & np.less(*bounds))


def _widest(geometry: Geometry, gate: Gate, more: Floats) -> Floats:
    """The bounds with this much more range, as far as the filters and the devices allow."""
    free = Gate.for_group(gate.group.with_settings(lambda _, one: replace(one, range=10**6)))
    bounds = geometry.moves([gate.lowest, gate.highest]) + np.outer([-1, 1], more)
    return bounds.clip(*geometry.moves([free.lowest, free.highest]))
