"""An SSH connection to the netconf subsystem, perhaps through a jump host.

It uses asyncssh, since ncclient's own transport has neither ChaCha20 nor SHA-1. It takes no SSH
options from ncclient's vendor handlers, since some turn off the check of host keys.
"""

import asyncio
import socket
import time
from collections.abc import Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import asyncssh
import structlog

from supertune_common.errors import PermanentError, RetryableError, SupertuneError
from supertune_common.login_guard import LoginAttempt
from supertune_drivers._capture.recording import recorder_for
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.transport.logins import Carrier, Handshake, SshAccount
from supertune_drivers._netconf.transport.ncclient_adapter import Vendor
from supertune_drivers._netconf.transport.replies import MAX_REASON
from supertune_drivers._netconf.transport.ssh_thread import SSH_THREAD
from supertune_drivers._netconf.transport.wire import Wire

_log = structlog.get_logger(__name__)

T = TypeVar("T")

_CLOSE_S = 2.0


class Route:
    """The way to one device, and what its sessions have shown. It reads secrets (InputError)."""

    def __init__(self, name: str, settings: NetconfSettings) -> None:
        self._name, self.settings = name, settings
        self.jump = SshAccount(name, settings.jump_host) if settings.jump_host else None
        self.account = SshAccount(name, settings, self.jump)
        self.vendor = Vendor(settings.model.netconf.handler)
        self.login_rpc = settings.login_rpc or settings.model.netconf.login_rpc
        self._accounts = [*filter(None, (self.jump, self.account))]
        self.recorder = recorder_for(name, *(one.guard.secrets.password for one in self._accounts))
        # While this is set, a capture gets no configuration.
        self.is_private = False
        self.has_answered = False
        self._habits: set[str] = set()

    def note(self, habit: str) -> None:
        if habit not in self._habits:
            self._habits.add(habit)
            _log.info("adapting to the device", device=self._name, habit=habit)

    def failure(
        self, what: str, cure: str, kind: type[SupertuneError] = RetryableError
    ) -> SupertuneError:
        """Settings that have served an earlier session are not to blame."""
        if self.has_answered:
            return RetryableError(f"{what}; it answered before, so it may be restarting or cut off")
        return kind(f"{what}; unless it is restarting, {cure}")

    @property
    def may_log_in(self) -> bool:
        """False while a login would be held back, so that an open session is the last."""
        return not any(account.guard.is_holding for account in self._accounts)

    def close(self) -> None:
        for account in self._accounts:
            account.guard.close()


