"""Who may run now: no more than the limit, and never two that share a receiver."""

import asyncio
from collections.abc import AsyncIterator, Hashable, Set
from contextlib import asynccontextmanager


class RunQueue:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._running: list[Set[Hashable]] = []
        self._waiting: list[tuple[Set[Hashable], asyncio.Future[None]]] = []

    @asynccontextmanager
    async def take(self, receivers: Set[Hashable]) -> AsyncIterator[None]:
        """Wait for a turn, first come first served."""
        entry = (receivers, asyncio.get_running_loop().create_future())
        self._waiting.append(entry)
        self._admit()
        try:
            await entry[1]
            yield
        finally:
            if entry in self._waiting:
                self._waiting.remove(entry)
            else:
                self._running.remove(receivers)
            self._admit()

    def _admit(self) -> None:
        # Those who wait keep their receivers reserved, or a busy neighbour could starve them.
        taken = set().union(*self._running)
        for entry in list(self._waiting):
            if len(self._running) >= self._limit:
                return
            receivers, admitted = entry
            if taken.isdisjoint(receivers) and not admitted.done():
                self._waiting.remove(entry)
                self._running.append(receivers)
                admitted.set_result(None)
            taken |= receivers
