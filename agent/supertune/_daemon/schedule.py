"""When the next run is due. It reads no clock: times are Unix seconds, passed in."""

from supertune._config.triggers import Triggers
from supertune._model.records import Origin

PERSON = "person"
_SCHEDULED = ("every", "cron")
_LASTING = ("drop", "below")
_MOST_DOUBLINGS = 30
_SMALL_CORRECTION_S = 600.0


class Schedule:
    """Holds at most one trigger, so that however many arrive, they make one run."""

    def __init__(
        self,
        triggers: Triggers,
        cooldown_s: float,
        now: float,
        last_run_at: float | None,
        fruitless: int,
        floor_runs: int = 0,
    ) -> None:
        self.triggers = triggers
        self.pending: Origin | None = None
        # A run in the future was dated by a clock that has been corrected since.
        last_run_at = last_run_at and min(last_run_at, now)
        self.last_run_at, self.fruitless_runs = last_run_at, fruitless
        self._cooldown_s, self._floor_runs = cooldown_s, floor_runs
        self._asked_at = self._planned_at = now
        # The period carries on across a restart, but one that ran out meanwhile starts afresh.
        period_s = (triggers.every_s or 0) * 2**floor_runs
        resumes = last_run_at is not None and now < last_run_at + period_s
        self._due = self._schedule(last_run_at if resumes and last_run_at else now, now)

    @property
    def next_scheduled_at(self) -> float | None:
        return min(self._due.values(), default=None)

    @property
    def quiet_until(self) -> float:
        """The end of the cool-down, which doubles with each run in a row that found nothing."""
        doubled_s = self._cooldown_s * 2 ** min(self.fruitless_runs, _MOST_DOUBLINGS)
        wait_s: float = max(self._cooldown_s, min(doubled_s, self.triggers.max_backoff_s))
        return 0.0 if self.last_run_at is None else self.last_run_at + wait_s

    def is_cooling(self, now: float) -> bool:
        """Just after a run, when an alarm is taken for an echo of what caused it."""
        return self.last_run_at is not None and now < self.last_run_at + self._cooldown_s

    def offer(self, origin: Origin, now: float) -> bool:
        """Take a trigger, unless one that is no less urgent waits already."""
        if self.pending and _urgency(self.pending) >= _urgency(origin):
            self.pending = _redirected(self.pending, origin)
            return False
        self.pending, self._asked_at = origin, now
        return True

    def skip(self, now: float) -> None:
        """Drop the trigger that waits. A schedule goes on to its next time."""
        if self.pending and self.pending.trigger in _SCHEDULED:
            self._due = self._schedule(now, now)
        self.pending = None

    def withdraw(self, *triggers: str) -> None:
        """What caused these is over."""
        if self.pending and self.pending.trigger in triggers:
            self.pending = None

    def follow_clock(self, now: float) -> None:
        """A clock that was put back must not make anything wait for the time to come round."""
        if now < self._planned_at:
            self.last_run_at = self.last_run_at and min(self.last_run_at, now)
            self._asked_at = min(self._asked_at, now)
            # A small correction must not bring back the cron time that was just served.
            if self._planned_at - now >= _SMALL_CORRECTION_S:
                self._due = self._schedule(now, now)

    def scheduled(self, now: float) -> Origin | None:
        """The schedule's trigger, if it is due."""
        due = [name for name, at in self._due.items() if now >= at]
        return Origin(trigger=due[0], detail="on schedule") if due else None

    def obstacle(self, now: float, run_s: float = 0.0) -> str | None:
        """What the pending trigger has to wait for. `run_s` is how long its run would take."""
        if self.pending is None or self.pending.trigger == PERSON:
            return None
        if not self.triggers.in_window(now):
            return "the next maintenance window"
        if not self.triggers.has_room(now, run_s):
            return f"a maintenance window with room for a run of about {run_s / 60:.0f} min"
        if self.pending.trigger in _SCHEDULED:
            # A schedule is the operator's own choice of pace: only a stated cool-down slows it.
            is_quiet = self.triggers.cooldown_s is not None and self.is_cooling(now)
        else:
            is_quiet = now < self.quiet_until
        return "the end of the cool-down" if is_quiet else None

    def ran(self, origin: Origin, now: float, *, improved: bool, floor_runs: int = 0) -> None:
        """A run has ended, or could not begin."""
        if improved:
            self.fruitless_runs = 0
        elif origin.trigger not in (PERSON, *_SCHEDULED):
            # Trouble that comes long after the last is new trouble.
            is_new = self._asked_at > 2 * self.quiet_until - (self.last_run_at or 0.0)
            self.fruitless_runs = 1 if is_new else self.fruitless_runs + 1
        self.pending, self.last_run_at, self._floor_runs = None, now, floor_runs
        self._due = self._schedule(now, now)

    def forgive(self, now: float) -> None:
        """A person has seen to the runs that went under a floor."""
        if self._floor_runs:
            self._floor_runs = 0
            self._due = self._schedule(now, now)

    def _schedule(self, last_run_at: float, now: float) -> dict[str, float]:
        """Each run in a row that went under a floor doubles the wait."""
        self._planned_at = now
        every_s, turns = self.triggers.every_s, 2**self._floor_runs
        cron_at = self.triggers.next_cron(now)
        for _ in range(turns - 1):
            cron_at = cron_at and self.triggers.next_cron(cron_at)
        due = {"every": every_s and last_run_at + turns * every_s, "cron": cron_at}
        return {name: at for name, at in due.items() if at}


def _redirected(pending: Origin, origin: Origin) -> Origin:
    """A run on a part of a group goes where the trouble is by the time that it starts."""
    if origin.superchannels == pending.superchannels:
        return pending
    if pending.trigger in _LASTING:
        # It is offered again for as long as it lasts. An alarm is not, so that goes first.
        return origin if pending.superchannels or origin.trigger in _LASTING else pending
    if origin.trigger in _LASTING or not pending.superchannels:
        return pending
    both = origin.superchannels and dict.fromkeys((*pending.superchannels, *origin.superchannels))
    return pending.model_copy(update={"superchannels": tuple(both)})


def _urgency(origin: Origin) -> int:
    """By how little it waits: a person for nothing, and a schedule for no back-off."""
    return 2 if origin.trigger == PERSON else int(origin.trigger in _SCHEDULED)
