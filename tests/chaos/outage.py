"""Schedules out of service: a person's commands under blows, and whoever starts after them."""

import asyncio
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass, fields, replace
from random import Random
from unittest.mock import patch

from supertune._cli.out_of_service import limit_retunes
from supertune._cluster.claims import leased_claim
from supertune._config.root import Config
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Origin
from supertune._process.one_shot import try_to_enable_ports
from supertune._run.controller import RunController
from supertune._store.local_claims import LocalClaims
from supertune_drivers import SupertuneError
from tests.agent.cluster.fleet import Agent
from tests.chaos.director import Director, Ending
from tests.chaos.schedule import VIRTUAL, Schedule, blow_kinds, draw, draw_blows
from tests.chaos.virtual import Disk, VirtualStage, virtual_stage

_RELOCK_TIME_S = 20.0
# Past the receivers' lock range.
_DARK_START_MHZ = 4500
_ROLLBACK_TRIES = 4


@dataclass(frozen=True)
class OutageSchedule(Schedule):
    # The devices that retune only a disabled port.
    disable_first: frozenset = frozenset()
    # How long the light is truly lost at each retune.
    dark_s: float = 0.0
    max_retunes: int | None = None
    starts_dark: bool = False
    # What starts once the run is over or dead: a "daemon", a "plain" command or the "rollback".
    successor: str = "daemon"


def draw_outage(seed):
    """The network of an ordinary schedule, with one superchannel, and blows of its own."""
    random, base = Random(f"out of service/{seed}"), draw(f"out of service/{seed}")
    lasers, link = base.superchannels[0].lasers, base.link
    kinds = blow_kinds(base.telemetry, base.agents, is_real=False) | {"sigkill": 8, "disable": 5}
    del kinds["abort"]
    blows = random.choices(list(kinds), list(kinds.values()), k=random.randint(1, 6))
    # A retune may be three requests to each device.
    more, pinned = random.choice((0, 0, 1, 2, 5, 9)), random.randrange(3 * len(lasers))
    starts_dark = link.has_far_lasers and pinned != 0 and random.random() < 0.15
    if starts_dark:
        first = link.starts[0]
        first = replace(first, near_drift_mhz=first.near_drift_mhz - _DARK_START_MHZ)
        link = replace(link, starts=(first, *link.starts[1:]))
    changes = {
        "seed": seed,
        "mode": random.choices(("unproven", "live"), (85, 15))[0],
        "superchannels": base.superchannels[:1],
        "link": link,
        "range_mhz": random.choice((1500, 3000, 6000)),
        "pinned": frozenset(laser.channel for laser in lasers[pinned : pinned + 1]),
        "counts_blocks": random.random() < 0.5,
        "blows": tuple(
            replace(blow, passes=blow.passes + more) for blow in draw_blows(random, blows, VIRTUAL)
        ),
    }
    return OutageSchedule(
        **{field.name: getattr(base, field.name) for field in fields(base)} | changes,
        disable_first=frozenset(name for name in base.tuners if random.random() < 0.55),
        dark_s=random.uniform(0.5, _RELOCK_TIME_S),
        max_retunes=random.choice((None, None, 2, 3, 5)),
        starts_dark=starts_dark,
        successor=random.choice(("daemon", "daemon", "plain", "rollback")),
    )


@dataclass(frozen=True)
class Switching:
    """A port was told to be on or off."""

    at_s: float
    port: tuple
    on: bool
    is_by_hand: bool


@dataclass(frozen=True)
class Turn:
    """One command, or one daemon until it had come to rest."""

    verb: str
    author: str
    began_s: float
    ended_s: float
    # The ports that were disabled at its end.
    disabled: frozenset


