"""Watches one superchannel between runs, and puts what it sees on the schedule."""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import Any

from supertune._config.superchannel import SuperchannelSettings
from supertune._daemon.alarms import AlarmWatch
from supertune._daemon.chart import Chart
from supertune._daemon.levels import Condition, Finding, Levels, LevelWatch, read_levels
from supertune._daemon.schedule import Schedule
from supertune._model.records import Origin
from supertune._run.controller import RunController
from supertune._run.feed import Feed

# Takes the kind, the text and the actor of something worth recording.
Report = Callable[[str, str, str], None]

_COOLDOWN_MEASUREMENTS = 10
_CALLS_FOR_A_RUN = (Condition.DROP, Condition.BELOW)


class TriggerMonitor:
    def __init__(
        self,
        controller: RunController,
        superchannel: SuperchannelSettings,
        feeds: Mapping[str, Feed],
        report: Report,
    ) -> None:
        self._controller, self._report = controller, report
        setup, state = controller.setup, controller.claim.state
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
        self.levels = Levels((None,) * len(setup.receivers.members), None, False, None)
        self.is_busy = False
        sustain_s = 2 * window_s if triggers.sustain_s is None else triggers.sustain_s
        self._watch = LevelWatch(setup.group, triggers, sustain_s)
        self._clock = asyncio.get_running_loop().time
        self._listening_since, self._trusted_from = self._clock(), -math.inf
        setup.receivers.start()
        self._alarms = AlarmWatch(setup.group, triggers.alarms, feeds, self._alarm)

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
            text = f"{origin.trigger}: {origin.detail or 'no reason given'}"
            self._report("trigger", text, origin.actor)
        return is_taken

    def after_run(self) -> None:
        """Samples from before now describe other setpoints."""
        self._trusted_from, self.finding = self._clock(), Finding()
        self._watch.forget()

    def look(self) -> dict[str, Any]:
        """Read the receivers. Returns what it has learned that the group's state should keep."""
        setup = self._controller.setup
        now, size = setup.now(), setup.group.scored
        self.levels = read_levels(
            setup.receivers, self._clock(), self._listening_since, self._trusted_from
        )
        self.chart.add(now, self.levels.snr_db[:size])
        if self.is_busy:
            return {}
        snr_db = tuple(snr for snr in self.levels.snr_db[:size] if snr is not None)
        level_db = self._level_db()
        if self.levels.outage:
            self._watch.forget()
            self._note(self.levels.outage)
        elif self.levels.is_steady:
            self._note(self._watch.judge(now, snr_db, level_db or snr_db))
        self._update_schedule(now)
        if self.levels.is_steady and level_db is None:
            return {"level_db": snr_db, "level_metrics": setup.receivers.metrics()}
        return {}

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

    def _update_schedule(self, now: float) -> None:
        if not self._alarms.any_active:
            self.schedule.withdraw("alarm")
        if self.finding.condition in _CALLS_FOR_A_RUN:
            self.offer(Origin(trigger=self.finding.condition, detail=self.finding.text))
        else:
            self.schedule.withdraw(*_CALLS_FOR_A_RUN)
        if scheduled := self.schedule.scheduled(now):
            self.offer(scheduled)
