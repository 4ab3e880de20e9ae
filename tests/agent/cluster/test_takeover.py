"""What happens to a move when its owner, or etcd, fails. Judged by the devices' own records."""

import asyncio

import pytest

from supertune._control.destination import Destination
from supertune._daemon.orders import PauseOrder, TriggerOrder
from supertune._store.key_value import KeyChange
from supertune_drivers import RetryableError, UnsafeError
from supertune_sim._plant.hooks import WritePoint
from tests.agent.cluster.fleet import KEYS, LEASE_S, running_fleet, until
from tests.agent.rig import BY_HAND, PLANNED, settings
from tests.support import virtual_time


async def in_mid_run(fleet, writes=3):
    """The owner, just after a move."""
    owner = fleet.owner()
    await owner.daemon.order("sc", TriggerOrder())
    await until(lambda: len({write.at_s // 1 for write in fleet.writes()}) >= writes)
    assert fleet.network.setpoints_mhz("sc") != PLANNED
    return owner


async def restored(fleet):
    """The seconds until the lasers are back. The recovery then measures once more."""
    seconds = await until(lambda: fleet.network.setpoints_mhz("sc") == PLANNED, 600)
    await until(lambda: fleet.state().unfinished_run is None, 600)
    assert fleet.network.setpoints_mhz("sc") == PLANNED
    assert fleet.state().foreign_change is None
    assert all(abs(write.new_mhz - write.old_mhz) <= 500 for write in fleet.writes())
    return seconds


def last_run(agent):
    return agent.journal.runs("sc", 1)[0]


@pytest.mark.parametrize("point", list(WritePoint))
@virtual_time
async def test_a_frozen_owner_is_undone_by_another_and_then_moves_nothing(point):
    async with running_fleet() as fleet:
        owner = await in_mid_run(fleet, 1)
        stall = fleet.network.shelves["west"].hooks.stall(point)
        await stall.reached.wait()
        owner.freeze()
        stall.release()
        assert await restored(fleet) < LEASE_S + 5
        assert fleet.writes(fleet.owner())
        before = fleet.writes(owner)
        owner.thaw()
        await asyncio.sleep(600)
        assert fleet.writes(owner) == before
        assert last_run(owner).reason == "lease_lost"
        assert owner.daemon.ownership.cluster().agents == ["a", "b", "c"]


@virtual_time
async def test_a_long_walk_is_undone_in_time():
    keys = settings(min_snr="0 dB")
    far = [PLANNED[0] - 6000, *PLANNED[1:3], PLANNED[3] + 6000]
    async with running_fleet(2, keys) as fleet:
        owner = fleet.owner()

        async def order():
            owner.daemon.supervisors["sc"].roll_back(Destination(far), BY_HAND, force=False)

        await owner.run(order())
        await until(lambda: fleet.network.setpoints_mhz("sc") == far)
        owner.freeze()
        assert await restored(fleet) < LEASE_S + 5


@virtual_time
async def test_a_short_freeze_or_election_costs_nothing():
    async with running_fleet() as fleet:
        owner = await in_mid_run(fleet)
        owner.freeze()
        await asyncio.sleep(0.6 * LEASE_S)
        owner.thaw()
        await asyncio.sleep(LEASE_S)
        fleet.etcd.lose_quorum()
        await asyncio.sleep(2)
        fleet.etcd.regain_quorum()
        await until(lambda: last_run(owner).outcome)
        assert last_run(owner).outcome == "improved"
        assert fleet.writes(owner) == fleet.writes()


@virtual_time
async def test_without_etcd_the_move_in_hand_is_undone_and_the_rest_waits():
    async with running_fleet() as fleet:
        await in_mid_run(fleet)
        last = [write for write in fleet.writes() if write.at_s > fleet.writes()[-1].at_s - 1]
        count, cut_at = len(fleet.writes()), fleet.network.clock.now_s()
        fleet.etcd.lose_quorum()
        await asyncio.sleep(600)
        undone = fleet.writes()[count:]
        assert {(w.channel, w.new_mhz) for w in undone} == {(w.channel, w.old_mhz) for w in last}
        assert max(write.at_s for write in undone) < cut_at + 0.8 * LEASE_S
        for agent in fleet.agents:
            assert (await agent.status())["sc"].state == "stranded"
            assert None not in (await agent.status())["sc"].snr_db
            assert "etcd" in (await agent.daemon.status()).cluster.trouble
            assert await agent.daemon.unreadiness() == "waiting for etcd"
            with pytest.raises(RetryableError, match="etcd"):
                await agent.daemon.order("sc", PauseOrder())
        fleet.etcd.regain_quorum()
        assert await restored(fleet) < LEASE_S
        await asyncio.sleep(LEASE_S)
        assert [await agent.daemon.unreadiness() for agent in fleet.agents] == [None] * 3


@pytest.mark.parametrize("fault", ["partition", "expire_lease"])
@virtual_time
async def test_an_owner_that_is_cut_off_stops_before_its_successor_starts(fault):
    async with running_fleet() as fleet:
        owner = await in_mid_run(fleet)
        getattr(owner.store, fault)()
        assert await restored(fleet) < LEASE_S + 5
        await asyncio.sleep(300)
        authors = [write.author for write in fleet.writes()]
        assert authors == sorted(authors, key=lambda author: author != owner.name)
        assert fleet.network.setpoints_mhz("sc") == PLANNED


@virtual_time
async def test_an_undo_between_the_successors_read_and_its_write_is_no_foreign_change():
    async with running_fleet() as fleet:
        (await in_mid_run(fleet)).freeze()
        stall = fleet.network.shelves["west"].hooks.stall(WritePoint.BEFORE_WRITE)
        await stall.reached.wait()
        await until(lambda: any(w.author == "undo" and w.device == "west" for w in fleet.writes()))
        stall.release()
        await restored(fleet)


@virtual_time
async def test_a_device_that_undoes_the_dead_owners_move_late_is_no_foreign_change():
    async with running_fleet() as fleet:
        owner = await in_mid_run(fleet)
        # As a NETCONF session does that outlives its agent, with a commit to be confirmed.
        for shelf in fleet.network.shelves.values():
            shelf.locked_by = owner.name
        owner.freeze()
        await until(lambda: any(write.author == "undo" for write in fleet.writes()))
        for shelf in fleet.network.shelves.values():
            shelf.locked_by = None
        await restored(fleet)


@pytest.mark.parametrize("late_s", [0, 3, 100])
@virtual_time
async def test_a_save_whose_reply_is_lost_is_settled_and_never_lands_twice(late_s):
    async with running_fleet(1) as fleet:
        owner = await in_mid_run(fleet)
        owner.store.lose_reply("standings", late_s=late_s)
        await until(lambda: last_run(owner).outcome)
        await asyncio.sleep(120)
        assert last_run(owner).outcome == "improved"
        assert fleet.state() == owner.daemon.supervisors["sc"].controller.claim.state


@virtual_time
async def test_a_save_that_is_given_up_and_lands_later_does_not_cost_the_claim():
    async with running_fleet(1) as fleet:
        (owner,) = fleet.agents
        claim = owner.daemon.supervisors["sc"].controller.claim
        for _ in range(3):
            owner.store.lose_reply("standings", late_s=8)
        with pytest.raises(Exception, match="etcd"):
            await claim.update(fruitless_runs=7)
        await asyncio.sleep(20)
        assert (fleet.state().fruitless_runs, claim.state.fruitless_runs) == (7, 0)
        await claim.update(fruitless_runs=0)
        assert fleet.state() == claim.state


@pytest.mark.parametrize("key", [KEYS.locks + "superchannel/sc", KEYS.records + "sc"])
@virtual_time
async def test_a_save_is_fenced_by_the_lock_and_by_the_record(key):
    async with running_fleet(1) as fleet:
        claim = fleet.owner().daemon.supervisors["sc"].controller.claim
        # Frozen, so that it is etcd which refuses and not the agent which has heard.
        fleet.agents[0].freeze()
        fleet.etcd.commit({}, [KeyChange(key)])
        revision = fleet.etcd.revision
        with pytest.raises(UnsafeError, match="no longer owns"):
            await claim.update(fruitless_runs=7)
        assert fleet.etcd.revision == revision


@virtual_time
async def test_a_graceful_stop_walks_back_and_hands_over_at_once():
    async with running_fleet() as fleet:
        owner = await in_mid_run(fleet)
        await fleet.stop(owner)
        assert fleet.network.setpoints_mhz("sc") == PLANNED
        assert await until(lambda: any(agent.owned for agent in fleet.agents)) < 1


@virtual_time
async def test_an_agent_that_starts_without_etcd_observes_and_then_joins():
    async with running_fleet(0, settings(triggers={"every": "10 min"})) as fleet:
        fleet.etcd.lose_quorum()
        agent = await fleet.start("a")
        await asyncio.sleep(900)
        status = (await agent.status())["sc"]
        assert (status.frequencies_mhz, status.writable, fleet.writes()) == (PLANNED, False, [])
        assert None not in status.snr_db
        fleet.etcd.regain_quorum()
        await until(fleet.writes, 900)


@virtual_time
async def test_a_damaged_record_stops_only_its_superchannel_until_it_is_removed():
    async with running_fleet(0) as fleet:
        fleet.etcd.commit({}, [KeyChange(KEYS.records + "sc", b"{broken")])
        agent = await fleet.start("a")
        await asyncio.sleep(5)
        assert "is damaged" in (await agent.status())["sc"].message
        with pytest.raises(RetryableError, match="is damaged"):
            await agent.daemon.order("sc", TriggerOrder())
        fleet.etcd.commit({}, [KeyChange(KEYS.records + "sc")])
        await until(lambda: agent.owned, 5)
