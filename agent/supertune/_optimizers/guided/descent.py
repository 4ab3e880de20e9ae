"""Moves each member of the ensemble to the causes that best explain what it has seen."""

from dataclasses import dataclass

import numpy as np

from supertune._optimizers.guided.curves import Curves
from supertune._optimizers.guided.linearised import LocalCauses
from supertune._optimizers.guided.sparse import Floats

# The members are taken in batches whose arrays have about this many numbers, to stay in the cache.
_BATCH_NUMBERS = 250_000
# A step that lowers the cost by less than 1 for this many signals, or for fewer, was the last.
_SIGNALS_A_UNIT = 12


@dataclass(frozen=True)
class Descent:
    local: LocalCauses
    # [lever, reading], and [signal, reading, reading] to make the residuals independent.
    shifts: Floats
    whiten: Floats

    def curves(self, causes: Floats) -> Curves:
        model = self.local.prior.causes
        return Curves(model.geometry, model.parameters(causes), self.shifts)

    def cost(
        self, causes: Floats, seen_db: Floats, anchors: Floats
    ) -> tuple[Floats, Floats, Curves]:
        """With the whitened residuals [member, signal, reading], and the curves."""
        curves = self.curves(causes)
        residuals = ((seen_db - curves.snr_db).swapaxes(0, 1) @ self.whiten).swapaxes(0, 1)
        strain = self.local.prior.sigmas(causes - anchors)
        return (residuals**2).sum(axis=(1, 2)) + (strain**2).sum(axis=1), residuals, curves

    def run(self, causes: Floats, seen_db: Floats, anchors: Floats, iterations: int) -> Floats:
        numbers = self.local.numbers
        each = numbers.size * max(numbers.shape[1], self.shifts.shape[1])
        count = min(-(-len(causes) * each // _BATCH_NUMBERS), len(causes))
        batches = np.array_split(np.arange(len(causes)), count)
        return np.vstack(
            [self._descend(causes[k], seen_db[k], anchors[k], iterations) for k in batches]
        )

    def _descend(self, causes: Floats, seen_db: Floats, anchors: Floats, iterations: int) -> Floats:
        """Gauss-Newton on several members at once, shortening each step that does not help."""
        cost, residuals, curves = self.cost(causes, seen_db, anchors)
        damping, least_gain = np.ones(len(causes)), max(1, len(self.whiten) / _SIGNALS_A_UNIT)
        for _ in range(iterations):
            whitened = self.local.jacobian(curves.jacobian()) @ self.whiten
            step = self.local.step(whitened, residuals, anchors - causes, damping)
            share = np.minimum(1, 2 / (np.abs(step).max(axis=1) + 1e-9))
            for attempt in range(4):
                trial = causes + share[:, None] * step
                trial_cost, residuals, curves = self.cost(trial, seen_db, anchors)
                worse = trial_cost > cost + 0.5
                if not worse.any():
                    break
                share[worse] *= 0.35 if attempt < 2 else 0
            damping = np.where(share < 0.5, damping * 5, np.maximum(damping / 3, 1))
            gained, cost, causes = cost - trial_cost, trial_cost, trial
            if np.count_nonzero((gained > least_gain) | (share == 0)) < len(causes) / 5:
                break
        return causes
