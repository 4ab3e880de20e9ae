"""The MQTT driver against a real broker."""

import asyncio
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, asynccontextmanager

import pytest

from supertune_common.broker import BrokerSettings, connect, topic_level
from supertune_drivers import Alarm, PermanentError, RetryableError
from supertune_drivers._mqtt import DRIVER
from supertune_drivers._mqtt.inbox import MAX_MESSAGE_BYTES
from supertune_drivers.testing import Bench, TelemetryContract
from supertune_sim._lab import Broker, Lab, ShelfOptions
from supertune_sim._lab.credentials import LabCredentials, write_private
from tests.drivers.streams import eventually, first, first_of, open_files
from tests.interop.mosquitto import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def listener(broker, **keys):
    keys = {"tls": False, "sample_interval_s": 0.02, **keys}
    return DRIVER.open("east", DRIVER.settings(driver="mqtt", **where(broker), **keys))


def where(broker):
    return {"host": broker.host, "port": broker.port}


def ours(**members):
    return json.dumps({"channel": "A", "snr": 16.5, **members})


@asynccontextmanager
async def publishing(broker, make_round, **keys):
    """Publishes the topics and payloads that `make_round()` gives, again and again."""

    async def publish(client):
        while True:
            for topic, payload in make_round():
                await client.publish(topic, payload)
            await asyncio.sleep(0.02)

    async with connect(BrokerSettings(**where(broker), **{"tls": False, **keys})) as client:
        task = asyncio.create_task(publish(client))
        try:
            yield client
        finally:
            while not task.done():
                task.cancel()
                await asyncio.wait([task], timeout=0.1)


def is_alarm(event):
    return isinstance(event, Alarm)


async def test_an_hour_of_clock_error_and_a_retained_sample(broker):
    def line():
        return [("t/otn", f"otn,index=8 esnr/instant=16.5 {time.time_ns() - 3600 * 10**9}")]

    device = listener(broker, logical_channels={8: "A"})
    async with publishing(broker, line) as client:
        await client.publish("t/old", ours(snr=9), qos=1, retain=True)
        began = asyncio.get_running_loop().time()
        sample = await first_of(device)
    assert sample.value == 16.5
    assert began - 10 < sample.taken_at <= asyncio.get_running_loop().time()


async def test_a_retained_assignment_still_stands(broker):
    async with publishing(broker, lambda: [("t", "otn,index=8 esnr/instant=16.5")]) as client:
        await client.publish("a", 'assignment,index=8 optical_channel="A"', qos=1, retain=True)
        assert (await first_of(listener(broker))).channel == "A"


@pytest.mark.parametrize(
    ("pattern", "topic"),
    [
        ("t/{source}/{channel}/#", "t/h/0/0-Och0/8/state/esnr/instant"),
        ("t/+/{channel}/#", f"t/h/{topic_level('0/0-Och0/8')}/esnr/instant"),
        ("t/{index}/#", "t/8/otn/esnr/instant"),
    ],
)
async def test_bare_values_are_named_by_their_topic(broker, pattern, topic):
    device = listener(broker, topics=pattern, logical_channels={8: "0/0-Och0/8"})
    async with publishing(broker, lambda: [(topic, "16.5")]):
        sample = await first_of(device, ["0/0-Och0/8", "0/0-Och0"])
    assert (sample.channel, sample.metric, sample.value) == ("0/0-Och0/8", "snr", 16.5)


async def test_devices_that_share_a_broker_are_never_mixed(broker):
    def both():
        return [(f"t/{n}", ours(source=f"{n}:57400", snr=snr)) for n, snr in (("w", 9), ("e", 16))]

    async with publishing(broker, both):
        for keys in ({"source": "e"}, {"topics": ["t/e"]}):
            async with aclosing(listener(broker, **keys).stream("A")) as stream:
                assert [(await first(stream)).value for _ in range(4)] == [16] * 4
        with pytest.raises(PermanentError, match="set `source`"):
            await first_of(listener(broker), "A", is_alarm)


async def test_an_alarm_stands_until_it_is_cleared_or_no_longer_sampled(broker):
    payloads = [("t", ours()), ("a", 'alarm,id=sampled resource="A"')]
    alarm = {"id": "once", "resource": "A", "severity": "MAJOR", "type": "LOS"}
    stream = listener(broker).stream("A")
    async with publishing(broker, lambda: list(payloads)) as client, aclosing(stream):
        assert await first(stream, is_alarm) == Alarm("sampled", "A")
        await client.publish("a", json.dumps({"alarm": alarm}))
        assert await first(stream, is_alarm) == Alarm(**alarm)
        for _ in range(3):
            await first(stream)
        del payloads[1]
        assert await first(stream, is_alarm) == Alarm("sampled", "A", active=False)
        await client.publish("a", json.dumps({"alarm": {"id": "once", "active": False}}))
        assert await first(stream, is_alarm) == Alarm(**alarm, active=False)


async def test_bad_payloads_are_counted_and_the_stream_goes_on(broker):
    device = listener(broker)
    stream = device.stream("A")
    async with publishing(broker, lambda: [("t", ours())]) as client, aclosing(stream):
        await first(stream)
        for payload in (b"\xff\0", "{", "[" * 99_999, "16.5", bytes(MAX_MESSAGE_BYTES + 1)):
            await client.publish("t", payload)
        await client.publish("t", ours(snr=9))
        await first(stream, lambda sample: sample.value == 9)
    assert device.dropped_payloads == 5


