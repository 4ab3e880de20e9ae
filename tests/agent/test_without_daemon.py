"""Orders with no daemon, and a way back under a new name: real state, and devices in files."""

import json
import signal

import pytest
import yaml

from tests.agent_process import AgentProcess, wait_until
from tests.release.links import PLAN_MHZ, Link, configure
from tests.release.orders import at_rest, kill_in_mid_run, order, status
from tests.release.shell import Shell, environment

pytestmark = pytest.mark.xdist_group("without-daemon")


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    with Shell(tmp_path_factory.mktemp("shell")) as shell:
        yield shell


def edit(config, change):
    data = yaml.safe_load(config.read_text())
    change(data)
    config.write_text(yaml.safe_dump(data))


def test_what_optimize_did_is_rolled_back_with_the_same_flags(shell, tmp_path):
    link = Link(tmp_path, "sc")
    flags = ("-c", configure(tmp_path, [link], mode="observe"), "--state-dir", tmp_path / "other")
    run = shell.json("optimize", *flags, "--mode", "live")
    tuned = link.lasers()
    assert "mode is observe" in shell("rollback", *flags, expect=3).stderr
    assert shell.json("rollback", *flags, "--mode", "live")["outcome"] == "restored"
    assert link.lasers()["west"] == PLAN_MHZ != tuned["west"]
    done = shell("rollback", *flags, "--mode", "live", "--force", "--to", run["id"])
    assert ("sc: restored" in done.stdout, link.lasers()) == (True, tuned)


def test_pause_and_resume_need_no_daemon_and_the_next_one_obeys_them(shell, tmp_path):
    links = [Link(tmp_path, name) for name in ("a", "b")]
    config = configure(tmp_path, links, {"max_measurements": 2})
    assert "not both" in shell("pause", "a", "--all", "-c", config, expect=2).stderr
    assert "start `supertune run`" in shell("abort", "a", "-c", config, expect=2).stderr
    receipts = shell.json("pause", "--all", "--reason", "change freeze", "-c", config)
    assert [receipt["superchannel"] for receipt in receipts] == ["a", "b"]
    assert "change freeze" in shell("optimize", "b", "-c", config, expect=3).stderr
    assert shell("resume", "b", "-c", config).stdout == "b: resumed\n"
    shell("optimize", "b", "-c", config)

    links[1].set_by_hand({channel: mhz + 70 for channel, mhz in PLAN_MHZ.items()})
    shell("optimize", "b", "-c", config, expect=3)
    assert "somebody else changed" in shell("resume", "b", "-c", config).stdout
    with AgentProcess(config, env=environment()) as agent:
        assert [at_rest(agent, name)["state"] for name in "ab"] == ["paused", "idle"]
        receipts = shell.json("pause", "--all", "--for", "1h", "-c", config)
        assert [one["message"] for one in receipts] == ["paused until it is resumed", "paused"]
        assert status(agent, "b")["state"] == "paused"
        assert len(json.loads(shell("resume", "--all", "--json", "-c", config).stdout)) == 2
        assert [status(agent, name)["state"] for name in "ab"] == ["idle", "idle"]


def test_a_way_back_waits_for_permission_and_outlasts_a_rename(tmp_path):
    link = Link(tmp_path, "old")
    config = configure(tmp_path, [link])
    with AgentProcess(config, env=environment()) as agent:
        kill_in_mid_run(agent, {link: 2})
    left = link.lasers()["west"]
    edit(config, lambda data: data["devices"]["old-west"].update(hitless=False))
    with AgentProcess(config, env=environment()) as agent:
        message = at_rest(agent, "old")["message"]
        moved = [channel for channel in left if left[channel] != PLAN_MHZ[channel]]
        assert moved
        assert all(f"old-west/{channel} is at {left[channel]} MHz" in message for channel in moved)
        assert order(agent, "old", "resume")["message"] == "was neither paused nor held"
        assert link.lasers()["west"] == left

        edit(config, lambda data: data["devices"]["old-west"].update(hitless=True))
        edit(config, lambda data: data.update(superchannels={"new": link.superchannel()}))
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for_log("reloaded")
        wait_until(lambda: at_rest(agent, "new")["last_run"])
        assert link.lasers()["west"] == PLAN_MHZ
        assert [run["reason"] for run in agent.http.get("/v1/runs").json()] == ["interrupted"] * 2
