"""Every name that the release offered is still there, and means the same."""

import pytest

from tests.release import command_line, daemon_tour, keys, outputs, python_names
from tests.release.offers import assert_kept
from tests.release.stores import INPUTS

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture(scope="module")
def tour(shell, tmp_path_factory):
    return daemon_tour.offers(shell, tmp_path_factory.mktemp("tour"))


def test_python_names_and_signatures():
    assert_kept("python", python_names.offer())


def test_commands_and_flags():
    assert_kept("commands", command_line.offer())


def test_keys_of_configurations_and_scenarios(shell):
    assert_kept("keys", keys.of_files(shell))


def test_json_of_the_commands(shell, tmp_path):
    assert_kept("outputs", outputs.offer(shell, tmp_path))


@pytest.mark.parametrize("topic", daemon_tour.TOPICS)
def test_the_daemon(tour, topic):
    assert_kept(topic, tour[topic])


@pytest.mark.parametrize("name", ["cluster", "daemon", "netconf-gnmi", "netconf-mqtt", "simulated"])
def test_the_released_examples_load(shell, name):
    assert shell.json("check", "-c", INPUTS / "examples" / f"{name}.yaml")["ok"]
