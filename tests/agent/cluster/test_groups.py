"""Forming and dissolving a group, after a crash in the middle of a run."""

import asyncio

import pytest

from supertune._daemon.orders import PauseOrder, TriggerOrder
from supertune._model.state import GroupState, Hold, LaserState
from supertune._store.regroup import regroup
from tests.agent.cluster.fleet import running_fleet, until
from tests.agent.networks import chain, config, passband, settings
from tests.support import virtual_time

APART = {"a": passband(0, 1), "b": passband(4, 5)}


@pytest.mark.parametrize("forms", [True, False])
@virtual_time
async def test_the_way_back_and_a_pause_pass_to_the_next_file(forms):
    grouped, alone = settings(APART), settings(APART, groups={})
    before, after = (alone, grouped) if forms else (grouped, alone)
    async with running_fleet(1, before) as fleet:
        (first,) = fleet.agents
        await first.daemon.order("a", TriggerOrder())
        await until(fleet.writes)
        await asyncio.sleep(5)
        first.freeze()
        homes = {write.channel: write.old_mhz for write in reversed(fleet.writes())}
        heir = await fleet.start("b", after)
        await until(lambda: {w.channel: w.new_mhz for w in fleet.writes()} == homes, 120)
        await heir.daemon.order("b", PauseOrder())
        await asyncio.sleep(60)
        await heir.run(heir.daemon.reload(heir.daemon.config.model_validate(_like(heir, before))))
        await asyncio.sleep(60)
        assert (await heir.daemon.detail("b")).status.state == "paused"


def _like(agent, keys):
    return keys | {"cluster": agent.daemon.config.cluster}


def test_a_group_keeps_the_longest_pause_of_its_members():
    members = config(APART, groups={}).groups

    def paused(name, until):
        lasers = tuple(LaserState.at(one.port, one.frequency.plan) for one in members[name].lasers)
        return GroupState(lasers=lasers, pause=Hold(author=name, reason="", since=0, until=until))

    changed = regroup({"a": paused("a", 10), "b": paused("b", None)}, config(APART))
    assert changed["net"].pause.author == "b"


def test_neighbours_that_both_moved_are_not_walked_back_apart():
    together = config(chain(2))
    state = regroup({"net": GroupState()}, together)["net"]
    lasers = tuple(
        LaserState.at(one.port, one.frequency.plan, (one.frequency.plan + 500,))
        for one in together.groups["net"].lasers
    )
    state = state.model_copy(update={"lasers": lasers, "unfinished_run": "run-1"})
    changed = regroup({"net": state}, config({"a": passband(0, 2), "b": passband(3, 4)}, groups={}))
    assert changed["a"].lasers == changed["b"].lasers == lasers
