"""The SSH algorithms that we offer, and what to say to a server that shares none of a kind."""

import re

from asyncssh.kex import get_kex_algs

from supertune_common.errors import PermanentError


def _names(text: str) -> list[str]:
    return text.split()


_KEY_EXCHANGES = _names(
    "mlkem768x25519-sha256 curve25519-sha256 curve25519-sha256@libssh.org "
    "ecdh-sha2-nistp256 ecdh-sha2-nistp384 ecdh-sha2-nistp521 diffie-hellman-group16-sha512 "
    "diffie-hellman-group-exchange-sha256 diffie-hellman-group14-sha256 "
    "diffie-hellman-group18-sha512"
)
_SHA1_KEY_EXCHANGES = _names(
    "diffie-hellman-group14-sha1 diffie-hellman-group-exchange-sha1 diffie-hellman-group1-sha1"
)
_SIGNATURES = _names(
    "ssh-ed25519 ecdsa-sha2-nistp256 ecdsa-sha2-nistp384 ecdsa-sha2-nistp521 "
    "rsa-sha2-512 rsa-sha2-256"
)
_SHA1_SIGNATURES = _names("ssh-rsa ssh-dss")
# AES costs less for each packet than ChaCha20. The last ones are for servers with nothing else.
CIPHERS = _names(
    "aes128-gcm@openssh.com aes256-gcm@openssh.com aes128-ctr aes192-ctr aes256-ctr "
    "chacha20-poly1305@openssh.com aes128-cbc aes192-cbc aes256-cbc 3des-cbc"
)
# A MAC does not rest on its hash being free of collisions, so these need no `allow_sha1`.
MACS = _names(
    "hmac-sha2-256 hmac-sha2-512 hmac-sha2-256-etm@openssh.com hmac-sha2-512-etm@openssh.com "
    "hmac-sha1 hmac-md5 hmac-sha1-96 hmac-md5-96"
)

# The version line, then a packet's length, its padding's, SSH_MSG_KEXINIT and a cookie.
_BEFORE_LISTS = re.compile(rb"(?:\A|\n)SSH-[^\n]*\n.{5}\x14.{16}", re.DOTALL)
_MAX_SHOWN = 300


def key_exchanges(*, allow_sha1: bool) -> list[str]:
    names = _KEY_EXCHANGES + _SHA1_KEY_EXCHANGES * allow_sha1
    # Not every build of `cryptography` has ML-KEM.
    return [name for name in names if name.encode() in get_kex_algs()]


def signatures(*, allow_sha1: bool) -> list[str]:
    return _SIGNATURES + _SHA1_SIGNATURES * allow_sha1


def mismatch(greeting: bytes, *, allow_sha1: bool, key: str) -> PermanentError | None:
    """Why the handshake had to fail, going by the first bytes that the server sent.

    Most servers only hang up when they have no host key that suits.
    """
    if not (offer := _offer(greeting)):
        return None
    exchanges, host_keys, ciphers, _, macs = offer
    kinds = [
        ("key exchange", exchanges, key_exchanges(allow_sha1=allow_sha1), _SHA1_KEY_EXCHANGES),
        ("host key", host_keys, signatures(allow_sha1=allow_sha1), _SHA1_SIGNATURES),
        ("cipher", ciphers, CIPHERS, []),
    ]
    # A cipher with an @ in its name brings its own MAC.
    if "@" not in next((name for name in CIPHERS if name in ciphers), "@"):
        kinds.append(("MAC", macs, MACS, []))
    lacking = [kind for kind in kinds if set(kind[1]).isdisjoint(kind[2])]
    if not lacking:
        return None
    offered = "; ".join(f"{what}: {', '.join(names)[:_MAX_SHOWN]}" for what, names, *_ in lacking)
    cure = "enable current SSH algorithms on it"
    if all(set(theirs) & set(sha1) for _, theirs, _, sha1 in lacking):
        return PermanentError(f"its SSH needs SHA-1 ({offered}); {cure}, or set `{key}: true`")
    return PermanentError(f"its SSH algorithms are not supported ({offered}); {cure}")


def _offer(greeting: bytes) -> list[list[str]] | None:
    """The first five lists of the server's KEXINIT (RFC 4253, 7.1)."""
    if not (head := _BEFORE_LISTS.search(greeting)):
        return None
    lists, at = [], head.end()
    for _ in range(5):
        end = at + 4 + int.from_bytes(greeting[at : at + 4])
        if end > len(greeting):
            return None
        lists.append(re.findall(r"[!-+\--~]+", greeting[at + 4 : end].decode("ascii", "replace")))
        at = end
    # These only flag extensions.
    lists[0] = [name for name in lists[0] if not name.startswith(("kex-strict-", "ext-info-"))]
    return lists
