"""One contract, for the store in memory and for a real etcd."""

import asyncio
import secrets
import socket
from contextlib import aclosing, nullcontext

import pytest

from supertune._config.cluster import ClusterSettings
from supertune._store.etcd import EtcdStore
from supertune._store.key_value import (
    ABSENT,
    MOST_BYTES,
    MOST_CHANGES,
    Entry,
    KeyChange,
    StoreError,
)
from supertune_common.virtual_time import run_virtual
from tests.agent.cluster.memory_store import MemoryEtcd
from tests.interop.etcd import Etcd


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    with Etcd(tmp_path_factory.mktemp("etcd")) as server:
        yield server


async def a_transaction_is_fenced_and_whole(store, at):
    a, b = f"{at}a", f"{at}ü/b"
    first = await store.commit({a: ABSENT}, [KeyChange(a, b"1"), KeyChange(b, b"2")])
    assert await store.commit({a: ABSENT}, [KeyChange(b, b"3")]) is None
    assert await store.commit({a: first, b: first + 1}, [KeyChange(a)]) is None
    await store.commit({}, [KeyChange(at[:-1] + "0", b"just outside the prefix")])
    entries, revision = await store.range(at)
    assert entries == [Entry(a, b"1", first), Entry(b, b"2", first)]
    assert await store.commit({a: first}, [KeyChange(a)]) == revision + 1
    assert (await store.get(a), await store.get(b)) == (None, entries[1])


async def a_watch_gives_every_change_in_order(store, at):
    lease = await store.grant(60)
    first = await store.commit({}, [KeyChange(f"{at}a", b"1", lease)])
    second = await store.commit({}, [KeyChange(f"{at}b", b"2"), KeyChange(f"{at}c", b"3")])
    async with aclosing(store.watch(at, first)) as batches:
        assert await anext(batches) == [
            Entry(f"{at}b", b"2", second),
            Entry(f"{at}c", b"3", second),
        ]
        await store.revoke(lease)
        assert await anext(batches) == [Entry(f"{at}a", b"", second + 1)]


async def a_lease_ends_unless_it_is_kept(store, at):
    kept, left = await store.grant(4), await store.grant(2)
    await store.commit({}, [KeyChange(f"{at}kept", b"1", kept), KeyChange(f"{at}left", b"1", left)])
    while await store.get(f"{at}left"):
        assert await store.keep_alive(kept)
        await asyncio.sleep(0.2)
    assert (await store.get(f"{at}kept")).lease == kept
    assert not await store.keep_alive(left)
    await store.revoke(left)
    with pytest.raises(StoreError, match="lease not found"):
        await store.commit({}, [KeyChange(f"{at}late", b"1", left)])


async def our_largest_requests_fit(store, at):
    keys = [f"{at}{number}" for number in range(2 * MOST_CHANGES)]
    some = keys[:MOST_CHANGES]
    assert await store.commit(dict.fromkeys(some, ABSENT), [KeyChange(key, b"1") for key in some])
    assert await store.commit({}, [KeyChange(at, bytes(MOST_BYTES))])
    for changes in (
        [KeyChange(key, b"1") for key in keys],
        [KeyChange(at, bytes(MOST_BYTES * 7 // 4))],
    ):
        with pytest.raises(StoreError):
            await store.commit({}, changes)


CONTRACT = [
    a_transaction_is_fenced_and_whole,
    a_watch_gives_every_change_in_order,
    a_lease_ends_unless_it_is_kept,
    our_largest_requests_fit,
]


@pytest.mark.parametrize("clause", CONTRACT)
def test_in_memory(clause):
    run_virtual(clause(MemoryEtcd().connect(), "/test/"))


@pytest.fixture(scope="module", params=["direct", "grpc-proxy"])
def endpoint(request, etcd):
    with nullcontext(etcd.endpoints[0]) if request.param == "direct" else etcd.proxy() as found:
        yield found


@pytest.mark.parametrize("clause", CONTRACT)
async def test_on_etcd(clause, endpoint):
    store = EtcdStore(ClusterSettings(etcd=[endpoint], lease_s=30))
    try:
        await asyncio.wait_for(clause(store, f"/{secrets.token_hex()}/"), 60)
    finally:
        await store.close()


async def test_an_endpoint_that_never_answers_is_left_for_the_next(etcd):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        endpoints = [f"127.0.0.1:{silent.getsockname()[1]}", *etcd.endpoints]
        store = EtcdStore(ClusterSettings(etcd=endpoints, lease_s=9))
        assert await store.keep_alive(await store.grant(30))
        await store.close()


async def test_a_login_is_renewed_and_a_refusal_names_its_cure(tmp_path):
    def connect(**login):
        return EtcdStore(ClusterSettings(etcd=etcd.endpoints, lease_s=30, **login))

    with Etcd(tmp_path) as etcd:
        etcd.require_login("agent", "right", "/fleet/")
        store = connect(username="agent", password="right")
        # What etcd sees of a token that has run out.
        store._token = "forgotten.1"
        assert await store.commit({}, [KeyChange("/fleet/a", b"1")])
        refused = {
            "readwrite on cluster.prefix": store,
            "check cluster.username": connect(username="agent", password="wrong"),
            "set cluster.username": connect(),
        }
        for cure, one in refused.items():
            with pytest.raises(StoreError, match=cure):
                await one.range("/other/")
            await one.close()
