"""How long a busy or unreachable device is tried for."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from supertune_common.backoff import backoff_s
from supertune_common.errors import RetryableError

T = TypeVar("T")

ROLLBACK = "rollback"
# The way back is worth more patience.
_PATIENCE_S, _ROLLBACK_PATIENCE_S = 3.0, 20.0


async def patiently(call: Callable[..., Awaitable[T]], phase: str, *arguments: Any) -> T:
    """Try again while a failure is one that changed nothing and may pass."""
    now = asyncio.get_running_loop().time
    deadline = now() + (_ROLLBACK_PATIENCE_S if phase == ROLLBACK else _PATIENCE_S)
    waits = backoff_s(0.25, 4.0)
    while True:
        try:
            return await call(*arguments)
        except RetryableError:
            if now() >= deadline:
                raise
        await asyncio.sleep(next(waits))
