"""The keys of an SSH server: a device, or the jump host before it."""

import base64
import binascii
import itertools
import re
from typing import ClassVar

from pydantic import Field, field_validator

from supertune_common.login import Login
from supertune_common.settings import LocalPath


class SshPeer(Login):
    # What comes before a key's name in a message.
    key_prefix: ClassVar[str] = ""

    host: str = Field(description="Its name or IP address.")
    port: int = Field(830, ge=1, le=65535, description="Its NETCONF port.")
    key_file: LocalPath | None = Field(
        None, description="An SSH private key. If it is encrypted, the password unlocks it."
    )
    host_key: str | None = Field(None, description="Its SSH public key: `ssh-ed25519 AAAA...`.")
    known_hosts: LocalPath | None = Field(
        None, description="An OpenSSH known_hosts file that holds its key."
    )
    allow_sha1: bool = Field(
        False, description="Accept SHA-1 key exchange and signatures, which an old shelf may need."
    )

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        bare = host.strip().removeprefix("[").removesuffix("]")
        if not re.fullmatch(r"[\w.:%-]+", bare) or bare.count(":") == 1:
            raise ValueError("expected a name or an IP address alone; the port goes in `port`")
        return bare

    @field_validator("host_key")
    @classmethod
    def _check_host_key(cls, text: str | None) -> str | None:
        if text is not None:
            parse_public_key(text)
        return text


class JumpHost(SshPeer):
    """An SSH server that forwards the connection. It takes none of the device's keys."""

    key_prefix: ClassVar[str] = "jump_host."

    port: int = Field(22, ge=1, le=65535, description="Its SSH port.")


def parse_public_key(text: str) -> bytes:
    """The SSH blob in `TYPE BASE64`, with or without a host before it and a comment after."""
    for kind, encoded in itertools.pairwise(text.split()):
        try:
            blob = base64.b64decode(encoded, validate=True)
        except (binascii.Error, ValueError):
            continue
        if key_type(blob) == kind and _is_whole(blob):
            return blob
    raise ValueError(
        "expected a whole public key such as 'ssh-ed25519 AAAA...', not its fingerprint; "
        "ssh-keyscan prints it"
    )


def key_type(blob: bytes) -> str:
    return blob[4 : 4 + int.from_bytes(blob[:4])].decode(errors="replace")


def _is_whole(blob: bytes) -> bool:
    """A key is two or more fields, each after its length. One cut short in pasting is not."""
    position = fields = 0
    while position < len(blob):
        position += 4 + int.from_bytes(blob[position : position + 4])
        fields += 1
    return position == len(blob) and fields >= 2
