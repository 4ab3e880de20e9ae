"""One SSH handshake: the host key is verified, and then each secret is sent once."""

import getpass
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import asyncssh

from supertune_common.errors import InputError, PermanentError, SupertuneError
from supertune_common.login_guard import LoginAttempt, LoginGuard, LoginSecrets
from supertune_common.text import read_text
from supertune_common.tls import address
from supertune_drivers._netconf.ssh_settings import SshPeer
from supertune_drivers._netconf.transport import algorithms
from supertune_drivers._netconf.transport.host_keys import HostKeys

_KEEPALIVE_S = 30
_MAX_KEY_BYTES = 1 << 20
_CERTIFICATE = "-cert.pub"
_MAX_GREETING_BYTES = 32 << 10
_BAD_KEY = (asyncssh.KeyImportError, asyncssh.KeyEncryptionError, ValueError)

# Makes the connection that carries a protocol: over a socket, or through a jump host.
Carrier = Callable[[Callable[[], Any]], Any]


@dataclass(frozen=True)
class SshLogin:
    """Who to log in as, and with what."""

    username: str
    password: str | None = field(repr=False)
    keys: Sequence[asyncssh.SSHKeyPair] = field(repr=False)


class SshAccount:
    """What outlasts a connection to one SSH server. It reads every file at once (InputError)."""

    def __init__(self, name: str, peer: SshPeer, behind: "SshAccount | None" = None) -> None:
        self.peer = peer
        self.address: str = address(peer.host, peer.port)
        route = f"{self.address} behind {behind.address}" if behind else self.address
        self.guard: LoginGuard = LoginGuard(name, route, self._read)
        self._unlocked = self.guard.secrets, _unlock(peer, self.guard.secrets)
        # Some servers offer both ways to send a password, and honour only the prompt.
        self.prefers_prompt = False
        HostKeys(peer)

    def login(self, secrets: LoginSecrets) -> SshLogin:
        # Unlocking a key is slow by design.
        if secrets != self._unlocked[0]:
            self._unlocked, self.prefers_prompt = (secrets, _unlock(self.peer, secrets)), False
        return self._unlocked[1]

    def _read(self) -> LoginSecrets:
        peer = self.peer
        password = peer.read_password()
        key = read_text(_private_key_path(peer), _MAX_KEY_BYTES) if peer.key_file else None
        return LoginSecrets(peer.username, password, key)


def _private_key_path(peer: SshPeer) -> Path:
    """`key_file` may name the certificate that lies beside it."""
    return Path(str(peer.key_file).removesuffix(_CERTIFICATE))


def _unlock(peer: SshPeer, secrets: LoginSecrets) -> SshLogin:
    password, keys = secrets.password, list[asyncssh.SSHKeyPair]()
    if secrets.key is not None:
        try:
            try:
                key = asyncssh.import_private_key(secrets.key)
            except _BAD_KEY:  # if it is encrypted, the password is its passphrase
                key, password = asyncssh.import_private_key(secrets.key, password), None
        except _BAD_KEY:
            raise InputError(
                f"{peer.key_file}: not an Ed25519, ECDSA or RSA private key as ssh-keygen writes "
                "it; if it is encrypted, give its passphrase as `password_file`"
            ) from None
        keys = list(asyncssh.load_keypairs([key]))
        # As in OpenSSH, a certificate beside the key is offered first.
        with suppress(OSError, *_BAD_KEY):
            certificate = asyncssh.read_certificate(f"{_private_key_path(peer)}{_CERTIFICATE}")
            keys = list(asyncssh.load_keypairs([(key, certificate)]))
    return SshLogin(secrets.username or "", password, keys)


