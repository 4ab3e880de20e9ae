"""What the changes in one series of samples say about how often it is really measured."""

import math
from collections.abc import Sequence

from supertune_common.quality import Metric, is_fine
from supertune_drivers import Sample

# A measurement waits this many sample periods for a change. Slower refreshes must be learnt.
PATIENCE_PERIODS = 9
_LONGEST_REFRESH_S = 3700.0
_JITTER_PERIODS = 1.5
_COARSE_STEPS = (0.05, 0.0625)
# More than a flicker of the last digit: in dB, or as a share of a BER.
_NOISE_STEP = 0.015
# A series that opens with three equal values has no noise, until this many steps say otherwise.
_QUIET_OPENING_STEPS = 1000


class SampleChanges:
    """Takes the valid samples of one metric of one receiver."""

    __slots__ = (
        "_gap_from",
        "_gaps_s",
        "_noise_lead",
        "_period_s",
        "_value",
        "changed_at",
        "is_fine",
        "is_lively",
        "newest_value_at",
        "repeats",
    )

    def __init__(self, period_s: float) -> None:
        # When the value last changed. The first stands still once the series is lively.
        self.changed_at = self.newest_value_at = -math.inf
        # How often the value has come again since.
        self.repeats = 0
        # Two samples in a row have been new values, so every sample is a measurement.
        self.is_lively = False
        # It has so many digits that noise alone would change it.
        self.is_fine = False
        self._period_s = period_s
        self._value: float | None = None
        # Twice the steps that noise made, less the repeats, up to the last change.
        self._noise_lead = 0
        self._gaps_s: tuple[float, ...] = ()
        self._gap_from: float | None = None

    @property
    def is_noisy(self) -> bool:
        """Whether it changes so readily that it cannot stand still for long by chance."""
        return self.is_fine and self._noise_lead > 0 and self._value != 0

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
        last, self._value = self._value, sample.value
        if sample.value == last:
            self.repeats += 1
            return
        self.is_fine = self.is_fine or is_fine(sample.metric, sample.value, _COARSE_STEPS)
        if last is None:
            return
        is_first = self.newest_value_at == -math.inf
        least = _NOISE_STEP * (last if sample.metric is Metric.BER else 1)
        self._noise_lead += 2 * (abs(sample.value - last) > least)
        self._noise_lead -= _QUIET_OPENING_STEPS if is_first and self.repeats > 1 else self.repeats
        if not self.is_lively:
            self.is_lively = not (is_first or self.repeats)
            if self._gap_from is not None:
                self._gaps_s = (*self._gaps_s[-3:], sample.taken_at - self._gap_from)
            self.changed_at = self._gap_from = sample.taken_at
        self.newest_value_at, self.repeats = sample.taken_at, 0

    def note_move(self) -> None:
        """A quiet link changes with each move, and that beat is the run's own."""
        self._gap_from = None


def slow_refresh_s(device: Sequence[SampleChanges]) -> float:
    """How seldom a device's receivers are seen to refresh, or 0 if nothing says that it is."""
    if any(one.is_lively for one in device):
        return 0.0
    return min(filter(None, (one.slow_refresh_s for one in device)), default=0.0)
