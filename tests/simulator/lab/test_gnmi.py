"""The gNMI server against the specification, through the bare stubs."""

import asyncio
import json
import struct
import time
from contextlib import asynccontextmanager

import grpc
import pytest
from pygnmi.spec.v080 import gnmi_pb2 as pb

from supertune_sim._lab import GnmiOptions, Lab, ShelfOptions
from supertune_sim._plant import Fault, SimulationSettings
from tests.simulator.lab.clients import gnmi_client, path, status, until_sync

START = 193_048_250
FREQUENCY = "components/component[name=OCH-1-1]/optical-channel/config/frequency"
SNR = "components/component[name=OCH-1-2]/optical-channel/state/esnr/instant"
Code = grpc.StatusCode


@asynccontextmanager
async def connected(certified=True, **options):
    options = GnmiOptions(**options)
    quiet = SimulationSettings(noise_db=0, wander_db=0)
    async with (
        Lab(shelves=ShelfOptions(gnmi=options, sample_interval_s=0.01), simulation=quiet) as lab,
        gnmi_client(lab, certified) as client,
    ):
        yield client


@pytest.fixture
async def client():
    async with connected() as client:
        yield client


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"security": "plaintext"}, Code.OK),
        ({"security": "mutual-tls"}, Code.OK),
        ({"security": "mutual-tls", "certified": False}, Code.UNAVAILABLE),
        ({"encodings": ("proto",)}, Code.UNIMPLEMENTED),
    ],
)
async def test_what_a_shelf_admits(options, code):
    async with connected(**options) as client:
        assert await status(client.get(FREQUENCY)) == code


async def test_capabilities_need_the_login(client):
    assert await status(client.stub.Capabilities(pb.CapabilityRequest())) == Code.UNAUTHENTICATED
    answer = await client.stub.Capabilities(pb.CapabilityRequest(), metadata=client.login)
    assert set(answer.supported_encodings) == {pb.JSON, pb.JSON_IETF, pb.PROTO}


async def test_get_spells_each_encoding_and_expands_wildcards(client):
    assert (await client.get(FREQUENCY)).update[0].val.json_ietf_val == b'"193048250"'
    assert (await client.get(FREQUENCY, "JSON")).update[0].val.json_val == b"193048250"
    assert (await client.get(FREQUENCY, "PROTO")).update[0].val.uint_val == START
    everywhere = await client.get(".../config/frequency", prefix=pb.Path(target="t"))
    assert [u.path.elem[1].key["name"] for u in everywhere.update] == ["OCH-1-1", "OCH-1-3"]
    assert everywhere.prefix.target == "t"
    (whole,) = (await client.get("components", type="CONFIG")).update
    assert json.loads(whole.val.json_ietf_val)["openconfig-platform:component"][0] == {
        "name": "OCH-1-1",
        "config": {"name": "OCH-1-1"},
        "openconfig-terminal-device:optical-channel": {
            "config": {"frequency": "193048250", "target-output-power": "0.00"}
        },
    }
    assert await status(client.get(FREQUENCY, type="STATE")) == Code.NOT_FOUND


async def test_a_set_is_all_or_nothing(client):
    good = (FREQUENCY, {"uint_val": START + 100})
    for bad, code in [
        ((FREQUENCY.replace("1-1", "9"), {"uint_val": START}), Code.NOT_FOUND),
        ((SNR, {"string_val": "20"}), Code.NOT_FOUND),
        ((FREQUENCY, {"uint_val": START + 1}), Code.INVALID_ARGUMENT),
        ((FREQUENCY, {"json_ietf_val": b"193048250"}), Code.INVALID_ARGUMENT),
        ((FREQUENCY, {"json_val": b"{"}), Code.INVALID_ARGUMENT),
    ]:
        assert await status(client.set(good, bad)) == code, bad
    assert client.network.record() == []
    subtree = {"openconfig-terminal-device:frequency": "193117300"}
    other = FREQUENCY.replace("1-1", "1-3").removesuffix("/frequency")
    await client.set(good, (other, {"json_ietf_val": json.dumps(subtree).encode()}))
    assert [(w.edit, w.new_mhz - w.old_mhz) for w in client.network.record()] == [(1, 100), (1, 50)]


