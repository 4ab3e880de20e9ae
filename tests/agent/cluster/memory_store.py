"""etcd in memory, on the event loop's time, with faults. test_store.py holds it to a real one."""

import asyncio
from collections import deque
from itertools import count

from supertune._store.key_value import ABSENT, Entry, StoreError

_LATENCY_S, _TIMEOUT_S = 0.002, 1.5
_MOST_OPERATIONS, _MOST_BYTES = 128, 3 << 19


class MemoryEtcd:
    """The servers. Each agent reaches them over a `connect()` of its own."""

    def __init__(self):
        self.entries, self.revision = {}, 1
        self.has_quorum = True
        # Each revision's changes, from the second on.
        self.history = []
        self.changed = asyncio.Event()
        self._leases, self._numbers = {}, count(1)

    def connect(self):
        return MemoryStore(self)

    def lose_quorum(self):
        """Nothing is answered, and no lease runs out."""
        self.has_quorum = False
        self.wake()

    def regain_quorum(self):
        """A new leader gives each lease its whole time again."""
        self.has_quorum = True
        for lease in self._leases:
            self.keep_alive(lease)

    def snapshot(self):
        return dict(self.entries), self.revision, {n: ttl for n, (ttl, _) in self._leases.items()}

    def restore(self, snapshot):
        """Its leases come back too. No watch breaks, as behind a proxy."""
        entries, self.revision, leases = snapshot
        self.entries = dict(entries)
        del self.history[self.revision - 1 :]
        for _, timer in self._leases.values():
            timer.cancel()
        self._leases = {lease: (ttl, self._timer(lease, ttl)) for lease, ttl in leases.items()}

    def expire(self, lease):
        if lease in self._leases:
            self._leases.pop(lease)[1].cancel()
            self._apply([(e.key, b"", 0) for e in self.entries.values() if e.lease == lease])

    def grant(self, ttl_s):
        lease = next(self._numbers)
        self._leases[lease] = (ttl_s, self._timer(lease, ttl_s))
        return lease

    def keep_alive(self, lease):
        if lease in self._leases:
            ttl_s, timer = self._leases[lease]
            timer.cancel()
            self._leases[lease] = (ttl_s, self._timer(lease, ttl_s))
        return lease in self._leases

    def range(self, prefix):
        return sorted(e for e in self.entries.values() if e.key.startswith(prefix)), self.revision

    def commit(self, expected, changes):
        size = sum(len(key) + len(value) for key, value, _ in changes)
        if max(len(expected), len(changes)) > _MOST_OPERATIONS or size > _MOST_BYTES:
            raise StoreError("request is too large")
        for key, revision in expected.items():
            if (self.entries[key].revision if key in self.entries else ABSENT) != revision:
                return None
        if any(lease and lease not in self._leases for _, _, lease in changes):
            raise StoreError("requested lease not found")
        self._apply([change for change in changes if change.value or change.key in self.entries])
        return self.revision

    def wake(self):
        self.changed.set()
        self.changed = asyncio.Event()

    def _timer(self, lease, ttl_s):
        loop = asyncio.get_running_loop()
        return loop.call_later(ttl_s, lambda: self.has_quorum and self.expire(lease))

    def _apply(self, changes):
        if changes:
            self.revision += 1
            batch = [Entry(key, value, self.revision, lease) for key, value, lease in changes]
            for entry in batch:
                self.entries[entry.key] = entry
                if not entry.value:
                    del self.entries[entry.key]
            self.history.append(batch)
            self.wake()


class MemoryStore:
    """One agent's connection."""

    def __init__(self, etcd):
        self.etcd, self.leases = etcd, []
        self._is_cut = False
        self._mishaps = deque()

    def partition(self):
        self._is_cut = True
        self.etcd.wake()

    def heal(self):
        self._is_cut = False

    def expire_lease(self):
        self.etcd.expire(self.leases[-1])

    def lose_reply(self, words="", *, late_s=0.0):
        """The next transaction on a key with these words gets no answer, and lands this late."""
        self._mishaps.append((words, late_s))

    async def grant(self, ttl_s):
        self.leases.append(await self._call(self.etcd.grant, ttl_s))
        return self.leases[-1]

    async def keep_alive(self, lease):
        return await self._call(self.etcd.keep_alive, lease)

    async def revoke(self, lease):
        await self._call(self.etcd.expire, lease)

    async def get(self, key):
        return await self._call(self.etcd.entries.get, key)

    async def range(self, prefix):
        return await self._call(self.etcd.range, prefix)

    async def commit(self, expected, changes):
        is_struck = self._mishaps and any(self._mishaps[0][0] in change.key for change in changes)
        if is_struck and self._is_up():
            late_s = self._mishaps.popleft()[1]
            asyncio.get_running_loop().call_later(late_s, self._land, dict(expected), changes)
            await self._time_out()
        return await self._call(self.etcd.commit, expected, changes)

    async def watch(self, prefix, after):
        while self._is_up():
            changed, batches = self.etcd.changed, self.etcd.history[after - 1 :]
            after += len(batches)
            if news := [e for batch in batches for e in batch if e.key.startswith(prefix)]:
                await asyncio.sleep(_LATENCY_S)
                yield news
            await changed.wait()
        await self._time_out()

    async def close(self):
        pass

    def _is_up(self):
        return self.etcd.has_quorum and not self._is_cut

    def _land(self, expected, changes):
        try:
            if self.etcd.has_quorum:
                self.etcd.commit(expected, changes)
        except StoreError:
            return

    async def _call(self, operation, *arguments):
        await asyncio.sleep(_LATENCY_S)
        if self._is_up():
            answer = operation(*arguments)
            await asyncio.sleep(_LATENCY_S)
            if self._is_up():
                return answer
        return await self._time_out()

    async def _time_out(self):
        await asyncio.sleep(_TIMEOUT_S)
        raise StoreError("cannot use etcd (no answer)")
