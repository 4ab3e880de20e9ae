"""An agent goes on from what the release left when it was killed, in a journal or in etcd."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.agent_process import AgentProcess
from tests.interop.etcd import Etcd
from tests.release import stores
from tests.release.fields import cut_to
from tests.release.links import MAX_STEP_MHZ, Link, configure
from tests.release.orders import at_rest, get, order, run
from tests.release.shell import environment

pytestmark = pytest.mark.xdist_group("release-state")


@pytest.fixture(scope="module", params=["journal", "etcd"])
def site(request, tmp_path_factory):
    """With etcd, the agent starts from an empty disk."""
    folder, top = tmp_path_factory.mktemp(request.param), {}
    links = stores.stored_links(folder, request.param)
    links["new"] = Link(folder, "new", links["tuned"].lasers())
    with ExitStack() as stack:
        if request.param == "etcd":
            etcd = stack.enter_context(Etcd(folder / "etcd"))
            stores.restore_etcd(etcd)
            top["cluster"] = stores.cluster(etcd)
        else:
            stores.restore_journal(folder)
        config = configure(folder, links.values(), {"max_measurements": 3}, **top)
        agent = stack.enter_context(AgentProcess(config, env=environment()))
        # Taken now, since tests give orders.
        statuses = {name: at_rest(agent, name) for name in links}
        refusals = {
            name: agent.post(f"/v1/superchannels/{name}/trigger").status_code
            for name in ("tuned", "held")
        }
        writes = {name: link.writes() for name, link in links.items()}
        left = stores.stored(request.param)
        yield SimpleNamespace(
            agent=agent, links=links, left=left, statuses=statuses, refusals=refusals, writes=writes
        )


@pytest.mark.parametrize("name", ["cut", "cut-far"])
def test_an_unfinished_run_is_walked_back(site, name):
    link, status = site.links[name], site.statuses[name]
    assert link.lasers() == site.left["homes"][name]
    assert link.longest_step_mhz() <= MAX_STEP_MHZ
    ending = (status["state"], status["last_run"]["kind"], status["last_run"]["outcome"])
    assert ending == ("idle", "recovery", "restored")


@pytest.mark.parametrize("name", ["tuned", "held"])
def test_pauses_holds_and_levels_are_in_force(site, name):
    released = site.left["statuses"][name]
    assert cut_to(released, site.statuses[name]) == released
    assert site.refusals[name] == 409
    assert site.writes[name] == []


def test_what_the_optimiser_had_learned_is_used(site):
    def doubt_mhz(name):
        return run(site.agent, name)["result"]["diagnosis"]["gap_errors"][0]["uncertainty_mhz"]

    order(site.agent, "tuned", "resume")
    # The links are alike, but for their past.
    assert doubt_mhz("tuned") < 0.9 * doubt_mhz("new")


@pytest.mark.parametrize("site", ["etcd"], indirect=True)
def test_a_fleet_shows_itself_as_it_did(site):
    released = {"agents": ["agent-1"], "trouble": None}
    assert cut_to(released, get(site.agent, "/v1/status")["cluster"]) == released
    assert "\nsupertune_etcd_unreachable 0.0\n" in site.agent.http.get("/metrics").text
