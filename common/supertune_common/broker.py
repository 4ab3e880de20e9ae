"""A connection to a broker, for subscribers and publishers. aiomqtt loads on first use."""

import asyncio
import hashlib
import os
import secrets
from collections.abc import AsyncIterator, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from pydantic import Field

from supertune_common.errors import (
    LoginRefusedError,
    PermanentError,
    RetryableError,
    SupertuneError,
)
from supertune_common.login import Login
from supertune_common.login_guard import LoginAttempt, LoginGuard, LoginSecrets
from supertune_common.settings import Problem
from supertune_common.tls import Host, TlsSettings, address
from supertune_common.units import Duration

if TYPE_CHECKING:
    import aiomqtt

_KEEPALIVE_S = 20
_GOODBYE_S = 1.0
# CONNACK: a bad user name or password, and not authorised, as paho numbers them.
_BAD_LOGIN = (134, 135)


class BrokerSettings(TlsSettings, Login):
    """Where an MQTT broker is, and how to log in."""

    host: Host = Field(description="The broker's name or address.")
    port: int | None = Field(
        None, ge=1, le=65535, description="Its port: by default 8883, or 1883 without TLS."
    )
    timeout_s: Duration = Field(10.0, gt=0, description="The deadline of each request.")

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        yield from super()._cross_check(data)
        for key in ("password", "password_file"):
            if data.get(key) is not None and data.get("username") is None:
                yield (key,), "MQTT sends a password only with a `username`; add one"

    @property
    def port_in_use(self) -> int:
        return self.port or (8883 if self.tls else 1883)

    def read_secrets(self) -> dict[str, Any]:
        """The client's options that come from files. A bad file is an InputError."""
        return {"password": self.read_password(), "tls_context": self.ssl_context()}

    def login_guard(self, name: str) -> LoginGuard:
        return LoginGuard(
            name,
            address(self.host, self.port_in_use),
            lambda: LoginSecrets(self.username, self.read_password()),
        )


def topic_level(name: str) -> str:
    """A name as exactly one topic level, without wildcards. `urllib.parse.unquote` undoes it."""
    return "".join(
        quote(c, safe="", errors="replace") if c in "%/+#$" or not c.isprintable() else c
        for c in name
    )


@asynccontextmanager
async def connect(
    settings: BrokerSettings,
    label: str = "MQTT",
    *,
    has_answered: bool = False,
    identity: str | None = None,
    guard: LoginGuard | None = None,
    **options: Any,
) -> AsyncIterator["aiomqtt.Client"]:
    """A connected client. `options`, such as `will`, go to it, and `label` starts its errors.

    An MqttError in the block becomes a RetryableError, or a PermanentError for a bad login or
    certificate. Secrets are read at each connection. Nothing reconnects by itself. If the broker
    `has_answered` before, an error does not blame the settings. The broker ends an earlier
    connection with the same `identity`, and sends its will, before it accepts this one. A caller
    that reconnects keeps a `guard`, which remembers refused logins.
    """
    import aiomqtt

    where = f"{label}: broker {address(settings.host, settings.port_in_use)}"
    try:
        attempt = (guard or settings.login_guard(label)).attempt()
    except LoginRefusedError as error:
        raise LoginRefusedError(f"{where}: {error}") from None
    files = await asyncio.to_thread(settings.read_secrets)
    files["password"] = attempt.secrets.password
    seed = os.fsencode(identity) if identity else secrets.token_bytes()
    client = aiomqtt.Client(
        settings.host,
        settings.port_in_use,
        # A broker may refuse an empty identifier, but must take up to 23 letters and digits.
        identifier=f"supertune{hashlib.sha256(seed).hexdigest()[:14]}",
        username=settings.username,
        timeout=settings.timeout_s,
        keepalive=_KEEPALIVE_S,
        **files,
        **options,
    )
    # Connecting takes a thread, which cancelling does not stop. Clean up once it has ended.
    entering = asyncio.ensure_future(_enter(client, settings, attempt))
    try:
        await asyncio.wait([entering], timeout=settings.timeout_s)
        if not entering.done():
            raise aiomqtt.MqttError(_timed_out(settings))
        entering.result()
        try:
            yield client
        finally:
            with suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(_GOODBYE_S):
                    await client.__aexit__(None, None, None)
    except aiomqtt.MqttError as error:
        raise _sorted_error(error, where, has_answered) from None
    except LoginRefusedError as error:
        raise LoginRefusedError(f"{where}: {error}") from None
    finally:
        if entering.done():
            _free_socket(client, entering)
        else:
            entering.add_done_callback(lambda _: _free_socket(client, entering))


async def _enter(client: "aiomqtt.Client", settings: BrokerSettings, attempt: LoginAttempt) -> None:
    import aiomqtt

    with attempt:
        try:
            # Half, so that no login is sent after the caller has given up.
            async with asyncio.timeout(settings.timeout_s / 2):
                await attempt.take_turn()
        except TimeoutError:
            raise aiomqtt.MqttError("an earlier login of this user has no answer yet") from None
        await _dial(client, settings)
        try:
            await client.__aenter__()
        except aiomqtt.MqttError as error:
            if getattr(error, "rc", None) not in _BAD_LOGIN:
                raise
            raise attempt.refused(
                "it refused the login; check `username` and the password"
            ) from None
        attempt.accepted()


async def _dial(client: "aiomqtt.Client", settings: BrokerSettings) -> None:
    """aiomqtt would connect on the loop's shared threads, which the journal needs for each move.

    A few devices behind a broker that hangs would occupy them all, so it is done here beforehand.
    """
    import aiomqtt

    paho = client._client
    paho.connect_timeout = settings.timeout_s
    dial = partial(paho.connect, settings.host, settings.port_in_use, _KEEPALIVE_S)
    thread = ThreadPoolExecutor(1, "mqtt-connect")
    try:
        result = await asyncio.get_running_loop().run_in_executor(thread, dial)
    except TimeoutError:
        # The socket's deadline is also the caller's, and either may pass first.
        raise aiomqtt.MqttError(_timed_out(settings)) from None
    except OSError as error:
        raise aiomqtt.MqttError(str(error)) from None
    finally:
        thread.shutdown(wait=False)
    paho.connect = lambda *_, **__: result  # type: ignore[method-assign]


def _timed_out(settings: BrokerSettings) -> str:
    return f"connecting timed out after {settings.timeout_s:g} s"


def _free_socket(client: "aiomqtt.Client", entering: asyncio.Future[Any]) -> None:
    """aiomqtt keeps the socket of a broker that never answers, and offers no way to close it."""
    for future in (entering, client._disconnected):
        if future.done() and not future.cancelled():
            future.exception()  # Or asyncio logs that nobody looked.
    with suppress(OSError, ValueError):
        client._client._sock_close()


def _sorted_error(error: Exception, where: str, has_answered: bool) -> SupertuneError:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return PermanentError(f"{where} is not trusted ({error}); check `ca_file` and `host`")
    if "Disconnected" in str(error):
        return RetryableError(f"{where}: the connection was lost")
    if has_answered:
        return RetryableError(f"{where}: {error}; it answered before, so it may be restarting")
    return RetryableError(f"{where}: {error}; check `host`, `port` and `tls`")
