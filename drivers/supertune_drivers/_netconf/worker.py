"""A device's one thread, which runs blocking jobs in turn, off the event loop."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

from supertune_common.errors import RetryableError

T = TypeVar("T")
# A job calls this before each request. It raises once nobody waits for the result.
Checkpoint = Callable[[], None]


class OverdueError(RetryableError):
    """A job passed its deadline. If it had `started`, a request may still be under way."""

    def __init__(self, deadline_s: float, *, started: bool) -> None:
        super().__init__(f"no result in {deadline_s:g} s; if it is just slow, raise `timeout`")
        self.started = started


class _Call(Generic[T]):
    def __init__(self, job: Callable[[Checkpoint], T]) -> None:
        self.job = job
        self.result: Future[T] = Future()
        self.waiter = asyncio.wrap_future(self.result)


class Worker:
    """The thread starts with the first job.

    `tend` runs before and after each job, and again after the seconds that it returns.
    `finish` is the thread's last act.
    """

    def __init__(
        self, name: str, tend: Callable[[], float | None], finish: Callable[[], None]
    ) -> None:
        self._tend = tend
        self._finish = finish
        self._calls: queue.SimpleQueue[_Call[Any] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._stopping = False

    async def run(self, job: Callable[[Checkpoint], T], deadline_s: float) -> T:
        """Run a job after those before it. The deadline includes that wait."""
        self._check_open()
        if self._thread.ident is None:
            self._thread.start()
        call = _Call(job)
        self._calls.put(call)
        try:
            async with asyncio.timeout(deadline_s):
                return await call.waiter
        except TimeoutError:
            raise OverdueError(deadline_s, started=not call.result.cancel()) from None

    def stop(self) -> None:
        """Fail the jobs that wait, end the running one at its next checkpoint, and finish."""
        self._stopping = True
        self._calls.put(None)

    async def join(self, timeout_s: float) -> bool:
        """Whether the thread ended in time."""
        deadline = asyncio.get_running_loop().time() + timeout_s
        while self._thread.is_alive():
            if asyncio.get_running_loop().time() > deadline:
                return False
            await asyncio.sleep(0.005)
        return True

    def _check_open(self) -> None:
        if self._stopping:
            raise RetryableError("the connection was closed")

    def _serve(self) -> None:
        while True:
            try:
                call = self._calls.get(timeout=self._tend())
            except queue.Empty:
                continue
            if call is None:
                return self._finish()
            self._tend()
            self._execute(call)

    def _execute(self, call: _Call[Any]) -> None:
        def checkpoint() -> None:
            # Task.cancel() cancels the waiter at once, before the task itself runs again.
            if call.waiter.cancelled():
                raise RetryableError("the call was cancelled")
            self._check_open()

        if call.result.set_running_or_notify_cancel():
            try:
                checkpoint()
                call.result.set_result(call.job(checkpoint))
            except BaseException as error:
                call.result.set_exception(error)
