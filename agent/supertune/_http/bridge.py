"""The API has a thread of its own, so that it can still answer when the daemon's loop cannot."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from supertune._daemon.daemon import Daemon
from supertune_common.errors import RetryableError

T = TypeVar("T")

_PATIENCE_S, _LOOK_S = 45.0, 0.2


class Bridge:
    """Made on the daemon's loop, and called from the API's."""

    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        # The daemon's loop now waits for the API to end, and so answers nothing more.
        self.is_closed = False
        self._loop = asyncio.get_running_loop()

    async def call(self, work: Callable[[Daemon], Coroutine[Any, Any, T]]) -> T:
        if self.daemon.is_stopping:
            raise RetryableError("the agent is stopping")
        answer = asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(work(self.daemon), self._loop)
        )
        # It is never cancelled: an order that has begun is finished, even if its caller has gone.
        for _ in range(round(_PATIENCE_S / _LOOK_S)):
            await asyncio.wait([answer], timeout=_LOOK_S)
            if answer.done():
                return answer.result()
            if self.is_closed:
                raise RetryableError("the agent is stopping")
        raise RetryableError("the agent did not answer in time; see its log")
