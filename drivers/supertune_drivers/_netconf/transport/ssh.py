"""An SSH connection to the netconf subsystem.

ncclient's own SSH transport also trusts ~/.ssh/known_hosts, cannot verify an RSA host key with
paramiko 5, and waits without a deadline at several steps. This one takes its place.
"""

import logging
import socket
from contextlib import suppress
from dataclasses import dataclass, field

import paramiko
from cryptography.exceptions import UnsupportedAlgorithm

from supertune_common.errors import InputError, PermanentError, RetryableError, SupertuneError
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.transport.host_keys import HostKeys

_KEEPALIVE_S = 30
_JOIN_S = 2.0

# paramiko logs tracebacks of what we report ourselves; ncclient logs whole configurations.
SILENT_LOG = logging.getLogger(f"{__name__}.silent")
SILENT_LOG.setLevel(logging.CRITICAL + 1)


@dataclass(frozen=True)
class SshLogin:
    """Who to log in as, and with what."""

    username: str
    password: str | None = field(repr=False)
    key: paramiko.PKey | None = field(repr=False)


def read_login(settings: NetconfSettings) -> SshLogin:
    """Read the secrets that the settings point to (InputError)."""
    password = settings.read_password()
    key = None
    if path := settings.key_file:
        try:
            try:
                key = paramiko.PKey.from_path(path)
            except TypeError:  # it is encrypted, so the password is its passphrase
                key, password = paramiko.PKey.from_path(path, (password or "").encode()), None
        except OSError as error:
            raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None
        except (
            TypeError,
            ValueError,
            UnsupportedAlgorithm,
            paramiko.SSHException,
            paramiko.UnknownKeyType,
        ):
            raise InputError(
                f"{path}: not an Ed25519, ECDSA or RSA private key as ssh-keygen writes it; "
                "if it is encrypted, give its passphrase as `password_file`"
            ) from None
    return SshLogin(settings.username or "", password, key)


class _Transport(paramiko.Transport):  # type: ignore[misc]
    # paramiko wakes this often to see whether it was closed. Shutting the socket wakes it too.
    _active_check_timeout = 5.0
    _asked_to_log_in = False

    def _send_message(self, data: paramiko.Message) -> None:
        """paramiko requests the login service anew for each method, and strict servers hang up.

        So the second request is answered here. (ServiceRequestingTransport, paramiko's own cure,
        waits for ever if the connection is lost.)
        """
        if data.asbytes()[:1] == paramiko.common.cMSG_SERVICE_REQUEST:
            if self._asked_to_log_in:
                self.auth_handler._parse_service_accept(paramiko.Message(data.asbytes()[1:]))
                return
            self._asked_to_log_in = True
        super()._send_message(data)


class Connection:
    """Holds one socket from the moment it exists, so that any thread can cut it."""

    def __init__(self, settings: NetconfSettings, *, has_answered: bool) -> None:
        self._settings = settings
        self._has_answered = has_answered
        self._socket: socket.socket | None = None
        self._transport: _Transport | None = None
        self.was_cut = False

    def failure(
        self, what: str, cure: str, kind: type[SupertuneError] = RetryableError
    ) -> SupertuneError:
        """Settings that have served an earlier session are not to blame."""
        if self._has_answered:
            return RetryableError(f"{what}; it answered before, so it may be restarting or cut off")
        return kind(f"{what}; unless it is restarting, {cure}")

    def dial(self) -> None:
        """Open the socket. The host's addresses share the time allowed."""
        settings = self._settings
        try:
            addresses = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise RetryableError("its name does not resolve; check `host`") from None
        reason = "cut short"
        for family, kind, protocol, _, address in addresses:
            try:
                self._socket = socket.socket(family, kind, protocol)
                if self.was_cut:
                    break
                self._socket.settimeout(settings.connect_timeout_s / len(addresses))
                self._socket.connect(address)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return
            except OSError as error:
                reason = error.strerror or "no answer"
                self.close()
        raise self.failure(f"cannot connect ({reason})", "check `host`, `port` and the route")

    def open_channel(self, login: SshLogin) -> paramiko.Channel:
        """Verify the host, log in and start the subsystem. Only `cut` ends a wait here."""
        host_keys = HostKeys(self._settings)
        self._transport = transport = _Transport(self._socket)
        transport.set_log_channel(SILENT_LOG.name)
        transport.banner_timeout = transport.handshake_timeout = self._settings.connect_timeout_s
        transport.auth_timeout = None
        options = transport.get_security_options()
        options.key_types = sorted(options.key_types, key=host_keys.prefers, reverse=True)
        try:
            transport.start_client()
        except paramiko.IncompatiblePeer as error:
            raise PermanentError(
                f"{error}; enable current SSH algorithms on it (SHA-1 is not supported)"
            ) from None
        except (OSError, EOFError, paramiko.SSHException):
            raise
        except Exception:
            # paramiko passes on whatever a malformed packet has raised in its thread.
            raise paramiko.SSHException("its SSH handshake is malformed") from None
        host_keys.verify(transport.get_remote_server_key().asbytes())
        _log_in(transport, login)
        transport.set_keepalive(_KEEPALIVE_S)
        channel = transport.open_session()
        channel.settimeout(self._settings.timeout_s)
        try:
            channel.invoke_subsystem("netconf")
        except paramiko.SSHException:
            if not transport.is_active():
                raise
            what = "its SSH server offers no netconf subsystem"
            raise self.failure(what, "enable NETCONF, or check `port`", PermanentError) from None
        return channel

    def cut(self) -> None:
        """End every wait on the socket. Safe from any thread."""
        self.was_cut = True
        self._shut()

    def close(self) -> None:
        """Free the socket and paramiko's thread."""
        self._shut()
        if self._transport is not None:
            self._transport.close()
            if self._transport.is_alive():
                self._transport.join(_JOIN_S)
        if self._socket is not None:
            self._socket.close()

    def _shut(self) -> None:
        if self._socket is not None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)


def _log_in(transport: paramiko.Transport, login: SshLogin) -> None:
    if not login.username:
        raise PermanentError("there is nobody to log in as; set `username`")
    if login.key is not None:
        with suppress(paramiko.AuthenticationException):
            transport.auth_publickey(login.username, login.key)
    if login.password is not None and not transport.is_authenticated():
        # This falls back to keyboard-interactive, which some devices insist on.
        with suppress(paramiko.AuthenticationException):
            transport.auth_password(login.username, login.password)
    if login.key is None and login.password is None:
        with suppress(paramiko.AuthenticationException):
            transport.auth_none(login.username)
    if transport.is_authenticated():
        return
    if not transport.is_active():
        raise EOFError
    raise PermanentError(
        f"it refused the login of {login.username!r}; check `username`, and the password or key"
    )
