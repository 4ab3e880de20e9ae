"""Watches one superchannel between runs, and puts what it sees on the agenda."""

import asyncio
import math
from collections.abc import Callable, Mapping

from supertune._config.superchannel import SuperchannelSettings
from supertune._daemon.agenda import Agenda
from supertune._daemon.alarms import AlarmWatch
from supertune._daemon.chart import Chart
from supertune._daemon.levels import Condition, Finding, Levels, LevelWatch, read_levels
from supertune._journal.records import Origin
from supertune._loop.feed import Feed
from supertune._loop.station import Station

# Takes the kind, the text and the actor of something worth recording.
Report = Callable[[str, str, str], None]

_COOLDOWN_MEASUREMENTS = 10
_CALLS_FOR_A_RUN = (Condition.DROP, Condition.BELOW)


class Lookout:
    def __init__(
        self,
        station: Station,
        superchannel: SuperchannelSettings,
        feeds: Mapping[str, Feed],
        report: Report,
    ) -> None:
        self._station, self._report = station, report
        equipment, standing = station.equipment, station.claim.standing
        triggers, window_s = superchannel.triggers, superchannel.window_s
        cooldown_s = _COOLDOWN_MEASUREMENTS * (superchannel.settle_s + window_s)
        self.agenda = Agenda(
            triggers,
            cooldown_s if triggers.cooldown_s is None else triggers.cooldown_s,
            equipment.now(),
            standing.last_run_at,
            standing.fruitless_runs,
        )
        self.chart = Chart(equipment.bank.size)
        self.finding = Finding()
        self.levels = Levels((None,) * len(equipment.receivers.members), None, False, None)
        self.is_busy = False
        sustain_s = 2 * window_s if triggers.sustain_s is None else triggers.sustain_s
        self._watch = LevelWatch(triggers, sustain_s)
        self._clock = asyncio.get_running_loop().time
        self._listening_since, self._trusted_from = self._clock(), -math.inf
        equipment.receivers.start()
        self._alarms = AlarmWatch(superchannel, feeds, self._alarm)

    def stop(self) -> None:
        self._alarms.stop()
        self._station.equipment.receivers.stop()

    def alert(self, origin: Origin) -> bool:
        """An alarm or a webhook. Those during a run and its cool-down belong to the same storm."""
        now = self._station.equipment.now()
        return not self.is_busy and not self.agenda.is_cooling(now) and self.offer(origin)

    def offer(self, origin: Origin) -> bool:
        is_taken = self.agenda.offer(origin, self._station.equipment.now())
        if is_taken:
            text = f"{origin.trigger}: {origin.detail or 'no reason given'}"
            self._report("trigger", text, origin.actor)
        return is_taken

    def after_run(self) -> None:
        """Samples from before now describe other setpoints."""
        self._trusted_from, self.finding = self._clock(), Finding()
        self._watch.forget()

    def look(self) -> tuple[float, ...] | None:
        """Read the receivers. Returns their SNRs if there is no level yet to compare them with."""
        equipment = self._station.equipment
        now, size = equipment.now(), equipment.bank.size
        self.levels = read_levels(
            equipment.receivers, self._clock(), self._listening_since, self._trusted_from
        )
        self.chart.add(now, self.levels.snr_db[:size])
        if self.is_busy:
            return None
        snr_db = tuple(snr for snr in self.levels.snr_db[:size] if snr is not None)
        level_db = self._level_db()
        if self.levels.outage:
            self._watch.forget()
            self._note(self.levels.outage)
        elif self.levels.is_steady:
            self._note(self._watch.judge(now, snr_db, level_db or snr_db))
        self._update_agenda(now)
        return snr_db if self.levels.is_steady and level_db is None else None

    def _alarm(self, origin: Origin) -> None:
        # An alarm can outrun the samples that show the link to be dark, so wait for new ones.
        if self.alert(origin):
            self._trusted_from = self._clock()

    def _level_db(self) -> tuple[float, ...] | None:
        """The confirmed level, unless it was read another way and so cannot be compared."""
        standing, equipment = self._station.claim.standing, self._station.equipment
        is_alike = standing.level_metrics == equipment.receivers.metrics()
        fits = len(standing.level_db or ()) == equipment.bank.size
        return standing.level_db if is_alike and fits else None

    def _note(self, finding: Finding) -> None:
        was, self.finding = self.finding.condition, finding
        if finding.condition is was or finding.condition in _CALLS_FOR_A_RUN:
            return
        self._report(finding.condition, finding.text or f"{was} is over", "supertune")

    def _update_agenda(self, now: float) -> None:
        if not self._alarms.any_active:
            self.agenda.withdraw("alarm")
        if self.finding.condition in _CALLS_FOR_A_RUN:
            self.offer(Origin(trigger=self.finding.condition, detail=self.finding.text))
        else:
            self.agenda.withdraw(*_CALLS_FOR_A_RUN)
        if scheduled := self.agenda.scheduled(now):
            self.offer(scheduled)
