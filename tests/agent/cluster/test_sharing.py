"""Who owns what, and how one agent reaches another."""

import asyncio
import copy
import random
from collections import Counter

import pytest

from supertune._cluster import rpc
from supertune._cluster.claims import leased_claim
from supertune._cluster.locks import locks_of
from supertune._cluster.placement import Member, place
from supertune._config.root import Config
from supertune._daemon.orders import (
    NotFoundError,
    PauseOrder,
    ResumeOrder,
    RollbackOrder,
    TriggerOrder,
)
from supertune._store.journal import Journal
from supertune_drivers import RetryableError, UnsafeError
from tests.agent.cluster.fleet import LEASE_S, apart, clustered, running_fleet, until
from tests.agent.rig import PLANNED, settings, superchannel
from tests.support import virtual_time


def shares(fleet):
    return sorted(len(agent.owned) for agent in fleet.agents)


def stranger(fleet, name="sc"):
    return next(agent for agent in fleet.agents if name not in agent.owned)


@pytest.mark.parametrize("seed", range(30))
def test_placement_comes_to_rest_where_no_move_is_more_even(seed):
    chance = random.Random(seed)
    locks = {f"s{i}": (f"s{i}", f"d{chance.randrange(25)}") for i in range(60)}
    members = {lease: Member(name="", locks=locks) for lease in range(1, chance.randint(3, 7))}
    owners = dict.fromkeys(locks, 1)
    for _ in range(20):
        # Owners let go of what is no longer theirs, and only then is it placed again.
        wanted = {n: g.owner for g in place(members, owners, rebalance=True) for n in g.names}
        kept = {name: lease for name, lease in owners.items() if wanted[name] == lease}
        groups = place(members, kept, rebalance=True)
        before, owners = owners, {name: group.owner for group in groups for name in group.names}
    assert owners == before
    loads = Counter(dict.fromkeys(members, 0)) | Counter(owners.values())
    least = min(loads[lease] for lease in members)
    assert all(loads[group.owner] - len(group.names) <= least for group in groups)
    assert len({(locks[name][1], lease) for name, lease in owners.items()}) == len(groups)


def test_a_device_is_known_by_its_address_under_any_name():
    def locks(name):
        one = superchannel()
        for port in (sub[end] for sub in one["subchannels"] for end in ("tx", "rx")):
            port["device"] = name
        devices = {name: {"driver": "gnmi", "host": "west.example.net"}}
        config = Config.model_validate({"devices": devices, "superchannels": {name: one}})
        return set(locks_of(config, name))

    assert locks("old") & locks("new")


@virtual_time
async def test_owners_spread_evenly_and_an_idle_fleet_writes_nothing():
    async with running_fleet(3, apart(6, each=2)) as fleet:
        assert shares(fleet) == [4, 4, 4]
        assert all(fleet.owner(f"sc{i}-0") is fleet.owner(f"sc{i}-1") for i in range(6))
        await fleet.stop(fleet.agents[0])
        await until(lambda: shares(fleet) == [6, 6], 1)
        await asyncio.sleep(60)
        revision = fleet.etcd.revision
        await asyncio.sleep(600)
        assert fleet.etcd.revision == revision


@virtual_time
async def test_superchannels_that_watch_each_other_stay_together():
    keys = apart(2)
    keys["superchannels"]["sc0-0"]["watch"] = [{"device": "east1", "channel": "OCH-0-1"}]
    async with running_fleet(2, keys) as fleet:
        assert shares(fleet) == [0, 2]


@virtual_time
async def test_rebalancing_waits_for_the_end_of_a_run_and_for_a_steady_fleet():
    async with running_fleet(1, apart(2)) as fleet:
        (first,) = fleet.agents
        for _ in range(4):
            restless = await fleet.start("restless")
            await asyncio.sleep(LEASE_S / 2)
            assert not restless.owned
            await fleet.stop(restless)
        for name in first.owned:
            await first.daemon.order(name, TriggerOrder())
        await fleet.start("b")
        await until(lambda: shares(fleet) == [1, 1])
        await until(lambda: all(run.outcome for run in first.journal.runs()))
        assert [run.outcome for run in first.journal.runs()] == ["improved"] * 2


@virtual_time
async def test_a_renamed_superchannel_never_has_two_owners():
    async with running_fleet(1) as fleet:
        (old,) = fleet.agents
        new = await fleet.start("new", settings(superchannels={"renamed": superchannel()}))
        await asyncio.sleep(4 * LEASE_S)
        assert (old.owned, new.owned) == ({"sc"}, set())
        for agent in fleet.agents:
            status = await agent.status()
            assert (status["sc"].agent, status["renamed"].state) == ("a", "unowned")
            assert "is held by a " in status["renamed"].message
        await fleet.stop(old)
        await until(lambda: new.owned == {"renamed"}, 1)


