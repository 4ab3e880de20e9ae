"""The stage with real processes and sockets: `supertune run`, the lab, mosquitto and etcd."""

import asyncio
import multiprocessing
import os
import signal
import sys
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import httpx
import yaml

from supertune._cli.app import main
from supertune._http.access import address_path, published_address, token_path
from supertune_sim._lab.lab import Lab, shelf_names, usual_options
from supertune_sim._lab.options import Broker
from tests.chaos import settings, wild
from tests.chaos.witness import Witness
from tests.interop.etcd import Etcd
from tests.interop.mosquitto import Mosquitto

_LISTENER = "-telemetry"
_EXIT_S = 90
# Agents are forked from a process that has imported them, which saves each a second of CPU.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [__name__, "supertune._cli.commands.run", "supertune._cluster.ownership"]
    + [f"supertune._optimizers.{name}" for name in ("guided", "subgradient")]
    + [f"supertune_drivers.{name}.device" for name in ("_netconf", "_gnmi", "_mqtt")]
)


def _supertune_run(folder, schedule):
    with (folder / "agent.log").open("a") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    sys.argv = ["supertune", "run", "-c", str(folder / "supertune.yaml")]
    with wild.installed(schedule):
        main()


class Agent:
    def __init__(self, folder, schedule):
        self.folder, self._state_dir = folder, folder / "state"
        self._address = address_path(self._state_dir, simulated=False)
        self._address.unlink(missing_ok=True)
        self.process = _PROCESSES.Process(target=_supertune_run, args=(folder, schedule))
        # The superchannels that it said were its own.
        self.owned = set()

    def send(self, number):
        if self.process.is_alive():
            os.kill(self.process.pid, number)

    async def end(self, number):
        """Its exit status, or None if it would not go."""
        self.send(number)
        for _ in range(_EXIT_S * 20):
            if not self.process.is_alive():
                break
            await asyncio.sleep(0.05)
        return self.process.exitcode

    async def request(self, http, method, path):
        """The JSON, or None if it refuses or is not listening."""
        if url := published_address(self._address):
            login = {"Authorization": f"Bearer {token_path(self._state_dir).read_text().strip()}"}
            with suppress(httpx.TransportError):
                reply = await http.request(method, url + path, headers=login)
                return reply.json() if reply.is_success else None
        return None


class RealStage:
    def __init__(self, schedule, keys, folder, http, crashes, *, etcd, mosquitto):
        self._schedule, self._keys, self._folder, self._http = schedule, keys, folder, http
        self._crashes, self._etcd, self._mosquitto = crashes, etcd, mosquitto
        self._up, self._born, self._numbers = [], [], count()
        # One blow at a time stops and starts each server.
        self._etcd_turn, self._broker_turn = asyncio.Lock(), asyncio.Lock()

    async def start(self, folder=None):
        if folder is None:
            folder = self._folder / f"agent{next(self._numbers)}"
            folder.mkdir()
            own = {"state_dir": str(folder / "state"), "api": {"listen": "127.0.0.1:0"}}
            (folder / "supertune.yaml").write_text(yaml.safe_dump(self._keys | own))
        agent = Agent(folder, self._schedule)
        self._born.append(agent)
        await asyncio.to_thread(agent.process.start)
        self._up.append(agent)

    async def states(self):
        states = {}
        for agent in list(self._up):
            if not agent.process.is_alive() and agent in self._up:
                raise RuntimeError(f"an agent ended by itself:\n{self.logs()}")
            status = await agent.request(self._http, "GET", "/v1/status")
            if not status or (status.get("cluster") or {}).get("trouble"):
                return None
            own = [one for one in status["superchannels"] if one["agent"] == status["agent"]]
            agent.owned = {one["name"] for one in own}
            states |= {one["name"]: _state(one) for one in own}
        return states if len(states) == len(self._schedule.superchannels) else None

    async def order(self, name, verb):
        path = f"/v1/superchannels/{name}/{verb}"
        return bool(self._up and await self._up[0].request(self._http, "POST", path))

    async def shut_down(self):
        await asyncio.gather(*map(self._terminate, self._up))
        # A shelf undoes what was left unconfirmed as soon as it sees the session end.
        await asyncio.sleep(0.3)
        if "Traceback" in (logs := self.logs()):
            self._crashes.append(logs[logs.index("Traceback") :].split("\n")[0])

    async def dispose(self):
        for agent in self._born:
            await agent.end(signal.SIGKILL)

    def logs(self):
        paths = sorted(self._folder.glob("agent*/agent.log"))
        return "".join(f"{path.parent.name}:\n{path.read_text()}" for path in paths)

    @asynccontextmanager
    async def sigkill(self, random):
        """In a fleet, half of the agents come back with an empty disk."""
        if agent := self._take_owner():
            await agent.end(signal.SIGKILL)
        yield
        if agent:
            await self.start(None if self._etcd and random.random() < 0.5 else agent.folder)

    @asynccontextmanager
    async def sigterm(self, random):
        if agent := self._take_owner():
            await self._terminate(agent)
        yield
        if agent:
            await self.start(agent.folder)

    @asynccontextmanager
    async def sigstop(self, random):
        if agent := self._take_owner():
            agent.send(signal.SIGSTOP)
        yield
        if agent:
            agent.send(signal.SIGCONT)
            self._up.append(agent)

    @asynccontextmanager
    async def broker(self, random):
        async with self._broker_turn:
            self._mosquitto.stop()
            yield
            await asyncio.to_thread(self._mosquitto.start)

    def etcd_leader(self, random):
        return self._without_members(1)

    def etcd_quorum(self, random):
        return self._without_members(2)

    @asynccontextmanager
    async def _without_members(self, how_many):
        etcd = self._etcd
        async with self._etcd_turn:
            leader = await asyncio.to_thread(etcd.leader)
            etcd.kill(*[leader, (leader + 1) % len(etcd.endpoints)][:how_many])
            yield
            await asyncio.to_thread(etcd.start)

    async def _terminate(self, agent):
        if await agent.end(signal.SIGTERM) is None:
            raise RuntimeError(f"an agent outlived SIGTERM by {_EXIT_S} s:\n{self.logs()}")

    def _take_owner(self):
        agent = max(self._up, key=lambda agent: len(agent.owned), default=None)
        if agent:
            self._up.remove(agent)
        return agent


