"""One telemetry stream for each device, shared by all who listen, and kept alive."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import aclosing

import structlog

from supertune_common.backoff import backoff_s
from supertune_common.errors import LoginRefusedError, RetryableError, SupertuneError
from supertune_common.login_guard import ASK_AGAIN_S
from supertune_drivers import Alarm, DeviceSettings, Sample, Telemetry
from supertune_drivers.internal.decoding import RepeatedSample

_log = structlog.get_logger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 30.0
# Leaves a driver time to connect, or to say why it cannot.
_CONNECT_S = 30.0
SILENT_PERIODS = 4

# The kind of event, and its channel.
_Topic = tuple[type, str]


def refresh_period_s(settings: DeviceSettings) -> float:
    """The time from one new value to the next."""
    return max(settings.sample_interval_s, settings.refresh_interval_s or 0.0)


def default_silence_s(settings: DeviceSettings) -> float:
    return max(SILENT_PERIODS * refresh_period_s(settings), 3.0)


class Feed:
    """Streams while anybody listens. It reconnects after an error, and after a silence."""

    def __init__(
        self, name: str, source: Telemetry, channels: Collection[str], silence_s: float | None
    ) -> None:
        self.name = name
        self.error: SupertuneError | None = None
        self.is_live = False
        self.samples = self.reconnects = 0
        self._source, self._channels, self._silence_s = source, channels, silence_s
        self._listeners: dict[_Topic, list[Callable[..., None]]] = defaultdict(list)
        self._task: asyncio.Task[None] | None = None
        self._answered = asyncio.Event()

    @property
    def is_broken(self) -> bool:
        """The stream has failed, which is more than being silent."""
        return self.error is not None and not isinstance(self.error, _SilenceError)

    @property
    def imposed_interval_s(self) -> float:
        """The time between samples where the device refused `sample_interval`, or else 0."""
        return float(getattr(self._source, "imposed_interval_s", 0.0))

    @property
    def _patience_s(self) -> float:
        return max(self._silence_s or 0.0, SILENT_PERIODS * self.imposed_interval_s)

    def listen(self, channel: str, listener: Callable[[Sample], None]) -> Callable[[], None]:
        """Pass on this channel's samples, until the returned function is called."""
        return self._add((Sample, channel), listener)

    def listen_for_repeats(
        self, channel: str, listener: Callable[[RepeatedSample], None]
    ) -> Callable[[], None]:
        return self._add((RepeatedSample, channel), listener)

    def listen_for_alarms(self, listener: Callable[[Alarm], None]) -> Callable[[], None]:
        return self._add((Alarm, ""), listener)

    async def require_contact(self) -> None:
        """Wait for the first sample, and raise if the stream has failed instead."""
        await self._answered.wait()
        if self.error and self.is_broken:
            raise self.error

    def retry_login(self) -> None:
        """The next try is a second away at most. Until then, the last refusal is no answer."""
        if isinstance(self.error, LoginRefusedError):
            self._answered.clear()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _add(self, topic: _Topic, listener: Callable[..., None]) -> Callable[[], None]:
        self._listeners[topic].append(listener)
        if self._task is None or self._task.cancelling():
            self._answered.clear()
            self._task = asyncio.create_task(self._keep_streaming(), name=f"feed {self.name}")

        def remove() -> None:
            self._listeners[topic].remove(listener)
            if self._task and not any(self._listeners.values()):
                self._task.cancel()
                self.is_live, self.error = False, None

        return remove

    async def _keep_streaming(self) -> None:
        structlog.contextvars.clear_contextvars()
        waits = backoff_s(_FIRST_RETRY_S, _LONGEST_RETRY_S)
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            error = await self._stream_once()
            # A stream that dies just after its first sample must not reset the back-off.
            if self.is_live and loop.time() - began > 10 * _FIRST_RETRY_S:
                waits = backoff_s(_FIRST_RETRY_S, _LONGEST_RETRY_S)
            if str(error) != str(self.error):
                _log.warning("telemetry lost", device=self.name, why=str(error))
            self.error, self.is_live = error, False
            self._answered.set()
            if isinstance(error, LoginRefusedError):
                # The guard decides when a login is sent, and sees at once if the secret changes.
                await asyncio.sleep(ASK_AGAIN_S)
                continue
            await asyncio.sleep(next(waits))
            self.reconnects += 1

    async def _stream_once(self) -> SupertuneError:
        # A stream that was live before is known to connect quickly.
        patience_s = self._silence_s and self._patience_s + (0 if self.samples else _CONNECT_S)
        try:
            async with asyncio.timeout(patience_s) as watchdog:
                await self._pump(watchdog)
        except TimeoutError:
            return _SilenceError(f"{self.name}: the stream is silent; check its sample_interval")
        except SupertuneError as error:
            return error
        except Exception as error:
            _log.exception("driver failed", device=self.name)
            return RetryableError(f"{self.name}: its driver failed with {type(error).__name__}")
        return RetryableError(f"{self.name}: the stream ended")

    async def _pump(self, watchdog: asyncio.Timeout) -> None:
        now, rearm_at = asyncio.get_running_loop().time, 0.0
        async with aclosing(self._source.stream(self._channels)) as stream:
            async for item in stream:
                topic: _Topic = (Alarm, "")
                if isinstance(item, Sample):
                    if not self.is_live:
                        self._came_alive()
                    # Re-arming for each of a burst of samples would only churn timers.
                    if self._silence_s and now() >= rearm_at:
                        watchdog.reschedule(now() + self._patience_s)
                        rearm_at = now() + self._silence_s / 10
                    is_new = not isinstance(item, RepeatedSample)
                    self.samples += is_new
                    topic = (Sample if is_new else RepeatedSample, item.channel)
                for listener in self._listeners.get(topic, ()):
                    listener(item)

    def _came_alive(self) -> None:
        if self.error:
            _log.info("telemetry is back", device=self.name)
        self.error, self.is_live = None, True
        self._answered.set()


class _SilenceError(RetryableError):
    """Connected, perhaps, but no sample came."""
