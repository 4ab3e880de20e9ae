"""etcd goes back to a snapshot, and the agents' copies make up for what it has lost."""

import asyncio

import pytest

from supertune._daemon.orders import PauseOrder, ResumeOrder
from supertune._model.state import GroupState, Hold, Stop
from supertune._store.key_value import KeyChange
from supertune._store.lineage import includes, successor
from tests.agent.cluster.fleet import LEASE_S, running_fleet
from tests.agent.cluster.test_takeover import in_mid_run, restored
from tests.support import virtual_time

HOLDS = {
    "pause": Hold(author="kim", reason="splicing", since=0),
    "foreign_change": Hold(author="supertune", reason="somebody else changed it", since=0),
    "stop": Stop(author="supertune", reason="a move cost traffic", since=0, kind="dark"),
}


def claim_of(fleet):
    return fleet.owner().daemon.supervisors["sc"].controller.claim


async def go_down(fleet):
    """Every agent dies. Their journals are left."""
    await asyncio.sleep(1)
    for agent in fleet.agents:
        agent.freeze()
    return fleet.agents[0].journal


@pytest.mark.parametrize("how", ["running", "running, and etcd is busy", "restarted"])
@virtual_time
async def test_every_hold_is_put_back(how):
    async with running_fleet(2) as fleet:
        snapshot = fleet.etcd.snapshot()
        await claim_of(fleet).update(**HOLDS)
        await asyncio.sleep(1)
        journal = await go_down(fleet) if how == "restarted" else None
        fleet.etcd.restore(snapshot)
        if journal:
            await fleet.start("again", journal=journal)
        for _ in range(50 if "busy" in how else 0):
            fleet.etcd.commit({}, [KeyChange("/somebody-else", b"1")])
        await asyncio.sleep(3 * LEASE_S)
        for state in (fleet.state(), claim_of(fleet).state):
            assert {key: getattr(state, key) for key in HOLDS} == HOLDS


@virtual_time
async def test_a_way_back_is_put_back_and_taken():
    async with running_fleet(1) as fleet:
        snapshot = fleet.etcd.snapshot()
        await in_mid_run(fleet)
        journal = await go_down(fleet)
        fleet.etcd.restore(snapshot)
        await fleet.start("again", journal=journal)
        await restored(fleet)


@virtual_time
async def test_a_pause_that_was_lifted_stays_lifted():
    async with running_fleet(2) as fleet:
        await fleet.owner().daemon.order("sc", PauseOrder())
        snapshot = fleet.etcd.snapshot()
        await fleet.owner().daemon.order("sc", ResumeOrder())
        await asyncio.sleep(1)
        fleet.etcd.restore(snapshot)
        await asyncio.sleep(3 * LEASE_S)
        assert fleet.state().pause is claim_of(fleet).state.pause is None


@virtual_time
async def test_a_late_copy_brings_its_pause_once_though_the_fleet_has_gone_on():
    async with running_fleet(2) as fleet:
        snapshot = fleet.etcd.snapshot()
        await fleet.owner().daemon.order("sc", PauseOrder(actor="kim"))
        await go_down(fleet)
        first, second = (agent.journal for agent in fleet.agents)
        fleet.etcd.restore(snapshot)
        new = await fleet.start("empty-disk")
        await asyncio.sleep(2 * LEASE_S)
        for count in range(5):
            await claim_of(fleet).update(fruitless_runs=count)
        await fleet.start("first", journal=first)
        await asyncio.sleep(5)
        assert (await new.status())["sc"].pause.author == "kim"
        await new.daemon.order("sc", ResumeOrder())
        await fleet.start("second", journal=second)
        await asyncio.sleep(5)
        assert fleet.state().pause is None


def test_a_copy_from_many_owners_ago_is_no_news():
    old = new = successor(GroupState())
    for _ in range(100):
        new = successor(new, new)
        assert includes(new, old)
        assert not includes(old, new)
    assert len(new.writers) < 20
    assert not includes(successor(new, new), successor(new, new))
