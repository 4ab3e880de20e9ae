"""What the templates show, where it takes some working out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from supertune._daemon.status import SuperchannelStatus
from supertune._http.page.wording import badge
from supertune._model.group import Group
from supertune._model.records import RunRecord, RunSummary
from supertune._model.result import Snapshot
from supertune._model.signal_sets import SignalSet, known
from supertune_common.port import Port


@dataclass(frozen=True)
class Ends:
    """Where a run began, and where it ended or was last measured."""

    before: Snapshot
    after: Snapshot
    # False where `after` is not known to be where the lasers were left.
    is_final: bool

    @classmethod
    def of(cls, run: RunRecord) -> Self | None:
        if run.result:
            before, after = run.result.before, run.result.after
        elif run.trace:
            before, after = run.trace[0], run.trace[-1]
        else:
            return None
        if not len(before.frequencies_mhz) == len(after.frequencies_mhz) == run.group.scored:
            return None
        return cls(_valid(before), _valid(after), bool(run.result and not run.result.stranded))


def outcome_of(run: RunSummary) -> str:
    """A trial always ends unchanged, so its verdict says more."""
    if run.kind == "commission" and run.outcome == "unchanged" and run.reason:
        return run.reason
    return run.outcome or "unfinished"


def ending_of(run: RunRecord) -> str:
    """Its outcome, unless something more pressing is true."""
    return "stranded" if run.result and run.result.stranded else outcome_of(run)


def difference(value: float | None, reference: float | None) -> float | None:
    return None if value is None or reference is None else value - reference


def gain_db(signals: SignalSet, ends: Ends) -> float | None:
    return difference(*(signals.objective_db(end.snr_db) for end in (ends.after, ends.before)))


def least_margin_db(signals: SignalSet, rows: Sequence[Snapshot]) -> float | None:
    """The closest that any valid reading came to its floor."""
    return min((margin for row in rows for margin in signals.margins_db(row.snr_db)), default=None)


def laser_label(group: Group, device: str, channel: str) -> str | None:
    """Of a scored signal's laser. A far end that only follows has none."""
    lasers = enumerate(group.lasers[: group.scored])
    return next(
        (group.label(i) for i, laser in lasers if laser.port == Port(device, channel)), None
    )


def largest_step_mhz(run: RunRecord) -> int | None:
    steps_mhz = (
        abs(mhz - edit.before_mhz.get(channel, mhz))
        for edit in run.writes
        for channel, mhz in edit.after_mhz.items()
    )
    return max(steps_mhz, default=None)


def is_below_floor(status: SuperchannelStatus) -> bool:
    return status.margin_db is not None and status.margin_db < 0


def needs_attention(status: SuperchannelStatus) -> bool:
    is_trouble = badge(status.state).tone in ("warn", "bad") and status.state != "paused"
    return is_trouble or is_below_floor(status)


def _valid(snapshot: Snapshot) -> Snapshot:
    snr_db = [snr if known([snr]) else None for snr in snapshot.snr_db]
    return Snapshot(snapshot.frequencies_mhz, snr_db)
