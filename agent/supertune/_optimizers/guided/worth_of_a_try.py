"""What a measurement is worth before it is taken: what it may gain, and what it will teach."""

import numpy as np

from supertune._optimizers.guided.expected_gain import ExpectedGain
from supertune._optimizers.guided.fit import Fit
from supertune._optimizers.guided.objective import value_db
from supertune._optimizers.guided.sparse import Floats

# A dB of doubt that is removed takes another retune to turn into a gain, so it counts for less.
_TEACHING_WEIGHT = 0.7
# Under `min`, a subchannel matters while its margin is about this near the worst one's.
_BINDING_DB = 0.3
# What no number of readings averages away.
_LEAST_NOISE_DB = 0.02


def worths_db(fit: Fit, ahead: ExpectedGain, tries: Floats, readings: int) -> Floats:
    """For each try: its expected gain over the best so far, plus the regret that it removes."""
    goal, snr_db = fit.forecast.geometry.group.goal, fit.forecast.snr_db(tries)
    gains_db = value_db(goal, snr_db) - value_db(goal, fit.forecast.snr_db(fit.best_moves[None]))
    # No run ends under a floor, so such a try only teaches.
    gains_db *= (snr_db >= fit.least_at_end_db[:, None]).all(axis=1)
    left = np.sqrt(1 - _share_taught(fit, ahead.optima, snr_db, readings))
    return np.asarray(
        gains_db.clip(0).mean(axis=0) + _TEACHING_WEIGHT * (1 - left) * ahead.regret_db
    )


def _share_taught(fit: Fit, optima: Floats, tried_db: Floats, readings: int) -> Floats:
    """How much of the members' variance at their optima each try would explain.

    Each subchannel is regressed on its own reading alone: the members are too few for more.
    """
    goal, asked_db = fit.forecast.geometry.group.goal, fit.forecast.snr_db(optima)
    # [signal, optimum]
    weights = np.ones(asked_db.shape[1:])
    for signals in map(list, goal.directions if goal.objective == "min" else ()):
        margins_db = asked_db[:, signals] - np.array(goal.required_snr_db)[signals, None]
        leads_db = margins_db - margins_db.min(axis=1, keepdims=True)
        weights[signals] = np.exp(-leads_db / _BINDING_DB).mean(axis=0)
    tried_db, asked_db = (one - one.mean(axis=0) for one in (tried_db, asked_db))
    # [signal, try, optimum]
    shared = tried_db.transpose(1, 2, 0) @ asked_db.swapaxes(0, 1) / len(asked_db)
    variances = tried_db.var(axis=0) + fit.noise_db[:, None] ** 2 / readings + _LEAST_NOISE_DB**2
    taught = (shared**2 @ weights[:, :, None])[:, :, 0] / variances
    return np.asarray(taught.sum(axis=0) / ((asked_db.var(axis=0) * weights).sum() + 1e-12))