@virtual_time
async def test_a_group_goes_to_the_agent_that_can_tune_the_most_of_it():
    keys = apart(1, each=2)
    fewer = copy.deepcopy(keys)
    del fewer["superchannels"]["sc0-1"]
    async with running_fleet(0, keys) as fleet:
        for name, own in (("watcher", keys | {"mode": "observe"}), ("old", fewer), ("new", keys)):
            agent = await fleet.start(name, own)
            await asyncio.sleep(2 * LEASE_S)
            assert agent.owned == set(own["superchannels"])
            assert sum(shares(fleet)) == len(agent.owned)


@virtual_time
async def test_a_reload_keeps_what_stays_and_frees_what_goes():
    keys = apart(3)
    before, after = copy.deepcopy(keys), copy.deepcopy(keys)
    del before["superchannels"]["sc2-0"], after["superchannels"]["sc0-0"]
    async with running_fleet(0, keys) as fleet:
        agent = await fleet.start("a", before)
        await asyncio.sleep(5)
        claim = agent.daemon.supervisors["sc1-0"].controller.claim
        await agent.run(agent.daemon.reload(clustered(after, "a")))
        await asyncio.sleep(2)
        assert agent.owned == {"sc1-0", "sc2-0"}
        assert agent.daemon.supervisors["sc1-0"].controller.claim is claim
        assert not any("/locks/" in key and key.endswith("0-0") for key in fleet.etcd.entries)


@virtual_time
async def test_any_agent_shows_the_fleet_and_reaches_the_owner(monkeypatch):
    monkeypatch.setattr(rpc, "MOST_BYTES", 2000)
    async with running_fleet() as fleet:
        owner, other = fleet.owner(), stranger(fleet)
        assert await other.status() == await owner.status()
        assert (
            await other.daemon.order("sc", PauseOrder(actor="kim")) == "paused until it is resumed"
        )
        assert (await other.status())["sc"].pause.author == fleet.state().pause.author == "kim"
        with pytest.raises(UnsafeError, match="paused by kim"):
            await other.daemon.order("sc", TriggerOrder())
        await other.daemon.order("sc", ResumeOrder())
        await other.daemon.order("sc", TriggerOrder())
        await until(lambda: any(run.outcome for run in owner.journal.runs()))
        (run,) = await other.daemon.runs(None, 10)
        assert await other.daemon.run(run.id) == owner.journal.run(run.id)
        assert (await other.daemon.detail("sc")).run.id == run.id
        assert "paused" in {notice.kind for notice in await other.daemon.notices("sc", 50)}
        with pytest.raises(NotFoundError):
            await other.daemon.run("run-0")
        await asyncio.sleep(1)
        assert not any("/mail/" in key for key in fleet.etcd.entries)


@virtual_time
async def test_an_order_that_was_not_picked_up_is_never_carried_out_later():
    async with running_fleet() as fleet:
        owner, other = fleet.owner(), stranger(fleet)
        owner.freeze()
        order = asyncio.create_task(other.daemon.order("sc", TriggerOrder()))
        status = (await other.status())["sc"]
        assert (status.state, status.agent) == ("unknown", owner.name)
        with pytest.raises(RetryableError, match="nothing was done"):
            await order
        owner.thaw()
        await asyncio.sleep(300)
        assert (fleet.owner(), fleet.writes()) == (owner, [])


@virtual_time
async def test_a_rollback_finds_the_run_of_an_earlier_owner_or_says_that_it_cannot():
    async with running_fleet() as fleet:
        first = fleet.owner()
        await first.daemon.order("sc", TriggerOrder())
        await until(lambda: any(run.outcome == "improved" for run in first.journal.runs()))
        first.store.partition()
        await asyncio.sleep(2 * LEASE_S)
        with pytest.raises(NotFoundError, match="no agent that answers"):
            await fleet.owner().daemon.order("sc", RollbackOrder())
        first.store.heal()
        await asyncio.sleep(2 * LEASE_S)
        await first.daemon.order("sc", RollbackOrder())
        await until(lambda: fleet.network.setpoints_mhz("sc") == PLANNED)
        assert fleet.writes()[-1].author != first.name


@virtual_time
async def test_a_command_and_a_daemon_exclude_each_other():
    async with running_fleet(0) as fleet:
        journal, clock = Journal.open(None), asyncio.get_running_loop().time

        def claim():
            config = clustered(fleet.keys, "desk")
            return leased_claim(config, journal, "sc", "optimize", fleet.etcd.connect(), clock)

        async with claim() as held:
            agent = await fleet.start("a")
            await asyncio.sleep(3 * LEASE_S)
            held.check()
            assert "held by desk (`supertune optimize`" in (await agent.status())["sc"].message
        with pytest.raises(UnsafeError):
            held.check()
        await until(lambda: agent.owned, 1)
        with pytest.raises(RetryableError, match=r"held by a \(`supertune run`"):
            await claim().__aenter__()
        journal.close()
