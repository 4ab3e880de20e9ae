"""The release refuses a way back that newer code has left, and spoils nothing of it."""

import pytest

from tests.agent_process import AgentProcess, wait_until
from tests.interop.etcd import Etcd
from tests.release import released, stores
from tests.release.links import MAX_STEP_MHZ, Link, configure
from tests.release.orders import at_rest, kill_in_mid_run, order
from tests.release.shell import Shell, environment

pytestmark = pytest.mark.xdist_group("release-mixed")

REFUSAL = "newer supertune"


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    try:
        return released.extract(tmp_path_factory.mktemp("code"))
    except released.NoReleaseError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def old_shell(code, tmp_path_factory):
    with Shell(tmp_path_factory.mktemp("old-shell"), *code) as shell:
        yield shell


def links_in(folder, store):
    """The release began the record of `tuned`, so its version has to be raised, not only set."""
    lasers = stores.stored(store)["lasers"]["tuned"]
    return [Link(folder, "tuned", lasers), Link(folder, "new", far_end=True)]


def leave_unfinished(config, links):
    homes = [link.lasers() for link in links]
    with AgentProcess(config, env=environment()) as agent:
        at_rest(agent, "tuned")
        order(agent, "tuned", "resume")
        kill_in_mid_run(agent, dict.fromkeys(links, 2))
    assert all(link.lasers() != home for link, home in zip(links, homes, strict=True))
    return homes


def assert_walked_back(config, links, homes):
    with AgentProcess(config, env=environment()) as agent:
        for link, home in zip(links, homes, strict=True):
            assert at_rest(agent, link.name)["last_run"]["outcome"] == "restored"
            assert link.lasers() == home
            assert link.longest_step_mhz() <= MAX_STEP_MHZ


def test_in_a_state_dir(old_shell, tmp_path):
    links = links_in(tmp_path, "journal")
    stores.restore_journal(tmp_path)
    config = configure(tmp_path, links)
    homes = leave_unfinished(config, links)

    def everything():
        return stores.dump_journal(tmp_path), [link.writes() for link in links]

    left = everything()
    for command in (("optimize", "tuned"), ("optimize", "new"), ("run", "--for", "1 s")):
        assert REFUSAL in old_shell(*command, "-c", config, expect=3).stderr
        assert everything() == left
    assert_walked_back(config, links, homes)


def test_in_etcd(code, old_shell, tmp_path):
    links = links_in(tmp_path, "etcd")
    with Etcd(tmp_path / "etcd") as etcd:
        # Each has a disk of its own, so that etcd's record is all that can stop the release.
        first, old, last = (
            configure(tmp_path / name, links, cluster=stores.cluster(etcd))
            for name in ("first", "old", "last")
        )
        stores.restore_etcd(etcd)
        homes = leave_unfinished(first, links)
        stores.end_leases(etcd)

        def everything():
            return stores.dump_etcd(etcd), [link.writes() for link in links]

        left = everything()
        for link in links:
            assert REFUSAL in old_shell("optimize", link.name, "-c", old, expect=3).stderr
            assert everything() == left
        # In a fleet it stays up, for the superchannels that it can read.
        with AgentProcess(old, env=environment(*code)) as agent:
            wait_until(lambda: agent.http.get("/readyz").is_success, "the release to be ready")
            refusals = {e["superchannel"]: e["why"] for e in agent.events("cannot take over")}
        assert all(REFUSAL in refusals.get(link.name, "") for link in links), refusals
        assert everything() == left
        assert_walked_back(last, links, homes)
