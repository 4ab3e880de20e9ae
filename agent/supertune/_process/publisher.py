"""Publishes each superchannel's state and each run's result on MQTT."""

import asyncio
import math
import socket
from collections import deque

import aiomqtt
import structlog

from supertune._config.publish import PublishSettings
from supertune._daemon.daemon import Daemon
from supertune._model.records import Edit, RunRecord, RunSummary
from supertune._model.result import TracePoint
from supertune_common.backoff import backoff_s
from supertune_common.broker import connect, topic_level
from supertune_common.errors import LoginRefusedError, SupertuneError
from supertune_common.login_guard import ASK_AGAIN_S

_log = structlog.get_logger(__name__)

_POLL_S = 1.0
# An unchanged state is sent again this often, with its newer SNRs.
_REFRESH_S = 60.0
# The will of a connection that the broker did not take for ours may come late, and say `false`.
_PRESENCE_S = 10.0
_RESULTS_HELD = 200
_RESULT_FIELDS = {
    "group": True,
    "layout": True,
    "trace": True,
    "writes": True,
    "result": {"trace", "memory"},
}


class Publisher:
    """A broker that is down never holds up a run: the newest results wait for it."""

    def __init__(self, settings: PublishSettings, daemon: Daemon) -> None:
        # A missing secret is for start-up to report.
        settings.read_secrets()
        self._guard = settings.login_guard("publish")
        self._settings, self._daemon = settings, daemon
        self._results: deque[RunRecord] = deque(maxlen=_RESULTS_HELD)
        self._presence = self._topic("agents", daemon.ownership.agent, "online")
        # The same after a restart, and different for any two agents that can run at once.
        config = daemon.config
        self._identity = repr(
            (self._presence, socket.gethostname(), config.state_dir.absolute(), config.is_simulated)
        )
        daemon.listeners.append(self._follow)

    async def publish(self) -> None:
        """Run until the daemon has stopped, and its last results are out."""
        waits, last_error = backoff_s(0.5, 30.0), ""
        will = aiomqtt.Will(self._presence, "false", qos=1, retain=True)
        while True:
            try:
                async with connect(
                    self._settings, "publish", identity=self._identity, will=will, guard=self._guard
                ) as client:
                    waits, last_error = backoff_s(0.5, 30.0), ""
                    await self._send_until_stopped(client)
                    return
            except SupertuneError as error:
                if str(error) != last_error:
                    _log.warning("cannot publish", why=str(error))
                last_error = str(error)
                await asyncio.sleep(
                    ASK_AGAIN_S if isinstance(error, LoginRefusedError) else next(waits)
                )

    async def _send_until_stopped(self, client: aiomqtt.Client) -> None:
        now = asyncio.get_running_loop().time
        sent: dict[str, tuple[object, float]] = {}
        announced_at = -math.inf
        while True:
            if now() - announced_at >= _PRESENCE_S:
                await client.publish(self._presence, "true", qos=1, retain=True)
                announced_at = now()
            is_over = self._daemon.is_stopping and not self._daemon.supervisors
            while self._results:
                record = self._results[0]
                body = record.model_dump_json(exclude=_RESULT_FIELDS)  # type: ignore[arg-type]
                await client.publish(self._of(record.superchannel, "result"), body, qos=1)
                self._results.popleft()
            if is_over:
                await client.publish(self._presence, "false", qos=1, retain=True)
                return
            for status in await self._daemon.own_statuses():
                gist = (status.state, status.frequencies_mhz, status.powers_dbm, status.last_run)
                before, at = sent.get(status.name, (None, 0.0))
                if gist != before or now() - at >= _REFRESH_S:
                    topic, body = self._of(status.name, "state"), status.model_dump_json()
                    await client.publish(topic, body, qos=1, retain=True)
                    sent[status.name] = (gist, now())
            await asyncio.sleep(_POLL_S)

    def _of(self, superchannel: str, leaf: str) -> str:
        return self._topic("superchannels", superchannel, leaf)

    def _topic(self, kind: str, name: str, leaf: str) -> str:
        return f"{self._settings.topic.rstrip('/')}/{kind}/{topic_level(name)}/{leaf}"

    def _follow(self, run: RunSummary, news: TracePoint | Edit | RunRecord) -> None:
        if isinstance(news, RunRecord):
            self._results.append(news)
