"""TLS keys, shared by the gNMI and MQTT drivers."""

import ipaddress
import re
import ssl
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from supertune_common.errors import InputError
from supertune_common.settings import LocalPath, Model, Problem, invalid
from supertune_common.text import read_text

_MAX_PEM_BYTES = 4 << 20


def _host(text: str) -> str:
    host = text.strip().removeprefix("[").removesuffix("]")
    try:
        ipaddress.ip_address(host)
    except ValueError:
        if not re.fullmatch(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", host, re.ASCII):
            raise ValueError("expected a host name or an address; a port goes in `port`") from None
    return host


Host = Annotated[str, AfterValidator(_host)]


def address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@dataclass(frozen=True)
class Pems:
    """The content of the TLS files."""

    ca: bytes | None
    certificate: bytes | None
    key: bytes | None = field(repr=False)


class _ClosingSocket(ssl.SSLSocket):
    """paho loses hold of a socket whose handshake fails, without closing it."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except OSError:
            self.close()
            raise


class TlsSettings(Model):
    """The server is always verified. Validation reads no file."""

    tls: bool = Field(True, description="Set false to send everything, passwords too, in clear.")
    ca_file: LocalPath | None = Field(
        None, description="PEM certificates to trust, in place of the public authorities."
    )
    cert_file: LocalPath | None = Field(None, description="Our PEM certificate, for mutual TLS.")
    key_file: LocalPath | None = Field(None, description="Its PEM key, without a passphrase.")

    def model_post_init(self, context: Any) -> None:
        files = ("ca_file", "cert_file", "key_file")
        if not self.tls and (unused := [key for key in files if getattr(self, key)]):
            raise invalid(((key,), "has no use with `tls: false`; remove one") for key in unused)

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        yield from super()._cross_check(data)
        for key, other in (("cert_file", "key_file"), ("key_file", "cert_file")):
            if data.get(key) is not None and data.get(other) is None:
                yield (key,), f"mutual TLS needs `{other}` too; add it"

    def read_pems(self) -> Pems:
        """The files, which are checked here because gRPC would only fail to connect."""
        pems = Pems(_read(self.ca_file), _read(self.cert_file), _read(self.key_file))
        self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), pems)
        return pems

    def ssl_context(self) -> ssl.SSLContext | None:
        """A verifying context, or None for plain text. A bad file is an InputError."""
        if not self.tls:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.sslsocket_class = _ClosingSocket
        if self.ca_file is None:
            context.load_default_certs()
        self._load(context, self.read_pems())
        return context

    def _load(self, context: ssl.SSLContext, pems: Pems) -> None:
        try:
            if pems.ca is not None:
                context.load_verify_locations(cadata=pems.ca.decode())
        except (ssl.SSLError, ValueError):
            raise InputError(
                f"{self.ca_file}: no PEM certificate in it; export it as PEM"
            ) from None
        try:
            if self.cert_file is not None:
                # An empty passphrase keeps OpenSSL from asking on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password=lambda: b"")
        except OSError:
            raise InputError(
                f"{self.cert_file} and {self.key_file} are not a PEM certificate and its key; "
                "check that they match and that the key has no passphrase"
            ) from None


def _read(path: Path | None) -> bytes | None:
    return read_text(path, _MAX_PEM_BYTES).encode("ascii", errors="ignore") if path else None
