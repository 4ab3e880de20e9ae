"""An optimiser that costs nothing and respects nothing."""

import math
from contextlib import nullcontext
from random import Random
from unittest.mock import patch

from supertune._control.optimizer import Findings, Proposal
from supertune._optimizers import subgradient


class Wild:
    """Asks for random places, some absurd, and at times names the wrong one as its best."""

    def __init__(self, problem, options):
        self._random = Random(f"{options.seed}/{problem.start}")
        self._seen = []

    def tell(self, observation):
        self._seen.append(observation.setpoints)

    def ask(self, gate):
        random = self._random
        reach_mhz = max(gate.max_steps) * random.choice((0.6, 1, 1, 1, 3, 100))
        wishes = [mhz + random.uniform(-reach_mhz, reach_mhz) for mhz in self._seen[-1]]
        if random.random() < 0.05:
            wishes[0] = random.choice((math.nan, math.inf, 0))
        if random.random() < 0.15:
            wishes = random.choice(self._seen)
        return Proposal(wishes, random.choice(("probe", "step")))

    def best(self):
        return self._random.choice(self._seen) if self._random.random() < 0.3 else None

    def findings(self):
        return Findings()


def installed(optimizer):
    """A file cannot name it, so it stands in for `subgradient`."""
    return patch.object(subgradient, "Subgradient", Wild) if optimizer == "wild" else nullcontext()
