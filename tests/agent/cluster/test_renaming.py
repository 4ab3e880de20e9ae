"""In a fleet too, a record follows its lasers to whichever group has them."""

import asyncio
import copy
from contextlib import closing
from functools import partial

import pytest

from supertune._cluster.claims import leased_claim
from supertune._daemon import daemon
from supertune._daemon.orders import PauseOrder, ResumeOrder
from supertune._model.state import GroupState, LaserState
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune._store.key_value import KeyChange
from supertune_common.port import Port
from tests.agent.cluster.fleet import KEYS, LEASE_S, apart, clustered, running_fleet, until
from tests.agent.cluster.memory_store import MemoryEtcd
from tests.agent.cluster.test_restore import HOLDS
from tests.agent.cluster.test_takeover import in_mid_run
from tests.agent.rig import PLANNED, settings, superchannel
from tests.support import virtual_time

RENAMED = settings(superchannels={"new": superchannel()})


def put(etcd, name, *ports, **fields):
    lasers = tuple(LaserState.at(Port(*port), PLANNED[0]) for port in ports)
    body = GroupState(lasers=lasers, **fields).model_dump_json().encode()
    etcd.commit({}, [KeyChange(KEYS.records + name, body)])


async def claimed_state(etcd, keys, name):
    """What a one-shot command starts from."""
    config, clock = clustered(keys, "desk"), asyncio.get_running_loop().time
    with closing(Journal.open(None)) as journal:
        async with leased_claim(config, journal, name, "", etcd.connect(), clock) as claim:
            return claim.state


@pytest.mark.parametrize("how", ["reload", "restart"])
@virtual_time
async def test_a_way_back_and_the_holds_follow_a_rename(how, monkeypatch):
    async with running_fleet(1) as fleet:
        # A reload would otherwise simulate a new network.
        monkeypatch.setattr(daemon, "Site", partial(Site, network=fleet.network))
        owner = await in_mid_run(fleet)
        holds = {key: HOLDS[key] for key in ("pause", "stop")}
        await owner.daemon.supervisors["sc"].controller.claim.update(**holds)
        owner.freeze()
        # An agent that may not write leaves the way back pending.
        agent = await fleet.start("b", settings(top={"mode": "observe"}))
        await asyncio.sleep(2 * LEASE_S)
        assert fleet.state().unfinished_run
        if how == "reload":
            await agent.run(agent.daemon.reload(clustered(RENAMED, "b")))
        else:
            await fleet.stop(agent)
            agent = await fleet.start("b", RENAMED)
        await until(lambda: fleet.network.setpoints_mhz("sc") == PLANNED, 60)
        await until(lambda: not fleet.state("new").unfinished_run, 600)
        state = fleet.state("new")
        assert [one.confirmed for one in state.frequencies.values()] == PLANNED
        assert {key: getattr(state, key) for key in HOLDS} == holds | {"foreign_change": None}
        assert (fleet.state().unfinished_run, fleet.state().pause) == (None, None)


@pytest.mark.parametrize(("keys", "size"), [(apart(2), 2), (apart(1, each=2), 1)])
@virtual_time
async def test_a_pause_stays_with_its_lasers_when_two_names_are_swapped(keys, size):
    swapped, (first, second) = copy.deepcopy(keys), keys["superchannels"]
    swapped["superchannels"] = dict(
        zip((second, first), keys["superchannels"].values(), strict=True)
    )
    async with running_fleet(size, keys) as fleet:
        for name in (first, second):
            await fleet.owner(name).daemon.order(name, PauseOrder(reason=name))
        for agent in fleet.agents:
            await agent.run(agent.daemon.reload(clustered(swapped, agent.name)))
        await asyncio.sleep(4 * LEASE_S)
        assert [fleet.state(name).pause.reason for name in (first, second)] == [second, first]
        await fleet.agents[0].daemon.order_all(ResumeOrder())
        for agent in list(fleet.agents):
            await fleet.stop(agent)
        for name in (first, second):
            assert (await claimed_state(fleet.etcd, swapped, name)).pause is None


@pytest.mark.parametrize("old_name", ["whole", "sc0-0"])
@virtual_time
async def test_each_part_of_a_split_group_inherits_whenever_it_is_claimed(old_name):
    etcd, keys = MemoryEtcd(), apart(2)
    put(etcd, old_name, ("west0", "OCH-0-1"), ("west1", "OCH-0-1"), stop=HOLDS["stop"])
    assert (await claimed_state(etcd, keys, "sc0-0")).stop
    # As its owner does, once it has read its lasers.
    put(etcd, "sc0-0", ("west0", "OCH-0-1"), stop=HOLDS["stop"])
    assert (await claimed_state(etcd, keys, "sc1-0")).stop
    stopped = [key for key, entry in etcd.entries.items() if b"cost traffic" in entry.value]
    assert sorted(stopped) == [KEYS.records + name for name in keys["superchannels"]]


@virtual_time
async def test_a_record_whose_lock_another_agent_holds_is_not_changed():
    etcd = MemoryEtcd()
    put(etcd, "sc", ("west", "OCH-1"), pause=HOLDS["pause"])
    etcd.commit({}, [KeyChange(f"{KEYS.locks}superchannel/sc", b"another", etcd.grant(600))])
    before = etcd.entries[KEYS.records + "sc"]
    assert (await claimed_state(etcd, RENAMED, "new")).pause == HOLDS["pause"]
    assert etcd.entries[KEYS.records + "sc"] == before


@virtual_time
async def test_a_renamed_device_is_known_by_its_address():
    def keys(device):
        one = superchannel()
        for subchannel in one["subchannels"]:
            subchannel["tx"]["device"] = device
        found = settings(superchannels={f"on-{device}": one})
        netconf = {"driver": "netconf", "username": "kim", "password": "unused"}
        hosts = {device: "west.invalid", "east": "east.invalid"}
        return found | {"devices": {name: netconf | {"host": host} for name, host in hosts.items()}}

    etcd = MemoryEtcd()
    put(etcd, "on-west", ("west", "OCH-1"), unfinished_run="run-1")
    await claimed_state(etcd, keys("west"), "on-west")
    state = await claimed_state(etcd, keys("shelf-7"), "on-shelf-7")
    assert (state.unfinished_run, [*state.frequencies]) == ("run-1", [Port("shelf-7", "OCH-1")])


@virtual_time
async def test_many_are_renamed_in_a_few_transactions():
    keys = apart(1, each=70)
    async with running_fleet(0, keys) as fleet:
        for number in range(70):
            put(fleet.etcd, f"old-{number}", ("west0", f"OCH-{number}-1"), pause=HOLDS["pause"])
        before = fleet.etcd.revision
        agent = await fleet.start("a", keys | {"mode": "observe"})
        await until(lambda: len(agent.owned) == 70, 10)
        assert all(fleet.state(name).pause for name in agent.owned)
        assert fleet.etcd.revision - before < 10
