"""The `cluster` block, and turning it on and off."""

import asyncio
import subprocess
import sys
from contextlib import closing

import pytest
from pydantic import ValidationError

from supertune._config.cluster import ClusterSettings
from supertune._daemon.orders import PauseOrder
from supertune._model.state import GroupState, Hold, LaserState
from supertune._run.controller import RunController
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune._store.local_claims import LocalClaims
from supertune._store.state_sync import StateSync
from supertune_common.port import Port
from supertune_drivers import RetryableError
from tests.agent.cluster.fleet import running_fleet, until
from tests.agent.cluster.memory_store import MemoryEtcd
from tests.agent.cluster.test_takeover import in_mid_run
from tests.agent.rig import BY_HAND, PLANNED, settings
from tests.support import virtual_time

PAUSE = Hold(author="kim", reason="splicing", since=0)


def left_unfinished():
    """A lone agent's journal, whose run has moved every laser up from 200 MHz below the plan."""
    lasers = tuple(
        LaserState.at(
            Port("west" if i < 2 else "north", f"OCH-{i + 1}"), mhz - 200, (mhz - 200, mhz)
        )
        for i, mhz in enumerate(PLANNED)
    )
    journal = Journal.open(None)
    state = GroupState(lasers=lasers, unfinished_run="run-1", pause=PAUSE)
    LocalClaims(journal.database, "run").save({"sc": state})
    return journal


@pytest.mark.parametrize("is_known_to_etcd", [False, True])
@virtual_time
async def test_turning_it_on_carries_the_way_back_and_the_pause_over(is_known_to_etcd):
    async with running_fleet(int(is_known_to_etcd)) as fleet:
        for agent in list(fleet.agents):
            await fleet.stop(agent)
        agent = await fleet.start("a", journal=left_unfinished())
        await until(lambda: fleet.network.setpoints_mhz("sc") == [f - 200 for f in PLANNED], 10)
        await asyncio.sleep(5)
        assert (await agent.status())["sc"].pause == PAUSE


@virtual_time
async def test_an_unfinished_run_that_the_fleet_has_overtaken_awaits_a_person():
    async with running_fleet(1) as fleet:
        late = await fleet.start("late", journal=left_unfinished())
        await asyncio.sleep(30)
        status = (await late.status())["sc"]
        assert (status.state, status.pause, fleet.writes()) == ("held", PAUSE, [])
        assert "late left run run-1 unfinished" in status.message


@virtual_time
async def test_any_agent_can_go_on_alone_with_what_etcd_had():
    async with running_fleet() as fleet:
        owner = await in_mid_run(fleet)
        for expected in ("unfinished_run", "pause"):
            await asyncio.sleep(1)
            for agent in fleet.agents:
                with closing(LocalClaims(agent.journal.database, "run")) as claims:
                    alone = claims.claim("sc").state
                assert alone == fleet.state()
                assert getattr(alone, expected)
            await owner.daemon.order("sc", PauseOrder())
            await until(lambda: not owner.daemon.supervisors["sc"].monitor.is_busy)


@virtual_time
async def test_a_run_that_was_walked_back_alone_is_not_taken_up_again():
    async with running_fleet(1) as fleet:
        agent = await in_mid_run(fleet)
        await asyncio.sleep(1)
        agent.freeze()
        claim = LocalClaims(agent.journal.database, "run").claim("sc")
        async with Site(agent.daemon.config, network=fleet.network) as site:
            controller = RunController(site.setup("sc"), claim, agent.journal, lambda *news: None)
            controller.setup.receivers.start()
            assert (await controller.optimize(BY_HAND)).outcome == "improved"
        tuned_mhz = fleet.network.setpoints_mhz("sc")
        again = await fleet.start("again", journal=agent.journal)
        await asyncio.sleep(120)
        status = (await again.status())["sc"]
        assert (status.state, status.frequencies_mhz) == ("idle", tuned_mhz)
        await fleet.stop(agent)


@virtual_time
async def test_the_journals_refill_an_etcd_that_has_lost_its_data():
    async with running_fleet(1) as fleet:
        (agent,) = fleet.agents
        await agent.daemon.order("sc", PauseOrder(actor="kim"))
        await asyncio.sleep(1)
        before = fleet.state()
        fleet.etcd = agent.store.etcd = MemoryEtcd()
        await asyncio.sleep(10)
        assert (agent.owned, fleet.state()) == ({"sc"}, before)


def test_a_lone_agent_and_a_clustered_one_cannot_share_a_state_dir(tmp_path):
    script = f"""
import sys
from pathlib import Path
from supertune._store.database import Database
from supertune._store.local_claims import LocalClaims
LocalClaims(Database(Path({str(tmp_path / "journal.db")!r})), "run").claim("sc")
print(flush=True)
sys.stdin.read()
"""
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script], stdin=pipe, stdout=pipe) as alone:
        assert alone.stdout.readline()
        with (
            closing(Journal.open(tmp_path / "journal.db")) as journal,
            pytest.raises(RetryableError, match="stop it first"),
        ):
            StateSync(journal.database, "a")


def test_without_it_or_on_simulated_devices_nothing_of_it_is_imported():
    keys = settings(top={"cluster": {"etcd": ["unused.invalid:2379"]}})
    script = f"""
import sys
import supertune._process.service
from supertune._config.root import Config
from supertune._process.stores import open_ownership
assert open_ownership(Config.model_validate({keys}), None).cluster() is None
assert not [name for name in sys.modules if name.startswith(("aetcd", "supertune._cluster"))]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_plain_text_unless_a_key_asks_for_tls():
    def read(**keys):
        return ClusterSettings.model_validate({"etcd": ["a:1"], **keys})

    assert not read().tls
    assert read(ca_file="ca.pem").tls
    secure = read(etcd=["https://[::1]:2379/"])
    assert (secure.tls, secure.etcd) == (True, ("[::1]:2379",))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"etcd": ["etcd.example.net"]}, "host and its port"),
        ({"etcd": ["a:1,b:2"]}, "host and its port"),
        ({"etcd": ["https://a:1"], "tls": False}, "remove one"),
        ({"username": "kim"}, "password_file"),
        ({"password": "secret"}, "a password needs it"),
        ({"lease": "1 s"}, "2 s"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(ValidationError, match=words):
        ClusterSettings.model_validate({"etcd": ["a:1"], **keys})
