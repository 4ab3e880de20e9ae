"""Habits of real devices, each of which is met with the default keys."""

import asyncio
from contextlib import aclosing

import pytest
from pygnmi.spec.v080 import gnmi_pb2
from structlog.testing import capture_logs

from supertune._run.feed import Feed
from supertune._run.receivers import SampleBuffer
from supertune_drivers import PermanentError
from supertune_drivers._gnmi import telemetry
from tests.drivers.gnmi.scripts import LOGICAL_SNR, MOVE, MOVED, OPTICAL_SNR, naming, refusing
from tests.drivers.gnmi_peer import OPTICAL
from tests.drivers.streams import eventually, first, first_of

STATE = OPTICAL.format("A") + "/state"
BLOCKS = {f"{STATE}/fec-uncorrectable-blocks": 0}


def of(metric):
    return lambda event: event.metric == metric


def told(logs, words):
    return sum(words in log["event"] for log in logs)


async def test_steady_values_with_old_stamps_count_while_another_leaf_changes(peer, connect):
    power = f"{STATE}/input-power/instant"
    peer.leaves |= OPTICAL_SNR | BLOCKS | {power: 0}
    peer.stamps_changes, peer.refuse = True, refusing("Get", "UNIMPLEMENTED")
    peer.on_round = lambda: peer.leaves.update({power: peer.leaves[power] - 1})
    device = connect()
    with capture_logs() as logs:
        for _ in range(2):
            async with aclosing(device.stream("A")) as stream:
                for metric in ("snr", "uncorrectable_blocks"):
                    one, later = [await first(stream, of(metric)) for _ in range(2)]
                    assert one.taken_at < later.taken_at
    assert told(logs, "last change") == 1


async def test_a_get_vouches_for_a_stream_in_which_nothing_changes(peer, connect):
    peer.leaves |= OPTICAL_SNR | BLOCKS
    peer.stamps_changes = True
    began = asyncio.get_running_loop().time()
    sample = await first_of(connect(), "A", of("snr"))
    assert (sample.value, sample.taken_at > began) == (16.5, True)


async def test_a_stream_that_a_get_contradicts_is_frozen(peer, connect):
    peer.leaves |= OPTICAL_SNR | BLOCKS
    peer.stamps_changes, peer.frozen = True, {f"{STATE}/esnr/instant": 17.5}
    listener = asyncio.create_task(first_of(connect()))
    await eventually(lambda: len(peer.requests["Get"]) > 20 or listener.done())
    assert listener.cancel()
    await asyncio.wait([listener])


def with_live_power(peer):
    power = f"{STATE}/input-power/instant"
    peer.leaves |= OPTICAL_SNR | BLOCKS | {power: 0}
    peer.stamps_changes = True
    peer.on_round = lambda: peer.leaves.update({power: peer.leaves[power] - 1})


async def test_blocks_are_seen_though_their_part_of_the_stream_is_frozen(peer, connect):
    with_live_power(peer)
    async with aclosing(connect().stream("A")) as stream:
        await first(stream, of("uncorrectable_blocks"))
        peer.frozen = BLOCKS
        peer.leaves |= dict.fromkeys(BLOCKS, 55_000)
        await first(stream, lambda sample: sample.value == 55_000)
        assert (await first(stream, of("uncorrectable_blocks"))).value == 55_000


async def test_an_snr_that_a_get_contradicts_is_frozen_though_other_leaves_change(peer, connect):
    with_live_power(peer)
    peer.frozen = {f"{STATE}/esnr/instant": 17.5}
    async with aclosing(connect().stream("A")) as stream:
        samples = [await first(stream) for _ in range(15)]
    assert "snr" not in [sample.metric for sample in samples[5:]]


async def test_steady_values_that_are_sent_only_once(peer, connect):
    with_live_power(peer)
    peer.resends = False
    async with aclosing(connect().stream("A")) as stream:
        for metric in ("snr", "uncorrectable_blocks") * 2:
            assert (await first(stream, of(metric))).valid


