"""The daemon against the lab, over NETCONF and gNMI: triggers, signals and crashes."""

import json
import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.agent_process import AgentProcess, rewrite, wait_until
from tests.interop.mosquitto import Mosquitto
from tests.lab_process import LabProcess
from tests.support import SUPERTUNE, require_program, supertune, supertune_json

ONE = "/v1/superchannels/west-east"
KILL_POINTS = {
    "before the write": ("west", "before-write"),
    "between two devices": ("west", "before-reply"),
    "before read-back": ("east", "before-read-back"),
}


def started_lab(tmp_path, transport):
    with LabProcess(tmp_path / "lab", "--transport", transport) as lab:
        lab.start = lab.truth()["frequencies_mhz"]
        rewrite(lab.config, superchannel={"triggers": {}})
        yield lab
        ours = [write for write in lab.writes() if write["author"] != "by hand"]
        assert all(abs(write["new_mhz"] - write["old_mhz"]) <= 500 for write in ours)


@pytest.fixture
def lab(tmp_path):
    yield from started_lab(tmp_path, "netconf+gnmi")


@pytest.fixture(params=["netconf+gnmi", "gnmi"])
def either_lab(tmp_path, request):
    """With confirmed commit, which undoes a move by itself, and without."""
    yield from started_lab(tmp_path, request.param)


def stalled(status):
    return any(device["stalled_at"] for device in status["devices"].values())


def kill_at(lab, agent, device, point, after_writes):
    lab.inject("stall", device=device, point=point, after_writes=after_writes)
    agent.post(f"{ONE}/trigger")
    lab.wait_for(stalled)
    agent.kill()
    lab.clear()


def test_each_kind_of_trigger_corrects_injected_drift(lab):
    kinds = {
        "every": {"every": "1 s"},
        "drop": {"drop": "1 dB"},
        "below": {"below": "13.5 dB"},
        "cron": {"cron": "* * * * * *"},
        "alarm": {"alarms": True},
        "webhook": {},
    }
    with AgentProcess(lab.config) as agent:
        for count, (kind, triggers) in enumerate(kinds.items(), start=1):
            agent.post(f"{ONE}/pause")
            rewrite(lab.config, superchannel={"triggers": {**triggers, "cooldown": "0 s"}})
            agent.process.send_signal(signal.SIGHUP)
            agent.wait_for_log("reloaded", count)
            wait_until(lambda: agent.status()["level_db"])
            lab.inject("drift", amount=600 * (-1) ** count)
            lab.inject("alarm")
            assert lab.shortfall_db() > 1
            agent.post(f"{ONE}/resume")
            if kind == "webhook":
                agent.post(
                    "/v1/alertmanager", {"alerts": [{"labels": {"superchannel": "west-east"}}]}
                )

            def gain(kind=kind):
                runs = agent.http.get("/v1/runs").json()
                return any(
                    (r["origin"]["trigger"], r["outcome"]) == (kind, "improved") for r in runs
                )

            wait_until(gain, kind)
            agent.post(f"{ONE}/pause")
            wait_until(lambda: agent.status()["state"] == "paused")
            assert lab.shortfall_db() < 0.2
            lab.clear("alarm")


def test_a_kill_at_each_point_of_a_move_is_walked_back_at_the_restart(either_lab):
    lab = either_lab
    for device, point in KILL_POINTS.values():
        with AgentProcess(lab.config) as agent:
            wait_until(lambda: agent.http.get("/readyz").is_success)
            assert lab.truth()["frequencies_mhz"] == lab.start
            kill_at(lab, agent, device, point, after_writes=3)
        assert lab.truth()["frequencies_mhz"] != lab.start
    # And once more, during the rollback itself.
    lab.inject("stall", device="west", point="before-reply")
    with AgentProcess(lab.config) as agent:
        lab.wait_for(stalled)
        agent.kill()
    lab.clear()
    run = supertune_json("optimize", "-c", lab.config)
    assert (run["before"]["frequencies_mhz"], run["outcome"]) == (lab.start, "improved")

    history = supertune_json("history", "-c", lab.config)[::-1]
    cycle = [("optimize", "aborted"), ("recovery", "restored")]
    last = [cycle[0], ("recovery", "aborted"), cycle[1], ("optimize", "improved")]
    assert [(entry["kind"], entry["outcome"]) for entry in history] == [*cycle, *cycle, *last]
    with AgentProcess(lab.config) as agent:
        records = [agent.http.get(f"/v1/runs/{entry['id']}").json() for entry in history]
    edits = [edit["after_mhz"] for record in records for edit in record["writes"]]
    on_devices = {(w["channel"], w["new_mhz"]) for w in lab.writes() if w["author"] != "undo"}
    assert on_devices <= {change for edit in edits for change in edit.items()}


