"""The event loop of every SSH connection. It runs while one is open, and sleeps while all are idle.

It is not the agent's own loop, so that a slow step there cannot make a device's reply look late.
"""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

_JOIN_S = 2.0


class SshThread:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._running: tuple[asyncio.AbstractEventLoop, threading.Thread] | None = None

    def acquire(self) -> asyncio.AbstractEventLoop:
        with self._lock:
            if self._running is None:
                loop = asyncio.SelectorEventLoop()
                thread = threading.Thread(
                    target=_run, args=(loop,), name="netconf-ssh", daemon=True
                )
                thread.start()
                self._running = loop, thread
            self._users += 1
            return self._running[0]

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if self._running and not self._users:
                (loop, thread), self._running = self._running, None
                loop.call_soon_threadsafe(loop.stop)
                thread.join(_JOIN_S)


def _run(loop: asyncio.AbstractEventLoop) -> None:
    # asyncssh prepares each connection's options in the executor.
    with ThreadPoolExecutor(1, "netconf-ssh-options") as executor:
        loop.set_default_executor(executor)
        # The runner ends the tasks that are left, and closes the loop.
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.get_loop().run_forever()


SSH_THREAD = SshThread()
