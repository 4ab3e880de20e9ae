"""The way back is not lost to a device that has nothing to undo, a full disk or a new file."""

import asyncio
from contextlib import closing
from unittest.mock import patch

import pytest

from supertune._config.root import Config
from supertune._control.destination import Destination
from supertune._model.state import GroupState, Hold, LaserState, Stop
from supertune._store.claim import JournalError
from supertune._store.journal import Journal
from supertune._store.local_claims import LocalClaims
from supertune._store.regroup import regroup
from supertune_common.errors import UnsafeError
from supertune_common.port import Port
from tests.agent.control.strategies import Scripted, shifted
from tests.agent.rig import BY_HAND, PLANNED, config, one_controller, settings, superchannel
from tests.agent.run.test_controller import FlakyClaim
from tests.support import virtual_time

AWAY = list(shifted(1500, 500, 0, 0))


async def move_west_only(rig):
    script = Scripted([AWAY, shifted(2000, 500, 0, 0)])
    rig.controller.setup.optimizer = lambda memory: lambda problem: script
    run = asyncio.create_task(rig.optimize())
    await rig.until(lambda: rig.setpoints() == AWAY)
    return run


async def crash(rig):
    (await move_west_only(rig)).cancel()
    await asyncio.sleep(1)
    rig.controller = rig.new_controller(rig.controller.claim)


@pytest.mark.parametrize("has_crashed", [False, True])
@virtual_time
async def test_an_unreachable_device_with_nothing_to_undo_blocks_nobody(has_crashed):
    async with one_controller() as rig:
        run = await (crash(rig) if has_crashed else move_west_only(rig))
        rig.inject("reboot", device="north", duration_s=9000)
        result = (await rig.controller.recover()).result if has_crashed else await run
        assert (result.stranded, rig.setpoints()) == (False, PLANNED)
        assert rig.controller.claim.state.unfinished_run is None


@virtual_time
async def test_a_forced_rollback_needs_only_the_devices_that_it_moves():
    async with one_controller() as rig:
        await rig.controller.go_to(Destination(AWAY), BY_HAND, force=True)
        rig.inject("reboot", device="north", duration_s=9000)
        record = await rig.controller.go_to(Destination(PLANNED), BY_HAND, force=True)
        assert (record.outcome, rig.setpoints()) == ("restored", PLANNED)


@virtual_time
async def test_a_full_disk_does_not_block_a_recovery():
    async with one_controller() as rig:
        rig.controller = rig.new_controller(claim := FlakyClaim())
        await crash(rig)
        claim.saves = 0
        with patch.object(Journal, "_write", side_effect=JournalError("the disk is full")):
            assert (await rig.controller.recover()).outcome == "restored"
        assert (rig.setpoints(), claim.state.unfinished_run) == (PLANNED, None)
        claim.saves = 1
        await rig.controller.flush()
        assert (claim.saves, claim.unsaved) == (0, {})


@virtual_time
async def test_a_recovery_that_the_file_forbids_says_what_is_where_and_writes_nothing():
    async with one_controller() as rig:
        await crash(rig)
        count, rig.controller.setup.refusal = len(rig.our_writes()), "west is not hitless"
        where = f"west/OCH-1 is at {AWAY[0]} MHz, not {PLANNED[0]} MHz.*west is not hitless"
        with pytest.raises(UnsafeError, match=where):
            await rig.controller.recover()
        assert await rig.controller.resume("noc") == "was neither paused nor held"
        for channel, mhz, planned_mhz in zip(
            ("OCH-1", "OCH-2"), rig.setpoints(), PLANNED, strict=False
        ):
            rig.inject("manual", device="west", channel=channel, amount=planned_mhz - mhz)
        with pytest.raises(UnsafeError, match="may yet undo"):
            await rig.controller.recover()
        assert await rig.controller.resume("noc") == "resumed"
        assert rig.controller.claim.state.unfinished_run is None
        assert len(rig.our_writes()) == count


