"""Keeps the fit in step with the measurements."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supertune._model.plan import Frequencies, Goal
from supertune._optimizers.guided.ensemble import Ensemble
from supertune._optimizers.guided.geometry import Floats, Geometry
from supertune._optimizers.guided.history import History
from supertune._optimizers.guided.maximize import value_db
from supertune._optimizers.guided.memory import recall
from supertune._optimizers.guided.prior import Prior, level_of, prior_for

# A forecast is not held to be better than this, however closely the members agree.
_LEAST_SPREAD_DB = 0.05
# A memory is dropped when the measurements pull a cause this far from it.
_CONTRADICTION_SIGMAS = 3.5


class Fit:
    """The ensemble, and what it makes of each configuration that was measured."""

    def __init__(
        self,
        geometry: Geometry,
        goal: Goal,
        history: History,
        memory: Mapping[str, Any] | None,
        random: np.random.Generator,
    ) -> None:
        self._geometry, self._goal, self._history, self._random = geometry, goal, history, random
        recalled = recall(memory, geometry)
        self._remembers = recalled is not None
        self.ensemble = Ensemble(geometry, recalled or self._fresh_prior(), random)
        self._refit()

    @property
    def noise_db(self) -> Floats:
        return self.ensemble.misfit.noise_db

    @property
    def best_ghz(self) -> Floats:
        return np.asarray(self.readings.moves_ghz[self.best])

    @property
    def best_mhz(self) -> Frequencies:
        return tuple(map(round, self._geometry.frequencies_mhz(self.best_ghz)))

    @property
    def best_db(self) -> float:
        return float(self._values_db[self.best])

    @property
    def is_home(self) -> bool:
        return not self.readings.moves_ghz[-1].any()

    @property
    def gained_db(self) -> float:
        """What the best configuration so far gains over the start."""
        return float(self._values_db[self.best] - self._values_db[0])

    def lead_db(self, moves_ghz: Floats) -> float:
        """How much better the best configuration is than another, as the link is now."""
        other_db = value_db(self._goal, self.forecast.snr_db(moves_ghz[None])).mean()
        return float(self._values_db[self.best] - other_db)

    def catch_up(self) -> float | None:
        """Fit any new measurements. Returns how badly the latest was forecast, in sigmas."""
        if self._fitted == len(self._history):
            return None
        now_ghz = self._geometry.moves_ghz(self._history.now_mhz)
        snr_db = self.forecast.snr_db(now_ghz[None])[:, :, 0]
        spread_db = np.sqrt(snr_db.var(axis=0) + self.noise_db**2 + _LEAST_SPREAD_DB**2)
        miss_sigmas = self._history.screen(snr_db.mean(axis=0), spread_db)
        self._refit()
        return miss_sigmas

    def _fresh_prior(self) -> Prior:
        return prior_for(self._geometry, level_of(self._history.observations[0].measurement.snr_db))

    def _refit(self) -> None:
        self._fitted, self.readings = len(self._history), self._history.readings()
        self.forecast = self.ensemble.fit(self.readings)
        if self._remembers and np.abs(self.ensemble.causes[0]).max() > _CONTRADICTION_SIGMAS:
            self._remembers = False
            self.ensemble = Ensemble(self._geometry, self._fresh_prior(), self._random)
            self.forecast = self.ensemble.fit(self.readings)
        snr_db = self.forecast.snr_db(self.readings.moves_ghz)
        # [subchannel, reading]: the readings with their noise taken out.
        self.smoothed_db = snr_db.mean(axis=0)
        self._values_db = value_db(self._goal, snr_db).mean(axis=0)
        self.best = int(self._values_db.argmax())