class Handshake(asyncssh.SSHClient):
    """Made on the worker, where it may read files. `run` belongs to the SSH thread."""

    def __init__(self, account: SshAccount, attempt: LoginAttempt) -> None:
        self._account, self._attempt = account, attempt
        self._carrier: Carrier
        self.login = account.login(attempt.secrets)
        self._host_keys = HostKeys(account.peer)
        self._keys, self._password = self.login.keys, self.login.password
        self._greeting = b""
        self._is_verified = self._has_sent_password = False
        # What a callback found. asyncssh would hide it, if it were raised there.
        self._error: SupertuneError | None = None

    async def run(self, carrier: Carrier) -> asyncssh.SSHClientConnection:
        """Raises a SupertuneError where it knows the cause, and else whatever asyncssh raised."""
        peer, sha1 = self._account.peer, self._account.peer.allow_sha1
        self._carrier = carrier
        _name_local_user()
        methods = ["password", "keyboard-interactive"][:: -1 if self._account.prefers_prompt else 1]
        try:
            return await asyncssh.connect(
                peer.host,
                peer.port,
                tunnel=self,
                client_factory=lambda: self,
                username=self.login.username or "-",
                preferred_auth=["publickey", *methods],
                kex_algs=algorithms.key_exchanges(allow_sha1=sha1),
                server_host_key_algs=sorted(
                    algorithms.signatures(allow_sha1=sha1),
                    key=self._host_keys.prefers,
                    reverse=True,
                ),
                encryption_algs=algorithms.CIPHERS,
                mac_algs=algorithms.MACS,
                compression_algs=["none"],
                keepalive_interval=_KEEPALIVE_S,
                # They are only to keep a firewall open, and not every server answers them.
                keepalive_count_max=2**31,
                login_timeout=0,
                # A banner may be in any encoding.
                utf8_decode_errors="replace",
                # Nothing is taken from ~/.ssh or from the environment.
                known_hosts=([], [], []),
                config=None,
                client_keys=None,
                agent_path=None,
                gss_host=None,
                x509_trusted_certs=None,
                x509_trusted_cert_paths=[],
            )
        except Exception as error:
            raise self._explain(error) or error from None

    def _explain(self, error: Exception) -> SupertuneError | None:
        peer, user = self._account.peer, repr(self.login.username)
        if self._error:
            return self._error
        if not self._is_verified:
            key = f"{peer.key_prefix}allow_sha1"
            return algorithms.mismatch(self._greeting, allow_sha1=peer.allow_sha1, key=key)
        cure = f"check `{peer.key_prefix}username`, and the password or key"
        if isinstance(error, asyncssh.PermissionDenied):
            self._account.prefers_prompt ^= self._has_sent_password
            return self._attempt.refused(f"it refused the login of {user}; {cure}")
        if self._has_sent_password:
            text = f"it hung up on the login of {user}; unless it is restarting, {cure}"
            return self._attempt.refused(text, is_certain=False)
        return None

    def unanswered(self) -> SupertuneError | None:
        """For a deadline that has passed. A slow refusal counts against the account too."""
        if not self._has_sent_password:
            return None
        text = (
            f"it did not answer the login of {self.login.username!r} in time; "
            "check its login server, or raise `connect_timeout`"
        )
        return self._attempt.refused(text, is_certain=False)

    async def create_connection(self, factory: Callable[[], Any], host: str, port: int) -> Any:
        """As asyncssh's `tunnel`, this sees the server's offer of algorithms go by."""

        def tapped() -> Any:
            protocol = factory()
            receive = protocol.data_received

            def data_received(data: bytes, *datatype: object) -> None:
                if not self._is_verified and len(self._greeting) < _MAX_GREETING_BYTES:
                    self._greeting += data
                receive(data, *datatype)

            protocol.data_received = data_received
            return protocol

        return await self._carrier(tapped)

    def close(self) -> None:
        """asyncssh closes its `tunnel`, but the carrier is not ours."""

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        try:
            self._host_keys.verify(key.public_data)
            if not self.login.username:
                prefix = self._account.peer.key_prefix
                raise PermanentError(f"there is nobody to log in as; set `{prefix}username`")
        except PermanentError as error:
            self._error = error
            return False
        self._is_verified, self._greeting = True, b""
        return True

    async def public_key_auth_requested(self) -> Sequence[asyncssh.SSHKeyPair] | None:
        keys, self._keys = self._keys, ()
        if not (keys and await self._has_turn()):
            return None
        for key in keys if not self._account.peer.allow_sha1 else ():
            # asyncssh signs with SHA-1 for a server that does not say what it accepts.
            if b"rsa-sha2-256" in key.sig_algorithms:
                key.sig_algorithms = (b"rsa-sha2-512", b"rsa-sha2-256")
                key.set_sig_algorithm(b"rsa-sha2-256")
        return keys

    async def password_auth_requested(self) -> str | None:
        """It is sent in one way only, since the server would count each as a failure."""
        if self._password is None or not await self._has_turn():
            return None
        password, self._password, self._has_sent_password = self._password, None, True
        return password

    async def kbdint_auth_requested(self) -> str | None:
        return "" if self._password is not None and await self._has_turn() else None

    async def kbdint_challenge_received(
        self, name: str, instructions: str, lang: str, prompts: Sequence[tuple[str, bool]]
    ) -> list[str] | None:
        if not prompts:
            return []
        password = await self.password_auth_requested() if len(prompts) == 1 else None
        return None if password is None else [password]

    async def _has_turn(self) -> bool:
        try:
            await self._attempt.take_turn()
        except SupertuneError as error:
            self._error = error
        return self._error is None


def _name_local_user() -> None:
    """asyncssh insists on one, and a container may run under a number that has no name."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["LOGNAME"] = str(os.getuid())
        os.environ.setdefault("HOME", "/")