def test_a_change_by_hand_while_the_agent_is_down_is_left_alone(lab):
    with AgentProcess(lab.config) as agent:
        kill_at(lab, agent, "west", "before-write", after_writes=2)
    lab.inject("manual", device="east", amount=1150)
    with AgentProcess(lab.config) as agent:
        wait_until(lambda: agent.status()["state"] == "held")
        assert "somebody else" in agent.status()["message"]
        assert agent.post(f"{ONE}/trigger").status_code == 409
    assert "--accept" in supertune("optimize", "-c", lab.config, expect=3).stderr
    assert [w["author"] for w in lab.writes() if w["author"] != "undo"][-1] == "by hand"


def test_sigterm_walks_back_and_a_second_agent_is_told_who_holds_it(lab):
    with AgentProcess(lab.config) as agent:
        for command in ("run", "optimize"):
            assert (
                f"pid {agent.process.pid}" in supertune(command, "-c", lab.config, expect=3).stderr
            )
        lab.inject("stall", device="west", after_writes=3)
        agent.post(f"{ONE}/trigger")
        lab.wait_for(stalled)
        agent.process.terminate()
        agent.wait_for_log("stopping")
        lab.clear()
        assert agent.stop() == 0
    assert lab.truth()["frequencies_mhz"] == lab.start
    assert supertune_json("history", "-c", lab.config)[0]["reason"] == "shutdown"


def test_ctrl_c_walks_optimize_back(lab):
    lab.inject("stall", device="west", after_writes=3)
    command = [SUPERTUNE, "optimize", "-c", lab.config, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        lab.wait_for(stalled)
        process.send_signal(signal.SIGINT)
        lab.clear()
        result = json.load(process.stdout)
    assert (process.returncode, result["reason"]) == (4, "shutdown")
    assert lab.truth()["frequencies_mhz"] == lab.start


def optimize_on_a_full_disk(lab):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    # Python would leave its cache files cut short, for every later test to trip over.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    return supertune("optimize", "-c", lab.config, expect=3, preexec_fn=no_room, env=env)


def test_a_command_that_starts_on_a_full_disk_still_walks_back(lab):
    with AgentProcess(lab.config) as agent:
        kill_at(lab, agent, "west", "before-reply", after_writes=4)
    assert lab.truth()["frequencies_mhz"] != lab.start
    assert "free space" in optimize_on_a_full_disk(lab).stderr
    assert lab.truth()["frequencies_mhz"] == lab.start


def test_a_full_disk_and_a_corrupt_journal_give_an_error_and_no_write(lab):
    done = optimize_on_a_full_disk(lab)
    assert "free space" in done.stderr
    state_dir = Path(yaml.safe_load(lab.config.read_text())["state_dir"])
    (state_dir / "journal.db").write_bytes(b"not a database" * 1000)
    for command in ("optimize", "run", "history"):
        assert "corrupt" in supertune(command, "-c", lab.config, expect=3).stderr
    assert not lab.writes()


def test_state_and_results_are_published(lab, tmp_path):
    subscriber = require_program("mosquitto_sub", "mosquitto-clients")

    def receive(topic):
        options = ["-h", broker.host, "-p", str(broker.port), "-t", topic, "-C", "1", "-W", "90"]
        return subprocess.Popen([subscriber, *options], stdout=subprocess.PIPE)

    def heard(listener):
        return json.loads(listener.communicate()[0])

    with Mosquitto(tmp_path) as broker:
        data = yaml.safe_load(lab.config.read_text())
        publish = {"host": broker.host, "port": broker.port, "tls": False, "topic": "noc/tune"}
        renamed = {"a/#": data["superchannels"]["west-east"]}
        rewrite(lab.config, publish=publish, superchannels=renamed)
        with AgentProcess(lab.config) as agent:
            broker.restart()
            result = receive("noc/tune/superchannels/+/result")
            assert heard(receive("noc/tune/superchannels/a%2F%23/state"))["name"] == "a/#"
            agent.post("/v1/superchannels/a%2F%23/trigger")
            assert (
                heard(result)["result"]["after"]["frequencies_mhz"]
                == lab.truth()["frequencies_mhz"]
            )
        assert heard(receive("noc/tune/agents/+/online")) is False
