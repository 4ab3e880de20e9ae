"""Which SSH host keys to trust: only those that the device's settings name."""

import base64
import hashlib
import hmac
from contextlib import suppress
from fnmatch import fnmatchcase

from supertune_common.errors import PermanentError
from supertune_common.text import read_text
from supertune_drivers._netconf.ssh_settings import SshPeer, key_type, parse_public_key

_MAX_FILE_BYTES = 16 << 20
_SSH_PORT = 22


class HostKeys:
    """The keys on record for one server, as SSH blobs. Reads the file (InputError)."""

    def __init__(self, settings: SshPeer) -> None:
        self._settings = settings
        self._trusted = [parse_public_key(settings.host_key)] if settings.host_key else []
        self._revoked: list[bytes] = []
        if settings.known_hosts:
            self._load(read_text(settings.known_hosts, _MAX_FILE_BYTES))

    def _load(self, text: str) -> None:
        keys: dict[str, list[bytes]] = {_entry_name(self._settings): []}
        # As in OpenSSH, an entry without the port serves when there is none with it.
        keys.setdefault(self._settings.host.lower(), [])
        for line in text.splitlines():
            first = "".join(line.split()[:1])
            with suppress(ValueError):  # a bad line spoils only itself
                if first == "@revoked":
                    self._revoked.append(parse_public_key(line))
                elif not first.startswith(("#", "@")):
                    for name in (name for name in keys if _matches(first, name)):
                        keys[name].append(parse_public_key(line))
        self._trusted += next(filter(None, keys.values()), [])

    def prefers(self, algorithm: str) -> bool:
        """Whether a server that signs with this algorithm could show a key on record."""
        kind = "ssh-rsa" if algorithm.startswith("rsa-sha2-") else algorithm
        return any(key_type(key) == kind for key in self._trusted)

    def verify(self, key: bytes) -> None:
        """Raise, with the line to add, unless the key is trusted."""
        digest = base64.b64encode(hashlib.sha256(key).digest()).decode().rstrip("=")
        if key in self._revoked:
            raise PermanentError(
                f"its host key SHA256:{digest} is revoked in {self._settings.known_hosts}; "
                "give the device a new key"
            )
        if key in self._trusted:
            return
        problem = (
            "is not the one on record, so another machine may be answering"
            if self._trusted
            else "is unknown"
        )
        raise PermanentError(
            f"its host key {problem}. No login was sent. Check on the device that the "
            f"fingerprint is SHA256:{digest}, then {self._cure(key)}"
        )

    def _cure(self, key: bytes) -> str:
        settings = self._settings
        text = f"{key_type(key)} {base64.b64encode(key).decode()}"
        if settings.host_key or not settings.known_hosts:
            where = "under `jump_host`" if settings.key_prefix else "in the device's settings"
            return f'put this line {where}:\n  host_key: "{text}"'
        return f"add this line to {settings.known_hosts}:\n  {_entry_name(settings)} {text}"


def _entry_name(settings: SshPeer) -> str:
    host = settings.host.lower()
    return host if settings.port == _SSH_PORT else f"[{host}]:{settings.port}"


def _matches(patterns: str, name: str) -> bool:
    """Whether the first field of a known_hosts line covers this name. See sshd(8)."""
    if patterns.startswith("|1|"):
        salt, digest = map(base64.b64decode, patterns[3:].split("|"))
        return hmac.digest(salt, name.encode(), "sha1") == digest
    fitting = [
        pattern
        for pattern in patterns.lower().split(",")
        if fnmatchcase(name, pattern.removeprefix("!").replace("[", "[[]"))
    ]
    return bool(fitting) and not any(pattern.startswith("!") for pattern in fitting)
