"""Publishes the shelves' readings to an MQTT broker, as a collector would."""

import asyncio
import secrets
import socket
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import asdict

import aiomqtt
import structlog
from pydantic import ValidationError

from supertune_common.broker import BrokerSettings, connect
from supertune_common.errors import PermanentError, RetryableError, SupertuneError
from supertune_sim._lab import telegraf
from supertune_sim._lab.options import Broker, MqttLayout
from supertune_sim._lab.tree import Tree

log = structlog.get_logger(__name__)

_RECONNECT_S = 0.5


class TelemetryPublisher:
    """One connection for all shelves. It outlasts a restart of the broker."""

    def __init__(self, broker: Broker, layouts: Mapping[Tree, MqttLayout]) -> None:
        self.broker = broker
        self._layouts = layouts
        # Labs that share a broker must not hear each other.
        self._root = f"supertune-lab/{secrets.token_hex(4)}"
        self._task: asyncio.Task[None] | None = None

    def topic_root(self, shelf: str) -> str:
        return f"{self._root}/{telegraf.topic_level(shelf)}"

    async def start(self) -> None:
        try:
            async with self._client():
                pass
        except (SupertuneError, ValidationError) as error:
            what = "login" if isinstance(error, PermanentError) else "address, and that it runs"
            raise RetryableError(
                f"cannot use the MQTT broker at {self.broker.host}:{self.broker.port}; "
                f"check its {what}"
            ) from None
        self._task = asyncio.create_task(self._keep_publishing())

    async def stop(self) -> None:
        # aiomqtt can swallow a cancellation that meets one of its own waits.
        while self._task is not None and not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)

    def _client(self) -> AbstractAsyncContextManager[aiomqtt.Client]:
        settings = BrokerSettings.model_validate({**asdict(self.broker), "tls": False})
        no_delay = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connect(settings, socket_options=[no_delay])

    async def _keep_publishing(self) -> None:
        while True:
            with suppress(SupertuneError):
                async with self._client() as client:
                    await self._publish(client)
            log.warning("the lab has no connection to its broker", port=self.broker.port)
            await asyncio.sleep(_RECONNECT_S)

    async def _publish(self, client: aiomqtt.Client) -> None:
        loop = asyncio.get_running_loop()
        due_s = dict.fromkeys(self._layouts, loop.time())
        task = asyncio.current_task()
        while True:
            if task is not None and task.cancelling():
                raise asyncio.CancelledError
            tree = min(due_s, key=due_s.__getitem__)
            await asyncio.sleep(due_s[tree] - loop.time())
            shelf = tree.shelf
            due_s[tree] = max(due_s[tree] + shelf.settings.sample_interval_s, loop.time())
            if shelf.up and not shelf.frozen:
                root = self.topic_root(shelf.name)
                for topic, payload in telegraf.messages(tree, self._layouts[tree], root):
                    await client.publish(topic, payload)
