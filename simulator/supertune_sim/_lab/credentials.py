"""Keys, certificates and a password, made afresh for each lab."""

import hmac
import os
import secrets
import warnings
from datetime import UTC, datetime, timedelta
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# The lab's first import of asyncssh, which names algorithms that cryptography has deprecated.
with warnings.catch_warnings(action="ignore"):
    import asyncssh

HOST = "127.0.0.1"
USERNAME = "supertune"

_VALID_FOR = timedelta(days=365)
_HOST_KEY_ALGORITHMS = {"ed25519": "ssh-ed25519", "rsa": "ssh-rsa"}


class KeyPair(NamedTuple):
    """A private key and its certificate, in PEM."""

    key: bytes
    certificate: bytes


def write_private(path: Path, content: bytes) -> Path:
    """Make a new file that only its owner can read."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)
    return path


class LabCredentials:
    """What the servers trust, with the clients' half in files under `folder`."""

    def __init__(self, folder: Path) -> None:
        self.password = secrets.token_urlsafe(18)
        self.client_key = asyncssh.generate_private_key("ssh-ed25519")
        self._authority_key = ec.generate_private_key(ec.SECP256R1())
        self.authority = self._sign("supertune lab CA", self._authority_key, None)
        client = self._issue(USERNAME, ExtendedKeyUsageOID.CLIENT_AUTH)
        self.password_file = write_private(folder / "password", self.password.encode() + b"\n")
        self.ssh_key_file = write_private(folder / "ssh-key", self.client_key.export_private_key())
        self.ca_file = write_private(folder / "ca.pem", self.authority)
        self.cert_file = write_private(folder / "client.pem", client.certificate)
        self.key_file = write_private(folder / "client-key.pem", client.key)

    def accepts(self, username: str, password: str) -> bool:
        given = password.encode(errors="replace")
        return hmac.compare_digest(given, self.password.encode()) and username == USERNAME

    @cached_property
    def server(self) -> KeyPair:
        return self._issue("localhost", ExtendedKeyUsageOID.SERVER_AUTH)

    @staticmethod
    def new_host_key(kind: str) -> asyncssh.SSHKey:
        return asyncssh.generate_private_key(_HOST_KEY_ALGORITHMS[kind])

    def _issue(self, name: str, usage: x509.ObjectIdentifier) -> KeyPair:
        key = ec.generate_private_key(ec.SECP256R1())
        pem = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        return KeyPair(pem, self._sign(name, key, usage))

    def _sign(
        self, name: str, key: ec.EllipticCurvePrivateKey, usage: x509.ObjectIdentifier | None
    ) -> bytes:
        """A certificate for this usage, or with none the authority's own."""
        now = datetime.now(UTC)
        builder = (
            x509.CertificateBuilder()
            .subject_name(_named(name))
            .issuer_name(_named("supertune lab CA"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))
            .not_valid_after(now + _VALID_FOR)
            .add_extension(x509.BasicConstraints(usage is None, None), critical=True)
        )
        if usage is not None:
            hosts = [x509.DNSName("localhost"), x509.IPAddress(ip_address(HOST))]
            builder = builder.add_extension(x509.ExtendedKeyUsage([usage]), critical=False)
            builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        certificate = builder.sign(self._authority_key, hashes.SHA256())
        return certificate.public_bytes(serialization.Encoding.PEM)


def _named(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
