"""Shows that the event loop advances: to /healthz, to the metrics and to systemd."""

import asyncio
import os
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

_STALLED_S = 15.0
_BEATS_KEPT = 600


class Watchdog:
    def __init__(self, period_s: float, stuck: Callable[[], list[str]]) -> None:
        self._period_s, self._stuck = period_s, stuck
        self._beat_at = time.monotonic()
        self._stuck_names: list[str] = []
        self.lags_s: deque[float] = deque(maxlen=_BEATS_KEPT)

    def trouble(self) -> str | None:
        """Why the agent is not alive, if it is not. Any thread may ask."""
        if (silent_s := time.monotonic() - self._beat_at) > _STALLED_S:
            return f"the event loop has not advanced for {silent_s:.0f} s"
        if self._stuck_names:
            return f"the loops of {len(self._stuck_names)} superchannels do not advance"
        return None

    async def beat(self) -> None:
        now, checked_at = asyncio.get_running_loop().time, 0.0
        while True:
            due = now() + self._period_s
            await asyncio.sleep(self._period_s)
            self.lags_s.append(max(now() - due, 0.0))
            self._beat_at = time.monotonic()
            if self._beat_at - checked_at >= 1.0:
                checked_at, self._stuck_names = self._beat_at, self._stuck()
                if not self._stuck_names:
                    notify_systemd("WATCHDOG=1")


def notify_systemd(message: str) -> None:
    """sd_notify(3). It does nothing outside a systemd unit."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
