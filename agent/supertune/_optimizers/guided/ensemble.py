"""Fits many accounts of the link to the same readings (randomised maximum likelihood).

Each member is pulled towards its own draw from the prior, and sees the readings with its own
draw of noise. Where the members agree, the readings have settled the matter. Their spread is
the uncertainty, and it may have several modes: a poor subchannel is crowded from below, or from
above, or simply weak. Member 0 has no draws: it is the best fit.
"""

import numpy as np

from supertune._optimizers.guided.curves import Curves
from supertune._optimizers.guided.forecast import WAVES, Forecast, clearances, waves
from supertune._optimizers.guided.geometry import Floats, Geometry
from supertune._optimizers.guided.history import Readings
from supertune._optimizers.guided.misfit import SIDES, Misfit
from supertune._optimizers.guided.prior import Prior
from supertune._optimizers.guided.wander import LineWander

MEMBERS = 25
_ITERATIONS = 4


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
        self._anchors = self._draw(prior.causes)
        self._wave_draws = self._draw(geometry.size, 3, WAVES)
        self._noise_draws = np.zeros((MEMBERS, geometry.size, 0))
        self.causes = self._anchors.copy()
        self.posterior = np.eye(prior.causes)

    def fit(self, readings: Readings) -> Forecast:
        """Refit, starting from the last fit."""
        geometry, count = self._geometry, len(readings.moves_ghz)
        shifts_ghz = geometry.shifts_ghz(readings.moves_ghz.T)
        self._clearances, basis = clearances(geometry, shifts_ghz), waves(geometry, shifts_ghz)
        flat_basis = basis.reshape(geometry.size, -1, count)
        if (missing := count - self._noise_draws.shape[2]) > 0:
            self._noise_draws = np.dstack([self._noise_draws, self._draw(geometry.size, missing)])
        slopes = self._best_fit().slopes_and_bends()[0][0] / geometry.rates_gbd[:, None, None]
        self.misfit.update(basis, slopes, readings.stated_db, readings.doubts)
        self.wander.extend(readings)
        for last in (False, True):
            self.misfit.own_wander = self.wander.covariance
            sizes = self.misfit.wave_sizes
            drawn = (self._wave_draws * sizes).reshape(MEMBERS, geometry.size, 1, -1)
            noise = np.linalg.cholesky(self.misfit.covariance(slice(SIDES)))
            seen_db = (
                readings.snr_db
                - self.wander.common_db
                - (drawn @ flat_basis)[:, :, 0]
                + (noise @ self._noise_draws[:, :, :count, None])[..., 0]
            )
            self._whiten = np.linalg.inv(np.linalg.cholesky(self.misfit.covariance())).swapaxes(
                1, 2
            )
            self._descend(seen_db, _ITERATIONS * (2 if count <= 2 else 1))
            self._restart_stragglers(readings.snr_db - self.wander.common_db[0])
            if not last:
                self._learn_misfit(readings.snr_db)
        parameters = self.prior.parameters(self.causes)
        left_db = (seen_db - Curves(parameters, self._clearances).snr_db)[:, :, None]
        pull = left_db @ self._whiten @ self._whiten.swapaxes(1, 2) @ flat_basis.swapaxes(1, 2)
        weights = self._wave_draws * sizes + sizes**2 * pull.reshape(self._wave_draws.shape)
        return Forecast(geometry, parameters[1:], weights[1:])

    def _draw(self, *shape: int) -> Floats:
        """Zero for member 0, then opposite pairs, so that the draws have no bias."""
        half = self._random.standard_normal((MEMBERS // 2, *shape))
        return np.concatenate([np.zeros((1, *shape)), half, -half])

    def _cost(
        self, causes: Floats, seen_db: Floats, anchors: Floats
    ) -> tuple[Floats, Floats, Curves]:
        curves = Curves(self.prior.parameters(causes), self._clearances)
        residuals = (seen_db - curves.snr_db)[:, :, None] @ self._whiten
        cost = (residuals**2).sum(axis=(1, 2, 3)) + ((causes - anchors) ** 2).sum(axis=1)
        return cost, residuals, curves

    def _descend(self, seen_db: Floats, iterations: int) -> None:
        """Gauss-Newton on all members at once, halving each step that does not help."""
        effects = self.prior.effects
        flat, identity = effects.reshape(-1, self.prior.causes), np.eye(self.prior.causes)
        cost, residuals, curves = self._cost(self.causes, seen_db, self._anchors)
        damping = np.ones(MEMBERS)
        for _ in range(iterations):
            local = curves.jacobian() @ self._whiten
            pull = (local * residuals).sum(axis=3).reshape(MEMBERS, -1) @ flat
            curvature = (local @ local.swapaxes(2, 3) @ effects).reshape(MEMBERS, *flat.shape)
            step = np.linalg.solve(
                flat.T @ curvature + identity * damping[:, None, None],
                (pull + self._anchors - self.causes)[:, :, None],
            )[:, :, 0]
            share = np.minimum(1, 2 / (np.abs(step).max(axis=1) + 1e-9))
            for attempt in range(4):
                trial = self.causes + share[:, None] * step
                trial_cost, residuals, curves = self._cost(trial, seen_db, self._anchors)
                worse = trial_cost > cost + 0.5
                if not worse.any():
                    break
                share[worse] *= 0.35 if attempt < 2 else 0
            damping = np.where(share < 0.5, damping * 5, np.maximum(damping / 3, 1))
            gained, cost, self.causes = cost - trial_cost, trial_cost, trial
            if np.count_nonzero(gained > 1) < MEMBERS // 5:
                break

    def _restart_stragglers(self, snr_db: Floats) -> None:
        """A member that is stuck far from the readings starts again from one that is not."""
        cost = self._cost(self.causes, snr_db, np.zeros(1))[0]
        typical = np.sort(cost)[MEMBERS // 3]
        stuck = cost > typical + 4 * np.sqrt(2 * self.prior.causes)
        self.causes[stuck] = self.causes[self._random.choice(np.flatnonzero(~stuck), stuck.sum())]
        if cost.min() < cost[0]:
            self.causes[0] = self.causes[cost.argmin()]

    def _best_fit(self) -> Curves:
        return Curves(self.prior.parameters(self.causes[:1]), self._clearances)

    def _learn_misfit(self, snr_db: Floats) -> None:
        curves = self._best_fit()
        jacobian = curves.jacobian()[0].swapaxes(1, 2) @ self.prior.effects
        self.wander.learn(self.misfit, curves.snr_db[0] - jacobian @ self.causes[0], jacobian)
        self.misfit.own_wander = self.wander.covariance
        left_db = snr_db - self.wander.common_db[0] - curves.snr_db[0]
        self.posterior = self.misfit.learn(left_db, jacobian, self.causes[0])
