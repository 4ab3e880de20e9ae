"""The readings as a linear function of the causes. Each signal feels only a few of them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from supertune._optimizers.guided.prior import Prior
from supertune._optimizers.guided.sparse import Floats, Indices, Linear, SparseSystem, matrix_of


class LocalCauses:
    """Lists each signal's causes, and solves the normal equations that they give."""

    def __init__(self, prior: Prior) -> None:
        causes, size = prior.causes, prior.causes.geometry.size
        self.prior, self._count, effects = prior, causes.count, causes.effects.tocoo()
        pairs, pair = np.unique(
            causes.signals[effects.row] * causes.count + effects.col, return_inverse=True
        )
        signals, numbers = np.divmod(pairs, causes.count)
        slots = np.arange(len(pairs)) - np.searchsorted(signals, signals)
        # [signal, slot]: the number of a cause, or one past the last for an empty slot.
        self.numbers: Indices = np.full((size, slots.max() + 1), causes.count)
        self.numbers[signals, slots] = numbers
        places = (signals * self.numbers.shape[1] + slots)[pair]
        shape = (self.numbers.size, len(causes.signals))
        self._chain = Linear(matrix_of(effects.data, places, effects.row, shape))
        self._collect = Linear.summing(self.numbers.ravel(), causes.count + 1)
        known, width = prior.precision.tocoo(), self.numbers.shape[1]
        self._known = known.data
        rows, columns = np.broadcast_arrays(self.numbers[:, :, None], self.numbers[:, None])
        self._entries = np.append(rows, known.row), np.append(columns, known.col)
        self._system, self._shape = SparseSystem(causes.count, *self._entries), (size, width, width)

    def jacobian(self, by_parameter: Floats) -> Floats:
        """[member, parameter, reading] to [member, signal, slot, reading]."""
        return self._chain(by_parameter).reshape(len(by_parameter), *self.numbers.shape, -1)

    def collected(self, values: Floats) -> Floats:
        """[member, signal, slot] to [cause, member]."""
        return self._collect(values.reshape(len(values), -1).T)[:-1]

    def step(
        self, whitened: Floats, residuals: Floats, homeward: Floats, damping: Floats
    ) -> Floats:
        """Gauss-Newton's [member, cause], with the prior's curvature taken `damping` times."""
        values, own = np.empty((len(damping), len(self._entries[0]))), -len(self._known)
        np.matmul(whitened, whitened.swapaxes(2, 3), out=values[:, :own].reshape(-1, *self._shape))
        values[:, own:] = np.outer(damping, self._known)
        pull = self.collected((whitened @ residuals[..., None])[..., 0])
        return self._system.solve(values.T, pull + self.prior.precision @ homeward.T).T

    def posterior(self, grams: Floats) -> Floats:
        """The causes' covariance, from what each signal says: [signal, slot, slot]."""
        (rows, columns), width = self._entries, self._count + 1
        sums = np.bincount(rows * width + columns, np.append(grams, self._known), width**2)
        factor = cho_factor(sums.reshape(width, width)[:-1, :-1], check_finite=False)
        return np.asarray(cho_solve(factor, np.eye(self._count), True, check_finite=False))


@dataclass(frozen=True)
class Linearised:
    """About the best fit."""

    local: LocalCauses
    # [signal, reading, slot]
    jacobian: Floats

    def effect_db(self, departure: Floats) -> Floats:
        """[signal, reading]: what this change of the causes does."""
        own = np.append(departure, 0)[self.local.numbers]
        return np.asarray(self.jacobian @ own[:, :, None])[:, :, 0]

    def effects(self) -> Floats:
        """[signal, reading, cause], for causes that are standard normal under the prior."""
        numbers, (size, count, _) = self.local.numbers, self.jacobian.shape
        rows, factor = np.arange(size * count).reshape(size, count, 1), self.local.prior.factor
        slopes = matrix_of(self.jacobian, rows, numbers[:, None], (size * count, factor.shape[0]))
        return np.asarray((slopes @ factor).toarray()).reshape(size, count, -1)

    def conditioned(self, inverse: Floats, targets_db: Floats) -> tuple[Floats, Floats, Floats]:
        """Fit departures from the prior's mean to readings of this inverse covariance.

        Returns the causes' covariance. Then, with the causes integrated out, the readings'
        precision times the targets, and each signal's block of that precision.
        """
        local, pulled = self.local, inverse @ self.jacobian
        posterior = local.posterior(self.jacobian.swapaxes(1, 2) @ pulled)
        fitted = posterior @ local.collected((targets_db[:, None] @ pulled)[None, :, 0])[:, 0]
        surprise = (inverse @ (targets_db - self.effect_db(fitted))[:, :, None])[:, :, 0]
        # An empty slot has no slope, so any cause may stand in it.
        numbers = local.numbers.clip(max=len(fitted) - 1)
        blocks = posterior[numbers[:, :, None], numbers[:, None]]
        return posterior, surprise, inverse - pulled @ blocks @ pulled.swapaxes(1, 2)
