"""A device whose certificate has no subjectAltName, which gRPC cannot be told to accept.

Python's own TLS can verify such a certificate. So gRPC talks in clear to a private local socket,
and a tunnel carries that to the device.
"""

import asyncio
import ipaddress
import shutil
import socket
import ssl
import tempfile
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path

from cryptography import x509
from cryptography.x509.oid import NameOID

from supertune_common.errors import InputError
from supertune_drivers._gnmi.settings import GnmiSettings

_CHUNK_BYTES = 1 << 16


class CertificateCheck:
    """Verifies a device's certificate by its chain, and by something other than its names."""

    def __init__(self, settings: GnmiSettings, ca: bytes | None) -> None:
        self._settings, self._ca = settings, ca

    @cached_property
    def _context(self) -> ssl.SSLContext:
        context = self._settings.ssl_context()
        assert context is not None
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.set_alpn_protocols(["h2"])
        return context

    async def open(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """A verified connection. A ValueError says what to do about the certificate."""
        settings = self._settings
        async with asyncio.timeout(settings.timeout_s):
            try:
                reader, writer = await asyncio.open_connection(
                    settings.host, settings.port, ssl=self._context, server_hostname=self._name
                )
            except ssl.SSLCertVerificationError as error:
                raise ValueError(f"{error.verify_message}; check `ca_file`") from None
        try:
            der = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
            self._judge(x509.load_der_x509_certificate(der))
        except BaseException:
            writer.transport.abort()
            raise
        return reader, writer

    @property
    def _name(self) -> str:
        return self._settings.server_name or self._settings.host

    def _judge(self, certificate: x509.Certificate) -> None:
        if names := _alternative_names(certificate):
            raise ValueError(
                f"it is issued to {', '.join(map(repr, names[:5]))} and not to {self._name!r}; "
                "set `server_name` to one of those, or check `host`"
            )
        subject = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        common = [str(attribute.value) for attribute in subject]
        # An authority vouches for many devices, so its signature alone does not say which this is.
        is_pinned = self._ca is not None and certificate in x509.load_pem_x509_certificates(
            self._ca
        )
        if is_pinned or self._name.lower() in map(str.lower, common):
            return
        by_name = f", or set `server_name` to its common name, {common[0]!r}" if common else ""
        raise ValueError(
            "it has no subjectAltName, so it could be any device's; reissue it with "
            f"`subjectAltName = {_kind(self._name)}:{self._name}`, or put the device's own "
            f"certificate in `ca_file`{by_name}"
        )


class Tunnel:
    """Verifies each connection before it passes on a byte."""

    def __init__(self, check: CertificateCheck) -> None:
        self._check = check
        # Only its owner may enter this folder.
        self._folder = Path(tempfile.mkdtemp(prefix="supertune-"))
        self.target = f"unix:{self._folder / 'gnmi'}"
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(self._folder / "gnmi"))
        self._listener.listen()
        self._listener.setblocking(False)
        self.is_refused = False
        self._task = asyncio.create_task(self._serve())

    async def close(self) -> None:
        self._task.cancel()
        try:
            await asyncio.wait([self._task])
        finally:
            self._listener.close()
            shutil.rmtree(self._folder, ignore_errors=True)

    async def _serve(self) -> None:
        async with asyncio.TaskGroup() as connections:
            while True:
                local, _ = await asyncio.get_running_loop().sock_accept(self._listener)
                carrier = connections.create_task(self._carry(local))
                carrier.add_done_callback(partial(_close, local))

    async def _carry(self, local: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        try:
            reader, writer = await self._check.open()
        except (ValueError, OSError, InputError) as error:
            self.is_refused = not isinstance(error, OSError)
            return

        async def send() -> None:
            with suppress(OSError):
                while chunk := await loop.sock_recv(local, _CHUNK_BYTES):
                    writer.write(chunk)
                    await writer.drain()
            writer.transport.abort()

        sender = asyncio.create_task(send())
        try:
            with suppress(OSError):
                while chunk := await reader.read(_CHUNK_BYTES):
                    await loop.sock_sendall(local, chunk)
        finally:
            writer.transport.abort()
            sender.cancel()
            await asyncio.wait([sender])


def _close(local: socket.socket, _: object) -> None:
    local.close()


def _alternative_names(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return []
    hosts = (name for name in names if isinstance(name, x509.DNSName | x509.IPAddress))
    return [str(name.value) for name in hosts]


def _kind(host: str) -> str:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return "DNS"
    return "IP"
