"""A copy in memory of every key under a prefix."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing, suppress

from supertune._store.key_value import ABSENT, Entry, Store, StoreError
from supertune_common.backoff import backoff_s

_REWOUND = "etcd has gone back to an earlier state, as when it is restored from a snapshot"


class Mirror:
    """It may lag, but always shows the store as it was at one revision.

    If the store goes back in time, it tells `on_rewind` why, and keeps what it had for good.
    """

    def __init__(self, store: Store, prefix: str, on_rewind: Callable[[str], None]) -> None:
        self.entries: dict[str, Entry] = {}
        self.revision = 0
        # Each gets the keys that have changed.
        self.listeners: list[Callable[[list[str]], None]] = []
        self._store, self._prefix, self._on_rewind = store, prefix, on_rewind
        self._is_rewound = False

    def under(self, prefix: str) -> dict[str, Entry]:
        """By the rest of their keys."""
        found = self.entries.items()
        return {key[len(prefix) :]: entry for key, entry in found if key.startswith(prefix)}

    def revision_of(self, key: str) -> int:
        return entry.revision if (entry := self.entries.get(key)) else ABSENT

    async def refresh(self) -> None:
        """Catch up with the store."""
        seen = self.revision
        found, revision = await self._store.range(self._prefix)
        # A restored store may have been written to since, until its revision passed ours.
        old = (entry for entry in found if entry.revision <= self.revision <= revision)
        self._refuse_rewind(revision < seen or any(self.entries.get(e.key) != e for e in old))
        if revision > self.revision:
            gone = self.entries.keys() - {entry.key for entry in found}
            news = [entry for entry in found if entry.revision != self.revision_of(entry.key)]
            self._apply([*news, *(Entry(key, b"", revision) for key in gone)], revision)

    async def check(self, unused_prefix: str) -> None:
        """Look for a rewind at little cost. Behind a proxy, no watch breaks to show one."""
        seen = self.revision
        _, revision = await self._store.range(unused_prefix)
        self._refuse_rewind(revision < seen)
        newest = max(self.entries.values(), key=lambda entry: entry.revision, default=None)
        if newest and await self._store.get(newest.key) != newest:
            await self.refresh()

    async def follow(self) -> None:
        """Keep up for ever. A broken watch starts from a new read, so compaction does no harm."""
        waits = backoff_s(0.1, 1.0)
        while True:
            with suppress(StoreError):
                await self.refresh()
                async with aclosing(self._store.watch(self._prefix, self.revision)) as batches:
                    async for batch in batches:
                        waits = backoff_s(0.1, 1.0)
                        if news := [entry for entry in batch if entry.revision > self.revision]:
                            self._apply(news, news[-1].revision)
            await asyncio.sleep(next(waits))

    def _refuse_rewind(self, is_seen: bool = False) -> None:
        self._is_rewound |= is_seen
        if self._is_rewound:
            self._on_rewind(_REWOUND)
            raise StoreError(_REWOUND)

    def _apply(self, news: list[Entry], revision: int) -> None:
        self._refuse_rewind()
        self.revision = revision
        for entry in news:
            if entry.value:
                self.entries[entry.key] = entry
            else:
                self.entries.pop(entry.key, None)
        for listener in self.listeners:
            listener([entry.key for entry in news])
