"""Plays a lifetime, day by day. Each day runs from one rest to the next, and is judged by itself.

Its stage also has `reload(file)` and `skip_to(wall_s)`.
"""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace
from random import Random

from supertune_sim._plant import Fault, FaultKind
from supertune_sim._plant.shelf import BY_HAND
from tests.chaos.director import Director, Ending
from tests.chaos.lifetime import DAY_S, EDITS, MORNING_S, WINDOW_CLOSED_S, edited, may_fire

# For `drop` to fire, and for an idle agent to read its lasers.
_TRIGGER_SAMPLES, _SURVEY_SAMPLES = 6, 40


class LifetimeDirector(Director):
    def __init__(self, witness, stage):
        super().__init__(witness, stage)
        self._file, self._drifts_mhz = self._schedule, None

    async def endings(self):
        states = await self._rest()
        try:
            for day in self._schedule.days:
                if states is None:
                    return
                await self._morning(day, states)
                states = await self._evening()
                self._stage.skip_to(day.number * DAY_S + WINDOW_CLOSED_S)
                at = self._witness.setpoints()
                if day is self._schedule.days[-1]:
                    await self._stage.shut_down()
                yield Ending(states, at, self._witness.setpoints())
        finally:
            self._cancel_blows()

    async def _morning(self, day, states):
        self._change_line(day)
        self._witness.begin_day()
        # From here a trigger may fire, or one that has waited may be served.
        for name, triggers in self._schedule.triggers.items():
            if may_fire(triggers, day):
                self._witness.note_order(name, "trigger")
        if day.edit:
            await self._reload(edited(self._file, day.edit, Random(day.seed)))
        elif day.resumes and (wide := self._widest()) != self._file:
            await self._reload(wide)
        for name, state in states.items():
            if state == "held" or (day.resumes and state != "idle"):
                await self._order(name, "lift")
        # Only now, so that it is certain what was accepted.
        self._arm(day.blows)
        self._stage.skip_to(day.number * DAY_S + MORNING_S)
        for name, triggers in self._schedule.triggers.items():
            if not triggers:
                await self._order(name, "trigger", tries=1)
        await asyncio.sleep(_TRIGGER_SAMPLES * self._pace.sample_s)

    async def _evening(self):
        """Leaves nothing for the next day that an agent has yet to notice, or may not mend."""
        await self._rest()
        self._waiting.clear()
        await self._finish_blows()
        states = await self._rest()
        is_changed = any(write.author == BY_HAND for write in self._witness.record())
        if states and ("barred" in states.values() or is_changed):
            await self._reload(replace(self._file, mode="live", pinned=frozenset()))
            await asyncio.sleep(_SURVEY_SAMPLES * self._pace.sample_s)
            states = await self._rest()
        return states

    def _widest(self):
        """A range that leaves a laser outside would refuse every run from then on."""
        return replace(
            self._file, mode="live", range_mhz=max(self._file.range_mhz, self._schedule.range_mhz)
        )

    def _change_line(self, day):
        """Both directions alike, so that the carrier offsets stay."""
        before_mhz = self._drifts_mhz or (0,) * len(day.drifts_mhz)
        shifts_mhz = [new - old for old, new in zip(before_mhz, day.drifts_mhz, strict=True)]
        self._drifts_mhz = day.drifts_mhz
        for line in (line for lines in self._network.directions.values() for line in lines):
            line.drift.shift(shifts_mhz)
            line.loss_db = day.loss_db
        self._network.clear(FaultKind.NOT_HITLESS)
        if day.outage_s:
            device = Random(day.seed).choice(self._schedule.superchannels[0].lasers).device
            kind = FaultKind.NOT_HITLESS
            self._network.inject(Fault(kind=kind, device=device, amount=day.outage_s))

    async def _reload(self, file):
        self._file = file
        await self._stage.reload(file)

    @asynccontextmanager
    async def _in_force(self, blow, shelf, random):
        name = random.choice(self._schedule.superchannels).name
        if blow.kind == "reload":
            await self._reload(edited(self._file, random.choice(EDITS), random))
        elif blow.kind in ("pause", "timed-pause"):
            await self._order(name, blow.kind, tries=1)
        elif blow.kind in ("rollback", "forced-rollback"):
            verb = f"{blow.kind} to {random.choice(('plan', 'plan', 'plan', 'before'))}"
            await self._order(name, verb, tries=1)
            if random.random() < 0.3:
                await asyncio.sleep(random.choice((0.05, 0.1, 1, 8)) * random.uniform(0.5, 1.5))
                await self._order(name, random.choice(("abort", "pause")), tries=1)
        else:
            async with super()._in_force(blow, shelf, random):
                yield
            return
        yield
