"""The stage on virtual time: real daemons, simulated devices, and etcd in memory."""

import asyncio
import random
from contextlib import aclosing, asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from unittest.mock import patch

from supertune._cluster.ownership import ClusterOwnership
from supertune._config.root import Config
from supertune._daemon import daemon
from supertune._daemon.daemon import Daemon
from supertune._daemon.orders import (
    AbortOrder,
    PauseOrder,
    ResumeOrder,
    RollbackOrder,
    TriggerOrder,
)
from supertune._daemon.sole_ownership import SoleOwnership
from supertune._site.site import Site
from supertune._store.claim import JournalError
from supertune._store.journal import Journal
from supertune_drivers import (
    DeviceSettings,
    OutcomeUnknownError,
    RetryableError,
    SupertuneError,
)
from supertune_sim._plant import SimulatedDevice, SimulatedNetwork
from tests.agent.cluster.fleet import _AGENT, KEYS, Agent, _hold_frozen_tasks
from tests.agent.cluster.memory_store import MemoryEtcd
from tests.chaos import settings, wild
from tests.chaos.powers import FREQUENCY, POWER
from tests.chaos.witness import Witness

_ORDERS = {
    "trigger": TriggerOrder(),
    "resume": ResumeOrder(),
    "abort": AbortOrder(),
    "pause": PauseOrder(),
    "timed-pause": PauseOrder(duration_s=12 * 3600),
} | {
    f"{'forced-' * force}rollback to {to}": RollbackOrder(to=to, force=force)
    for to in ("plan", "before")
    for force in (False, True)
}
_LATENCY_S = 0.02
_ELECTION_S = 1.5
# Longer than any confirmed commit waits.
_AFTERMATH_S = 3600


class Link(SimulatedDevice):
    """Adds what a protocol does: latency, deadlines, a broker, and what gNMI cannot do."""

    def __init__(self, device, stage, author):
        super().__init__(device.name, device.settings)
        self.plug_into(device.shelf)
        self.author, self._stage = author, stage

    async def read_frequencies(self, channels):
        return await self._read({FREQUENCY: channels})

    async def read_powers(self, channels):
        await self._read({POWER: channels})
        return {channel: self.shelf.lasers[channel].power_dbm for channel in channels}

    async def write_frequencies(self, write):
        if self._stage.schedule.tuners[self.shelf.name] == "gnmi":
            await self._read({FREQUENCY: write.expected_mhz or {}, POWER: write.expected_dbm or {}})
            self._compare(write)
            write = replace(write, expected_mhz=None, expected_dbm=None, undo_after_s=None)
        await self._request(super().write_frequencies, write, OutcomeUnknownError)

    async def undo_unconfirmed(self, write):
        if self._stage.schedule.tuners[self.shelf.name] == "gnmi":
            return False
        return await self._request(super().undo_unconfirmed, write, OutcomeUnknownError)

    async def switch_ports(self, channels, **keys):
        await self._request(partial(super().switch_ports, **keys), channels, OutcomeUnknownError)

    async def confirm(self, channels):
        await self._request(super().confirm, channels, OutcomeUnknownError)

    async def stream(self, channels):
        self._require_broker()
        async with aclosing(super().stream(channels)) as stream:
            async for item in stream:
                self._require_broker()
                yield item

    async def _read(self, wanted):
        """One request, for these channels of each kind of setting."""

        async def read(channels):
            found_mhz = await SimulatedDevice.read_frequencies(self, channels)
            for kind, some in wanted.items():
                self._stage.witness.note_read(self.shelf, some, kind)
            return found_mhz

        channels = [channel for some in wanted.values() for channel in some]
        return await self._request(read, channels, RetryableError)

    def _require_broker(self):
        if self._stage.broker_outages:
            raise RetryableError("the broker is down")

    async def _request(self, call, argument, on_timeout):
        await asyncio.sleep(_LATENCY_S)
        try:
            async with asyncio.timeout(self._stage.schedule.pace.timeout_s):
                return await call(argument)
        except TimeoutError:
            raise on_timeout(f"{self.name} did not answer") from None


class Disk:
    """A journal that outlives its agents, and can fill up."""

    def __init__(self):
        self.journal, self.failures = Journal.open(None), 0
        transaction = self.journal.database.transaction

        @contextmanager
        def unless_full():
            with transaction() as connection:
                changes = connection.total_changes
                yield connection
                if self.failures and connection.total_changes != changes:
                    raise JournalError("the disk is full")

        self.journal.database.transaction = unless_full


