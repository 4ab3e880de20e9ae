"""What is left to gain, and where."""

from dataclasses import dataclass

import numpy as np

from supertune._model.goal import Goal
from supertune._optimizers.guided.forecast import Forecast
from supertune._optimizers.guided.maximize import optima
from supertune._optimizers.guided.objective import Region, value_db
from supertune._optimizers.guided.sparse import Floats

# How far from the best configuration so far the forecast is searched.
_HORIZON_GHZ = 2.5


@dataclass(frozen=True)
class ExpectedGain:
    """Gains are in dB, over the best configuration measured so far."""

    # The optimum of the average member, and its expected gain.
    target: Floats
    gain_db: float
    # Each member's own optimum, and its gain if that member is right.
    optima: Floats
    gains_db: Floats

    @property
    def regret_db(self) -> float:
        """The expected loss from stopping now."""
        return float(self.gains_db.mean())


def expected_gain(
    forecast: Forecast,
    goal: Goal,
    allowed: Region,
    best_moves: Floats,
    horizon_ghz: float = _HORIZON_GHZ,
) -> ExpectedGain:
    region = allowed.near(best_moves, horizon_ghz * forecast.geometry.scales)
    target, own = optima(forecast, goal, region, best_moves)
    best_db, target_db = value_db(goal, forecast.snr_db(np.array([best_moves, target]))).T
    optima_db = value_db(goal, forecast.around(own)[0][:, :, None])[:, 0]
    return ExpectedGain(
        target,
        float(np.mean(target_db - best_db)),
        own,
        np.maximum(optima_db - best_db, 0),
    )