class OutageStage(VirtualStage):
    """One process at a time, all with one disk. In a fleet each has a lease of its own."""

    def __init__(self, witness):
        super().__init__(witness)
        self._disk, self._sites = Disk(), []
        self._command = self._controller = None
        self._killed, self._asked_at = None, 0.0
        for shelf in witness.network.shelves.values():
            shelf.relock_s = self.schedule.dark_s
            shelf.disable_first = shelf.name in self.schedule.disable_first
            self._tap(shelf)

    async def open(self):
        """No daemon runs at first."""

    async def command(self, verb):
        """As `optimize --out-of-service`, `rollback --out-of-service` or any plain command."""
        agent = Agent(f"agent{len(self._born)}", self._etcd.connect(), self._disk.journal)
        self._born.append(agent)
        self._disks[agent], self._command, self._killed = self._disk, agent, asyncio.Future()
        async with self._turn(verb, agent.name):
            task = agent.run(self._work(agent, verb))
            await asyncio.wait([task, self._killed], return_when=asyncio.FIRST_COMPLETED)
        self._command = self._controller = None
        return task.done() and task.result()

    async def daemon_at_rest(self, rest):
        async with self._turn("daemon", f"agent{len(self._born)}"):
            await self.start(self._disk)
            states = await rest()
        agent = self._up.pop()
        await agent.run(agent.daemon.stop())
        return states

    async def dispose(self):
        for site in self._sites:
            for device in site.devices.values():
                device.plug_into(None)
        self._disks[None] = self._disk
        await super().dispose()

    @asynccontextmanager
    async def sigkill(self, random):
        if agent := self._take_owner():
            agent.freeze()
            self._killed.set_result(None)
        yield

    @asynccontextmanager
    async def sigterm(self, random):
        if self._command and self._controller:
            self._controller.abort(Cause(Reason.SHUTDOWN, "stopped by SIGINT"))
        yield

    @asynccontextmanager
    async def sigstop(self, random):
        if agent := self._take_owner():
            agent.freeze()
        yield
        if agent:
            agent.thaw()
            self._command = agent

    @asynccontextmanager
    async def disable(self, random):
        """By hand, between retunes. Within one, nothing could tell whose doing it was."""
        witness = self.witness
        shelf = random.choice([one for one in witness.network.shelves.values() if one.lasers])
        await asyncio.sleep(random.uniform(2, 6))
        channel, now_s = random.choice(list(shelf.lasers)), witness.now_s()
        is_calm = all(s.kind in ("disable", "dark", "line-loss", "skew") for s in witness.strikes)
        if is_calm and now_s - self._asked_at > 1 and not self._disabled():
            witness.switchings.append(Switching(now_s, (shelf.name, channel), False, True))
            shelf.lasers[channel].switch(now_s, 0.0, on=False)
        yield

    def _owner(self):
        return self._command

    def _take_owner(self):
        agent, self._command = self._command, None
        return agent

    def _disabled(self):
        shelves = self.witness.network.shelves.values()
        return frozenset((shelf.name, channel) for shelf in shelves for channel in shelf.disabled())

    @asynccontextmanager
    async def _turn(self, verb, author):
        now_s = self.witness.now_s
        began_s = now_s()
        yield
        self.witness.turns.append(Turn(verb, author, began_s, now_s(), self._disabled()))

    async def _work(self, agent, verb):
        """Whether it ended with nothing left to take back."""
        config = self._config(self.schedule, agent)
        with suppress(SupertuneError):
            async with AsyncExitStack() as stack:
                self._sites.append(site := await stack.enter_async_context(self.site(config)))
                if config.cluster:
                    clock = asyncio.get_running_loop().time
                    lease = leased_claim(config, agent.journal, "sc1", verb, agent.store, clock)
                    claim = await stack.enter_async_context(lease)
                else:
                    claims = stack.enter_context(closing(LocalClaims(agent.journal.database, verb)))
                    claim = claims.claim("sc1")
                setup = site.setup("sc1", out_of_service=verb != "plain")
                controller = RunController(setup, claim, agent.journal, lambda *_: None)
                self._controller = controller
                setup.receivers.start()
                stack.callback(setup.receivers.stop)
                await try_to_enable_ports(controller)
                if verb == "rollback":
                    await controller.recover()
                elif verb == "optimize":
                    if self.schedule.max_retunes is not None:
                        await limit_retunes(controller, self.schedule.max_retunes)
                    await controller.optimize(Origin(trigger="person"))
                return not (claim.state.unfinished_run or claim.unsaved)
        return False

    def _tap(self, shelf):
        switch, read = shelf.switch, shelf.read

        def tapped_switch(channel, *, on):
            port = shelf.name, channel
            self.witness.switchings.append(Switching(self.witness.now_s(), port, on, False))
            switch(channel, on=on)

        async def tapped_read():
            self._asked_at = self.witness.now_s()
            await read()

        shelf.switch, shelf.read = tapped_switch, tapped_read


class OutageDirector(Director):
    async def endings(self):
        stage, witness = self._stage, self._witness
        try:
            witness.note_order("sc1", "trigger")
            is_done = await stage.command("optimize")
            if self._schedule.successor != "rollback":
                waiting, self._waiting = self._waiting, []
                await self._lull()
                if self._schedule.successor == "daemon":
                    await stage.daemon_at_rest(self._rest)
                else:
                    await stage.command("plain")
                self._waiting = waiting
            # The first try meets the blows that are left.
            for _ in range(_ROLLBACK_TRIES):
                is_done = is_done or await stage.command("rollback")
                self._waiting.clear()
                await self._lull()
            states = await stage.daemon_at_rest(self._rest)
            resting = witness.setpoints()
        finally:
            self._cancel_blows()
        await stage.shut_down()
        yield Ending(states, resting, witness.setpoints())

    async def _lull(self):
        """Until the blows have ended, and with them a dead agent's lease."""
        await self._finish_blows()
        await asyncio.sleep(3 * self._pace.lease_s)


@asynccontextmanager
async def outage_stage(schedule):
    with ExitStack() as stack:
        # In place of keys and profiles, which would bring a platform's grid and refresh along.
        stack.enter_context(patch.object(Config, "relock_s", lambda *_: _RELOCK_TIME_S))
        stack.enter_context(
            patch.object(Config, "disable_first", lambda *_: schedule.disable_first)
        )
        async with virtual_stage(schedule, OutageStage) as (witness, stage):
            yield witness, stage
