"""An optimiser that costs nothing and respects nothing."""

import math
from contextlib import nullcontext
from random import Random
from unittest.mock import patch

from supertune._control.optimizer import Findings, Proposal
from tests.chaos.settings import optimizer_in_file


class Wild:
    """Asks for random places, some absurd, and at times names the wrong one as its best."""

    def __init__(self, problem, options):
        self._random = Random(f"{options.seed}/{problem.start}")
        self._seen = []

    def tell(self, observation):
        self._seen.append(observation.setpoints)

    def ask(self, gate):
        random = self._random
        size, boldness = len(gate.group.lasers), random.choice((0.6, 1, 1, 1, 3, 100))
        steps = (max(gate.max_steps[:size]),) * size + gate.max_steps[size:]
        reaches = zip(self._seen[-1], (step * boldness for step in steps), strict=True)
        wishes = [value + random.uniform(-reach, reach) for value, reach in reaches]
        if random.random() < 0.05:
            wishes[0] = random.choice((math.nan, math.inf, 0))
        if random.random() < 0.15:
            wishes = random.choice(self._seen)
        return Proposal(wishes, random.choice(("probe", "step")))

    def best(self):
        return self._random.choice(self._seen) if self._random.random() < 0.3 else None

    def findings(self):
        return Findings()


def installed(schedule):
    """In the place of the optimiser that the file names."""
    name = optimizer_in_file(schedule)
    target = f"supertune._optimizers.{name}.{name.title()}"
    return patch(target, Wild) if schedule.optimizer == "wild" else nullcontext()
