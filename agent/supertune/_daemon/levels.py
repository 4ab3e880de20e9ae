"""What the receivers say between runs, and whether it calls for one."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from statistics import median

from supertune._config.triggers import Triggers
from supertune._daemon.reference import DIP_S, Reference
from supertune._model.group import Group
from supertune._model.state import LineState
from supertune._run.averaging import MIN_SAMPLES
from supertune._run.receivers import Receivers

# Drift hurts some subchannels and spares others. A loss on the line takes from each of them
# at least this share of what it takes from the worst hit.
_ALIKE_SHARE = 0.5
# Without `drop`, the reference still tells a line fault from drift.
_USUAL_DROP_DB = 0.5


class Condition(StrEnum):
    NORMAL = "normal"
    DROP = "drop"
    BELOW = "below"
    LINE_FAULT = "line_fault"
    DARK = "dark"
    SILENT = "silent"


@dataclass(frozen=True)
class Finding:
    condition: Condition = Condition.NORMAL
    text: str = ""
    # The one that calls for a run.
    signal: int | None = None


@dataclass(frozen=True)
class ReceiverLevels:
    """The median of each receiver's newest samples, which one wild sample cannot move."""

    snr_db: tuple[float | None, ...]
    outage: Finding | None
    # Every receiver has enough samples from after the last run or alarm.
    is_steady: bool
    newest_at: float | None


def read_levels(
    receivers: Receivers, now: float, listening_since: float, trusted_from: float
) -> ReceiverLevels:
    values: list[float | None] = []
    outage, is_steady, newest_at = None, True, -math.inf
    for member, metric in zip(receivers.members, receivers.metrics(), strict=True):
        period_s = member.period_s + member.longest_repeated_s
        samples = member.since(metric, now - member.silence_s - MIN_SAMPLES * period_s)
        newest = [(sample, member.snr_db(sample)) for sample in samples[-MIN_SAMPLES - 1 :]]
        good = [(s.taken_at, snr) for s, snr in newest if not math.isnan(snr)][-MIN_SAMPLES:]
        dead = [math.isnan(snr) and not math.isnan(s.value) for s, snr in newest[-2:]]
        heard_at = good[-1][0] if good else listening_since
        if dead == [True, True]:
            outage, good = Finding(Condition.DARK, f"{member.name} is dark"), []
        elif now - heard_at > member.silence_s:
            text = (
                f"{member.name} is silent{f' ({member.feed.error})' if member.feed.error else ''}"
            )
            outage, good = outage or Finding(Condition.SILENT, text), []
        values.append(median(snr for _, snr in good) if good else None)
        is_steady &= len(good) == MIN_SAMPLES and good[0][0] >= trusted_from
        newest_at = max(newest_at, heard_at if good else -math.inf)
    return ReceiverLevels(
        tuple(values), outage, is_steady, newest_at if newest_at > -math.inf else None
    )


