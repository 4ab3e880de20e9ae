"""The SUPERTUNE_* variables."""

import pytest

from tests.agent_process import AgentProcess
from tests.release.links import Link, configure
from tests.release.shell import environment
from tests.support import free_port

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture
def config(tmp_path):
    return configure(tmp_path, [Link(tmp_path, "west-east")])


def test_a_variable_names_the_file_and_wins_over_it(shell, config):
    assert shell.json("check", SUPERTUNE_CONFIG=config)["mode"] == "live"
    assert shell.json("check", "-c", config, SUPERTUNE_MODE="dry-run")["mode"] == "dry-run"
    found = shell.json("check", "-c", config, SUPERTUNE_DEVICES__WEST_EAST_WEST__HITLESS="false")
    assert not found["superchannels"]["west-east"]["writable"]


def test_a_flag_wins_over_a_variable(shell, config):
    flags = ("--mode", "dry-run", "--for", "1 s")
    assert shell.json("run", *flags, "-c", config, SUPERTUNE_MODE="observe")["mode"] == "dry-run"


def test_a_list_and_a_password(shell, config):
    login = {
        "SUPERTUNE_CLUSTER__ETCD": "127.0.0.1:1,127.0.0.1:2",
        "SUPERTUNE_CLUSTER__USERNAME": "a",
    }
    assert "password" in shell("check", "-c", config, expect=2, **login).stderr
    shell("check", "-c", config, SUPERTUNE_CLUSTER__PASSWORD="made-up", **login)


@pytest.mark.parametrize(
    "key",
    [
        *("LOG_LEVEL", "MAX_CONCURRENT_RUNS", "RETENTION", "RETENTION_RUNS", "SHUTDOWN_TIMEOUT"),
        *("API__LISTEN", "CLUSTER__LEASE", "PUBLISH__TLS", "SIMULATION__SEED"),
        "SUPERCHANNELS__WEST_EAST__MAX_STEP",
    ],
)
def test_a_bad_value_is_blamed_on_its_variable(shell, config, key):
    errors = shell("check", "-c", config, expect=2, **{f"SUPERTUNE_{key}": "wrong"}).stderr
    assert f"SUPERTUNE_{key}" in errors
    assert "sets nothing" not in errors
    assert "unknown key" not in errors


def test_variables_find_the_daemon(shell, config, tmp_path):
    state = {"SUPERTUNE_STATE_DIR": str(tmp_path / "elsewhere")}
    token, listen = "made-up-for-this-test", f"127.0.0.1:{free_port()}"
    api = {"SUPERTUNE_API__TOKEN": token, "SUPERTUNE_API__LISTEN": listen}
    with AgentProcess(config, env=environment() | state | api) as agent:
        assert agent.url.startswith(f"http://{listen}")
        # The file alone leads to no daemon.
        shell("status", "-c", config, expect=2)
        shell("status", "-c", config, **state)
        url = {"SUPERTUNE_URL": agent.url}
        shell("resume", "-c", config, SUPERTUNE_TOKEN=token, **url)
        shell("resume", "-c", config, SUPERTUNE_TOKEN="another", expect=3, **url)
        absent = tmp_path / "absent.pem"
        done = shell("status", "-c", config, SUPERTUNE_CA_FILE=absent, expect=2, **url)
        assert str(absent) in done.stderr
