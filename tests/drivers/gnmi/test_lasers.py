"""Reading and setting frequencies over gNMI."""

import asyncio
import json

import pytest
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers import (
    ForeignChangeError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    UnsafeError,
    Write,
)
from tests.drivers.gnmi.scripts import MOVE, MOVED, START, refusing
from tests.drivers.gnmi_peer import OPTICAL, path_text


@pytest.mark.parametrize(
    ("advertised", "value"),
    [
        (["PROTO", "JSON", "JSON_IETF"], {"json_ietf_val": b'"193100250"'}),
        (["ASCII", "JSON"], {"json_val": b"193100250"}),
        (["PROTO"], {"uint_val": MOVED}),
    ],
)
async def test_one_set_in_order_in_an_advertised_encoding(peer, connect, advertised, value):
    peer.encodings, device = advertised, connect()
    await device.write_frequencies(MOVE)
    (request,) = peer.requests["Set"]
    assert [(path_text(update.path), update.val) for update in request.update] == [
        (OPTICAL.format(name) + "/config/frequency", gnmi_pb2.TypedValue(**value)) for name in "BA"
    ]
    assert await device.read_frequencies("AB") == {"A": MOVED, "B": MOVED}


async def test_a_device_that_serves_no_single_leaves(peer, connect):
    peer.refuse = refusing("Get", "INVALID_ARGUMENT", when=lambda r: len(r.path[0].elem) > 3)
    assert await connect().read_frequencies("AB") == {"A": START, "B": START}


@pytest.mark.parametrize(
    ("write", "error", "words"),
    [
        (Write({"A": MOVED, "C": MOVED}), PermanentError, "'C'"),
        (Write({"*": MOVED}), PermanentError, r"'\*'"),
        (Write({"A": 193_100}), PermanentError, "no optical band"),
        (Write({"A": MOVED}, {"A": START, "B": MOVED}), ForeignChangeError, "'B' is at 193100000"),
    ],
)
async def test_a_doubtful_write_is_never_sent(peer, connect, write, error, words):
    with pytest.raises(error, match=words):
        await connect().write_frequencies(write)
    assert not peer.requests["Set"]


async def test_the_permit_is_checked_again_just_before_the_set(peer, connect):
    def check():
        if peer.requests["Get"]:
            raise UnsafeError("lost")

    with pytest.raises(UnsafeError):
        await connect().write_frequencies(Write({"A": MOVED}, check_permit=check))
    assert not peer.requests["Set"]


@pytest.mark.parametrize(
    ("code", "text", "error"),
    [
        ("INVALID_ARGUMENT", "out of range", PermanentError),
        ("INVALID_ARGUMENT", "bad value at this path", PermanentError),
        ("PERMISSION_DENIED", "read only", PermanentError),
        ("ABORTED", "blocked by policy", PermanentError),
        ("ABORTED", "the configuration is locked", RetryableError),
        ("RESOURCE_EXHAUSTED", "later", RetryableError),
        ("UNAVAILABLE", "rebooting", OutcomeUnknownError),
        ("INTERNAL", "oops", OutcomeUnknownError),
    ],
)
async def test_a_failed_set_is_sorted_and_not_repeated(peer, connect, code, text, error):
    peer.refuse = refusing("Set", code, text)
    with pytest.raises(error, match=f"east .*{text}"):
        await connect().write_frequencies(MOVE)
    assert len(peer.requests["Set"]) == 1


@pytest.mark.parametrize("fault", ["silence", "garbage", "error inside", "closed"])
async def test_a_set_without_a_clear_reply_has_an_unknown_outcome(peer, connect, fault):
    device = connect(timeout_s=1)

    async def reply():
        if fault == "garbage":
            return b"\xff"
        if fault == "error inside":
            return gnmi_pb2.SetResponse(message={"code": 10}).SerializeToString()
        if fault == "closed":
            await device.close()
        return await asyncio.Future()

    peer.after_set = reply
    with pytest.raises(OutcomeUnknownError):
        await device.write_frequencies(MOVE)
    assert await device.read_frequencies("A") == {"A": MOVED}


async def test_a_refused_set_that_was_half_applied_has_an_unknown_outcome(peer, connect):
    def stop_half_way(call, request):
        if call != "Set":
            return None
        peer.leaves[path_text(request.update[0].path)] = MOVED
        return "INVALID_ARGUMENT", "not A"

    peer.refuse = stop_half_way
    with pytest.raises(OutcomeUnknownError, match=r"not A.*changed all the same"):
        await connect().write_frequencies(MOVE)


async def test_a_set_that_fails_in_every_encoding_leaves_the_best_for_the_next(peer, connect):
    peer.refuse, device = refusing("Set", "UNIMPLEMENTED"), connect()
    with pytest.raises(PermanentError):
        await device.write_frequencies(MOVE)
    peer.refuse = refusing("Set", "INTERNAL", when=lambda r: not r.update[0].val.json_ietf_val)
    await device.write_frequencies(MOVE)
    assert await device.read_frequencies("A") == {"A": MOVED}


@pytest.mark.parametrize("code", ["NOT_FOUND", "UNKNOWN"])
@pytest.mark.parametrize("depth", [1, 3, 5])
async def test_a_device_that_serves_one_path_at_one_depth(peer, connect, code, depth):
    peer.refuse = refusing("Get", code, when=lambda r: [len(p.elem) for p in r.path] != [depth])
    assert await connect().read_frequencies("AB") == {"A": START, "B": START}


async def test_a_whole_tree_under_the_path_that_was_asked_for(peer, connect):
    components = [
        {"name": name, "optical-channel": {"config": {"frequency": str(mhz)}}}
        for name, mhz in (("A", START), ("B", MOVED))
    ]
    tree = {"openconfig-platform:components": {"component": components}}
    peer.leaves = {leaf: {"json_ietf_val": json.dumps(tree).encode()} for leaf in peer.leaves}
    assert await connect().read_frequencies("AB") == {"A": START, "B": MOVED}


async def test_inventory_without_wildcards_or_a_wavelength_router(peer, connect):
    peer.refuse = refusing("Get", "INVALID_ARGUMENT", when=lambda r: "*" in path_text(r.path[0]))
    inventory = await connect().inventory()
    assert inventory.frequencies_mhz == {"A": START, "B": START}
    assert inventory.media_channels_mhz == {}


async def test_a_set_that_ran_out_of_room_and_cannot_be_read_back_is_unknown(peer, connect):
    peer.refuse = lambda call, request: peer.requests["Set"] and ("RESOURCE_EXHAUSTED", "calm down")
    with pytest.raises(OutcomeUnknownError, match="may have been applied"):
        await connect().write_frequencies(MOVE)
