"""What a new configuration means for the runs that are in progress under the old one."""

from collections.abc import Collection
from dataclasses import replace

from supertune._config.root import Config
from supertune._daemon.shared import Shared
from supertune._daemon.supervisor import Supervisor
from supertune._model.group import Group, Laser, Receiver
from supertune._model.reasons import Cause, Reason


def withdrawals(old: Config, new: Config) -> dict[str, str]:
    """The groups that may no longer be written to as before, each with the reason."""
    is_now_dry = new.is_simulated and not old.is_simulated
    dry_run = "the file is now for a dry run; restart the agent" if is_now_dry else None
    found = {}
    for name, members in old.members_of.items():
        # The new file may have grouped them otherwise.
        heirs = {new.group_names.get(one, one) for one in (name, *members)} & new.groups.keys()
        refusals = (
            dry_run or new.refusal(heir) or _new_bar(old, name, new, heir) for heir in sorted(heirs)
        )
        if (why := next(filter(None, refusals), None)) and not old.refusal(name):
            found[name] = why
    return found


def make_way(
    supervisors: Collection[Supervisor], shared: Shared, narrowed: Collection[str]
) -> bool:
    """Start no more runs, and end the others if the reload cannot wait. True once none is left."""
    cause = Cause(Reason.PREEMPTED, "a reload changed what is allowed")
    shared.is_draining = True
    # A way back that is blocked may be waiting for just this file.
    shared.is_closing |= bool(narrowed) or any(map(_is_stranded, supervisors))
    for supervisor in supervisors:
        if supervisor.name in narrowed:
            supervisor.abort(cause)
        elif not shared.is_closing:
            supervisor.leave_queue()
        elif supervisor.monitor.is_busy:
            supervisor.interrupt(cause)
    return not any(s.monitor.is_busy if shared.is_closing else s.is_busy for s in supervisors)


def allows_less(old: Config, new: Config, name: str) -> bool:
    """Then no run may go on under the old one. In doubt, a change counts as less."""
    if old.refusal(name):
        return False
    if name not in new.groups or new.refusal(name) or _new_bar(old, name, new, name):
        return True
    was, now = old.keys_of(name), new.keys_of(name)
    windows = [(keys.triggers.windows, keys.triggers.time_zone) for keys in (was, now)]
    return (
        (bool(now.triggers.windows) and windows[0] != windows[1])
        or now.rescue_allowance_db < was.rescue_allowance_db
        or now.rest_s > was.rest_s
        or _is_narrower(old.groups[name], new.groups[name])
    )


def _new_bar(old: Config, name: str, new: Config, heir: str) -> str | None:
    """Why a kind of setting that a run may be moving is no longer allowed."""
    moving = {one.kind for one in old.groups[name].settings if one.range} - old.bars(name).keys()
    return next((why for kind, why in new.bars(heir).items() if kind in moving), None)


def _is_stranded(supervisor: Supervisor) -> bool:
    state = supervisor.controller.claim.state
    return bool(state.unfinished_run and not state.foreign_change and not supervisor.is_busy)


def _is_narrower(old: Group, new: Group) -> bool:
    if _shape(old) != _shape(new):
        return True
    limits = zip(old.ties, new.ties, strict=True)
    return (
        any(map(_moves_less, old.lasers, new.lasers))
        or any(map(_asks_more, old.receivers, new.receivers))
        or any(now.max_offset_mhz < was.max_offset_mhz for was, now in limits)
    )


def _shape(group: Group) -> object:
    """All that is no limit, and that a run's safety rests on."""
    return (
        group.passbands,
        [(s.symbol_rate_gbd, s.laser.port) for s in group.signals],
        group.owners,
        [(one.plan, one.is_planned, one.resolution) for one in group.settings],
        [(receiver.port, receiver.modulation) for receiver in group.receivers],
        [replace(tie, max_offset_mhz=0) for tie in group.ties],
    )


def _moves_less(old: Laser, new: Laser) -> bool:
    return new.is_pinned > old.is_pinned or any(
        now.range < was.range or now.max_step < was.max_step
        for was, now in zip(old.settings, new.settings, strict=True)
    )


def _asks_more(old: Receiver, new: Receiver) -> bool:
    if (new.max_loss_db or 0) < (old.max_loss_db or 0):
        return True
    # Without a floor there is a default one, which may be the higher.
    if old.min_snr_db is None or new.min_snr_db is None:
        return old.min_snr_db != new.min_snr_db
    return new.min_snr_db > old.min_snr_db
