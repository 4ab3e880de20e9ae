"""A pause of everything, and a stop, hold whoever owns a group."""

import asyncio

import pytest

from supertune._daemon.orders import PauseOrder, ResumeOrder, TriggerOrder, all_done
from supertune._model.reasons import Cause, Reason
from supertune_drivers import UnsafeError
from tests.agent.cluster.fleet import LEASE_S, apart, running_fleet, until
from tests.agent.cluster.test_restore import HOLDS, claim_of
from tests.agent.cluster.test_takeover import in_mid_run, restored
from tests.support import virtual_time


async def steady(fleet):
    pass


async def one_dies(fleet):
    fleet.agents[1].freeze()


async def one_stops(fleet):
    await fleet.stop(fleet.agents[1])


async def one_loses_its_lease(fleet):
    fleet.agents[1].store.expire_lease()


async def one_is_slow_to_take_over(fleet):
    """It holds the locks, and answers, but has no supervisors yet."""
    slow = fleet.agents[2].daemon
    async with slow.rearranging:
        claims = {name: one.controller.claim for name, one in slow.supervisors.items()}
        await slow.dismiss(claims, Cause(Reason.SHUTDOWN, "as in a reload"))
        await asyncio.sleep(3)
        await slow.adopt_all(claims)


@pytest.mark.parametrize(
    "event", [steady, one_dies, one_stops, one_loses_its_lease, one_is_slow_to_take_over]
)
@virtual_time
async def test_an_order_for_all_reaches_every_group(event):
    keys = apart(3)
    async with running_fleet(3, keys) as fleet:
        names, daemon = keys["superchannels"].keys(), fleet.agents[0].daemon
        happening = asyncio.create_task(event(fleet))
        await asyncio.sleep(0.001)
        assert all_done(await daemon.order_all(PauseOrder())).keys() == names
        await happening
        await asyncio.sleep(3 * LEASE_S)
        assert all(fleet.state(name).pause for name in names)
        assert all_done(await daemon.order_all(ResumeOrder())).keys() == names
        assert not any(fleet.state(name).pause for name in names)


@virtual_time
async def test_an_order_for_all_reaches_a_group_that_only_another_file_has():
    keys, fewer = apart(2), apart(1)
    async with running_fleet(1, keys) as fleet:
        agent = await fleet.start("fewer", fewer)
        await asyncio.sleep(1)
        all_done(await agent.daemon.order_all(PauseOrder()))
        assert fleet.state("sc1-0").pause


async def assert_stopped(fleet):
    assert fleet.state().stop
    with pytest.raises(UnsafeError, match="cost traffic"):
        await fleet.owner().daemon.order("sc", TriggerOrder())


@virtual_time
async def test_a_stop_is_stored_before_the_next_write_and_outlives_its_agent():
    async with running_fleet(2) as fleet:
        owner = await in_mid_run(fleet)
        claim_of(fleet).remember(stop=HOLDS["stop"])
        count = len(fleet.writes())
        await until(lambda: len(fleet.writes()) > count)
        owner.freeze()
        await restored(fleet)
        await assert_stopped(fleet)


@pytest.mark.parametrize("restarts", [False, True])
@virtual_time
async def test_a_stop_that_etcd_missed_is_stored_when_its_agent_is_back(restarts):
    async with running_fleet(2) as fleet:
        owner = await in_mid_run(fleet)
        owner.store.partition()
        claim_of(fleet).remember(stop=HOLDS["stop"])
        await asyncio.sleep(2 * LEASE_S)
        assert (await owner.status())["sc"].stop
        await restored(fleet)
        if restarts:
            owner.freeze()
            await fleet.start("again", journal=owner.journal)
        owner.store.heal()
        await asyncio.sleep(LEASE_S)
        await assert_stopped(fleet)
        assert fleet.state().foreign_change is None
        await fleet.owner().daemon.order("sc", ResumeOrder())
        await asyncio.sleep(LEASE_S)
        assert fleet.state().stop is None


@virtual_time
async def test_a_stop_that_is_not_yet_stored_is_handed_over():
    async with running_fleet(1) as fleet:
        (owner,) = fleet.agents
        claim_of(fleet).remember(stop=HOLDS["stop"])
        watching = owner.daemon.config.model_copy(update={"mode": "observe"})
        await owner.run(owner.daemon.reload(watching))
        owner.daemon.supervisors["sc"].controller.flush = lambda: asyncio.sleep(0)
        successor = await fleet.start("b")
        await until(lambda: successor.owned, 60)
        await assert_stopped(fleet)