class VirtualStage:
    def __init__(self, witness):
        self.schedule, self.broker_outages = witness.schedule, 0
        self.witness, self._etcd, self._quorum_losses = witness, MemoryEtcd(), 0
        # Those that can be struck, and all there have been: a dead one must not be collected,
        # or Python would run its `finally` blocks.
        self._up, self._born, self._disks = [], [], {}
        # How far the wall clock is ahead of the loop's.
        self._skipped_s = 0.0
        if self.schedule.agents > 1:
            witness.is_owner = self._holds_lock

    async def open(self):
        for _ in range(self.schedule.agents):
            await self.start()

    async def start(self, disk=None):
        name, disk = f"agent{len(self._born)}", disk or Disk()
        agent = Agent(name, self._etcd.connect(), disk.journal)
        self._born.append(agent)
        self._disks[agent] = disk
        while not await agent.run(self._boot(agent)):  # noqa: ASYNC110
            await asyncio.sleep(5)
        self._up.append(agent)

    async def states(self):
        states = {}
        for agent in self._up:
            cluster = agent.daemon.ownership.cluster()
            if cluster and cluster.trouble:
                return None
            for name, supervisor in agent.daemon.supervisors.items():
                states[name.partition("-")[0]] = _state(supervisor)
        return states if len(states) == len(self.schedule.superchannels) else None

    async def order(self, name, verb):
        async def send(agent):
            known = {one.partition("-")[0]: one for one in agent.daemon.config.groups}
            with suppress(SupertuneError):
                return await agent.daemon.order(known[name], _ORDERS[verb])
            return False

        if not self._up:
            return False
        task = self._up[0].run(send(self._up[0]))
        await asyncio.wait([task], timeout=self.schedule.pace.timeout_s)
        return task.result() if task.done() else None

    async def reload(self, file):
        """Edit the file and send SIGHUP, once there is an agent to hear it."""

        async def reload(agent):
            if await agent.daemon.reload(self._config(file, agent)):
                self.witness.note_in_force(file)

        while not self._up:  # noqa: ASYNC110
            await asyncio.sleep(self.schedule.pace.poll_s)
        self.witness.note_file(file)
        task = self._up[0].run(reload(self._up[0]))
        # It may wait for a run, or die with its agent.
        await asyncio.wait([task], timeout=self.schedule.pace.timeout_s)
        if task.done():
            task.result()

    def skip_to(self, wall_s):
        """Only the wall clock leaps, so that the quiet days cost no samples."""
        self._skipped_s = wall_s - asyncio.get_running_loop().time()

    def site(self, config):
        """For the agent whose task this is."""
        site = Site(config, network=self)
        site.now = self._wall_s
        for name, device in site.devices.items():
            site.devices[name] = site.feeds[name]._source = Link(device, self, _AGENT.get().name)
        return site

    def attach(self, device):
        """In the network's place, since the file may have given the device another name."""
        device.plug_into(self.witness.network.shelves[device.name.partition("-")[0]])

    async def shut_down(self):
        await asyncio.gather(*(agent.run(agent.daemon.stop()) for agent in self._up))
        await asyncio.sleep(_AFTERMATH_S)

    async def dispose(self):
        """Unplug every device, and only then let the dead unwind."""
        for agent in self._born:
            for device in agent.daemon.site.devices.values() if agent.daemon else ():
                device.plug_into(None)
            agent.thaw()
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=1)
        for disk in set(self._disks.values()):
            disk.journal.close()

    @asynccontextmanager
    async def sigkill(self, random):
        """In a fleet, half of the agents come back with an empty disk."""
        if agent := self._take_owner():
            agent.freeze()
        yield
        if agent:
            is_lost = self.schedule.agents > 1 and random.random() < 0.5
            await self.start(None if is_lost else self._disks[agent])

    @asynccontextmanager
    async def sigterm(self, random):
        if agent := self._take_owner():
            await agent.run(agent.daemon.stop())
            agent.freeze()
        yield
        if agent:
            await self.start(self._disks[agent])

    @asynccontextmanager
    async def sigstop(self, random):
        if agent := self._take_owner():
            agent.freeze()
        yield
        if agent:
            agent.thaw()
            self._up.append(agent)

    @asynccontextmanager
    async def disk_full(self, random):
        disk = self._disks[self._owner() or self._born[-1]]
        disk.failures += 1
        yield
        disk.failures -= 1

    @asynccontextmanager
    async def broker(self, random):
        self.broker_outages += 1
        yield
        self.broker_outages -= 1

    @asynccontextmanager
    async def etcd_quorum(self, random):
        self._quorum_losses += 1
        self._etcd.lose_quorum()
        yield
        self._quorum_losses -= 1
        if not self._quorum_losses:
            self._etcd.regain_quorum()

    @asynccontextmanager
    async def etcd_leader(self, random):
        async with self.etcd_quorum(random):
            await asyncio.sleep(_ELECTION_S * random.uniform(0.5, 2))
        yield

    @asynccontextmanager
    async def etcd_partition(self, random):
        store = (self._owner() or self._born[-1]).store
        store.partition()
        yield
        store.heal()

    @asynccontextmanager
    async def etcd_lose_reply(self, random):
        store = (self._owner() or self._born[-1]).store
        store.lose_reply("standings", late_s=random.choice((0, 1, 4, 20)))
        yield

    def _owner(self):
        busy = (
            a for a in self._up if any(k.monitor.is_busy for k in a.daemon.supervisors.values())
        )
        return next(busy, None) or next((a for a in self._up if a.daemon.supervisors), None)

    def _take_owner(self):
        if agent := self._owner():
            self._up.remove(agent)
        return agent

    def _holds_lock(self, author, channel):
        name = f"sc{channel.split('-')[1]}"
        lock = self._etcd.entries.get(f"{KEYS.locks}superchannel/{name}")
        return any(a.name == author and lock and lock.lease in a.store.leases for a in self._born)

    def _wall_s(self):
        return asyncio.get_running_loop().time() + self._skipped_s

    def _config(self, file, agent):
        # The network stands in for these, so the host is never looked up.
        device = {"driver": "gnmi", "port": 9339, "sample_interval": f"{file.pace.sample_s} s"}
        shelves = self.witness.network.shelves
        devices = {name: device | {"host": f"{name}.invalid"} for name in shelves}
        keys = settings.configuration(file, self.witness.floors_db, devices)
        if file.agents > 1:
            lease = f"{file.pace.lease_s} s"
            keys["cluster"] = {"etcd": ["unused.invalid:2379"], "lease": lease, "name": agent.name}
        return Config.model_validate(keys)

    async def _boot(self, agent):
        file = self.witness.files[-1].schedule
        config, clock = self._config(file, agent), asyncio.get_running_loop().time
        if self.schedule.agents > 1:
            ownership = ClusterOwnership(config, agent.journal, agent.store, clock)
        else:
            ownership = SoleOwnership(agent.journal, simulated=False)
        agent.daemon = Daemon(self.site(config), agent.journal, ownership)
        self.witness.note_in_force(file)
        try:
            await agent.daemon.start(await ownership.claims(config))
        except JournalError:
            return False
        return True


