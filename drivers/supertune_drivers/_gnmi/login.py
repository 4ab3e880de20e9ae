"""gNMI has no login of its own: each call carries the password, and each can be refused."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import grpc

from supertune_common.errors import InputError
from supertune_common.login_guard import LoginGuard, LoginSecrets
from supertune_common.tls import address
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.settings import GnmiSettings

_CONNECTING = (grpc.ChannelConnectivity.IDLE, grpc.ChannelConnectivity.CONNECTING)
_FIRST_POLL_S, _LONGEST_POLL_S = 0.002, 0.1
# Some devices give a bad password the code for a lack of rights.
_ABOUT_THE_LOGIN = re.compile(r"authenticat|password|credential|log ?in", re.IGNORECASE)

Metadata = tuple[tuple[str, str], ...]


def login_guard(name: str, settings: GnmiSettings) -> LoginGuard:
    def read() -> LoginSecrets:
        secrets = LoginSecrets(settings.username, settings.read_password())
        for key, text in _metadata(secrets):
            if not (text.isascii() and text.isprintable()):
                raise InputError(f"{name}: gRPC can only send a {key} of printable ASCII")
        return secrets

    return LoginGuard(name, address(settings.host, settings.port), read)


class ChannelLogin:
    """Until the device has accepted the password on this connection, calls take turns."""

    def __init__(self, guard: LoginGuard, channel: grpc.aio.Channel, timeout_s: float) -> None:
        self._guard, self._channel, self._timeout_s = guard, channel, timeout_s
        self._is_accepted = False

    @asynccontextmanager
    async def call(self, name: str) -> AsyncIterator[Metadata]:
        """Around a call, up to its first answer. A refusal becomes a LoginRefusedError."""
        with self._guard.attempt() as attempt:
            if not self._is_accepted:
                async with asyncio.timeout(self._timeout_s):
                    # A device that cannot be reached must not keep the others waiting.
                    if await self._is_reached():
                        await attempt.take_turn()
            try:
                yield _metadata(attempt.secrets)
            except grpc.aio.AioRpcError as error:
                failure = RpcError(name, error.code(), error.details())
                if _refuses_login(failure):
                    raise attempt.refused(str(failure.as_error("")).removeprefix(": ")) from None
                raise
            # Some devices tell their capabilities to anybody.
            if not self._is_accepted and name != "Capabilities":
                self._is_accepted = True
                attempt.accepted()

    async def _is_reached(self) -> bool:
        # gRPC's own wait for a change of state cannot be cancelled.
        poll_s = _FIRST_POLL_S
        while (state := self._channel.get_state(try_to_connect=True)) in _CONNECTING:
            await asyncio.sleep(poll_s)
            poll_s = min(2 * poll_s, _LONGEST_POLL_S)
        return bool(state == grpc.ChannelConnectivity.READY)


def _metadata(secrets: LoginSecrets) -> Metadata:
    login = {"username": secrets.username, "password": secrets.password}
    return tuple((key, text) for key, text in login.items() if text is not None)


def _refuses_login(failure: RpcError) -> bool:
    if failure.code == grpc.StatusCode.PERMISSION_DENIED:
        return failure.call == "Capabilities" or bool(_ABOUT_THE_LOGIN.search(failure.details))
    return bool(failure.code == grpc.StatusCode.UNAUTHENTICATED) and not failure.untrusted
