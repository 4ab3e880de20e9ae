"""Who may run now: no more than the limit, and never two that share a receiver."""

import asyncio
from collections.abc import AsyncIterator, Callable, Hashable, Set
from contextlib import asynccontextmanager
from dataclasses import dataclass

from supertune._model.reasons import Cause


@dataclass(eq=False)
class _Ticket:
    receivers: Set[Hashable]
    # Ends a tuning run early. A rollback has none: it goes first, and counts for no limit.
    interrupt: Callable[[Cause], None] | None
    admitted: asyncio.Future[None]


class RunQueue:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._running: list[_Ticket] = []
        self._waiting: list[_Ticket] = []

    @asynccontextmanager
    async def take(
        self,
        receivers: Set[Hashable],
        interrupt: Callable[[Cause], None] | None,
        *,
        at_once: bool = False,
    ) -> AsyncIterator[None]:
        """Wait for a turn, first come first served."""
        entry = _Ticket(receivers, interrupt, asyncio.get_running_loop().create_future())
        (self._running if at_once else self._waiting).append(entry)
        self._admit()
        try:
            if not at_once:
                await entry.admitted
            yield
        finally:
            (self._waiting if entry in self._waiting else self._running).remove(entry)
            self._admit()

    def interrupt(self, receivers: Set[Hashable], cause: Cause) -> None:
        """End the tuning runs that measure any of these receivers."""
        for entry in self._running:
            if entry.interrupt and not entry.receivers.isdisjoint(receivers):
                entry.interrupt(cause)

    def _admit(self) -> None:
        # Those who wait keep their receivers reserved, or a busy neighbour could starve them.
        taken = set().union(*(entry.receivers for entry in self._running))
        room = self._limit - sum(bool(entry.interrupt) for entry in self._running)
        for entry in sorted(self._waiting, key=lambda entry: bool(entry.interrupt)):
            if entry.interrupt and room <= 0:
                return
            if taken.isdisjoint(entry.receivers) and not entry.admitted.done():
                self._waiting.remove(entry)
                self._running.append(entry)
                entry.admitted.set_result(None)
                room -= bool(entry.interrupt)
            taken |= entry.receivers