class LevelWatch:
    """Finds `drop` and `below`, once they have lasted."""

    def __init__(
        self,
        group: Group,
        triggers: Triggers,
        sustain_s: float,
        stored: LineState | None = None,
        below_db: Sequence[float | None] = (),
    ) -> None:
        """`below_db` is for each scored signal, where they differ."""
        self.reference = Reference(group, triggers.drop_db or _USUAL_DROP_DB, sustain_s, stored)
        self._group, self._triggers, self._sustain_s = group, triggers, sustain_s
        self._below_db = below_db or [triggers.below_db] * group.scored
        self._since: float | None = None
        # The runs that each signal has had since all was well. One that stays low takes turns.
        self._turns: Counter[int] = Counter()

    def note_run(self, signals: Iterable[int]) -> None:
        self._turns.update(signals)

    def forget(self) -> None:
        self._since = None
        self.reference.interrupt()

    def judge(self, now: float, snr_db: Sequence[float], level_db: Sequence[float]) -> Finding:
        """`level_db` is what was confirmed last, and `now` is on a clock that never jumps."""
        self.reference.confirm(tuple(level_db))
        finding = self._find(now, snr_db)
        if finding.condition is Condition.LINE_FAULT:
            self.reference.note_line_fault(snr_db)
        else:
            self.reference.follow(now, snr_db, finding.condition is Condition.DROP)
        return finding

    def warnings(self) -> Iterator[str]:
        """A sentence for each threshold that the link's own wander reaches."""
        reference, label = self.reference, self._group.label
        drop_db, reach_db = self._triggers.drop_db, reference.wander.reach_db
        if not reference.level_db:
            return
        most = reach_db.index(max(reach_db))
        if drop_db is not None and reach_db[most] > drop_db:
            yield (
                f"`drop: {drop_db:g} dB` lies inside the wander of subchannel {label(most)}, "
                f"{reach_db[most]:.2f} dB; there it takes a fall of "
                f"{reference.threshold_db(most):.2f} dB for {DIP_S / 3600:g} h to start a run"
            )
        for i, (usual_db, below_db) in enumerate(
            zip(reference.usual_db, self._below_db, strict=True)
        ):
            if below_db is not None and abs(usual_db - below_db) < reach_db[i]:
                yield (
                    f"`below: {below_db:g} dB` lies inside the wander of subchannel {label(i)}, "
                    f"{reach_db[i]:.2f} dB around {usual_db:.2f} dB; lower it, or expect idle runs"
                )
                return

    def _find(self, now: float, snr_db: Sequence[float]) -> Finding:
        drops = [level - snr for level, snr in zip(self.reference.level_db, snr_db, strict=True)]
        if not (low := self._low(now, snr_db, drops)):
            self._since = None
            self._turns.clear()
            return Finding()
        self._since = now if self._since is None else self._since
        if now - self._since < self._sustain_s:
            return Finding()
        # Each passband has a fibre of its own, and a fault on one must not hide drift on another.
        faults: dict[int, tuple[str, int]] = {}
        for name, signals in sorted(self.reference.passbands, key=lambda one: len(one[1])):
            if text := _line_fault([drops[i] for i in signals], name):
                faults |= dict.fromkeys(signals, (text, len(signals)))
        findings = []
        for finding in low if self._group.is_network else low[:1]:
            text, count = faults.get(finding.signal or 0, (finding.text, 0))
            # Two lasers that drift towards each other fall alike too, so it takes a run to tell.
            is_line = count > 2
            findings.append(
                Finding(Condition.LINE_FAULT, text) if is_line else replace(finding, text=text)
            )
        return min(findings, key=lambda one: (one.signal is None, self._turns[one.signal or 0]))

    def _low(self, now: float, snr_db: Sequence[float], drops: Sequence[float]) -> list[Finding]:
        """Every drop and then everything that is below, each with the worst first."""
        # Once low, only a clear recovery is normal again, so a level on the line cannot flap.
        slack_db = 0.0 if self._since is None else self._triggers.hysteresis_db
        label, found = self._group.label, list[tuple[int, float, Finding]]()
        if (drop_db := self._triggers.drop_db) is not None:
            for i, limit_db in enumerate(self.reference.thresholds_db(now)):
                if drops[i] - limit_db >= -min(slack_db, drop_db / 2):
                    text = f"subchannel {label(i)} is {drops[i]:.2f} dB under its reference level"
                    found.append((0, limit_db - drops[i], Finding(Condition.DROP, text, i)))
        for i, below_db in enumerate(self._below_db):
            if below_db is not None and snr_db[i] < below_db + slack_db:
                text = f"subchannel {label(i)} is at {snr_db[i]:.2f} dB, under {below_db:g} dB"
                found.append((1, snr_db[i] - below_db, Finding(Condition.BELOW, text, i)))
        return [finding for *_, finding in sorted(found, key=lambda one: one[:2])]


def _line_fault(drops_db: list[float], name: str) -> str | None:
    least, most = min(drops_db), max(drops_db)
    if len(drops_db) < 2 or least < max(_ALIKE_SHARE * most, 0.25):
        return None
    return (
        f"every subchannel{f' of {name}' if name else ''} fell by {least:.1f} to {most:.1f} dB, "
        "which is likely a line fault and not laser drift"
    )