@pytest.mark.parametrize(
    ("kind", "code", "applied"),
    [
        ("refuse", Code.FAILED_PRECONDITION, 0),
        ("lock", Code.ABORTED, 0),
        ("ignore", Code.OK, 0),
        ("lose-reply", Code.DEADLINE_EXCEEDED, 1),
        ("reboot", Code.UNAVAILABLE, 0),
    ],
)
async def test_write_faults(client, kind, code, applied):
    await client.get(FREQUENCY)
    client.network.inject(Fault(kind=kind, duration_s=60))
    timeout = 1.5 if kind == "lose-reply" else 30
    assert await status(client.set((FREQUENCY, {"uint_val": START + 50}), timeout=timeout)) == code
    assert len(client.network.record()) == applied


@pytest.mark.parametrize(
    ("options", "read"),
    [
        ({"numbers": "double"}, lambda v: v.double_val),
        ({"numbers": "float"}, lambda v: v.float_val),
        ({"numbers": "decimal"}, lambda v: v.decimal_val.digits / 10**v.decimal_val.precision),
        ({"numbers": "string"}, lambda v: float(v.string_val)),
        ({"numbers": "bytes"}, lambda v: struct.unpack(">f", v.bytes_val)[0]),
        ({}, lambda v: float(json.loads(v.json_ietf_val))),
        (
            {"subtrees": True},
            lambda v: float(
                json.loads(v.json_ietf_val)["openconfig-terminal-device:esnr"]["instant"]
            ),
        ),
    ],
)
async def test_each_style_carries_the_true_snr(options, read):
    async with connected(**options) as client:
        call = await client.subscribe(SNR, "ONCE", "JSON_IETF")
        (notification,) = await until_sync(call)
        truth = client.network.true_snr_db("west-east")[1]
        assert read(notification.update[0].val) == pytest.approx(truth, abs=0.006)
        assert await call.read() is grpc.aio.EOF


async def test_a_poll_is_answered_with_values_and_a_sync(client):
    call = await client.subscribe(FREQUENCY, "POLL")
    await until_sync(call)
    client.network.inject(Fault(kind="manual", amount=100))
    await call.write(pb.SubscribeRequest(poll={}))
    assert [n.update[0].val.uint_val for n in await until_sync(call)] == [START + 100]


async def test_on_change_sends_only_changes_and_a_cleared_alarm_is_deleted(client):
    call = await client.subscribe("system/alarms", only=True)
    assert await until_sync(call) == []
    client.network.inject(Fault(kind="alarm"))
    raised = {u.path.elem[0].name: u.val.string_val for u in (await call.read()).update.update}
    assert (raised["resource"], raised["severity"]) == ("OCH-1-2", "MAJOR")
    await asyncio.sleep(0.05)
    client.network.clear()
    assert list((await call.read()).update.delete) == [path("system/alarms/alarm[id=1]")]


async def test_a_stream_is_skewed_frozen_and_ended_by_faults(client):
    client.network.inject(Fault(kind="skew", amount=-3600))
    client.network.inject(Fault(kind="freeze"))
    call = await client.subscribe(SNR)
    await until_sync(call)
    await asyncio.sleep(0.1)
    thawed = time.time()
    client.network.clear("freeze")
    assert thawed <= (await call.read()).update.timestamp / 1e9 + 3600 < thawed + 30
    client.network.inject(Fault(kind="reboot"))
    while (code := await status(call.read())) == Code.OK:
        pass
    assert code == Code.UNAVAILABLE


async def test_streams_are_capped_and_a_cancelled_one_makes_room():
    async with connected(max_streams=1) as client:
        first = await client.subscribe(SNR)
        await until_sync(first)
        second = client.stub.Subscribe(metadata=client.login)
        assert await second.code() == Code.RESOURCE_EXHAUSTED
        first.cancel()
        async with asyncio.timeout(30):
            while client.lab.gnmi["west"].service.open_streams:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        assert await until_sync(await client.subscribe(SNR))
