"""`agents/NAME/online` on a real broker, which may still hold a dead agent's connection."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from supertune._config.publish import PublishSettings
from supertune._process.publisher import Publisher
from supertune_common.broker import connect
from tests.agent.rig import config
from tests.interop.mosquitto import Mosquitto

TOPIC = "supertune/agents/a/online"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield PublishSettings(host=running.host, port=running.port, tls=False)


@asynccontextmanager
async def publishing(settings, **top):
    daemon = SimpleNamespace(
        config=config(top=top),
        ownership=SimpleNamespace(agent="a"),
        listeners=[],
        is_stopping=False,
        own_statuses=lambda: asyncio.sleep(0, []),
    )
    task = asyncio.create_task(Publisher(settings, daemon).publish())
    try:
        yield
    finally:
        # aiomqtt can swallow a cancellation that comes together with an acknowledgement.
        while task.cancel():
            await asyncio.wait([task], timeout=1)


@asynccontextmanager
async def listening(broker):
    async def hear():
        return (await asyncio.wait_for(anext(client.messages), 5)).payload.decode()

    async with connect(broker) as client:
        await client.subscribe(TOPIC, qos=1)
        yield client, hear


async def test_the_will_of_the_connection_before_a_restart_is_not_the_last_word(broker):
    is_cut, upstream = False, []

    async def carry(reader, writer):
        while (data := await reader.read(4096)) and not is_cut:
            writer.write(data)

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(broker.host, broker.port)
        upstream.extend([far_writer, writer])
        await asyncio.gather(
            carry(reader, far_writer), carry(far_reader, writer), return_exceptions=True
        )

    server = await asyncio.start_server(relay, "127.0.0.1", 0)
    relayed = broker.model_copy(update={"port": server.sockets[0].getsockname()[1]})
    async with server, listening(broker) as (client, hear):
        async with publishing(relayed):
            assert await hear() == "true"
            # As in a power cut: the broker hears no goodbye.
            is_cut = True
        async with publishing(broker):
            while await hear() != "true":
                pass
            for writer in upstream:
                writer.close()
            await asyncio.sleep(0.2)
            await client.publish(TOPIC, "nothing came between", qos=1)
            assert await hear() == "nothing came between"


async def test_the_will_of_an_unknown_connection_is_put_right(broker, monkeypatch):
    monkeypatch.setattr("supertune._process.publisher._PRESENCE_S", 0.2)
    monkeypatch.setattr("supertune._process.publisher._POLL_S", 0.05)
    async with listening(broker) as (client, hear), publishing(broker):
        assert await hear() == "true"
        await client.publish(TOPIC, "false", qos=1, retain=True)
        while await hear() != "false":
            pass
        assert await hear() == "true"


async def test_two_agents_of_one_name_do_not_throw_each_other_off(broker, tmp_path):
    async with listening(broker) as (client, hear), publishing(broker):
        assert await hear() == "true"
        async with publishing(broker, state_dir=tmp_path):
            assert await hear() == "true"
            # The first would be back by now, and say so again.
            await asyncio.sleep(1.7)
            await client.publish(TOPIC, "nothing came between", qos=1)
            assert await hear() == "nothing came between"
