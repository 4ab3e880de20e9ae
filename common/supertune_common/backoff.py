"""Waits between attempts."""

import random
from collections.abc import Iterator


def backoff_s(first_s: float, longest_s: float) -> Iterator[float]:
    """Doubling waits, with jitter so that agents which lost a device together return apart."""
    wait_s = first_s
    while True:
        yield wait_s * random.uniform(0.5, 1.0)
        wait_s = min(wait_s * 2, longest_s)
