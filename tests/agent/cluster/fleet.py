"""Real daemons on one simulated network and one store in memory, for tests on virtual time."""

import asyncio
import contextvars
from contextlib import asynccontextmanager

from supertune._cluster.ownership import ClusterOwnership
from supertune._config.root import Config
from supertune._daemon.daemon import Daemon
from supertune._site.simulation import simulated_network
from supertune._site.site import Site
from supertune._store.claim import parse_state
from supertune._store.journal import Journal
from supertune._store.key_value import KeyPrefixes
from tests.agent.cluster.memory_store import MemoryEtcd
from tests.agent.rig import settings, superchannel

LEASE_S = 10
KEYS = KeyPrefixes("/supertune")

_AGENT = contextvars.ContextVar("agent", default=None)


def apart(count, each=1):
    """Settings for `count` sets of devices, with `each` superchannels on every set."""
    devices, superchannels = {}, {}
    for site in range(count):
        for number in range(each):
            one = superchannels[f"sc{site}-{number}"] = superchannel(f"OCH-{number}")
            for port in (sub[end] for sub in one["subchannels"] for end in ("tx", "rx")):
                port["device"] += str(site)
                devices[port["device"]] = {"driver": "simulated", "sample_interval": "10 s"}
    return settings(superchannels=superchannels) | {"devices": devices}


def clustered(keys, name):
    cluster = {"etcd": ["unused.invalid:2379"], "lease": f"{LEASE_S} s", "name": name}
    return Config.model_validate({"cluster": cluster, **keys})


class Agent:
    """Its writes bear its name in the devices' records. `store` has the faults of its link."""

    def __init__(self, name, store, journal):
        self.name, self.store, self.journal = name, store, journal
        self.daemon = None
        self.held = None

    @property
    def owned(self):
        ownership = self.daemon.ownership
        return set(self.daemon.supervisors) if ownership.cluster().agents else set()

    def freeze(self):
        """As SIGSTOP does: none of its tasks advances. Never thawed, it is as good as killed."""
        self.held = self.held or []

    def thaw(self):
        held, self.held = self.held or [], None
        for callback, arguments, context in held:
            asyncio.get_running_loop().call_soon(callback, *arguments, context=context)

    async def status(self):
        return {one.name: one for one in (await self.daemon.status()).superchannels}

    def run(self, work):
        """As a task of this agent's, which freezes with it."""
        context = contextvars.copy_context()
        context.run(_AGENT.set, self)
        return asyncio.create_task(work, context=context)


class Fleet:
    def __init__(self, keys):
        self.keys, self.etcd, self.agents = keys, MemoryEtcd(), []
        config = Config.model_validate(keys)
        self.network = simulated_network(config, config.groups)

    async def start(self, name, keys=None, *, journal=None, store=None):
        """A new agent: by default with the fleet's settings, and an empty disk."""
        agent = Agent(name, store or self.etcd.connect(), journal or Journal.open(None))
        config, clock = clustered(keys or self.keys, name), asyncio.get_running_loop().time

        async def boot():
            ownership = ClusterOwnership(config, agent.journal, agent.store, clock)
            agent.daemon = Daemon(Site(config, network=self.network), agent.journal, ownership)
            # One wall clock for all, so that their journals can be merged.
            agent.daemon.site.now = clock
            for device in agent.daemon.site.devices.values():
                device.author = name
            await agent.daemon.start({})

        await agent.run(boot())
        self.agents.append(agent)
        return agent

    async def stop(self, agent):
        self.agents.remove(agent)
        agent.thaw()
        await agent.run(agent.daemon.stop())
        agent.journal.close()

    def owner(self, name="sc"):
        (owner,) = (a for a in self.agents if a.held is None and name in a.owned)
        return owner

    def state(self, name="sc"):
        return parse_state(self.etcd.entries[KEYS.records + name].value, name)

    def writes(self, agent=None):
        record = self.network.record()
        return [write for write in record if agent is None or write.author == agent.name]


@asynccontextmanager
async def running_fleet(size=3, keys=None):
    """Agents `a`, `b`, `c` and so on, once they have settled."""
    _hold_frozen_tasks(asyncio.get_running_loop())
    fleet = Fleet(keys or settings())
    try:
        for name in "abcdefgh"[:size]:
            await fleet.start(name)
        await asyncio.sleep(4 * LEASE_S)
        yield fleet
    finally:
        for agent in list(fleet.agents):
            await fleet.stop(agent)


async def until(condition, patience_s=7200):
    """The seconds that it took."""
    now = asyncio.get_running_loop().time
    began = now()
    async with asyncio.timeout(patience_s):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.25)
    return now() - began


def _hold_frozen_tasks(loop):
    """Every step of a task goes through `call_soon`, in that task's context."""
    call_soon = loop.call_soon

    def step(callback, arguments, context):
        if (held := context[_AGENT].held) is None:
            callback(*arguments)
        else:
            held.append((callback, arguments, context))

    def call_soon_unless_frozen(callback, *arguments, context=None):
        if context is None or context.get(_AGENT) is None:
            return call_soon(callback, *arguments, context=context)
        return call_soon(step, callback, arguments, context, context=context)

    loop.call_soon = call_soon_unless_frozen
