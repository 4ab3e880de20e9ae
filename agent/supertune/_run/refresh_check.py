"""Keeps a run from taking an old value, sent again under a new timestamp, for a measurement."""

import math
from collections import Counter
from collections.abc import Sequence

from supertune._model.reasons import Cause, Reason
from supertune._run.changes import PATIENCE_PERIODS, SampleChanges, slow_refresh_s
from supertune._run.receivers import Receivers, SampleBuffer
from supertune_common.quality import Metric

# A rounded value may well miss one small move.
_MOST_UNANSWERED = 1
# A device that has shown this many moves within `settle` is quiet, and not slow.
_PROMPT_ANSWERS = 2
# A noisy value may well come twice. Its repeats count if it changes within this many periods.
_CHANCE_PERIODS = 2
# Too many for chance, even where the noise is only half of the last digit.
_FROZEN_REPEATS = 19


class RefreshCheck:
    """For one run. A noisy receiver has to change in each measurement, and a steady device with
    each move.
    """

    def __init__(self, receivers: Receivers, window_s: float) -> None:
        self._receivers, self._window_s = receivers, window_s
        self._prompt: Counter[str] = Counter()
        self._unanswered = 0
        self._moved_at: float | None = None
        self._settled = 0.0
        # In this measurement, by device: its slow refresh, and when it first changed.
        self.slow_s: dict[str, float] = {}
        self._answered_at: dict[str, float] = {}
        self._waived: set[str] = set()
        # By receiver: which were noisy before any move, and from when each counts once it changed.
        self._noisy: set[int] = set()
        self._has_moved = False
        self._noisy_from: dict[int, float] = {}
        # Each device's last change as of the last look. A move may show before its write returns.
        self._changed_at = _last_changes(receivers.changes_by_device(receivers.metrics()))

    def begin(self, metrics: Sequence[Metric], moved_at: float | None, settled: float) -> None:
        self._moved_at, self._settled = moved_at, settled
        self._answered_at, self._waived, self._noisy_from = {}, set(), {}
        self._has_moved |= moved_at is not None
        devices = self._receivers.changes_by_device(metrics)
        self.slow_s = {name: slow_refresh_s(changes) for name, changes in devices.items()}
        if moved_at is not None:
            for changes in devices.values():
                for one in changes:
                    one.note_move()

    def look(
        self, metrics: Sequence[Metric], now: float, dark: set[int]
    ) -> tuple[list[float], Cause | None]:
        """From when each receiver's samples count, and why the run must end, if it must.

        The `dark` ones are not waited for.
        """
        members, fault = self._receivers.members, None
        devices = self._receivers.changes_by_device(metrics)
        self._note_answers(devices)
        awaited = [
            m for i, m in enumerate(members) if i not in dark and self._is_awaited(m, devices)
        ]
        if awaited and all(now >= self._deadline(member) for member in awaited):
            self._unanswered += 1
            self._waived = {member.feed.name for member in awaited}
            fine = [m for m in awaited if any(one.is_fine for one in devices[m.feed.name])]
            if fine or self._unanswered > _MOST_UNANSWERED:
                fault = _stale((fine or awaited)[0], now - (self._moved_at or 0.0))
            awaited = []
        unready = {member.feed.name for member in awaited}
        moments = [math.inf if m.feed.name in unready else self._from(m) for m in members]
        frozen = self._await_noise(metrics, moments, dark)
        return moments, fault or frozen

    def _await_noise(
        self, metrics: Sequence[Metric], moments: list[float], dark: set[int]
    ) -> Cause | None:
        """Puts off the moment of each noisy receiver that stands still, as a frozen one does."""
        members = self._receivers.members
        changes = [member.changes(metric) for member, metric in zip(members, metrics, strict=True)]
        # Moves change a value that has no noise, too.
        if not self._has_moved:
            self._noisy = {i for i, one in enumerate(changes) if one.is_noisy}
        for i in sorted(i for i in self._noisy - dark if changes[i].is_noisy):
            member, new_at = members[i], changes[i].newest_value_at
            if changes[i].repeats >= _FROZEN_REPEATS:
                text = f"{member.name} has frozen: it gave one value {changes[i].repeats + 1} times"
                return Cause(Reason.SILENT, text)
            if new_at >= self._settled:
                is_late = new_at > self._settled + _CHANCE_PERIODS * member.period_s
                self._noisy_from.setdefault(i, new_at if is_late else self._settled)
            moments[i] = max(moments[i], self._noisy_from.get(i, math.inf))
        return None

    def _note_answers(self, devices: dict[str, list[SampleChanges]]) -> None:
        before, self._changed_at = self._changed_at, _last_changes(devices)
        for name, changed_at in self._changed_at.items():
            if self._moved_at is None or changed_at == before[name] or name in self._answered_at:
                continue
            self._answered_at[name] = changed_at
            self._prompt[name] += self._is_prompt(name)

    def _is_prompt(self, name: str) -> bool:
        period_s = max(m.period_s for m in self._receivers.members if m.feed.name == name)
        return self._answered_at.get(name, math.inf) <= self._settled + period_s

    def _is_awaited(self, member: SampleBuffer, devices: dict[str, list[SampleChanges]]) -> bool:
        name = member.feed.name
        lively = {other for other, ones in devices.items() if any(one.is_lively for one in ones)}
        if self._moved_at is None or name in {*lively, *self._answered_at, *self._waived}:
            return False
        if self._prompt[name] >= _PROMPT_ANSWERS:
            return False
        if any(one.is_fine for one in devices[name]):
            # Only on a link without noise may it stand still while a move shows elsewhere.
            return bool(lively) or not any(map(self._is_prompt, self._answered_at))
        is_period_known = member.is_refresh_declared or self.slow_s[name]
        return not (is_period_known or lively or self._answered_at)

    def _from(self, member: SampleBuffer) -> float:
        name = member.feed.name
        if self.slow_s[name]:
            return self._settled + self.slow_s[name] + member.period_s
        return max(self._settled, self._answered_at.get(name, -math.inf))

    def _deadline(self, member: SampleBuffer) -> float:
        return self._from(member) + self._window_s + PATIENCE_PERIODS * member.period_s


def _last_changes(devices: dict[str, list[SampleChanges]]) -> dict[str, float]:
    return {name: max(one.changed_at for one in ones) for name, ones in devices.items()}


def _stale(member: SampleBuffer, waited_s: float) -> Cause:
    return Cause(
        Reason.SILENT,
        f"{member.name} gave no new value in the {round(waited_s, 1):g} s after a move; if "
        f"{member.feed.name} measures less often than it reports, set its `refresh_interval`",
    )
