"""An agent's presence in the store, for the life of one lease."""

import asyncio
import hashlib
import math
import os
import socket
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import structlog

from supertune._cluster.lease import Clock, Lease
from supertune._cluster.locks import Locks
from supertune._config.cluster import ClusterSettings
from supertune._config.root import Config
from supertune._model.actor import who_am_i
from supertune._store.key_value import KeyChange, KeyPrefixes, Store, StoreError, StoreRefusedError
from supertune._store.mirror import Mirror
from supertune._store.state_sync import StateSync

_log = structlog.get_logger(__name__)

_GOODBYE_S = 3.0
# As a part of the lease.
_PROBE_EVERY = 0.5


def agent_name(config: Config) -> str:
    """The same after a restart. It is only shown: agents know each other by their leases."""
    if config.cluster and config.cluster.name:
        return config.cluster.name
    folder = hashlib.sha256(os.fsencode(config.state_dir.absolute())).hexdigest()
    return f"{socket.gethostname()}-{folder[:6]}"


def describe_holder(agent: str, command: str) -> str:
    since = datetime.now(UTC).isoformat(timespec="seconds")
    return f"{agent} (`supertune {command}`, pid {os.getpid()}, {who_am_i()}, since {since})"


class Session:
    def __init__(
        self, store: Store, keys: KeyPrefixes, lease: Lease, holder: str, state_sync: StateSync
    ) -> None:
        self.store, self.keys, self.lease, self.state_sync = store, keys, lease, state_sync
        # Why etcd takes no writes, though it keeps the lease.
        self.refusal: str | None = None
        self.mirror = Mirror(store, keys.state, lease.lose)
        self.locks = Locks(store, keys, self.mirror, lease.id, holder)
        self._tasks: set[asyncio.Task[None]] = set()

    async def contribute(self) -> None:
        held = set(self.locks.owners())
        await self.state_sync.contribute(self.store, self.keys, self.mirror, held)

    async def probe(self) -> None:
        """Keep-alives succeed on an etcd that is full or was restored, so look for both."""
        key = self.keys.probe
        while True:
            await asyncio.sleep(_PROBE_EVERY * self.lease.ttl_s)
            try:
                await self.mirror.check(key)
                # No key has revision 1, but a full etcd refuses before it compares.
                await self.store.commit({key: 1}, [KeyChange(key, b"never")])
                self.refusal = None
            except StoreRefusedError as error:
                if not self.refusal:
                    _log.error("etcd takes no writes, so no move can be made", why=str(error))
                self.refusal = str(error)
            except StoreError:
                # Silence is the lease's to judge.
                continue

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run this until the session ends. A bug in it ends the session."""

        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                _log.error("a task of the cluster failed", exc_info=error)
                self.lease.lose(f"supertune failed with {type(error).__name__}")

        task = asyncio.create_task(work)
        task.add_done_callback(ended)
        self._tasks.add(task)

    async def end_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)


@asynccontextmanager
async def open_session(
    store: Store, settings: ClusterSettings, state_sync: StateSync, holder: str, clock: Clock
) -> AsyncIterator[Session]:
    """Leaving it frees every lock at once, so no write may then be on its way."""
    keys = KeyPrefixes(settings.prefix)
    lease = await Lease.grant(store, math.ceil(settings.lease_s), clock)
    session = Session(store, keys, lease, holder, state_sync)
    mirror = session.mirror
    try:
        session.spawn(lease.keep())
        await mirror.refresh()
        await session.contribute()
        session.spawn(session.probe())
        session.spawn(mirror.follow())
        session.spawn(state_sync.follow(keys, mirror))
        yield session
    finally:
        lease.lose("the lease was given up")
        await session.end_tasks()
        # Where etcd does not answer, the lease runs out by itself.
        with suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                await store.revoke(lease.id)
                await mirror.refresh()
        await state_sync.copy(keys, mirror)
