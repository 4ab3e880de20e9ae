"""Puts the blame on few causes, where few can explain the readings.

The normal prior suits the search, but it shares one large fault out among the causes beside it.
For the diagnosis it is exchanged for Student's t, whose scale is learnt from the causes themselves.
"""

import numpy as np

from supertune._optimizers.guided.ensemble import Ensemble
from supertune._optimizers.guided.sparse import Floats

_FREEDOM = 3
# The square of the scale that is expected, and how many causes' worth of belief goes to that.
_USUAL, _TRUST = 0.6, 2
_ITERATIONS = 12


def culprits(ensemble: Ensemble, ones: slice) -> Floats:
    """[(mean, standard deviation), cause], and 0 for the causes that were not asked for.

    The deviations stay those of the normal prior, since the t's come out too small.
    """
    samples = ensemble.causes[1:, ones]
    # The members alone are too few for a covariance, and the best fit alone misses other modes.
    covariance = (np.cov(samples.T) + ensemble.posterior[ones, ones]) / 2
    values, vectors = np.linalg.eigh(covariance)
    precision, weights = vectors / values.clip(1e-9, 1) @ vectors.T, np.ones(len(values))
    for _ in range(_ITERATIONS):
        left = np.linalg.inv(precision + np.diag(weights - 1))
        mean = left @ (precision @ samples.mean(axis=0))
        scale = (_TRUST + len(mean)) / (_TRUST / _USUAL + weights.sum())
        weights = (_FREEDOM + 1) / (_FREEDOM * scale + mean**2 + left.diagonal())
    rows = np.zeros((2, ensemble.causes.shape[1]))
    rows[:, ones] = mean, np.sqrt(covariance.diagonal())
    return rows