async def test_a_get_of_type_state_vouches_with_other_digits(peer, connect):
    peer.leaves |= BLOCKS | {f"{STATE}/esnr/instant": 16.500000321}
    peer.stamps_changes, peer.frozen = True, {f"{STATE}/esnr/instant": 16.5}
    peer.refuse = refusing("Get", "UNIMPLEMENTED", "bad type", lambda r: r.type == r.ALL)
    assert (await first_of(connect(), "A", of("snr"))).value == 16.5


async def test_a_get_that_never_answers_does_not_hold_up_the_stream(peer, connect):
    peer.leaves |= OPTICAL_SNR
    peer.is_silent = lambda call, request: call == "Get"
    device = connect(timeout_s=0.3, encoding="json")
    for most in (2, 3):
        assert (await first_of(device)).value == 16.5
        assert len(peer.requests["Get"]) == most


async def test_a_get_that_answers_only_for_configuration(peer, connect):
    peer.is_silent = lambda call, request: call == "Get" and request.type != request.CONFIG
    assert await connect(timeout_s=0.3).read_frequencies("A")


async def use_twice(peer, device):
    """Tune and stream on two connections. Returns the log, and the second's requests."""
    with capture_logs() as logs:
        for _ in range(2):
            for requests in peer.requests.values():
                requests.clear()
            await device.write_frequencies(MOVE)
            assert await device.read_frequencies("AB") == {"A": MOVED, "B": MOVED}
            assert (await first_of(device, "A", of("snr"))).value == 16.5
    return logs, {call: len(requests) for call, requests in peer.requests.items()}


@pytest.mark.parametrize("text", ["Unsupported 'type'. Valid options are ['CONFIG']", "no"])
async def test_a_get_that_serves_only_configuration(peer, connect, text):
    peer.leaves |= LOGICAL_SNR
    peer.refuse = refusing("Get", "UNIMPLEMENTED", text, lambda r: r.type != r.CONFIG)
    device = connect()
    logs, _ = await use_twice(peer, device)
    assert told(logs, "only type CONFIG") == 1
    assert all(request.type == request.CONFIG for request in peer.requests["Get"])
    assert (await device.inventory()).frequencies_mhz == {"A": MOVED, "B": MOVED}


async def test_timestamps_in_milliseconds(peer, connect):
    peer.leaves |= OPTICAL_SNR
    peer.stamp_unit = 10**6
    logs, _ = await use_twice(peer, connect())
    assert told(logs, "milliseconds") == 1


@pytest.mark.parametrize("silence", ["no message", "only empty messages"])
async def test_a_stream_in_an_encoding_that_is_not_advertised(peer, connect, monkeypatch, silence):
    def answer_only_json(call, request):
        is_silent = call == "Subscribe" and request.encoding != gnmi_pb2.JSON
        peer.hidden["Subscribe"] = "/" if is_silent else "nothing"
        return is_silent and silence == "no message"

    monkeypatch.setattr(telemetry, "_TRIAL_S", 0.4)
    peer.leaves |= OPTICAL_SNR
    peer.encodings, peer.is_silent = ["ASCII", "JSON_IETF"], answer_only_json
    peer.refuse = refusing("Subscribe", "UNKNOWN", when=lambda r: r.encoding == gnmi_pb2.PROTO)
    logs, calls = await use_twice(peer, connect())
    assert (told(logs, "Subscribe in JSON,"), calls["Subscribe"]) == (1, 1)


async def test_a_get_in_an_encoding_that_never_answers(peer, connect):
    peer.leaves |= OPTICAL_SNR
    peer.is_silent = lambda call, request: call == "Get" and request.encoding == gnmi_pb2.JSON_IETF
    logs, _ = await use_twice(peer, connect(timeout_s=1))
    assert told(logs, "Get in JSON,") == 1
    assert {request.encoding for request in peer.requests["Get"]} == {gnmi_pb2.JSON}


