"""A daemon on a real etcd that is restored from a backup, or is full."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

from aetcd import rpc

from supertune._daemon.orders import PauseOrder
from supertune._http.metrics import Scrape
from supertune._store.claim import parse_state
from supertune._store.etcd import EtcdStore
from tests.agent.cluster.fleet import KEYS, Fleet, clustered, until
from tests.agent.rig import settings
from tests.interop.etcd import Etcd

_PATIENCE_S = 60


@asynccontextmanager
async def agent_on(etcd):
    keys = settings(top={"cluster": {"etcd": etcd.endpoints, "lease": "4 s"}})
    fleet = Fleet(keys)
    agent = await fleet.start("a", store=EtcdStore(clustered(keys, "a").cluster))
    try:
        await until(lambda: agent.owned and stored(etcd).lasers, _PATIENCE_S)
        yield agent
    finally:
        await fleet.stop(agent)


def stored(etcd):
    found = etcd.call(rpc.KVStub, "Range", rpc.RangeRequest(key=f"{KEYS.records}sc".encode())).kvs
    return parse_state(found[0].value if found else "{}", "sc")


async def test_a_pause_outlives_a_restore(tmp_path):
    with Etcd(tmp_path) as etcd:
        async with agent_on(etcd) as agent:
            await asyncio.to_thread(etcd.back_up)
            await agent.daemon.order("sc", PauseOrder(actor="kim"))
            await asyncio.sleep(0.2)
            await asyncio.to_thread(etcd.restore)
            await until(lambda: stored(etcd).pause and agent.owned, _PATIENCE_S)
            assert (await agent.status())["sc"].pause.author == "kim"


async def test_a_full_etcd_shows_until_its_alarm_is_disarmed(tmp_path):
    def alarm(action):
        request = rpc.AlarmRequest(action=action, memberID=1, alarm="NOSPACE")
        etcd.call(rpc.MaintenanceStub, "Alarm", request)

    async def signs():
        scrape = await Scrape.take(daemon, SimpleNamespace(lags_s=[]))
        return await daemon.unreadiness(), b"\nsupertune_etcd_unreachable 1.0" in scrape.render()

    with Etcd(tmp_path) as etcd:
        async with agent_on(etcd) as agent:
            daemon = agent.daemon
            alarm("ACTIVATE")
            await until(lambda: daemon.ownership.cluster().trouble, _PATIENCE_S)
            assert "it is full" in (await daemon.status()).cluster.trouble
            assert await signs() == ("waiting for etcd", True)
            alarm("DEACTIVATE")
            await until(lambda: not daemon.ownership.cluster().trouble, _PATIENCE_S)
            assert await signs() == (None, False)
            assert await agent.daemon.order("sc", PauseOrder())
