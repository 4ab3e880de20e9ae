"""Accounts for what the curves leave unexplained: noise, drift, discrepancy and wild readings.

The size of each is estimated from the residuals by restricted maximum likelihood, which allows
for the parameters that were fitted to the same readings.
"""

import numpy as np

from supertune._optimizers.guided.linearised import Linearised
from supertune._optimizers.guided.sparse import Floats

NOISE, DRIFT, SIDES, POSITION = range(4)

# Standard deviations: dB, GHz per root measurement, dB/GHz, dB/GHz.
_USUAL = np.array([0.04, 0.005, 0.03, 0.01])[:, None]
_LEAST = np.array([0.01, 0.002, 0.01, 0.003])[:, None]
# How many readings' worth of belief goes to the usual size, and to the other subchannels'.
_TRUST_IN_USUAL = np.array([3.0, 1.0, 1.0, 1.0])[:, None]
_TRUST_IN_PEERS = np.array([20.0, 5.0, 1.0, 1.0])[:, None]
# Past these sizes, a source wakes the two discrepancies with this share of its variance.
_ALARM = np.array([0.08, np.inf, 0.09, 0.09])[:, None]
_CONTAGION = np.array([0.0, 0.0, 0.3, 0.3])[:, None]
# A discrepancy this steep, in dB/GHz, means that the curves do not describe the link.
_WRONG_SLOPE = 0.15
# Drift is a random walk, plus a steady drift of this relative variance.
_TREND = 0.3
_OWN_DRIFT = 0.3
_LEAD_MEASUREMENTS = 2
_PASSES = 5
# A reading is wild when the others put it this far away, by both measures.
_WILD_SIGMAS = 5.0
_WILD_DB = 0.5


class Misfit:
    """The covariance of each subchannel's residuals, and its estimation."""

    def __init__(self, size: int) -> None:
        # [source, subchannel]
        self.variances: Floats = np.tile(_USUAL**2, size)
        self._kernels = np.zeros((4, size, 0, 0))
        self._stated = np.zeros((size, 0))
        self._set_aside = np.zeros((size, 0))
        # [subchannel, reading]: the variance added to a reading that the others contradict.
        self.doubts = np.zeros((size, 0))
        # [reading, reading]: the covariance of a receiver's own wander, which is learnt elsewhere.
        self.own_wander = np.zeros((1, 1))

    @property
    def noise_db(self) -> Floats:
        """The standard deviation of the next reading of each subchannel."""
        return np.asarray(np.sqrt(self.variances[NOISE] + self._stated[:, -1]))

    @property
    def noise_shares(self) -> Floats:
        """Each subchannel's scatter against that of them all."""
        return np.asarray(np.sqrt(self.variances[NOISE] / self.variances[NOISE].mean()))

    @property
    def drift_db(self) -> float:
        """Any unusual drift from one measurement to the next, on a slope of 1 dB/GHz."""
        return max(float(np.sqrt(self.variances[DRIFT].mean()) - _USUAL[DRIFT, 0]), 0.0)

    @property
    def curves_fail(self) -> bool:
        return bool(self.variances[SIDES:].mean(axis=1).max() > _WRONG_SLOPE**2)

    def update(self, grams: Floats, slopes: Floats, stated_db: Floats, set_aside: Floats) -> None:
        """Describe the readings, which are the last axis of each argument.

        `grams` has the covariances that unit waves give each subchannel: those of its sides, and
        those of its position. `slopes` has the products of its slopes in dB/GHz, summed over sides.
        """
        size, count = stated_db.shape
        # Drift is counted back from a little ahead, where a run that stops now is confirmed.
        ages = np.arange(count, dtype=float)[::-1] + _LEAD_MEASUREMENTS
        self._kernels = np.empty((4, size, count, count))
        self._kernels[NOISE] = np.eye(count)
        # A receiver's own drift shows everywhere, and a laser's shows on a slope.
        exposure = _OWN_DRIFT + slopes
        self._kernels[DRIFT] = exposure * (
            np.minimum.outer(ages, ages) + _TREND * np.outer(ages, ages)
        )
        self._kernels[SIDES], self._kernels[POSITION] = grams
        self._stated, self._set_aside = stated_db**2, set_aside
        # Once the window is full, the reading after the baseline makes way for each new one.
        kept = self.doubts if count > self.doubts.shape[1] else np.delete(self.doubts, 1, axis=1)
        self.doubts = np.hstack([kept, np.zeros((size, count - kept.shape[1]))])

    def covariance(self, sources: slice = slice(None)) -> Floats:
        """[subchannel, reading, reading]"""
        total = np.einsum("sn,snij->nij", self.variances[sources], self._kernels[sources])
        known = (self._stated + self._set_aside + self.doubts)[:, :, None] * self._kernels[NOISE]
        return np.asarray(total + known + self.own_wander)

    def level_covariance(self) -> Floats:
        """The part of `covariance` that is the link's, and neither noise nor wander."""
        return np.asarray(np.einsum("sn,snij->nij", self.variances[DRIFT:], self._kernels[DRIFT:]))

    def learn(self, targets_db: Floats, model: Linearised) -> Floats:
        """Improve the estimates. The targets are the readings less what the prior's mean gives.

        Returns the posterior covariance of the causes.
        """
        self.doubts[:] = 0
        for attempt in range(_PASSES):
            inverse = np.asarray(np.linalg.inv(self.covariance()), dtype=np.float64)
            posterior, surprise, precision = model.conditioned(inverse, targets_db)
            if attempt == 0 and self._doubt_wildest(surprise, precision):
                continue
            before = self.variances
            self._resize(surprise, precision)
            if np.abs(np.log(self.variances / before)).max() < 0.5:
                break
        return posterior

    def _doubt_wildest(self, surprise: Floats, precision: Floats) -> bool:
        """Set aside each subchannel's worst reading, if it is wild. True if any was."""
        certainty = np.maximum(np.diagonal(precision, axis1=1, axis2=2), 1e-9)
        misses_db = np.abs(surprise) / certainty
        sigmas = misses_db * np.sqrt(certainty)
        worst = sigmas == sigmas.max(axis=1, keepdims=True)
        wild = worst & (sigmas > _WILD_SIGMAS) & (misses_db > _WILD_DB)
        # The latest reading is the only word on new ground, and two cannot outvote each other.
        wild[:, -1 if wild.shape[1] > 2 else 0 :] = False
        self.doubts = wild * (10 * misses_db) ** 2
        return bool(wild.any())

    def _resize(self, surprise: Floats, precision: Floats) -> None:
        energy = np.einsum("ni,snij,nj->sn", surprise, self._kernels, surprise) * self.variances**2
        freedom = np.einsum("nij,snij->sn", precision, self._kernels) * self.variances
        # A source that is tiny cannot grow by itself, so a misfit in any wakes the others.
        excess = (self.variances.mean(axis=1, keepdims=True) - _ALARM**2).clip(0)
        usual = _USUAL**2 + _CONTAGION * excess.max()
        pooled = (energy.sum(axis=1, keepdims=True) + _TRUST_IN_USUAL * usual) / (
            freedom.sum(axis=1, keepdims=True) + _TRUST_IN_USUAL
        )
        own = (energy + _TRUST_IN_PEERS * pooled) / (freedom + _TRUST_IN_PEERS)
        self.variances = own.clip(_LEAST**2, 100.0)
