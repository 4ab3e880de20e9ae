"""An event loop whose clock jumps to the next timer, so that hours pass in seconds."""

import asyncio
import math
import selectors
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class _SkippingSelector(selectors.DefaultSelector):
    def __init__(self, speed: float) -> None:
        super().__init__()
        self.now_s = 0.0
        self._speed = speed
        self._real_due = time.monotonic()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        # Signals and other threads still get through: they wake the loop by a socket.
        if timeout is None:
            return super().select(None)
        # At a set speed, time that was spent computing is taken off the wait, up to a point.
        real_now = time.monotonic()
        real_due = max(self._real_due, real_now - 0.1) + timeout / self._speed
        ready = super().select(max(real_due - real_now, 0) if timeout else 0)
        if not ready:
            self.now_s += timeout
            self._real_due = real_due
        return ready


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Computation takes no time here, so a run is the same on every machine."""

    def __init__(self, speed: float = math.inf) -> None:
        self._skipper = _SkippingSelector(speed)
        super().__init__(self._skipper)
        # After months the clock's own rounding exceeds the default, and timers never come due.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self._skipper.now_s

    def run_in_executor(  # type: ignore[override]
        self, executor: object, func: Callable[..., T], *args: Any
    ) -> "asyncio.Future[T]":
        """Run at once: the clock would race ahead of a real thread."""
        future: asyncio.Future[T] = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future


def run_virtual(main: Coroutine[Any, Any, T], speed: float = math.inf) -> T:
    """`asyncio.run`, on virtual time from zero, at most `speed` times as fast as real time."""
    with asyncio.Runner(loop_factory=lambda: VirtualTimeLoop(speed)) as runner:
        return runner.run(main)
