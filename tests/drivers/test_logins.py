"""Every driver sends a refused password once, and again when it changes or a person asks."""

import asyncio
from contextlib import aclosing, asynccontextmanager
from pathlib import Path

import pytest

from supertune_common.login_guard import retry_logins
from supertune_drivers import Discoverable, Driver, PermanentError, Telemetry, Tuner
from supertune_drivers._gnmi import DRIVER as GNMI
from supertune_drivers._mqtt import DRIVER as MQTT
from supertune_drivers.internal.registry import open_device
from tests.drivers.gnmi_peer import Peer
from tests.drivers.netconf.scripted import PASSWORD, START, Scripted
from tests.drivers.third_party.acme import Acme, AcmeSettings


class Guarded(AcmeSettings):
    username: str
    password_file: Path


@asynccontextmanager
async def netconf(keys):
    async with Scripted() as server:
        device = server.open(password=None, **keys)
        yield server.passwords, lambda: device.read_frequencies(START)


@asynccontextmanager
async def gnmi(keys):
    """It tells its capabilities to anybody."""
    peer, sent = Peer(), []

    async def admit(call, request, context):
        if call != "Capabilities":
            sent.append(dict(context.invocation_metadata())["password"])
            peer.refuse = lambda *_: sent[-1] != PASSWORD and ("UNAUTHENTICATED", "no")
            await Peer._admit(peer, call, request, context)

    peer._admit = admit
    await peer.start()
    settings = GNMI.settings(driver="gnmi", host="127.0.0.1", port=peer.port, tls=False, **keys)
    device = GNMI.open("east", settings)
    yield sent, lambda: device.read_frequencies(["A"])
    await device.close()
    await peer.stop()


@asynccontextmanager
async def refusing_broker(sent):
    """It answers CONNECT, and then sends one sample."""

    async def serve(reader, writer):
        is_right = (packet := await reader.read(1000)).endswith(PASSWORD.encode())
        sent.append(PASSWORD if is_right else packet[-5:].decode())
        writer.write(bytes([0x20, 2, 0, 0 if is_right else 4]))
        if is_right and (subscribe := await reader.read(1000)):
            body = b'\0\1t{"channel": "A", "snr": 16}'
            writer.write(bytes([0x90, 3, *subscribe[2:4], 1, 0x30, len(body)]) + body)
        await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as broker:
        yield {"host": "127.0.0.1", "port": broker.sockets[0].getsockname()[1], "tls": False}


@asynccontextmanager
async def mqtt(keys):
    async def listen():
        async with aclosing(device.stream(["A"])) as samples:
            return await anext(samples)

    async with refusing_broker(sent := []) as where:
        device = MQTT.open("east", MQTT.settings(driver="mqtt", **where, **keys))
        yield sent, listen
        await device.close()


@asynccontextmanager
async def third_party(keys):
    sent = []

    class Picky(Acme):
        def __init__(self, name, settings):
            super().__init__(name, settings)
            self.password = settings.password_file.read_text()

        async def read_frequencies(self, channels):
            sent.append(self.password)
            await asyncio.sleep(0)
            if self.password != PASSWORD:
                raise PermanentError("Authentication failed.")
            return await super().read_frequencies(channels)

    device = open_device(Driver(Guarded, Picky), "east", Guarded(driver="acme", **keys))
    assert [isinstance(device, kind) for kind in (Tuner, Telemetry, Discoverable)] == [1, 1, 0]
    yield sent, lambda: device.read_frequencies(["port-0"])
    with pytest.raises(PermanentError, match=r"no channel 'absent'$"):
        await device.read_frequencies(["absent"])
    await device.close()


@pytest.mark.parametrize("driver", [netconf, gnmi, mqtt, third_party])
async def test_a_refused_password_waits(driver, tmp_path):
    (secret := tmp_path / "password").write_text("wrong")
    async with driver({"username": driver.__name__, "password_file": secret}) as (sent, use):
        for expected in (["wrong"], ["wrong"] * 2):
            errors = await asyncio.gather(*(use() for _ in range(4)), return_exceptions=True)
            assert all(isinstance(error, PermanentError) for error in errors)
            (text,) = set(map(str, errors))
            assert "the next try is at" in text
            assert sent == expected
            retry_logins()
        with pytest.raises(PermanentError):
            await use()
        secret.write_text(PASSWORD)
        assert await use()


async def test_ssh_sends_a_password_one_way_and_next_time_the_other(monkeypatch):
    async with Scripted() as server:
        server.prompts = True
        login = "tests.drivers.netconf.scripted._Login"
        monkeypatch.setattr(f"{login}.password_auth_supported", lambda _: True)
        monkeypatch.setattr(
            f"{login}.validate_password", lambda *_: server.passwords.append("way 1")
        )
        monkeypatch.setattr(
            f"{login}.validate_kbdint_response", lambda *_: not server.passwords.append("way 2")
        )
        device = server.open()
        with pytest.raises(PermanentError, match="refused the login"):
            await device.read_frequencies(START)
        retry_logins()
        assert await device.read_frequencies(START) == START
        assert server.passwords == ["way 1", "way 2"]
