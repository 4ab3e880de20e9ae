"""What the changes in one series of samples say about how often it is really measured."""

import math
from collections import deque
from collections.abc import Sequence

from supertune_common.quality import Metric
from supertune_drivers import Sample

# A measurement waits this many sample periods for a change. Slower refreshes must be learnt.
PATIENCE_PERIODS = 9
_LONGEST_REFRESH_S = 3700.0
_JITTER_PERIODS = 1.5
_COARSE_STEPS = (0.05, 0.0625)


class Changes:
    """Takes the valid samples of one metric of one receiver."""

    def __init__(self, period_s: float) -> None:
        self.changed_at = -math.inf
        # Two samples in a row have been new values, so every sample is a measurement.
        self.is_lively = False
        # It has so many digits that noise alone would change it.
        self.is_fine = False
        self._period_s = period_s
        self._value: float | None = None
        self._was_new = False
        self._gaps_s: deque[float] = deque(maxlen=4)
        self._gap_from: float | None = None

    @property
    def slow_refresh_s(self) -> float | None:
        """The beat on which it changes, if that is far slower than it was declared to be."""
        if len(self._gaps_s) < 2:
            return None
        beat_s, jitter_s = min(self._gaps_s), _JITTER_PERIODS * self._period_s
        is_regular = all(
            abs(math.remainder(gap_s, beat_s)) <= jitter_s * round(gap_s / beat_s)
            for gap_s in self._gaps_s
        )
        is_slow = PATIENCE_PERIODS * self._period_s < beat_s <= _LONGEST_REFRESH_S
        return beat_s if is_regular and is_slow else None

    def add(self, sample: Sample) -> None:
        if self.is_lively:
            return
        is_new = self._value is not None and sample.value != self._value
        self.is_fine = self.is_fine or _is_fine(sample)
        self.is_lively = is_new and self._was_new
        self._value, self._was_new = sample.value, is_new
        if is_new:
            if self._gap_from is not None:
                self._gaps_s.append(sample.taken_at - self._gap_from)
            self.changed_at = self._gap_from = sample.taken_at

    def note_move(self) -> None:
        """A quiet link changes with each move, and that beat is the run's own."""
        self._gap_from = None


def slow_refresh_s(device: Sequence[Changes]) -> float:
    """How seldom a device's receivers are seen to refresh, or 0 if nothing says that it is."""
    if any(one.is_lively for one in device):
        return 0.0
    return min(filter(None, (one.slow_refresh_s for one in device)), default=0.0)


def _is_fine(sample: Sample) -> bool:
    if sample.metric is Metric.BER:
        return sample.value != float(f"{sample.value:.1e}")
    return all(abs(math.remainder(sample.value, step)) > 1e-5 for step in _COARSE_STEPS)
