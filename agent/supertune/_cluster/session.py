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
from supertune._store.key_value import Keys, Store, StoreError
from supertune._store.local_claims import who_am_i
from supertune._store.mirror import Mirror
from supertune._store.state_sync import StateSync

_log = structlog.get_logger(__name__)

_GOODBYE_S = 3.0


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
    def __init__(self, store: Store, keys: Keys, lease: Lease, holder: str) -> None:
        self.store, self.keys, self.lease = store, keys, lease
        self.mirror = Mirror(store, keys.state)
        self.locks = Locks(store, keys, self.mirror, lease.id, holder)
        self._tasks: set[asyncio.Task[None]] = set()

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
    keys = Keys(settings.prefix)
    lease = await Lease.grant(store, math.ceil(settings.lease_s), clock)
    session = Session(store, keys, lease, holder)
    mirror = session.mirror
    try:
        session.spawn(lease.keep())
        await mirror.refresh()
        await state_sync.contribute(store, keys, mirror, set(session.locks.owners()))
        await mirror.refresh()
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