async def test_the_newest_sample_wins_when_the_reader_lags(broker, monkeypatch):
    monkeypatch.setattr("supertune_drivers._mqtt.inbox.MAX_WAITING", 3)
    device = listener(broker)
    async with aclosing(device.stream("A")) as stream:
        async with publishing(broker, lambda: [("t", ours())]):
            await first(stream)
        async with publishing(broker, list) as client:
            await client.publish("t", ours(snr=1))
            await first(stream, lambda sample: sample.value == 1)
            dropped = device.dropped_payloads
            for snr in range(2, 12):
                await client.publish("t", ours(snr=snr))
            await eventually(lambda: device.dropped_payloads == dropped + 7)
        assert [(await first(stream)).value for _ in range(3)] == [9, 10, 11]


async def test_a_restart_of_the_broker(broker):
    device, counter = listener(broker), itertools.count()

    def rounds():
        return [("t", ours(timestamp=time.time(), snr=10 + next(counter) / 1000))]

    async with aclosing(device.stream("A")) as stream:
        async with publishing(broker, rounds):
            before = await first(stream)
        broker.stop()
        with pytest.raises(RetryableError, match="lost"):
            await first(stream, is_alarm)
    with pytest.raises(RetryableError, match="may be restarting"):
        await first_of(device)
    with pytest.raises(RetryableError, match="check `host`"):
        await first_of(listener(broker))
    broker.start()
    async with publishing(broker, rounds):
        assert (await first_of(device)).taken_at > before.taken_at


async def test_mutual_tls_and_login(tmp_path):
    (tmp_path / "other").mkdir()
    mine, other = LabCredentials(tmp_path), LabCredentials(tmp_path / "other")
    extra = [
        f"cafile {mine.ca_file}",
        f"certfile {write_private(tmp_path / 'broker.pem', mine.server.certificate)}",
        f"keyfile {write_private(tmp_path / 'broker.key', mine.server.key)}",
        "require_certificate true",
    ]
    keys = {"tls": True, "username": "me", "password_file": mine.password_file}
    keys |= {"ca_file": mine.ca_file, "cert_file": mine.cert_file, "key_file": mine.key_file}
    with Mosquitto(tmp_path, {"me": mine.password}, extra) as broker:
        async with publishing(broker, lambda: [("t", ours())], **keys):
            assert (await first_of(listener(broker, **keys))).value == 16.5
        for key, words in (("password_file", "refused the login"), ("ca_file", "not trusted")):
            with pytest.raises(PermanentError, match=words):
                await first_of(listener(broker, **keys | {key: getattr(other, key)}))


async def test_no_socket_is_left_by_closing_cancelling_or_a_silent_broker(broker):
    async def say_nothing(reader, writer):
        await reader.read()
        writer.close()

    files = open_files()
    for delay_s in (0, 0.001, 0.003, 0.01, 0.1):
        device = listener(broker)
        task = asyncio.create_task(first_of(device))
        await asyncio.sleep(delay_s)
        await device.close()
        with pytest.raises(RetryableError, match="closed"):
            await task
    async with await asyncio.start_server(say_nothing, "127.0.0.1") as server:
        broker.port = server.sockets[0].getsockname()[1]
        with pytest.raises(RetryableError, match="timed out"):
            await first_of(listener(broker, timeout_s=0.1))
    await eventually(lambda: open_files() <= files)


async def test_a_broker_that_wants_a_client_identifier(tmp_path):
    with Mosquitto(tmp_path, extra=["allow_zero_length_clientid false"]) as broker:
        async with publishing(broker, lambda: [("t", ours())]):
            assert (await first_of(listener(broker))).value == 16.5


async def test_a_handshake_that_hangs_times_out_and_leaves_the_shared_threads_free(broker):
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
    callers = []
    async with await asyncio.start_server(lambda _, w: callers.append(w), "127.0.0.1") as server:
        broker.port = server.sockets[0].getsockname()[1]
        with pytest.raises(RetryableError, match="connecting timed out"):
            await first_of(listener(broker, tls=True, timeout_s=0.2))
        await eventually(lambda: callers)
        # Well before paho's own 20 s for a handshake.
        await asyncio.wait_for(asyncio.to_thread(int), 10)
        for caller in callers:
            caller.close()
        await eventually(lambda: not any("mqtt-connect" in t.name for t in threading.enumerate()))


@asynccontextmanager
async def lab_bench(broker, **options):
    shelves = ShelfOptions(sample_interval_s=0.02, **options)
    async with Lab(shelves=shelves, broker=Broker(**where(broker))) as lab:
        device = DRIVER.open("west", DRIVER.settings(**lab.mqtt_settings("west")))
        yield Bench(device, ["OCH-1-2", "OCH-1-4"])


class TestContract(TelemetryContract):
    @pytest.fixture
    def bench(self, broker):
        return lab_bench(broker)


@pytest.mark.parametrize("quality_under", ["optical-channel", "logical-channel"])
@pytest.mark.parametrize("layout", ["line", "json", "batch", "field"])
async def test_every_layout_that_the_lab_publishes(broker, layout, quality_under):
    async with lab_bench(broker, mqtt_layout=layout, quality_under=quality_under) as bench:
        sample = await first_of(bench.device, bench.channels, lambda event: event.metric == "snr")
    assert sample.valid
    assert bench.device.dropped_payloads == 0
