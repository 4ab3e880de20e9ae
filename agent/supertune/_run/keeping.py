"""What is kept of a run that has ended, and of a read between runs."""

import math
from dataclasses import replace

from supertune._control.confirmed import confirmed_at
from supertune._control.destination import Destination
from supertune._control.rules import Rules
from supertune._model.group import Group, Setpoints
from supertune._model.parts import renumbered
from supertune._model.reasons import Reason
from supertune._model.result import Outcome, Result
from supertune._model.state import GroupState, kept_of_part
from supertune._run.power_effect import effect_after
from supertune._run.powers import Powers
from supertune._run.run import Run


def to_keep(state: GroupState, whole: Group, result: Result, run: Run) -> dict[str, object]:
    """The end of a run becomes the confirmed configuration, unless the lasers are stranded."""
    changes: dict[str, object] = {"memory": result.memory or state.memory}
    part = run.mover.gate.group
    if not result.stranded:
        lasers = confirmed_at(state, whole, renumbered(run.mover.at, part, whole))
        changes |= {"lasers": lasers, "unfinished_run": None}
    if not result.stranded and (ties := run.machine.measured_ties()):
        changes["ties"] = ties
    # A recovery returns to the confirmed level, unless it completes a forced rollback.
    is_recovery = run.recorder.summary.kind == "recovery"
    if result.outcome is not Outcome.ABORTED and (not is_recovery or run.mover.began):
        level_db = [math.nan if snr is None else snr for snr in result.after.snr_db]
        is_whole = not any(map(math.isnan, level_db))
        changes |= {
            "level_db": tuple(level_db) if is_whole else None,
            "level_metrics": run.meter.metrics,
        }
    if part.powers and run.recorder.summary.kind == "optimize":
        finding, way = run.machine.power_finding, (run.mover.home, run.mover.at)
        now = run.recorder.now()
        changes["power_effect"] = effect_after(state, finding, result, part, way, now)
        if finding.levelled:
            # The line may have misled the optimiser, and may have yet to level the way back.
            changes |= {"level_db": None, "memory": state.memory}
    return kept_of_part(changes, state, whole, part) if part.labels else changes


def as_found(state: GroupState, group: Group, at: Setpoints) -> dict[str, object]:
    """What changes at a read between runs. The levels outlast turning power on or off."""
    found = state.model_copy(update={"lasers": confirmed_at(state, group, at)})
    if found.lasers == state.lasers:
        return {}
    stays = [*found.frequencies.items()] == [*state.frequencies.items()] and all(
        one is None or one.confirmed == at[k] for k, one in enumerate(state.of(group))
    )
    return {"lasers": found.lasers, "level_db": state.level_db if stays else None}


def with_notes(
    result: Result, rules: Rules, powers: Powers, at: Setpoints, destination: Destination | None
) -> Result:
    """With a word on each setting that a search or a rollback left alone."""
    notes = [*rules.left_alone(), *powers.notes()]
    if destination and result.outcome is Outcome.RESTORED:
        notes += destination.notes(rules.group, at)
    elif not destination and rules.group.powers and not rules.moves_powers:
        notes.append("The power of each laser was left alone, as `subgradient` does.")
    return replace(result, explanation=" ".join([result.explanation, *notes]))


def unrecorded(result: Result, error: Exception) -> Result:
    """A gain that could not be stored."""
    text = f"{result.explanation} It will be walked back, as it is not on record: {error}."
    return replace(
        result,
        outcome=Outcome.ABORTED,
        reason=Reason.JOURNAL_FAILED,
        explanation=text,
        stranded=True,
    )