@virtual_time
async def test_a_plan_that_has_moved_away_does_not_close_the_way_back():
    async with one_controller() as rig:
        await crash(rig)
        keys = superchannel(center="193.108 THz", range="2 GHz")
        for subchannel, mhz in zip(keys["subchannels"], PLANNED, strict=True):
            subchannel["frequency"] = f"{mhz + 8000} MHz"
        moved = config(superchannels={"sc": keys})
        rig.controller.setup.rules = moved.superchannels["sc"].rules(moved.groups["sc"])
        assert ((await rig.controller.recover()).outcome, rig.setpoints()) == ("restored", PLANNED)


def real(superchannels, west="west"):
    keys = settings(superchannels=superchannels, top={"mode": "live"})
    login = {"driver": "gnmi", "hitless": True}
    keys["devices"] = {name: login | {"host": f"{name}.example"} for name in keys["devices"]}
    keys["devices"][west] = keys["devices"].pop("west")
    for subchannel in (one for each in superchannels.values() for one in each["subchannels"]):
        subchannel["tx"]["device"] = subchannel["tx"]["device"].replace("west", west)
    return Config.model_validate(keys)


def unfinished(prefix="OCH", run="run-1"):
    ports = (Port(**one["tx"]) for one in superchannel(prefix)["subchannels"])
    lasers = (LaserState.at(p, mhz, (mhz + 500,)) for p, mhz in zip(ports, PLANNED, strict=True))
    return GroupState(lasers=tuple(lasers), unfinished_run=run)


def homes(state):
    return {str(port): one.confirmed for port, one in state.frequencies.items()}


@pytest.mark.parametrize("west", ["west", "paris"])
def test_a_way_back_and_its_holds_follow_the_lasers_to_a_new_name(tmp_path, west):
    hold = {"author": "noc", "reason": "why", "since": 0}
    holds = {"pause": Hold(**hold), "stop": Stop(**hold, kind="dark")}
    files = (("old", "west"), ("new", west), ("old", "west"))
    for number, (name, device) in enumerate(files):
        with (
            closing(Journal.open(tmp_path / "journal.db")) as journal,
            closing(LocalClaims(journal.database, "run")) as claims,
        ):
            if not number:
                claims.save({name: unfinished().model_copy(update=holds)})
            claim = claims.claim(name)
            claims.follow_lasers(real({name: superchannel()}, device))
            assert (claim.state.unfinished_run, claim.state.stop) == ("run-1", holds["stop"])
            assert claim.state.pause == holds["pause"]
            assert homes(claim.state)[f"{device}/OCH-1"] == PLANNED[0]
            assert claims.claim("new" if name == "old" else "old").state == GroupState()


def test_two_groups_that_swap_names_swap_their_ways_back():
    states = {"a": unfinished("A", "run-a"), "b": unfinished("B", "run-b")}
    changed = regroup(states, real({"a": superchannel("B"), "b": superchannel("A")}))
    for name, other in ("ab", "ba"):
        assert changed[name].unfinished_run == states[other].unfinished_run
        assert homes(changed[name]) == homes(states[other])


def test_each_half_of_a_split_group_gets_the_whole_way_back():
    keys = superchannel()
    halves = {
        n: keys | {"subchannels": keys["subchannels"][i : i + 2]} for n, i in (("a", 0), ("b", 2))
    }
    changed = regroup({"sc": unfinished()}, real(halves))
    assert homes(changed["a"]) == homes(changed["b"]) == homes(unfinished())
    assert changed["sc"] == GroupState()


def test_a_record_that_a_group_has_outgrown_is_not_taken_up():
    done = unfinished().model_copy(update={"unfinished_run": None})
    changed = regroup({"old": unfinished(), "new": done}, real({"new": superchannel()}))
    assert (changed["new"].unfinished_run, changed["old"]) == (None, GroupState())
