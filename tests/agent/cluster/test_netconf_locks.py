"""A successor and its predecessor's lock, with the real driver on the lab and etcd in memory."""

from contextlib import AsyncExitStack, closing
from types import SimpleNamespace

import pytest
import yaml

from supertune._cluster.claims import leased_claim
from supertune._control.states import Move
from supertune._run import mover, patience
from supertune._run.controller import RunController
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune._store.key_value import KeyChange
from supertune_drivers import Write
from supertune_drivers._netconf import DRIVER
from supertune_sim._lab import Lab
from supertune_sim._lab.standalone.configuration import configuration
from tests.agent.cluster.fleet import KEYS, clustered
from tests.agent.cluster.memory_store import MemoryEtcd
from tests.agent.rig import BY_HAND
from tests.drivers.netconf.scripted import until

NAME = "west-east"


@pytest.fixture
async def scene(tmp_path, monkeypatch):
    """An owner has lost its lease in mid-move. Its sessions live on, each with a commit."""
    monkeypatch.setattr(patience, "_ROLLBACK_PATIENCE_S", 0.0)
    async with Lab() as lab, AsyncExitStack() as stack:
        keys = yaml.safe_load(configuration(lab, "netconf", state_dir=tmp_path, range_mhz=6000))
        config, etcd = clustered(keys, "any"), MemoryEtcd()

        async def take_over():
            journal, store = stack.enter_context(closing(Journal.open(None))), etcd.connect()
            claim = await stack.enter_async_context(leased_claim(config, journal, NAME, "", store))
            setup = (await stack.enter_async_context(Site(config))).setup(NAME)
            setup.receivers.start()
            return RunController(setup, claim, journal, lambda run, news: None), store

        async def look():
            pass

        owner, store = await take_over()
        home, setup = await owner.locate(), owner.setup
        recorder = owner.new_recorder("optimize", BY_HAND)
        await recorder.begin()
        gate = setup.rules.gate.starting_at(home)
        old = mover.Mover(setup.laser_set, gate, owner.claim, recorder, owner.check_permit, at=home)
        for shift_mhz in (100, 200):
            await old.keep()
            await old.move(Move(tuple(mhz + shift_mhz for mhz in home), "step", gate), 600, look)
        store.expire_lease()
        yield SimpleNamespace(lab=lab, etcd=etcd, home=list(home), take_over=take_over)


def kills(lab):
    return {
        name: list(each.operations.log).count("kill-session") for name, each in lab.netconf.items()
    }


async def test_the_predecessors_sessions_are_ended_and_its_run_is_walked_back(scene):
    successor, _ = await scene.take_over()
    assert (await successor.recover()).outcome == "restored"
    assert scene.lab.network.setpoints_mhz(NAME) == scene.home
    assert kills(scene.lab) == {"west": 1, "east": 1}
    assert [notice.kind for notice in successor.journal.notices(NAME, 9)] == ["session_ended"] * 2


async def test_somebody_elses_lock_is_waited_for_and_journalled_once(scene, monkeypatch):
    monkeypatch.setattr(patience, "_ROLLBACK_PATIENCE_S", 0.3)
    west = scene.lab.netconf["west"]
    (number,) = west.sessions
    west.sessions[number].end()
    # The same user on the same host, as a script of the operator's might be.
    other = DRIVER.open("west", DRIVER.settings(**scene.lab.netconf_settings("west")))
    try:
        await other.write_frequencies(Write(await other.read_frequencies(["OCH-1-1"]), None, 600))
        successor, _ = await scene.take_over()
        record = await successor.recover()
        assert record.result.stranded
        assert kills(scene.lab) == {"west": 0, "east": 1}
        (failed,) = (edit for edit in record.writes if edit.status != "applied")
        assert "holds the lock" in failed.note
    finally:
        await other.close()
    await until(lambda: not west.operations.datastores.locks)
    assert (await successor.recover()).outcome == "restored"


@pytest.mark.parametrize("damage", [(b'"version":1', b'"version":2'), (b"{", b"")])
async def test_a_record_that_cannot_be_read_kills_nothing(scene, damage):
    for name in scene.lab.netconf:
        entry = scene.etcd.entries[KEYS.sessions + name]
        scene.etcd.commit({}, [KeyChange(entry.key, entry.value.replace(*damage))])
    successor, _ = await scene.take_over()
    assert (await successor.recover()).result.stranded
    assert kills(scene.lab) == {"west": 0, "east": 0}