@pytest.mark.parametrize("code", ["UNIMPLEMENTED", "INTERNAL"])
async def test_an_encoding_and_an_interval_that_are_refused_without_a_cause(peer, connect, code):
    def refuse(call, request):
        is_wrong = call in ("Get", "Subscribe") and request.encoding != gnmi_pb2.JSON
        return (code, "no") if is_wrong or (call == "Subscribe" and too_fast(request)) else None

    peer.leaves |= OPTICAL_SNR
    peer.refuse = refuse
    _, calls = await use_twice(peer, connect())
    assert calls["Subscribe"] == 1


def paths_of(call, request):
    if call == "Get":
        return request.path
    return [each.path for each in (request.update if call == "Set" else request.subscription)]


def has_every_prefix(path):
    return all(":" in element.name for element in path.elem)


def has_module_origin(path):
    roots = {"components": "platform", "terminal-device": "terminal-device", "system": "system"}
    return path.origin == f"openconfig-{roots.get(path.elem[0].name)}"


@pytest.mark.parametrize("calls", [("Get", "Set", "Subscribe"), ("Set",), ("Subscribe",)])
@pytest.mark.parametrize(
    ("is_right", "words"), [(has_every_prefix, "every element"), (has_module_origin, "origin")]
)
async def test_paths_that_must_name_their_module(peer, connect, calls, is_right, words):
    def refuse(call, request):
        is_wrong = call in calls and not all(map(is_right, paths_of(call, request)))
        return ("INVALID_ARGUMENT", "invalid path") if is_wrong else None

    peer.leaves |= LOGICAL_SNR
    peer.refuse = refuse
    logs, counts = await use_twice(peer, connect())
    assert (told(logs, words), counts["Set"], counts["Subscribe"]) == (1, 1, 1)


async def test_a_stream_that_is_empty_unless_its_paths_name_their_module(
    peer, connect, monkeypatch
):
    def hide(call, request):
        if call == "Subscribe":
            is_right = all(map(has_every_prefix, paths_of(call, request)))
            peer.hidden[call] = "nothing" if is_right else "/"

    monkeypatch.setattr(telemetry, "_TRIAL_S", 0.3)
    peer.leaves |= OPTICAL_SNR
    peer.refuse = hide
    assert (await first_of(connect())).value == 16.5


async def test_an_encoding_that_only_set_refuses(peer, connect):
    text, device = "json_ietf_val is not supported", connect()
    peer.refuse = refusing("Set", "INVALID_ARGUMENT", text, lambda r: r.update[0].val.json_ietf_val)
    await device.write_frequencies(MOVE)
    assert await device.read_frequencies("A") == {"A": MOVED}


def too_fast(request):
    return any(0 < each.sample_interval < 2e8 for each in request.subscription)


@pytest.mark.parametrize("text", ["sample interval is too low", "no"])
async def test_a_refused_sample_interval_is_lengthened(peer, connect, text):
    def refuse(call, request):
        if call == "Subscribe" and too_fast(request):
            return "INVALID_ARGUMENT", text
        return refusing("Subscribe", "NOT_FOUND", when=naming("alarms"))(call, request)

    peer.leaves |= OPTICAL_SNR
    peer.refuse, device = refuse, connect()
    logs, calls = await use_twice(peer, device)
    assert (told(logs, "samples every 0.2 s"), calls["Subscribe"]) == (1, 1)
    # The agent allows for it too.
    buffer = SampleBuffer("rx", Feed("east", device, "A", 0.08), "A", "qpsk", 0.02, 0.08, 8)
    assert buffer.silence_s == pytest.approx(0.8)


@pytest.mark.parametrize("text", ["bad sample interval", "no"])
async def test_a_device_that_refuses_all_is_then_asked_once_a_connection(peer, connect, text):
    peer.refuse, device = refusing("Subscribe", "INVALID_ARGUMENT", text), connect()
    for most in (25, 1, 1):
        peer.requests["Subscribe"].clear()
        with pytest.raises(PermanentError, match="sample_interval"):
            await first_of(device)
        assert 1 <= len(peer.requests["Subscribe"]) <= most
