"""Watches one superchannel between runs, and puts what it sees on the schedule."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from supertune._config.advice import short_windows
from supertune._config.root import Config
from supertune._config.run_length import run_length_s
from supertune._control.levelling import has_faded
from supertune._daemon.alarms import AlarmWatch
from supertune._daemon.chart import Chart
from supertune._daemon.levels import Condition, Finding, LevelWatch, ReceiverLevels, read_levels
from supertune._daemon.schedule import Schedule
from supertune._model.group import Group
from supertune._model.parts import Fall, passed_by, signals_of
from supertune._model.records import Origin
from supertune._model.signal_sets import known
from supertune._run.controller import RunController
from supertune._run.feed import Feed
from supertune._run.power_effect import LEVELLED, watched_gain, why_levelled

# Takes the kind, the text and the actor of something worth recording.
Report = Callable[[str, str, str], None]

_COOLDOWN_MEASUREMENTS = 10
_FADED_LOOKS = 6
# Agents of a fleet may disagree on the time by this much without either being wrong.
_CLOCK_SLACK_S = 600.0
_CALLS_FOR_A_RUN = (Condition.DROP, Condition.BELOW)


class TriggerMonitor:
    def __init__(
        self,
        controller: RunController,
        config: Config,
        feeds: Mapping[str, Feed],
        report: Report,
    ) -> None:
        self._controller, self._config, self._report = controller, config, report
        setup, state = controller.setup, controller.claim.state
        superchannel = config.keys_of(setup.name)
        triggers, window_s = superchannel.triggers, superchannel.window_s
        cooldown_s = _COOLDOWN_MEASUREMENTS * (superchannel.settle_s + window_s)
        self.schedule = Schedule(
            triggers,
            cooldown_s if triggers.cooldown_s is None else triggers.cooldown_s,
            setup.now(),
            state.last_run_at,
            state.fruitless_runs,
            state.floor_runs,
        )
        self.chart = Chart(setup.group.scored)
        self.finding = Finding()
        self.levels = ReceiverLevels((None,) * len(setup.receivers.members), None, False, None)
        self.is_busy = False
        self._faded_looks = 0
        sustain_s = 2 * window_s if triggers.sustain_s is None else triggers.sustain_s
        below_db = _below_db(setup.group, config)
        self._watch = LevelWatch(setup.group, triggers, sustain_s, state.line, below_db)
        self._clock = asyncio.get_running_loop().time
        self._listening_since, self._trusted_from = self._clock(), -math.inf
        setup.receivers.start()
        self._alarms = AlarmWatch(setup.group, triggers.alarms, feeds, self._alarm)

    @property
    def reference_db(self) -> tuple[float, ...] | None:
        """What `drop` is measured from."""
        confirmed_db, reference = self._controller.claim.state.level_db, self._watch.reference
        return reference.level_db if confirmed_db == reference.confirmed_db else confirmed_db

    def fall(self, origin: Origin) -> Fall | None:
        """What a run may win back. One for `below` is about the level itself."""
        reference_db = self.reference_db
        snr_db = known(self.levels.snr_db[: self._controller.setup.group.scored])
        if reference_db and len(reference_db) == len(snr_db) and origin.trigger != Condition.BELOW:
            return Fall(reference_db, snr_db)
        return None

    def obstacle(self) -> str | None:
        """What the schedule makes the pending trigger wait for."""
        needs_room = self.schedule.pending and self.schedule.triggers.windows
        return self.schedule.obstacle(
            self._controller.setup.now(), self._run_s() if needs_room else 0.0
        )

    def warnings(self) -> Iterator[str]:
        """What keeps the triggers from doing as the file says."""
        yield from self._watch.warnings()
        if why := why_levelled(self._controller.claim.state, self._controller.setup.now()):
            yield f"no power is tuned: {why}"
        refresh_s, device = self._controller.setup.receivers.slowest_refresh()
        if refresh_s:
            yield (
                f"the values of {device} change only every {refresh_s:.0f} s; "
                "set its `refresh_interval`"
            )
        yield from short_windows(self._config, self._controller.setup.name, refresh_s)

    def stop(self) -> None:
        self._alarms.stop()
        self._controller.setup.receivers.stop()

    def alert(self, origin: Origin) -> bool:
        """An alarm or a webhook. Those during a run and its cool-down belong to the same storm."""
        now = self._controller.setup.now()
        return not self.is_busy and not self.schedule.is_cooling(now) and self.offer(origin)

    def offer(self, origin: Origin) -> bool:
        is_taken = self.schedule.offer(origin, self._controller.setup.now())
        if is_taken:
            text = f"{origin.trigger}: {origin.detail or 'no reason given'}{origin.extent}"
            self._report("trigger", text, origin.actor)
        return is_taken

    def after_run(self, superchannels: Collection[str] = ()) -> None:
        """Samples from before now describe other setpoints. The run may have been on a part."""
        self._watch.note_run(signals_of(self._controller.setup.group, superchannels))
        refresh_s, _ = self._controller.setup.receivers.slowest_refresh()
        self._trusted_from, self.finding = self._clock() + refresh_s, Finding()
        self._watch.forget()

    def look(self) -> dict[str, Any]:
        """Read the receivers. Returns what it has learned that the group's state should keep."""
        setup = self._controller.setup
        now, size = setup.now(), setup.group.scored
        self.levels = read_levels(
            setup.receivers, self._clock(), self._listening_since, self._trusted_from
        )
        self.chart.add(now, self.levels.snr_db[:size])
        self.schedule.follow_clock(now)
        if self.is_busy:
            return {}
        snr_db = tuple(snr for snr in self.levels.snr_db[:size] if snr is not None)
        level_db = self._level_db()
        if self.levels.outage:
            self._watch.forget()
            self._note(self.levels.outage)
        elif self.levels.is_steady:
            self._note(self._watch.judge(self._clock(), snr_db, level_db or snr_db))
        self._watch_power(snr_db if self.levels.is_steady and not self.levels.outage else ())
        self._update_schedule(now)
        learned = self._redated(now)
        if self.levels.is_steady and level_db is None:
            learned |= {"level_db": snr_db, "level_metrics": setup.receivers.metrics()}
        elif line := self._watch.reference.worth_storing(self._controller.claim.state.line):
            learned["line"] = line
        return learned

    def _redated(self, now: float) -> dict[str, Any]:
        """Stored times that a wrong clock has left in the future, brought back to now."""
        state, changes = self._controller.claim.state, dict[str, Any]()
        if (state.last_run_at or 0.0) > now + _CLOCK_SLACK_S:
            changes["last_run_at"] = self.schedule.last_run_at
        if (pause := state.pause) and pause.until and pause.since > now + _CLOCK_SLACK_S:
            until = now + pause.until - pause.since
            changes["pause"] = pause.model_copy(update={"since": now, "until": until})
        return changes

    def _run_s(self) -> float:
        setup = self._controller.setup
        return run_length_s(self._config, setup.name, setup.receivers.slowest_refresh()[0])

    def _alarm(self, origin: Origin) -> None:
        # An alarm can outrun the samples that show the link to be dark, so wait for new ones.
        if self.alert(origin):
            self._trusted_from = self._clock()

    def _level_db(self) -> tuple[float, ...] | None:
        """The confirmed level, unless it was read another way and so cannot be compared."""
        state, setup = self._controller.claim.state, self._controller.setup
        is_alike = state.level_metrics == setup.receivers.metrics()
        fits = len(state.level_db or ()) == setup.group.scored
        return state.level_db if is_alike and fits else None

    def _note(self, finding: Finding) -> None:
        was, self.finding = self.finding.condition, finding
        if finding.condition is was or finding.condition in _CALLS_FOR_A_RUN:
            return
        self._report(finding.condition, finding.text or f"{was} is over", "supertune")

    def _watch_power(self, snr_db: tuple[float, ...]) -> None:
        """A slow line system undoes a gain from power only after its run has ended."""
        controller, setup = self._controller, self._controller.setup
        state, line = controller.claim.state, controller.claim.state.line
        gain = watched_gain(state, setup.group, controller.setpoints, setup.now())
        wander_db = line.wander_deviation_db if line else None
        is_gone = gain and not setup.refusal and has_faded(gain, snr_db, wander_db)
        self._faded_looks = self._faded_looks + 1 if is_gone else 0
        if self._faded_looks >= _FADED_LOOKS:
            self.offer(Origin(trigger=LEVELLED, detail="the gain from launch power has faded"))
        else:
            self.schedule.withdraw(LEVELLED)

    def _update_schedule(self, now: float) -> None:
        if not self._alarms.any_active:
            self.schedule.withdraw("alarm")
        if (finding := self.finding).signal is not None:
            part = passed_by(self._controller.setup.group, [finding.signal])
            self.offer(Origin(trigger=finding.condition, detail=finding.text, superchannels=part))
        else:
            self.schedule.withdraw(*_CALLS_FOR_A_RUN)
        if scheduled := self.schedule.scheduled(now):
            self.offer(scheduled)


def _below_db(group: Group, config: Config) -> list[float | None]:
    """It depends on the format, so each signal has the highest of its own superchannels."""
    found: dict[int, float] = {}
    for passband in (passband for passband in group.passbands if passband.name):
        if (below_db := config.superchannels[passband.name].triggers.below_db) is not None:
            found |= {i: max(below_db, found.get(i, below_db)) for i in passband.signals}
    return [found.get(i) for i in range(group.scored)] if group.is_network else []