def _state(status):
    """The agent has one word for a stop after harm and for a change by hand."""
    is_stopped = status["state"] == "held" and not status["foreign_change"]
    return "stopped" if is_stopped else status["state"]


def _devices(schedule, lab):
    """The keys that reach each shelf, and what is added to its name where it is listened to."""
    reach = {"netconf": lab.netconf_settings, "gnmi": lab.gnmi_settings, "mqtt": lab.mqtt_settings}
    devices = {name: reach[schedule.tuners[name]](name) for name in lab.options}
    if schedule.telemetry == "own":
        return devices, ""
    listeners = {name + _LISTENER: reach[schedule.telemetry](name) for name in lab.options}
    return devices | listeners, _LISTENER


def _lab(schedule, folder, mosquitto):
    wirings = settings.wirings(schedule)
    keys = {"resolution_mhz": settings.SHELF_RESOLUTION_MHZ}
    shelves = {
        name: replace(usual_options(number), sample_interval_s=schedule.pace.sample_s, **keys)
        for number, name in enumerate(shelf_names(wirings))
    }
    broker = mosquitto and Broker(mosquitto.host, mosquitto.port)
    simulation = settings.simulation(schedule)
    return Lab(wirings, shelves=shelves, simulation=simulation, broker=broker, folder=folder)


@asynccontextmanager
async def real_stage(schedule, crashes, narrate):
    """The witness and the stage. The lab's servers run on this loop, where blows can be timed."""
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="supertune-chaos-")))
        mosquitto = stack.enter_context(Mosquitto(folder)) if schedule.telemetry == "mqtt" else None
        etcd = stack.enter_context(Etcd(folder / "etcd", 3)) if schedule.agents > 1 else None
        lab = await stack.enter_async_context(_lab(schedule, folder, mosquitto))
        settings.place_lasers(schedule, lab.network)
        witness = Witness(schedule, lab.network)
        keys = settings.configuration(schedule, witness.floors_db, *_devices(schedule, lab))
        if etcd:
            keys["cluster"] = {"etcd": etcd.endpoints, "lease": f"{schedule.pace.lease_s} s"}
        client = httpx.AsyncClient(trust_env=False, timeout=schedule.pace.timeout_s)
        http = await stack.enter_async_context(client)
        stage = RealStage(schedule, keys, folder, http, crashes, etcd=etcd, mosquitto=mosquitto)
        stack.push_async_callback(stage.dispose)
        for _ in range(schedule.agents):
            await stage.start()
        yield witness, stage
        if narrate:
            narrate(stage.logs())
