"""Fits many accounts of the link to the same readings (randomised maximum likelihood).

Each member is pulled towards its own draw from the prior, and sees the readings with its own
draw of noise. Where the members agree, the readings have settled the matter. Their spread is
the uncertainty, and it may have several modes: a poor subchannel is crowded from below, or from
above, or simply weak. Member 0 has no draws: it is the best fit.
"""

import numpy as np

from supertune._optimizers.guided.curves import Curves
from supertune._optimizers.guided.descent import Descent
from supertune._optimizers.guided.forecast import WAVES, Forecast, waves
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.history import Readings
from supertune._optimizers.guided.linearised import Linearised, LocalCauses
from supertune._optimizers.guided.misfit import POSITION, SIDES, Misfit
from supertune._optimizers.guided.prior import Prior
from supertune._optimizers.guided.sparse import Floats
from supertune._optimizers.guided.wander import LineWander

MEMBERS = 25
# Of each of a fit's two passes. A large group's cost most, and its later fits make up for them.
_ITERATIONS, _ITERATIONS_WHEN_LARGE, _LARGE = 4, 2, 64


class Ensemble:
    def __init__(
        self,
        geometry: Geometry,
        prior: Prior,
        random: np.random.Generator,
        idle_db: float | None,
    ) -> None:
        self._geometry, self.prior, self._random = geometry, prior, random
        self.misfit = Misfit(geometry.size)
        self.wander = LineWander(geometry.group, geometry.size, MEMBERS, idle_db)
        self._local = LocalCauses(prior)
        self._anchors = prior.drawn(self._draw(prior.causes.count))
        self._wave_draws = self._draw(geometry.powers.stop, WAVES)
        self._noise_draws = np.zeros((MEMBERS, geometry.size, 0))
        self.causes = self._anchors.copy()
        self.posterior = np.zeros((0, 0))

    def fit(self, readings: Readings) -> Forecast:
        """Refit, starting from the last fit."""
        geometry, count = self._geometry, len(readings.moves)
        shifts = geometry.shifts(readings.moves.T)
        basis, signals = waves(geometry, shifts), geometry.lever_signals[: geometry.powers.stop]
        if (missing := count - self._noise_draws.shape[2]) > 0:
            self._noise_draws = np.dstack([self._noise_draws, self._draw(geometry.size, missing)])
        self._describe(readings, shifts, basis)
        self.wander.extend(readings)
        sources = np.where(np.arange(len(signals)) < geometry.rooms.stop, SIDES, POSITION)
        iterations = _ITERATIONS * (2 if count <= 2 else 1)
        if geometry.size > _LARGE:
            iterations = _ITERATIONS_WHEN_LARGE + (count <= 2)
        for last in (False, True):
            self.misfit.own_wander = self.wander.covariance
            sizes = np.sqrt(self.misfit.variances[sources, signals, None])
            drawn = (self._wave_draws * sizes).swapaxes(0, 1) @ basis
            noise = np.linalg.cholesky(self.misfit.covariance(slice(SIDES)))
            seen_db = (
                readings.snr_db
                - self.wander.common_db
                - geometry.sum_own(drawn.swapaxes(0, 1))
                + (noise @ self._noise_draws[:, :, :count, None])[..., 0]
            )
            unmix = np.linalg.inv(np.linalg.cholesky(self.misfit.covariance()))
            descent = Descent(self._local, shifts, unmix.swapaxes(1, 2))
            self.causes = descent.run(self.causes, seen_db, self._anchors, iterations)
            self._restart_stragglers(descent, readings.snr_db - self.wander.common_db[0])
            if not last:
                self._learn_misfit(descent, readings.snr_db)
        left = descent.cost(self.causes, seen_db, self._anchors)[1].swapaxes(0, 1) @ unmix
        pull = (left[signals] @ basis.swapaxes(1, 2)).swapaxes(0, 1)
        weights = self._wave_draws * sizes + sizes**2 * pull
        return Forecast(geometry, self.prior.causes.parameters(self.causes[1:]), weights[1:])

    def _draw(self, *shape: int) -> Floats:
        """Zero for member 0, then opposite pairs, so that the draws have no bias."""
        half = self._random.standard_normal((MEMBERS // 2, *shape))
        return np.concatenate([np.zeros((1, *shape)), half, -half])

    def _describe(self, readings: Readings, shifts: Floats, basis: Floats) -> None:
        geometry, count, rooms = self._geometry, len(readings.moves), self._geometry.rooms
        best = Curves(geometry, self.prior.causes.parameters(self.causes[:1]), shifts)
        slopes, grams = best.slopes_and_bends()[0][0, rooms], basis.swapaxes(1, 2) @ basis
        sides, steep = (
            geometry.sum_terms(one.reshape(len(one), -1)).reshape(-1, count, count)
            for one in (grams[rooms], slopes[:, :, None] * slopes[:, None])
        )
        positions = grams[rooms.stop :].reshape(-1, *sides.shape).sum(axis=0)
        self.misfit.update(np.array([sides, positions]), steep, readings.stated_db, readings.doubts)

    def _restart_stragglers(self, descent: Descent, snr_db: Floats) -> None:
        """A member that is stuck far from the readings starts again from one that is not."""
        cost = descent.cost(self.causes, snr_db, self.prior.mean)[0]
        typical = np.sort(cost)[MEMBERS // 3]
        stuck = cost > typical + 4 * np.sqrt(2 * self.prior.causes.count)
        self.causes[stuck] = self.causes[self._random.choice(np.flatnonzero(~stuck), stuck.sum())]
        if cost.min() < cost[0]:
            self.causes[0] = self.causes[cost.argmin()]

    def _learn_misfit(self, descent: Descent, snr_db: Floats) -> None:
        curves = descent.curves(self.causes[:1])
        model = Linearised(self._local, self._local.jacobian(curves.jacobian())[0].swapaxes(1, 2))
        usual_db = curves.snr_db[0] - model.effect_db(self.causes[0] - self.prior.mean)
        self.wander.learn(self.misfit, usual_db, model.effects())
        self.misfit.own_wander = self.wander.covariance
        self.posterior = self.misfit.learn(snr_db - self.wander.common_db[0] - usual_db, model)
