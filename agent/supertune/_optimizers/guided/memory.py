"""Carries what one run learned into the prior of the next.

Version 1 holds the plan, the level that the prior was centred on, and the mean and the Cholesky
factor of the causes' posterior. A change to the causes in prior.py needs a new version.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from supertune._optimizers.guided.geometry import Floats, Geometry
from supertune._optimizers.guided.prior import Prior, prior_for

# The correlation between then and now. Lasers drift; the rest of a link mostly stays.
_FREQUENCY_PERSISTENCE = 0.7
_OTHER_PERSISTENCE = 0.98


class _Memory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    optimizer: Literal["guided"]
    version: Literal[1]
    plan: list[float]
    level_db: float = Field(gt=-50, lt=150)
    mean: list[Annotated[float, Field(gt=-10, lt=10)]]
    # The lower triangle, row by row.
    factor: list[Annotated[float, Field(gt=-2, lt=2)]]


def remember(
    geometry: Geometry, prior: Prior, causes: Floats, covariance: Floats
) -> dict[str, Any]:
    mean = prior.origin + prior.basis @ causes
    covariance = prior.basis @ covariance @ prior.basis.T
    factor = np.linalg.cholesky(covariance + 1e-6 * np.eye(len(mean)))
    return {
        "optimizer": "guided",
        "version": 1,
        "plan": _fingerprint(geometry),
        "level_db": prior.level_db,
        "mean": mean.round(3).tolist(),
        "factor": factor[np.tril_indices(len(mean))].round(3).tolist(),
    }


def recall(memory: Mapping[str, Any] | None, geometry: Geometry) -> Prior | None:
    """The prior that a memory gives, unless it is missing, damaged or of another plan."""
    try:
        known = _Memory.model_validate(memory)
    except ValidationError:
        return None
    prior = prior_for(geometry, known.level_db)
    triangle = np.tril_indices(prior.causes)
    shape = (_fingerprint(geometry), prior.causes, len(triangle[0]))
    if (known.plan, len(known.mean), len(known.factor)) != shape:
        return None
    factor = np.zeros((prior.causes, prior.causes))
    factor[triangle] = known.factor
    if np.linalg.norm(factor, axis=1).max() > 1.1:
        return None
    kept = np.where(prior.offsets_ghz.any(axis=0), _FREQUENCY_PERSISTENCE, _OTHER_PERSISTENCE)
    factor *= kept[:, None]
    covariance = factor @ factor.T + np.diag(1 - kept**2)
    return prior.narrowed(kept * known.mean, np.linalg.cholesky(covariance))


def _fingerprint(geometry: Geometry) -> list[float]:
    filters = (value for one in geometry.passbands for value in (one.center_mhz, one.width_mhz))
    return [*filters, *geometry.rates_gbd.tolist(), *geometry.roll_offs.tolist()]
