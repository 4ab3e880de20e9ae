"""`supertune run` in processes of their own, as a fleet on a real etcd, against the lab."""

import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

import httpx
import yaml

from supertune._http.access import address_path, published_address, token_path
from tests.support import SUPERTUNE

NAME = "west-east"
_DEADLINE_S = 90


def wait_for(condition):
    """Poll until it gives something true, and return that."""
    deadline = time.monotonic() + _DEADLINE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "the fleet never got there"
        time.sleep(0.1)
    return found


def write_config(lab, folder, cluster, **more):
    """The lab's file, with this `cluster` block, a `state_dir` of its own and no trigger."""
    keys = yaml.safe_load(lab.config.read_text())
    for superchannel in keys["superchannels"].values():
        del superchannel["triggers"]
        superchannel.update(more)
    keys |= {"state_dir": str(folder / "state"), "cluster": cluster}
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "supertune.yaml"
    path.write_text(yaml.safe_dump(keys | {"api": {"listen": "127.0.0.1:0"}}))
    return path


class AgentProcess:
    def __init__(self, config):
        self.config, self._state = config, config.with_name("state")
        self._log = config.with_name("agent.log")
        self._client = httpx.Client(trust_env=False, timeout=60)
        self.start()

    def start(self):
        with self._log.open("a") as log:
            command = [SUPERTUNE, "run", "-c", self.config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    @property
    def log(self):
        return self._log.read_text()

    def send(self, number):
        self.process.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        return self.process.wait(_DEADLINE_S)

    def close(self):
        self.stop(signal.SIGKILL)
        self._client.close()
        print(self.log)
        assert "Traceback" not in self.log

    def get(self, path):
        """The JSON, or None while it is not listening."""
        assert self.process.poll() is None, self.log
        with suppress(httpx.TransportError):
            return self._client.get(self._url() + path).json()
        return None

    def order(self, verb):
        login = {"Authorization": f"Bearer {token_path(self._state).read_text().strip()}"}
        return self._client.post(f"{self._url()}/v1/superchannels/{NAME}/{verb}", headers=login)

    def _url(self):
        return wait_for(lambda: published_address(address_path(self._state, simulated=False)))


@contextmanager
def running_agents(lab, folder, cluster, count=3):
    with ExitStack() as stack:
        agents = []
        for number in range(count):
            agents.append(AgentProcess(write_config(lab, folder / f"agent-{number}", cluster)))
            stack.callback(agents[-1].close)
        yield agents


def idle_owner(agents):
    """The owner, once these agents see each other, and nothing is amiss or going on."""

    def find():
        statuses = [agent.get("/v1/status") for agent in agents]
        for status in statuses:
            cluster = status and status.get("cluster")
            if not cluster or cluster["trouble"] or len(cluster["agents"]) != len(agents):
                return None
            if status["superchannels"][0]["state"] != "idle":
                return None
        owners = {status["superchannels"][0]["agent"] for status in statuses}
        return next(
            (a for a, s in zip(agents, statuses, strict=True) if owners == {s["agent"]}), None
        )

    return wait_for(find)


def stall_in_mid_move(lab, agent, after_writes=2):
    """Start a run through this agent, and hold it where a shelf has just applied a write."""
    lab.inject("stall", device="west", point="before-reply", after_writes=after_writes)
    reply = agent.order("trigger")
    assert reply.is_success, reply.text
    return lab.wait_for(lambda status: status["devices"]["west"]["stalled_at"])


def frequencies_mhz(status):
    return status["superchannels"][NAME]["frequencies_mhz"]
