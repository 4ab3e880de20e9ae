"""Real agents on a real etcd against the lab, judged by the shelves' own records of writes."""

import signal
import time

from supertune_sim._lab.credentials import LabCredentials
from tests.interop.agents import (
    NAME,
    frequencies_mhz,
    idle_owner,
    running_agents,
    stall_in_mid_move,
    wait_for,
    write_config,
)
from tests.interop.etcd import Etcd
from tests.lab_process import LabProcess
from tests.support import free_port, supertune, supertune_json

# gNMI has no confirmed commit, so whatever is undone here is undone by an agent.
LAB = ("--transport", "gnmi", "--interval", "40 ms")


def test_three_agents_ride_out_each_failure(tmp_path):
    """One fleet meets them in turn, since starting seven processes is most of the cost."""
    with Etcd(tmp_path / "etcd", 3) as etcd, LabProcess(tmp_path / "lab", *LAB) as lab:
        cluster = {"etcd": etcd.endpoints, "lease": "4 s"}
        with running_agents(lab, tmp_path, cluster) as agents:
            for failure in (lose_the_leader, lose_quorum, freeze_the_owner, kill_the_owner):
                failure(lab, etcd, agents, lab.truth()["frequencies_mhz"])
            assert [agent.stop() for agent in agents] == [0, 0]
        assert all(abs(write["new_mhz"] - write["old_mhz"]) <= 500 for write in lab.writes())


def interrupt(lab, agents, home_mhz):
    """The owner, held in mid-move by an order that another agent took."""
    owner = idle_owner(agents)
    other = next(agent for agent in agents if agent is not owner)
    assert frequencies_mhz(stall_in_mid_move(lab, other)) != home_mhz
    return owner


def lose_the_leader(lab, etcd, agents, home_mhz):
    idle_owner(agents)
    etcd.kill(etcd.leader())
    etcd.leader()
    wait_for(lambda: agents[0].order("pause").is_success)
    wait_for(lambda: agents[1].get("/v1/status")["superchannels"][0]["state"] == "paused")
    wait_for(lambda: agents[2].order("resume").is_success)
    assert lab.writes() == []


def lose_quorum(lab, etcd, agents, home_mhz):
    interrupt(lab, agents, home_mhz)
    etcd.kill(etcd.running[0])
    lab.clear()

    def only_observes(agent):
        status = agent.get("/v1/status")
        snr_db = status["superchannels"][0]["snr_db"]
        return not status["cluster"]["agents"] and snr_db and None not in snr_db

    wait_for(lambda: all(map(only_observes, agents)))
    writes = lab.writes()
    for agent in agents:
        assert agent.get("/readyz") == {"status": "waiting for etcd"}
        assert agent.order("trigger").status_code == 503
    assert "starts no move" in supertune("status", "-c", agents[0].config).stdout
    assert lab.writes() == writes
    etcd.start()
    idle_owner(agents)
    assert lab.truth()["frequencies_mhz"] == home_mhz


def freeze_the_owner(lab, etcd, agents, home_mhz):
    owner = interrupt(lab, agents, home_mhz)
    owner.send(signal.SIGSTOP)
    lab.clear()
    lab.wait_for(lambda status: frequencies_mhz(status) == home_mhz)
    writes = lab.writes()
    owner.send(signal.SIGCONT)
    idle_owner(agents)
    time.sleep(0.5)
    assert lab.writes() == writes
    run = owner.get("/v1/runs?limit=2")[1]
    assert (run["kind"], run["reason"]) == ("optimize", "lease_lost")
    assert all(agent.get(f"/v1/runs/{run['id']}")["writes"] for agent in agents)


def kill_the_owner(lab, etcd, agents, home_mhz):
    owner = interrupt(lab, agents, home_mhz)
    owner.stop(signal.SIGKILL)
    agents.remove(owner)
    lab.clear()
    successor = idle_owner(agents)
    assert lab.truth()["frequencies_mhz"] == home_mhz
    assert successor.get(f"/v1/superchannels/{NAME}")["run"]["kind"] == "recovery"


def test_tls_login_and_failover(tmp_path):
    credentials = LabCredentials(tmp_path)
    secure = Etcd(tmp_path / "etcd", credentials=credentials)
    with secure as etcd, LabProcess(tmp_path / "lab", *LAB) as lab:
        etcd.require_login("agent", credentials.password, "/fleet/")
        files = ("ca_file", "cert_file", "key_file", "password_file")
        cluster = {key: str(getattr(credentials, key)) for key in files}
        endpoints = [f"127.0.0.1:{free_port()}", *etcd.endpoints]
        cluster |= {"etcd": endpoints, "username": "agent", "prefix": "/fleet", "name": "first"}
        with running_agents(lab, tmp_path, cluster, count=1) as (agent,):
            idle_owner([agent])
            desk = write_config(
                lab, tmp_path / "desk", cluster | {"name": "desk"}, max_measurements=3
            )
            refusal = " ".join(supertune("optimize", "-c", desk, expect=3).stderr.split())
            assert "held by first (`supertune run`" in refusal
            assert agent.stop() == 0
            assert credentials.password not in agent.log
        assert lab.writes() == []
        after_mhz = supertune_json("optimize", "-c", desk)["after"]["frequencies_mhz"]
        assert lab.writes()
        assert lab.truth()["frequencies_mhz"] == after_mhz
