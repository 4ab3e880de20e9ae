"""What is believed of the causes before a run's own measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from supertune._optimizers.guided.causes import LASER_DRIFT_GHZ, Causes
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.sparse import Floats, matrix_of

# A reported carrier offset may be biased, and lasers drift on during a run. It informs the model
# only where both lasers of the pair are tuned; elsewhere it only bounds the moves.
_OFFSET_ERROR_GHZ = 0.1
# A laser whose light has just been found is about this far from its plan, at 32 GBd.
_FOUND_ERROR_GHZ = 2.5
# The floor lies this far above the best SNR of the baseline, typically.
_HEADROOM_DB = 1.0


@dataclass(frozen=True)
class Prior:
    """A normal distribution. Until something more is known, it is the standard one."""

    causes: Causes
    mean: Floats
    precision: csr_array

    @classmethod
    def independent(cls, causes: Causes, mean: Floats, spreads: Floats) -> Self:
        each = range(causes.count)
        return cls(causes, mean, matrix_of(spreads**-2, each, each, (causes.count,) * 2))

    def drawn(self, normals: Floats) -> Floats:
        """From standard normal numbers [member, cause]."""
        return np.asarray(self.mean + (self.factor @ normals.T).T)

    def sigmas(self, departures: Floats) -> Floats:
        """Differences of causes [member, cause], as independent standard deviations."""
        return np.asarray(self._root @ departures.T).T

    def given_lost_light(self, lasers: Sequence[int]) -> Self:
        """With these lasers' light near its plan, however far off. It forgets all else."""
        geometry, count = self.causes.geometry, self.causes.count
        mean, spreads = np.zeros(count), np.ones(count)
        for i in (i for i in lasers if i < geometry.size):
            mean[i] = (geometry.group.planned_mhz[i] - geometry.start[i]) / 1e3 / LASER_DRIFT_GHZ
            spreads[i] = max(_FOUND_ERROR_GHZ * geometry.scales[i] / LASER_DRIFT_GHZ, 1)
        return self.independent(self.causes, mean, spreads)

    def given_drifts_apart(self, apart_mhz: Mapping[tuple[int, int], float]) -> Self:
        """With what carrier offsets say of each pair: one laser's drift less the other's."""
        # Each laser's own drift is the cause of its number.
        weight, pairs = LASER_DRIFT_GHZ / _OFFSET_ERROR_GHZ, np.array(list(apart_mhz))
        shape = (len(pairs), self.causes.count)
        rows = matrix_of([weight, -weight], np.arange(len(pairs))[:, None], pairs, shape)
        misses = np.array(list(apart_mhz.values())) / 1e3 / _OFFSET_ERROR_GHZ - rows @ self.mean
        precision = csr_array(self.precision + rows.T @ rows)
        mean = self.mean + np.linalg.solve(precision.toarray(), rows.T @ misses)
        return replace(self, mean=mean, precision=precision)

    @cached_property
    def factor(self) -> csr_array:
        """The covariance is this times its transpose."""
        return csr_array(solve_triangular(self._root.toarray(), np.eye(len(self.mean))))

    @cached_property
    def _root(self) -> csr_array:
        return csr_array(np.linalg.cholesky(self.precision.toarray()).T)


def level_of(baseline_db: Sequence[float]) -> float:
    """A first guess at the SNR that a signal has with room on both sides."""
    return float(np.quantile(baseline_db, 0.8)) + _HEADROOM_DB


def prior_for(geometry: Geometry, level_db: float) -> Prior:
    causes = Causes(geometry, level_db)
    return Prior.independent(causes, np.zeros(causes.count), np.ones(causes.count))