def _state(supervisor):
    """What `supertune status` would come to, at a fraction of its cost."""
    state = supervisor.controller.claim.state
    if not supervisor.has_started or supervisor.is_busy:
        return "busy"
    if state.foreign_change:
        return "held"
    if state.unfinished_run:
        setup = supervisor.controller.setup
        may_be_barred = setup.refusal or any(laser.is_pinned for laser in setup.group.lasers)
        may_be_barred = may_be_barred or state.is_left_out_of_service
        return "barred" if supervisor.problem and may_be_barred else "busy"
    if state.stop:
        return "stopped"
    if supervisor.controller.pause:
        return "paused"
    is_put_off = any(word in (supervisor.obstacle() or "") for word in ("cool-down", "window"))
    return "busy" if supervisor.pending and not is_put_off else "idle"


@asynccontextmanager
async def virtual_stage(schedule, make_stage=VirtualStage):
    """The witness and the stage, on a loop with virtual time."""
    # The agent jitters its retries with the shared generator.
    random.seed(schedule.seed)
    _hold_frozen_tasks(asyncio.get_running_loop())
    network = SimulatedNetwork(settings.wirings(schedule), settings.simulation(schedule))
    shelf = DeviceSettings(
        driver="simulated",
        resolution_mhz=settings.SHELF_RESOLUTION_MHZ,
        power_resolution_db=settings.SHELF_RESOLUTION_DB,
        sample_interval_s=schedule.pace.sample_s,
    )
    for one in schedule.superchannels:
        for laser in one.lasers:
            network.add_shelf(laser.device, shelf)
            network.add_shelf(laser.receiver, shelf)
    settings.place_lasers(schedule, network)
    witness = Witness(schedule, network)
    stage = make_stage(witness)
    with wild.installed(schedule), patch.object(daemon, "Site", stage.site):
        try:
            await stage.open()
            yield witness, stage
        finally:
            await stage.dispose()
