"""One lease, and how long this agent can be sure of it."""

import asyncio
import threading
import time
from collections.abc import Callable
from typing import Self

from supertune._store.claim import LeaseLostError
from supertune._store.key_value import Store, StoreError

Clock = Callable[[], float]

# As parts of the lease, from when the last keep-alive that succeeded was sent. In doubt, there
# is still time to undo a move; the rest is for a write on its way, and for clocks that drift.
_RENEW_AT, _DOUBT_AT, _LOST_AT = 0.125, 0.5, 0.8
_RETRY_EVERY = 0.03


def steady_clock() -> float:
    """Seconds that go on while the machine sleeps, which Linux's monotonic ones do not."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Lease:
    """Once lost it stays lost, whatever etcd says later."""

    def __init__(self, store: Store, number: int, ttl_s: int, sent_at: float, clock: Clock) -> None:
        self.id, self.ttl_s = number, ttl_s
        # Called on the event loop when it comes into doubt, and when it is lost.
        self.listeners: list[Callable[[], None]] = []
        self._store, self._clock, self._sent_at = store, clock, sent_at
        self._failure: str | None = None
        self._loss: str | None = None
        self._guard = threading.Lock()

    @classmethod
    async def grant(cls, store: Store, ttl_s: int, clock: Clock) -> Self:
        sent_at = clock()
        return cls(store, await store.grant(ttl_s), ttl_s, sent_at, clock)

    @property
    def loss(self) -> str | None:
        """Why it is lost, if it is. Any thread may ask."""
        with self._guard:
            if self._loss is None and self._left_s(_LOST_AT) <= 0:
                why = self._failure or "this process stood still"
                self._loss = f"the lease was not renewed in time: {why}"
            return self._loss

    @property
    def doubt(self) -> str | None:
        """Why it may soon be lost, if it may."""
        return self._failure if self._left_s(_DOUBT_AT) < 1e-3 else None

    def check(self) -> None:
        if loss := self.loss:
            raise LeaseLostError(loss)

    def lose(self, why: str) -> None:
        with self._guard:
            self._loss = self._loss or why
        self._tell()

    async def keep(self) -> None:
        """Renew it until it is lost."""
        alarm: asyncio.TimerHandle | None = None
        while not self.loss:
            wait_s = _RETRY_EVERY * self.ttl_s if self._failure else self._left_s(_RENEW_AT)
            await asyncio.sleep(wait_s)
            if self.loss:
                break
            await self._renew()
            if alarm and not self._failure:
                alarm.cancel()
                alarm = None
            if self._failure and not alarm:
                alarm = asyncio.get_running_loop().call_later(self._left_s(_DOUBT_AT), self._tell)
        self._tell()

    async def _renew(self) -> None:
        # etcd counts from when the request arrives, which cannot be before it is sent.
        sent_at = self._clock()
        try:
            async with asyncio.timeout(self._left_s(_LOST_AT)):
                is_alive = await self._store.keep_alive(self.id)
        except (StoreError, TimeoutError) as error:
            self._failure = str(error) or self._failure or "etcd did not answer"
            return
        if not is_alive:
            self.lose("etcd has ended the lease")
        elif not self.loss:
            self._sent_at, self._failure = sent_at, None

    def _left_s(self, part: float) -> float:
        return self._sent_at + part * self.ttl_s - self._clock()

    def _tell(self) -> None:
        for listener in list(self.listeners):
            listener()
