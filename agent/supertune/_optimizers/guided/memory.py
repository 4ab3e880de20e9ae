"""Carries what one run learned into the prior of the next.

A memory holds the plan, the level that the prior was centred on, and the mean and the Cholesky
factor of the causes' posterior. A change to causes.py needs a new version.

Version 1 spells out the plan of a superchannel, and has no causes of power. Version 2 has a
digest of any plan and, where the causes are many, only their standard deviations.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from scipy.sparse import csr_array

from supertune._optimizers.guided.causes import Causes
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.prior import Prior
from supertune._optimizers.guided.sparse import Floats

# The correlation between then and now. Lasers drift; the rest of a link mostly stays.
_FREQUENCY_PERSISTENCE = 0.7
_OTHER_PERSISTENCE = 0.98
# The most causes whose whole factor is kept. The first is enough for 32 subchannels both ways.
_MOST_OF_A_SUPERCHANNEL, _MOST_OF_A_NETWORK = 224, 100


class _Memory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    optimizer: Literal["guided"]
    version: Literal[1, 2]
    plan: list[float] | str
    level_db: float = Field(gt=-50, lt=150)
    mean: list[Annotated[float, Field(gt=-10, lt=10)]]
    # The lower triangle, row by row, or the diagonal alone.
    factor: list[Annotated[float, Field(gt=-2, lt=2)]]


def remember(causes: Causes, mean: Floats, covariance: Floats) -> dict[str, Any]:
    most = _MOST_OF_A_NETWORK if causes.geometry.is_network else _MOST_OF_A_SUPERCHANNEL
    if len(mean) > most:
        factor = np.sqrt(covariance.diagonal().clip(0))
    else:
        factor = np.linalg.cholesky(covariance + 1e-6 * np.eye(len(mean)))
        factor = factor[np.tril_indices(len(mean))]
    return {
        "optimizer": "guided",
        "version": 2,
        "plan": _fingerprint(causes.geometry, 2),
        "level_db": causes.level_db,
        "mean": mean.round(3).tolist(),
        "factor": factor.round(3).tolist(),
    }


def recall(memory: Mapping[str, Any] | None, geometry: Geometry) -> Prior | None:
    """The prior that a memory gives, unless it is missing, damaged or of another plan."""
    try:
        known = _Memory.model_validate(memory)
    except ValidationError:
        return None
    if known.plan != _fingerprint(geometry, known.version):
        return None
    causes, count = Causes(geometry, known.level_db), len(known.mean)
    if len(known.factor) == count:
        factor = np.diag(known.factor)
    elif len(known.factor) == count * (count + 1) // 2:
        factor = np.zeros((count, count))
        factor[np.tril_indices(count)] = known.factor
    else:
        return None
    # One run may have had powers and the other none. Their causes come last.
    is_whole = count in (causes.common, causes.count) or count > causes.count == causes.common
    if not is_whole or np.linalg.norm(factor, axis=1).max() > 1.1:
        return None
    count = min(count, causes.count)
    kept = np.where(np.arange(count) < causes.drifts, _FREQUENCY_PERSISTENCE, _OTHER_PERSISTENCE)
    factor, mean = kept[:, None] * factor[:count], np.zeros(causes.count)
    mean[:count], precision = kept * known.mean[:count], np.eye(causes.count)
    precision[:count, :count] = np.linalg.inv(factor @ factor.T + np.diag(1 - kept**2))
    return Prior(causes, mean, csr_array(precision))


def _fingerprint(geometry: Geometry, version: int) -> list[float] | str:
    passbands = geometry.passbands
    filters = (value for one in passbands for value in (one.center_mhz, one.width_mhz))
    plan = [*filters, *geometry.rates_gbd.tolist(), *geometry.roll_offs.tolist()]
    if version == 1:
        return plan
    routes = [(one.signals, one.direction, [*map(astuple, one.foreign)]) for one in passbands]
    return hashlib.sha256(json.dumps([plan, routes], default=float).encode()).hexdigest()[:16]
