"""What a group's state remembers of whether changes of launch power last on its line."""

from supertune._control.levelling import PowerDuties, PowerFinding, expected_gains_db
from supertune._control.rules import Rules
from supertune._model.group import Group, Setpoints
from supertune._model.result import Outcome, Result
from supertune._model.state import GroupState, PowerEffect, PowerGain

# The trigger of a run that takes back powers whose gain has faded.
LEVELLED = "levelled"
# A finding holds this long, either way, and then a run tests the line again.
_FINDING_S = 7 * 86400.0
# After this long, drift is a likelier cause of a fading gain than a line system.
_WATCH_S = 6 * 3600.0
# Taken for a line that no run could test.
_USUAL_SLOPE = 0.5
_LEAST_GAIN_DB = 0.1


def why_levelled(state: GroupState, now: float) -> str | None:
    """Why no search moves a power, if none does."""
    effect = state.power_effect
    if not (effect.levelled and _is_current(effect, now)):
        return None
    return f"{effect.levelled}; it is tried again after a week, or after `supertune resume`"


def search_rules(rules: Rules, state: GroupState, now: float) -> Rules:
    """A way back and a rollback still move powers on a line that levels them."""
    why = why_levelled(state, now)
    return rules.without_power(why) if why else rules


def watched_gain(
    state: GroupState, group: Group, at: Setpoints | None, now: float
) -> PowerGain | None:
    """The last gain from power, while it is recent and nothing has moved since."""
    gain = state.power_effect.gain
    if not gain or gain.setpoints != at or not 0 <= now - gain.since <= _WATCH_S:
        return None
    is_free = any(not group.settings[k].is_left_alone for k in group.powers.values())
    return gain if is_free and len(gain.level_db) == group.scored else None


def duties(state: GroupState, group: Group, at: Setpoints, trigger: str, now: float) -> PowerDuties:
    gain = None if group.labels else watched_gain(state, group, at, now)
    return PowerDuties(not _is_current(state.power_effect, now), gain, trigger == LEVELLED)


def effect_after(
    state: GroupState,
    finding: PowerFinding,
    result: Result,
    group: Group,
    way: tuple[Setpoints, Setpoints],
    now: float,
) -> PowerEffect:
    """After a search that went this way, from its start to its end."""
    effect = state.power_effect
    if finding.levelled or finding.slope is not None:
        effect = PowerEffect(found_at=now, slope=finding.slope, levelled=finding.levelled)
    level_db = tuple(snr for snr in result.after.snr_db if snr is not None)
    if result.outcome is not Outcome.IMPROVED or group.labels or len(level_db) < group.scored:
        return effect
    gains_db = expected_gains_db(group, *way, effect.slope or _USUAL_SLOPE)
    gain = PowerGain(
        since=now,
        setpoints=way[1],
        level_db=level_db,
        gains_db=tuple(gains_db),
        noise_db=result.gain_uncertainty_db or 0.0,
    )
    is_telling = max(gains_db) - min(gains_db) > _LEAST_GAIN_DB
    return effect.model_copy(update={"gain": gain if is_telling else None})


def _is_current(effect: PowerEffect, now: float) -> bool:
    return effect.found_at is not None and abs(now - effect.found_at) < _FINDING_S
