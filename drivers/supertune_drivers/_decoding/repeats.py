"""Tells a value that was measured again from one that is only sent again."""

import math
from collections import deque

from supertune_common.quality import Metric, is_fine
from supertune_drivers._contract import Sample

_LONGEST_CADENCE = 12
_FIRST_EVIDENCE = 3
_COARSE_STEPS = (0.1,)
# A series is lively once it has changed this often, and more often than it stood still.
_LIVELY_CHANGES = 8
_LIVELY_SHARE = 0.45
# A series that opens with this many equal values has no noise, however lively a move makes it.
_QUIET_RUN = 4
# A run's baseline may have only three, which chance gives too. They count for about one run.
_BRIEF_QUIET_RUN, _BRIEF_QUIET_CHANGES = 3, 1000
_TOO_UNLIKELY = 1e-4
# Hundredths of a dB repeat by chance all day, and thousands of series give chance many tries.
_TOO_UNLIKELY_IN_HUNDREDTHS = 1e-7
# A device that was seen to refresh at every reading must repeat this often before it is doubted.
_EVIDENCE_AFTER_SINGLE = 24


class RepeatedSample(Sample):
    """The last sample, sent again between two refreshes. It shows only that its receiver lives."""

    __slots__ = ()


class Repeats:
    """Learns from the runs of equal values in one series how its device refreshes them.

    A series that has never varied teaches nothing: its repeats count.
    """

    __slots__ = (
        "_before",
        "_changes",
        "_evidence",
        "_fine",
        "_flickers",
        "_last",
        "_least_step",
        "_opening_run",
        "_run",
        "_runs",
        "_stills",
        "_unlikely",
        "cadence",
    )

    def __init__(self) -> None:
        self._run = 0
        self._runs: deque[int] = deque(maxlen=_FIRST_EVIDENCE)
        self._evidence = _FIRST_EVIDENCE
        self._changes = self._stills = self._flickers = self._opening_run = 0
        self._last = self._before = math.nan
        self._least_step = math.inf
        self._fine = False
        self._unlikely = _TOO_UNLIKELY_IN_HUNDREDTHS
        # Readings per refresh.
        self.cadence = 1

    def changed(self, metric: Metric, value: float) -> None:
        """Note a value that differs from the last."""
        self._fine = self._fine or is_fine(metric, value, _COARSE_STEPS)
        if abs(math.remainder(value, 0.01)) > 1e-5 or metric is Metric.BER:
            self._unlikely = _TOO_UNLIKELY
        if (step := abs(value - self._last)) < self._least_step:
            self._least_step = step
        if self._run == 1 or (self._run and not self.frozen):
            self._changes += 1
            self._stills += self._run - 1
            # A steady value on the edge between two rounded ones flickers, but is not lively.
            self._flickers += value == self._before and step < 1.5 * self._least_step
        self._before, self._last = self._last, value
        # The first run was joined part of the way through.
        if self._changes > 1:
            if self._run == 1 and self._evidence < _EVIDENCE_AFTER_SINGLE:
                self._demand(_EVIDENCE_AFTER_SINGLE)
            self._runs.append(self._run)
            self.cadence = self._find_cadence() if self._run > 1 else 1
        self._run = 1

    def repeated(self) -> bool:
        """Note a value that equals the last, and say whether it counts as a new measurement."""
        self._run += 1
        if not self._changes:
            self._opening_run = self._run
        if self.cadence > 1 and self._run > 2 * self.cadence + 1:
            # So this is a quiet link that changes when lasers move. Ask for more next time.
            self._demand(min(2 * self._evidence, 96))
            self._runs.clear()
            self.cadence = 1
        # One reading of grace, since the two periods are seldom an exact multiple.
        return not self.frozen and (self.cadence == 1 or self._run > self.cadence + 1)

    @property
    def frozen(self) -> bool:
        """Whether a lively series has stood still for longer than chance explains."""
        if self._run < 2 or not self._fine or self._changes < _LIVELY_CHANGES:
            return False
        is_young = self._changes < _BRIEF_QUIET_CHANGES
        if self._opening_run >= (_BRIEF_QUIET_RUN if is_young else _QUIET_RUN):
            return False
        share = (self._stills + self._flickers + 1) / (self._stills + self._changes + 2)
        return share < _LIVELY_SHARE and share ** (self._run - 1) < self._unlikely

    def _demand(self, runs: int) -> None:
        if runs != self._evidence:
            self._evidence, self._runs = runs, deque(maxlen=runs)

    def _find_cadence(self) -> int:
        if not self._fine or len(self._runs) < self._evidence:
            return 1
        shortest = min(self._runs)
        regular = all(run <= shortest + 1 or run == 2 * shortest for run in self._runs)
        return shortest if regular and shortest <= _LONGEST_CADENCE else 1
