"""Watches the count of uncorrectable blocks, which remembers a hit between two SNR samples."""

import math
from itertools import pairwise
from statistics import median

from supertune._model.reasons import Cause, Reason
from supertune._run.averaging import MIN_SAMPLES
from supertune._run.receivers import SampleBuffer
from supertune_common.quality import Metric
from supertune_drivers import Sample

# A device may report the count less often than the SNR. It may miss this many of its turns.
_MOST_MISSED = 3


class BlockGuard:
    """That of one receiver, from the end of a run's baseline."""

    def __init__(self, member: SampleBuffer, metric: Metric, baseline_from: float) -> None:
        self._member, self._metric, self._began_at = member, metric, baseline_from
        counts = self._counts(-math.inf)
        gaps_s = [later.taken_at - one.taken_at for one, later in pairwise(counts)]
        self._cadence_s = median(gaps_s) if gaps_s else 0.0
        self._last = counts[-1] if counts else None
        if self._is_overdue():
            self._last = None
        # A link that loses blocks before any move may still be rescued.
        self._was_counting = _lost(self._counts(baseline_from)) > 0
        self._is_late = self._is_lost = False

    @property
    def name(self) -> str:
        return self._member.name

    @property
    def patience_s(self) -> float:
        """How far the count may fall behind the receiver's other samples."""
        return max(self._member.silence_s, _MOST_MISSED * self._cadence_s)

    @property
    def extra_wait_s(self) -> float:
        """What a count that comes less often than the SNR can add to a measurement."""
        return self.patience_s - self._member.silence_s

    @property
    def gap(self) -> str | None:
        """Why it could not watch the whole run, if it could not."""
        if self._was_counting:
            return "blocks were being lost before the first move"
        if self._is_late:
            return "the count began only during the run"
        return None if self._last else "no count was reported"

    def has_seen(self, moment: float) -> bool:
        """Whether it knows the count as of this moment, or has none to wait for."""
        if self._last is None or self._was_counting or self._is_lost:
            return True
        return self._last.taken_at >= moment

    def hit(self) -> Cause | None:
        """The blocks that were lost since the last look."""
        counts = self._counts(self._last.taken_at if self._last else self._began_at)
        # While the newest sample is invalid the link may be dark, which is the better reason.
        is_lit = all(sample.valid for sample in self._member.since(self._metric, -math.inf)[-1:])
        if self._was_counting or not counts or not is_lit:
            return None
        if self._last is None:
            self._last, self._is_late = counts[0], True
        lost = _lost([self._last, *counts])
        self._last = counts[-1]
        text = f"{self.name} counted {lost:.0f} uncorrectable blocks"
        return Cause(Reason.UNCORRECTABLE_BLOCKS, text) if lost > 0 else None

    def loss(self) -> Cause | None:
        """Says once that the count has stopped coming, so that the way back is still measured."""
        if self._is_lost or self._was_counting or not self._is_overdue():
            return None
        self._is_lost = True
        return Cause(
            Reason.SILENT,
            f"{self.name} gave no count of uncorrectable blocks for {self.patience_s:g} s, "
            "so lost traffic could go unseen",
        )

    def _is_overdue(self) -> bool:
        """By the receiver's other samples: one that is silent altogether is the meter's to find."""
        if self._last is None:
            return False
        counted_at = max(count.taken_at for count in (self._last, *self._counts(-math.inf)))
        later = [s.taken_at for s in self._member.since(self._metric, counted_at) if s.valid]
        return len(later) >= MIN_SAMPLES and later[-1] - counted_at > self.patience_s

    def _counts(self, moment: float) -> list[Sample]:
        return [s for s in self._member.since(Metric.UNCORRECTABLE_BLOCKS, moment) if s.valid]


def _lost(counts: list[Sample]) -> float:
    """A count that fell was reset, and all that it shows was lost since."""
    values = (count.value for count in counts)
    return sum(later - value if later >= value else later for value, later in pairwise(values))


def gaps_text(guards: list[BlockGuard]) -> str:
    """Sentences that name the receivers whose lost traffic would not have been seen."""
    names: dict[str, list[str]] = {}
    for guard in guards:
        if guard.gap:
            names.setdefault(guard.gap, []).append(guard.name)
    sentences = []
    for gap, ones in names.items():
        where = "any receiver" if len(ones) == len(guards) > 1 else ", ".join(ones)
        sentences.append(f"Uncorrectable blocks were not watched at {where}: {gap}.")
    return " ".join(sentences)