class Connection:
    """Its methods block, and belong to the worker. Any thread can `cut` it, at any stage."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._socket: socket.socket | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._task: asyncio.Task[Any] | None = None
        self._hops: list[asyncssh.SSHClientConnection] = []
        self._deadline = 0.0
        self.was_cut = False

    def open(self, attempt: LoginAttempt) -> Wire:
        """Verify each host, log in, and exchange hellos. The caller closes it if this fails."""
        route = self._route
        handshake = Handshake(route.account, attempt)
        carrier = self._through(route.jump) if route.jump else self._dial(route.account)
        try:
            self._shake_hands(handshake, carrier)
            if not route.login_rpc:
                attempt.accepted()
            wire = self.wait(self._start_netconf())
            if not wire.greeted.wait(self._deadline - time.monotonic()):
                raise TimeoutError
        except asyncssh.ChannelOpenError as error:
            what = f"its jump host cannot reach it ({reason(error)})"
            cure = "check `host` and `port`, and that the jump host forwards TCP"
            raise route.failure(what, cure) from None
        except SupertuneError:
            raise
        except Exception as error:  # asyncssh passes on whatever a malformed packet raises
            raise self._no_session(error, "NETCONF listens on this `port`") from None
        if wire.ended_by and not wire.capabilities:
            raise self._no_session(wire.ended_by, "NETCONF listens on this `port`")
        return wire

    def wait(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a step of opening on the SSH thread, within the time that is left for that."""

        async def run() -> T:
            self._task = asyncio.current_task()
            if self.was_cut:
                work.close()
                raise EOFError
            async with asyncio.timeout_at(self._deadline):
                return await work

        assert self._loop is not None
        try:
            return asyncio.run_coroutine_threadsafe(run(), self._loop).result()
        except CancelledError:
            raise EOFError from None

    def cut(self) -> None:
        """End every wait."""
        self.was_cut = True
        if loop := self._loop:
            with suppress(RuntimeError):  # it has just been closed
                loop.call_soon_threadsafe(self._abort)
        elif sock := self._socket:
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Free the socket, and our share of the SSH thread."""
        if loop := self._loop:
            with suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(self._shut(), loop).result(_CLOSE_S)
            self._socket = self._loop = None
            SSH_THREAD.release()
        elif self._socket:
            self._socket.close()

    def _dial(self, account: SshAccount) -> Carrier:
        """Open the socket. The host's addresses share the time allowed."""
        peer, timeout_s = account.peer, self._route.settings.connect_timeout_s
        host, port = f"`{peer.key_prefix}host`", f"`{peer.key_prefix}port`"
        try:
            addresses = socket.getaddrinfo(peer.host, peer.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise RetryableError(f"its name does not resolve; check {host}") from None
        why = "cut short"
        for family, kind, protocol, _, address in addresses:
            try:
                self._socket = sock = socket.socket(family, kind, protocol)
                if self.was_cut:
                    break
                sock.settimeout(timeout_s / len(addresses))
                sock.connect(address)
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            except OSError as error:
                why = error.strerror or "no answer"
                self.close()
            else:
                self._loop = loop = SSH_THREAD.acquire()
                self._deadline = time.monotonic() + timeout_s
                return partial(loop.create_connection, sock=sock)
        raise self._route.failure(f"cannot connect ({why})", f"check {host}, {port} and the route")

    def _through(self, jump: SshAccount) -> Carrier:
        try:
            with jump.guard.attempt() as attempt:
                handshake, carrier = Handshake(jump, attempt), self._dial(jump)
                try:
                    self._shake_hands(handshake, carrier)
                except SupertuneError:
                    raise
                except Exception as error:
                    raise self._no_session(error, "SSH listens on `jump_host.port`") from None
                attempt.accepted()
        except SupertuneError as error:
            raise type(error)(f"jump host {jump.address}: {error}") from None
        settings = self._route.settings
        self._deadline = time.monotonic() + settings.connect_timeout_s
        return lambda factory: self._hops[0].create_connection(
            factory, settings.host, settings.port
        )

    def _no_session(self, error: Exception, expected: str) -> SupertuneError:
        timeout_s = self._route.settings.connect_timeout_s
        why = f"no answer in {timeout_s:g} s" if isinstance(error, TimeoutError) else reason(error)
        return self._route.failure(f"cannot start a session ({why})", f"check that {expected}")

    def _shake_hands(self, handshake: Handshake, carrier: Carrier) -> None:
        async def add_hop() -> None:
            self._hops.append(await handshake.run(carrier))

        try:
            self.wait(add_hop())
        except TimeoutError as error:
            raise handshake.unanswered() or error from None

    async def _start_netconf(self) -> Wire:
        route, connection = self._route, self._hops[-1]
        new_wire = partial(Wire, route.vendor, route.note)
        for name in route.vendor.subsystems:
            try:
                _, wire = await connection.create_session(new_wire, subsystem=name, encoding=None)
            except asyncssh.ChannelOpenError as error:
                # Any other code refuses the channel itself, as a server with none to spare does.
                if error.code != asyncssh.OPEN_REQUEST_SESSION_FAILED:
                    raise self._no_session(error, "it allows this user another session") from None
            else:
                assert isinstance(wire, Wire)
                return wire
        if connection.is_closed():
            raise EOFError
        what = "its SSH server offers no netconf subsystem"
        raise route.failure(what, "enable NETCONF, or check `port`", PermanentError)

    def _abort(self) -> None:
        if self._task:
            self._task.cancel()
        for hop in reversed(self._hops):
            hop.abort()

    async def _shut(self) -> None:
        self._abort()
        for hop in self._hops:
            await hop.wait_closed()
        if self._socket:
            self._socket.close()


def reason(error: Exception) -> str:
    is_lost = isinstance(error, asyncssh.ConnectionLost)
    return (
        " ".join(("" if is_lost else str(error)).split())[:MAX_REASON] or "it closed the connection"
    )
