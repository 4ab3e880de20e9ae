"""Wander for a bench's readings."""

import math

import numpy as np


def wandering(seed, own_db=0.2, common_db=0.2, memory=20):
    """A `tamper`. Each part has this standard deviation, and falls to 1/e in `memory` readings."""
    random, kept, state = np.random.default_rng([seed, 16, 1]), math.exp(-1 / memory), None

    def tamper(_, snr_db):
        nonlocal state
        fresh = random.standard_normal(len(snr_db) + 1)
        state = fresh if state is None else kept * state + math.sqrt(1 - kept**2) * fresh
        return snr_db + own_db * state[1:] + common_db * state[0]

    return tamper
