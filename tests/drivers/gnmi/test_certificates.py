"""Certificates without a subjectAltName."""

import tempfile
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID
from structlog.testing import capture_logs

from supertune_drivers import PermanentError, SupertuneError
from tests.drivers.gnmi.scripts import OPTICAL_SNR, START
from tests.drivers.streams import first_of

PEM = serialization.Encoding.PEM


def issue(common_name=None, by=None, *, names=(), days=1):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    parts = {NameOID.ORGANIZATION_NAME: "Acme", NameOID.COMMON_NAME: common_name}
    subject = x509.Name([x509.NameAttribute(oid, text) for oid, text in parts.items() if text])
    signer, issuer = (by[0], by[1].subject) if by else (key, subject)
    times = (now - timedelta(days=2), now + timedelta(days=days))
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), 1 + bool(by), *times)
    builder = builder.add_extension(x509.BasicConstraints(not by, None), critical=True)
    if names:
        listed = x509.SubjectAlternativeName(map(x509.DNSName, names))
        builder = builder.add_extension(listed, critical=False)
    return key, builder.sign(signer, hashes.SHA256())


AUTHORITY = issue("Acme CA")


@pytest.fixture
def serve(peer, connect, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    async def serve(own, trusted):
        plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        await peer.stop()
        await peer.start(peer.port, (own[0].private_bytes(PEM, *plain), own[1].public_bytes(PEM)))
        (tmp_path / "ca.pem").write_bytes(trusted[1].public_bytes(PEM))
        return connect(tls=True, ca_file=tmp_path / "ca.pem")

    return serve


@pytest.mark.parametrize(
    ("own", "trusted"),
    [
        (issue(), None),
        (issue("ems.example.net"), None),
        (issue("a router", AUTHORITY), None),
        (issue("127.0.0.1", AUTHORITY), AUTHORITY),
    ],
)
async def test_one_that_can_be_verified_without_names(peer, serve, tmp_path, own, trusted):
    device = await serve(own, trusted or own)
    peer.leaves |= OPTICAL_SNR
    with capture_logs() as logs:
        assert (await first_of(device)).value == 16.5
        assert await device.read_frequencies("A") == {"A": START}
    assert sum("subjectAltName" in log["event"] for log in logs) == 1
    await device.close()
    assert [path.name for path in tmp_path.iterdir()] == ["ca.pem"]


@pytest.mark.parametrize(
    ("own", "trusted", "words"),
    [
        (issue(None, AUTHORITY), AUTHORITY, "reissue it with `subjectAltName = IP:127.0.0.1`"),
        (issue("r1", AUTHORITY), AUTHORITY, "set `server_name` to its common name, 'r1'"),
        (issue("127.0.0.1", AUTHORITY, names=["r1"]), AUTHORITY, "issued to 'r1'"),
        (issue(), issue(), "check `ca_file`"),
        (issue(days=-1), None, "expired"),
    ],
)
async def test_one_that_cannot_gets_no_request(peer, serve, own, trusted, words):
    device = await serve(own, trusted or own)
    with pytest.raises(PermanentError, match=f"not trusted.*{words}"):
        await device.read_frequencies("A")
    assert not any(peer.requests.values())


async def test_each_later_connection_is_verified_too(peer, serve):
    own = issue()
    device = await serve(own, own)
    await device.read_frequencies("A")
    await serve(issue(), own)
    peer.requests["Get"].clear()
    for _ in range(3):
        with pytest.raises(SupertuneError) as caught:
            await device.read_frequencies("A")
    assert "not trusted" in str(caught.value)
    assert not peer.requests["Get"]
