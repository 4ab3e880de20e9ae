"""Takes one daemon through every order, and notes what it offers over HTTP, MQTT and commands."""

import asyncio
import csv
import json

import aiomqtt
from prometheus_client.parser import text_string_to_metric_families

from tests.agent_process import AgentProcess, wait_until
from tests.interop.mosquitto import Mosquitto
from tests.release import keys
from tests.release.fields import fields
from tests.release.links import Link, configure
from tests.release.orders import at_rest, get, order, status
from tests.release.shell import environment

TOPICS = ("routes", "replies", "metrics", "mqtt", "daemon_outputs")
_NAME = "one"
_ONE = f"/v1/superchannels/{_NAME}"
# Dashboards and alerts select by the values of these.
_CHOICES = ("state", "outcome")


def offers(shell, folder):
    """One offer for each of TOPICS."""
    link = Link(folder, _NAME)
    with Mosquitto(folder) as broker:
        publish = {"host": broker.host, "port": broker.port, "tls": False}
        config = configure(folder, [link], {"triggers": {"every": "300 d"}}, publish=publish)
        # The broker keeps for this session what is published while nobody listens.
        asyncio.run(_hear(broker, until=None))
        with AgentProcess(config, env=environment()) as agent:
            tour = _Tour(shell, agent, link, broker)
            tour.finish_a_run()
            tour.look_in_mid_run()
            tour.pause_and_roll_back()
            tour.read_the_history()
            tour.ask_the_rest()
            name = get(agent, "/v1/status")["agent"]
        heard = asyncio.run(_hear(broker, until=b"false"))
    return tour.found | {"mqtt": _of_messages(heard, tour.states, name)}


class _Tour:
    def __init__(self, shell, agent, link, broker):
        self._shell, self._agent, self._link, self._broker = shell, agent, link, broker
        self.found, self.states = {topic: {} for topic in TOPICS}, []

    def finish_a_run(self):
        at_rest(self._agent, _NAME)
        run_id = self._command("trigger", "--wait")["id"]
        at_rest(self._agent, _NAME)
        self._get(f"/v1/runs/{run_id}", "/v1/runs/{run_id}")
        self._look()
        self._note_metrics()

    def look_in_mid_run(self):
        self._link.stall_after(1)
        self._post("rollback", to="plan")
        self._link.wait_for_stall()
        self._look()
        self._post("trigger")
        self._command("trigger")
        self._post("abort")
        self._command("abort")
        self._link.end_stall()

    def pause_and_roll_back(self):
        at_rest(self._agent, _NAME)
        self._post("pause", duration_s=3600)
        self._command("pause", "--for", "2 h")
        self._look()
        self._post("trigger")
        self._post("resume")
        self._command("resume")
        self._command("rollback", "--wait")
        before = at_rest(self._agent, _NAME)["last_run"]
        self._command("rollback")
        wait_until(lambda: status(self._agent, _NAME)["last_run"] != before, "the rollback")

    def read_the_history(self):
        at_rest(self._agent, _NAME)
        self._get("/v1/runs")
        self._get("/v1/notices")
        for flags in ((), ("--notices",)):
            self._command("history", *flags)
            text = self._shell("history", *flags, "--csv", "-c", self._agent.config).stdout
            for place, column in enumerate(next(csv.reader(text.splitlines())), start=1):
                name = " ".join(("history", *flags, "--csv", column))
                self.found["daemon_outputs"][name] = [f"column {place}"]

    def ask_the_rest(self):
        agent = self._agent
        self.found["routes"] = keys.of_routes(get(agent, "/openapi.json"))
        self.found["routes"]["GET /"] = [f"answers {agent.http.get('/').status_code}"]
        for path in ("/healthz", "/readyz", "/v1/runs/absent", "/v1/superchannels/absent"):
            self._get(path)
        self._post("pause", duration_s="soon")
        self._reply(f"POST {_ONE}/abort", agent.http.post(f"{_ONE}/abort"))
        order(agent, _NAME, "pause")
        alerts = {"alerts": [{"status": "firing", "labels": {"superchannel": _NAME}}]}
        self._reply("POST /v1/alertmanager", agent.post("/v1/alertmanager", alerts))

    def _look(self):
        wait_until(lambda: get(self._agent, _ONE)["readings"], "a reading on the chart")
        self._get("/v1/status")
        self._get(_ONE)
        self._command("status")
        self.states.append(asyncio.run(_published_state(self._broker, status(self._agent, _NAME))))

    def _note_metrics(self):
        for family in text_string_to_metric_families(self._agent.http.get("/metrics").text):
            # The `process_*` ones differ from system to system.
            if family.name.startswith("supertune_"):
                labels = [pair for sample in family.samples for pair in sample.labels.items()]
                facts = {f"{k}={v}" if k in _CHOICES else f"by {k}" for k, v in labels}
                name = family.name + "_total" * (family.type == "counter")
                self.found["metrics"][name] = [family.type, *sorted(facts)]

    def _command(self, *args):
        printed = self._shell.json(*args, "-c", self._agent.config)
        fields(" ".join(args[:2]), printed, self.found["daemon_outputs"])
        return printed

    def _get(self, path, route=None):
        self._reply(f"GET {route or path}", self._agent.http.get(path))

    def _post(self, verb, **body):
        self._reply(f"POST {_ONE}/{verb}", self._agent.post(f"{_ONE}/{verb}", body))

    def _reply(self, route, response):
        route = route.replace(_ONE, "/v1/superchannels/{name}")
        fields(f"{route} {response.status_code}", response.json(), self.found["replies"])


async def _published_state(broker, status):
    """The state is sampled once a second, so this waits until it has caught up."""
    async with (
        aiomqtt.Client(broker.host, broker.port, timeout=120) as client,
        asyncio.timeout(120),
    ):
        await client.subscribe("#")
        while True:
            message = await anext(client.messages)
            state = json.loads(message.payload)
            is_state = isinstance(state, dict) and "state" in state
            if is_state and all(state[key] == status[key] for key in ("state", "last_run")):
                return message


async def _hear(broker, until):
    """What the session holds, up to the payload `until`, and then what is retained."""
    session = {"identifier": "listener", "clean_session": False, "timeout": 120}
    heard = []
    async with aiomqtt.Client(broker.host, broker.port, **session) as client, asyncio.timeout(120):
        while until and not (heard and heard[-1].payload == until):
            heard.append(await anext(client.messages))
        await client.subscribe("#", qos=1)
        await client.publish("end", qos=1)
        while (message := await anext(client.messages)).topic.value != "end":
            heard.append(message)
    return heard


def _of_messages(heard, states, agent):
    def topic(message):
        return message.topic.value.replace(f"/{agent}/", "/{agent}/").replace(
            f"/{_NAME}/", "/{name}/"
        )

    found = {}
    # Which other states are caught is chance.
    for message in [*states, *(m for m in heard if not topic(m).endswith("/state"))]:
        fields(topic(message), json.loads(message.payload), found)
    for name in set(map(topic, heard)):
        ours = [message for message in heard if topic(message) == name]
        facts = found.setdefault(name, [])
        facts.append("retained" if any(message.retain for message in ours) else "not retained")
        facts += [
            f"says {word}"
            for word in ("true", "false")
            if word.encode() in [m.payload for m in ours]
        ]
    return found
