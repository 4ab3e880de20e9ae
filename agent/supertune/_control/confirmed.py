"""The record of a group's settings, which for a power includes what its operator set."""

from collections.abc import Sequence

from supertune._control.totals import Total
from supertune._model.group import Group, Setpoints
from supertune._model.state import POWER, GroupState, LaserState, SettingState, key_of


def confirmed_at(
    state: GroupState, group: Group, at: Setpoints, *, accepts: bool = False
) -> tuple[LaserState, ...]:
    """With `accepts`, a power that is none of our doing is what its operator now wants."""
    return laser_states(state, group, setting_states(state, group, at, accepts=accepts))


def setting_states(
    state: GroupState, group: Group, at: Setpoints, *, accepts: bool = False
) -> list[SettingState]:
    """Each setting as confirmed here. A total's original outlasts every run, so none creeps."""
    records = [SettingState(confirmed=mhz) for mhz in at[: len(group.lasers)]]
    if not group.powers:
        return records
    stored, originals, own, found = state.of(group), list(at), list(at), list(at)
    changed = set()
    for k in group.powers.values():
        if (one := stored[k]) is None or one.original is None or one.own is None:
            continue
        if (accepts or one.is_unread) and at[k] not in (one.confirmed, *one.possible):
            changed.add(k)
        else:
            originals[k], own[k] = one.original, one.own
            found[k] = at[k] if accepts else one.confirmed
    was_read = {port for port, one in state.powers.items() if not one.is_unread}
    if accepts or was_read != {group.lasers[i].port for i in group.powers}:
        # What is left of a passband that lost a laser has to keep the total that it has now.
        totals = (Total.around(powers, originals) for powers in group.totals)
        changed.update(k for total in totals if total.surplus(found) for k in total.settings)
    for k in _sharing_a_total(group, changed):
        originals[k] = found[k]
    return records + [
        SettingState(confirmed=at[k], original=originals[k], own=own[k])
        for k in group.powers.values()
    ]


def laser_states(
    state: GroupState, group: Group, records: Sequence[SettingState]
) -> tuple[LaserState, ...]:
    """From one record for each setting. A power that is not read keeps the record that it had."""
    unread = {port: {POWER: one.unread()} for port, one in state.powers.items()}
    settings = [unread.get(laser.port, {}) for laser in group.lasers]
    for i, setting, record in zip(group.owners, group.settings, records, strict=True):
        settings[i][key_of(setting)] = record
    pairs = zip(group.lasers, settings, strict=True)
    return tuple(LaserState(port=laser.port, settings=own) for laser, own in pairs)


def _sharing_a_total(group: Group, powers: set[int]) -> set[int]:
    """These, and every power that is linked to one of them by passbands."""
    while more := {k for one in group.totals if powers.intersection(one) for k in one} - powers:
        powers = powers | more
    return powers
