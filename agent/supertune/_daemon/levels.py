"""What the receivers say between runs, and whether it calls for one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Levels:
    """The median of each receiver's newest samples, which one wild sample cannot move."""

    snr_db: tuple[float | None, ...]
    outage: Finding | None
    # Every receiver has enough samples from after the last run or alarm.
    is_steady: bool
    newest_at: float | None


def read_levels(
    receivers: Receivers, now: float, listening_since: float, trusted_from: float
) -> Levels:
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
    return Levels(tuple(values), outage, is_steady, newest_at if newest_at > -math.inf else None)


class LevelWatch:
    """Finds `drop` and `below`, once they have lasted."""

    def __init__(
        self, group: Group, triggers: Triggers, sustain_s: float, stored: LineState | None = None
    ) -> None:
        self.reference = Reference(group, triggers.drop_db or _USUAL_DROP_DB, sustain_s, stored)
        self._group, self._triggers, self._sustain_s = group, triggers, sustain_s
        self._since: float | None = None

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
        drop_db, below_db = self._triggers.drop_db, self._triggers.below_db
        reach_db = reference.wander.reach_db
        if not reference.level_db:
            return
        most = reach_db.index(max(reach_db))
        if drop_db is not None and reach_db[most] > drop_db:
            yield (
                f"`drop: {drop_db:g} dB` lies inside the wander of subchannel {label(most)}, "
                f"{reach_db[most]:.2f} dB; there it takes a fall of "
                f"{reference.threshold_db(most):.2f} dB for {DIP_S / 3600:g} h to start a run"
            )
        for i, usual_db in enumerate(reference.usual_db):
            if below_db is not None and abs(usual_db - below_db) < reach_db[i]:
                yield (
                    f"`below: {below_db:g} dB` lies inside the wander of subchannel {label(i)}, "
                    f"{reach_db[i]:.2f} dB around {usual_db:.2f} dB; lower it, or expect idle runs"
                )
                return

    def _find(self, now: float, snr_db: Sequence[float]) -> Finding:
        # Once low, only a clear recovery is normal again, so a level on the line cannot flap.
        slack_db = 0.0 if self._since is None else self._triggers.hysteresis_db
        drop_db, below_db = self._triggers.drop_db, self._triggers.below_db
        drops = [level - snr for level, snr in zip(self.reference.level_db, snr_db, strict=True)]
        limits_db = self.reference.thresholds_db(now)
        excess = [db - limit_db for db, limit_db in zip(drops, limits_db, strict=True)]
        most, worst, label = excess.index(max(excess)), snr_db.index(min(snr_db)), self._group.label
        if drop_db is not None and excess[most] >= -min(slack_db, drop_db / 2):
            text = f"subchannel {label(most)} is {drops[most]:.2f} dB under its reference level"
            finding, culprit = Finding(Condition.DROP, text), most
        elif below_db is not None and snr_db[worst] < below_db + slack_db:
            text = f"subchannel {label(worst)} is at {snr_db[worst]:.2f} dB, under {below_db:g} dB"
            finding, culprit = Finding(Condition.BELOW, text), worst
        else:
            self._since = None
            return Finding()
        self._since = now if self._since is None else self._since
        if now - self._since < self._sustain_s:
            return Finding()
        # Each direction has a fibre of its own.
        signals = next(ones for ones in self._group.directions.values() if culprit in ones)
        return _line_fault([drops[i] for i in signals], finding) or finding


def _line_fault(drops_db: list[float], otherwise: Finding) -> Finding | None:
    least, most = min(drops_db), max(drops_db)
    if len(drops_db) < 2 or least < max(_ALIKE_SHARE * most, 0.25):
        return None
    text = (
        f"every subchannel fell by {least:.1f} to {most:.1f} dB, "
        "which is likely a line fault and not laser drift"
    )
    # Two lasers that drift towards each other fall alike too, so there it takes a run to tell.
    return Finding(otherwise.condition if len(drops_db) == 2 else Condition.LINE_FAULT, text)
