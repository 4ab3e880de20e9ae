"""How the gNMI driver connects, agrees on an encoding, and lets go."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers import RetryableError
from supertune_drivers._gnmi.habits import Habits
from supertune_drivers._gnmi.session import Credentials, GnmiSession
from tests.drivers.gnmi.scripts import MOVE, MOVED, OPTICAL_SNR, START, settings
from tests.drivers.streams import eventually, first_of, open_files
from tests.support import free_port


async def test_a_device_without_capabilities_and_with_one_encoding(peer, connect):
    def refuse(call, request):
        if call == "Capabilities" or request.encoding != gnmi_pb2.JSON:
            return "UNIMPLEMENTED", "unsupported encoding"
        return None

    peer.refuse = refuse
    peer.leaves |= OPTICAL_SNR
    device = connect(origin="openconfig", target="shelf")
    assert await device.read_frequencies("A") == {"A": START}
    assert (await first_of(device)).value == 16.5
    request = peer.requests["Get"][0]
    assert request.prefix == gnmi_pb2.Path(target="shelf", origin="openconfig")
    assert not request.path[0].origin
    await connect(origin="openconfig").read_frequencies("A")
    assert peer.requests["Get"][-1].path[0].origin == "openconfig"


async def test_a_device_that_is_down_is_retryable_and_is_used_once_it_is_back(peer, connect):
    device = connect()
    await peer.stop()
    with pytest.raises(RetryableError, match="check `host`"):
        await device.write_frequencies(MOVE)
    await peer.start(peer.port)
    await device.write_frequencies(MOVE)
    await peer.stop()
    with pytest.raises(RetryableError):
        await device.read_frequencies("A")
    with pytest.raises(RetryableError, match="may be restarting") as caught:
        await device.read_frequencies("A")
    assert "`host`" not in str(caught.value)


async def test_an_encoding_that_is_rejected_in_other_words(peer, connect):
    def refuse(call, request):
        if call == "Set":
            return None if request.update[0].val.json_val else ("UNIMPLEMENTED", "")
        if call == "Capabilities" or request.encoding != gnmi_pb2.JSON:
            return "UNIMPLEMENTED", "only JSON is served"
        return None

    peer.refuse = refuse
    peer.leaves |= OPTICAL_SNR
    device = connect()
    await device.write_frequencies(MOVE)
    assert await device.read_frequencies("A") == {"A": MOVED}
    assert (await first_of(device)).value == 16.5


async def test_proxy_variables_are_ignored(connect, monkeypatch):
    for name in ("grpc_proxy", "https_proxy", "http_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    for name in ("no_grpc_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    assert await connect().read_frequencies("A") == {"A": START}


async def test_closing_ends_a_stream_with_an_error_and_not_a_cancellation(peer, connect):
    device = connect()
    listener = asyncio.create_task(first_of(device))
    await eventually(lambda: peer.streams)
    await device.close()
    with pytest.raises(RetryableError):
        await listener


async def test_ending_a_stream_does_not_break_a_write(peer, connect):
    peer.leaves |= OPTICAL_SNR
    device = connect()

    async def reply():
        await first_of(device)
        return b""

    peer.after_set = reply
    await device.write_frequencies(MOVE)
    assert await device.read_frequencies("A") == {"A": MOVED}


async def test_nothing_leaks(peer, connect):
    peer.leaves |= OPTICAL_SNR

    async def cycle():
        device = connect()
        await first_of(device)
        await device.read_frequencies("A")
        await device.close()
        await eventually(lambda: not peer.streams)

    await cycle()
    files, threads = open_files(), threading.active_count()
    for _ in range(5):
        await cycle()
    await eventually(lambda: open_files() <= files and threading.active_count() <= threads)


async def test_a_call_that_ends_before_its_request_is_sent_is_not_misread():
    """Whether grpc.aio then loses the device's status is a race, so it is tried many times."""
    server = grpc.server(ThreadPoolExecutor(1))
    options = settings(port=server.add_insecure_port("127.0.0.1:0"), tls=False)
    server.start()
    session = GnmiSession(options, Credentials("east", options), Habits("east", options))
    calls = (anext(session.subscribe({"subscribe": {}}, lambda: None)) for _ in range(50))
    errors = await asyncio.gather(*calls, return_exceptions=True)
    await session.close()
    server.stop(None).wait()
    assert all(error.lost or error.code.name == "UNIMPLEMENTED" for error in errors)
