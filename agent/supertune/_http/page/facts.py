"""What the templates show, where it takes some working out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from supertune._daemon.status import SuperchannelStatus
from supertune._http.page.margins import Margins
from supertune._http.page.wording import badge, count, decibels
from supertune._model.group import PER_DB, Group
from supertune._model.records import RunRecord, RunSummary
from supertune._model.result import Snapshot
from supertune._model.signal_sets import SignalSet, known, objective_name

# A smaller fall is lost in the noise of a receiver, and needs no explaining.
_NOTICED_DB = 0.05
_MOST_NAMED = 6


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


def gain_of(
    run: RunRecord, signals: SignalSet, ends: Ends | None
) -> tuple[float | None, float | None]:
    """With its uncertainty, as the run claims it. The bare readings also hold the line's wander."""
    if result := run.result:
        own = (one for one in result.directions if one.direction == signals.direction)
        if claim := result if signals.is_whole else next(own, None):
            return claim.gain_db, claim.gain_uncertainty_db
    if ends is None:
        return None, None
    new_db, old_db = (signals.objective_db(end.snr_db) for end in (ends.after, ends.before))
    return difference(new_db, old_db), None


def why_some_fell(run: RunRecord, signals: SignalSet, ends: Ends) -> str:
    """What the others gave for a gain. Empty unless a search improved."""
    margins = Margins(signals)
    old_db, new_db = (known(margins.values_db(end.snr_db)) for end in (ends.before, ends.after))
    is_whole = len(old_db) == len(new_db) == len(signals.signals)
    if not is_whole or run.kind != "optimize" or ending_of(run) != "improved":
        return ""
    fell = [n for n, old in enumerate(old_db) if old - new_db[n] >= _NOTICED_DB]
    if not fell:
        return "No subchannel fell noticeably." if len(old_db) > 1 else ""
    who = run.group.subchannels([signals.signals[n] for n in fell])
    who = who if len(fell) <= _MOST_NAMED else count(len(fell), "subchannel")
    most_db, left_db = max(old_db[n] - new_db[n] for n in fell), min(new_db[n] for n in fell)
    several = len(fell) > 1
    shared = "spectrum and launch power" if ends.before.powers_dbm else "spectrum"
    why = (
        "The worst is the first to lose traffic, so the run gives it what the best can spare."
        if run.group.objective == "min" and not run.group.is_relative
        else f"The run raises the {objective_name(run.group)}, so some lose where others gain more."
    )
    return (
        f"Neighbours share their filter's {shared}, so more for one leaves less for another. {why} "
        f"Here {who} lost {'at most ' * several}{decibels(most_db)} dB, and still "
        f"{'have' if several else 'has'} {'at least ' * several}{decibels(left_db)} dB of "
        f"{margins.name}."
    )


def live_states(
    group: Group, status: SuperchannelStatus, run: RunRecord | None
) -> dict[str, Snapshot]:
    """Now, and before the last run, if that was of the same lasers."""
    states = {"now": Snapshot(status.frequencies_mhz or [*group.planned_mhz], status.snr_db)}
    if run and (ends := Ends.of(run)) and run.group.scored_ports == group.scored_ports:
        return {"before the last run": ends.before, **states}
    return states


def least_margin_db(signals: SignalSet, rows: Sequence[Snapshot]) -> float | None:
    """The closest that any valid reading came to its floor."""
    return min((margin for row in rows for margin in signals.margins_db(row.snr_db)), default=None)


def laser_labels(group: Group) -> dict[tuple[str, str], str]:
    """By device and channel, of the scored signals. A far end that only follows has none."""
    return {(one.device, one.channel): group.label(i) for i, one in enumerate(group.scored_ports)}


def largest_steps(run: RunRecord) -> str:
    """Of each kind of setting that was written, beside its limit."""
    step_mhz = max((_step(one.before_mhz, one.after_mhz) for one in run.writes), default=0)
    step_db = max((_step(one.before_dbm, one.after_dbm) for one in run.writes), default=0)
    lasers = run.group.lasers
    limit_mhz = max(one.frequency.max_step for one in lasers)
    limit_db = max(one.power.max_step / PER_DB if one.power else 0 for one in lasers)
    steps = ((step_mhz, "MHz", limit_mhz), (round(step_db, 2), "dB", limit_db))
    return ", ".join(
        f"largest {step:g} {unit}; limit {limit:g}" for step, unit, limit in steps if step
    )


def is_below_floor(status: SuperchannelStatus) -> bool:
    return status.margin_db is not None and status.margin_db < 0


def needs_attention(status: SuperchannelStatus) -> bool:
    is_trouble = badge(status.state).tone in ("warn", "bad") and status.state != "paused"
    return is_trouble or is_below_floor(status)


def _step(before: Mapping[str, float], after: Mapping[str, float]) -> float:
    return max((abs(new - before.get(channel, new)) for channel, new in after.items()), default=0)


def _valid(snapshot: Snapshot) -> Snapshot:
    snr_db = [snr if known([snr]) else None for snr in snapshot.snr_db]
    return Snapshot(snapshot.frequencies_mhz, snr_db, powers_dbm=snapshot.powers_dbm)
