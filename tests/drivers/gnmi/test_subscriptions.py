"""What the gNMI driver subscribes to, and what it settles for."""

from contextlib import aclosing

import pytest
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers import Alarm, PermanentError, RetryableError
from tests.drivers.gnmi.scripts import LOGICAL_SNR, OPTICAL_SNR, naming, refusing, subscribed
from tests.drivers.gnmi_peer import ALARM, LOGICAL, OPTICAL, assignment, proto_path
from tests.drivers.streams import first, first_of


@pytest.mark.parametrize(
    ("leaves", "refuse"),
    [
        (OPTICAL_SNR, refusing("Subscribe", "UNIMPLEMENTED", when=naming("alarms"))),
        (OPTICAL_SNR, refusing("Subscribe", "UNIMPLEMENTED", "no JSON here", naming("alarms"))),
        (OPTICAL_SNR, refusing("Subscribe", "UNKNOWN", "{sample_interval: 1}", naming("alarms"))),
        (OPTICAL_SNR, refusing("Subscribe", "NOT_FOUND", when=naming("terminal-device"))),
        (LOGICAL_SNR, refusing("Subscribe", "INVALID_ARGUMENT", when=naming("components"))),
        (LOGICAL_SNR, refusing("Subscribe", "UNKNOWN", when=naming("["))),
        (LOGICAL_SNR, refusing("Get", "UNIMPLEMENTED")),
        *(
            (leaves, refusing("Subscribe", code, when=lambda r: len(r.subscription) > 1))
            for leaves in (OPTICAL_SNR, LOGICAL_SNR)
            for code in ("RESOURCE_EXHAUSTED", "INVALID_ARGUMENT")
        ),
    ],
)
async def test_a_choosy_device_still_streams(peer, connect, leaves, refuse):
    peer.leaves |= leaves
    peer.refuse = refuse
    sample = await first_of(connect(), "AB", lambda event: event.metric == "snr")
    assert sample.value == 16.5


async def test_a_capped_device_gets_wider_paths_and_keeps_its_alarms(peer, connect):
    peer.leaves |= LOGICAL_SNR
    peer.refuse = refusing(
        "Subscribe", "RESOURCE_EXHAUSTED", when=lambda r: len(r.subscription) > 3
    )
    await first_of(connect(), "AB")
    assert "/system/alarms" in subscribed(peer.requests["Subscribe"][-1])


async def test_what_a_device_accepts_is_remembered(peer, connect):
    peer.leaves |= OPTICAL_SNR
    peer.refuse = refusing("Subscribe", "UNIMPLEMENTED", when=naming("alarms"))
    device = connect()
    await first_of(device)
    peer.requests["Subscribe"].clear()
    await first_of(device)
    assert len(peer.requests["Subscribe"]) == 1


@pytest.mark.parametrize("call", ["Get", "Subscribe"])
async def test_assignments_from_only_one_call_are_enough(peer, connect, call):
    peer.leaves |= LOGICAL_SNR
    peer.hidden[call] = "assignment"
    assert (await first_of(connect(), "B")).channel == "B"


async def test_only_what_is_needed_is_subscribed_to(peer, connect):
    peer.leaves |= LOGICAL_SNR | assignment(3, 1)
    await first_of(connect())
    (request,) = peer.requests["Subscribe"]
    assert subscribed(request) == [
        OPTICAL.format("A") + "/state",
        f"{LOGICAL}[index=1]/otn/state",
        f"{LOGICAL}[index=*]/logical-channel-assignments",
        "/system/alarms",
    ]
    assert [each.sample_interval for each in request.subscription] == [2e7, 2e7, 0, 0]


@pytest.mark.parametrize(
    ("code", "error", "words", "most_tries"),
    [
        ("INVALID_ARGUMENT", PermanentError, "sample_interval", 33),
        ("RESOURCE_EXHAUSTED", RetryableError, "no way", 3),
        ("UNAUTHENTICATED", PermanentError, "password", 1),
    ],
)
async def test_a_device_that_takes_no_subscription(peer, connect, code, error, words, most_tries):
    peer.refuse = refusing("Subscribe", code, "no way")
    with pytest.raises(error, match=words):
        await first_of(connect())
    assert len(peer.requests["Subscribe"]) <= most_tries


def is_snr(event):
    return event.metric == "snr"


def deletion(text):
    return gnmi_pb2.SubscribeResponse(update={"delete": [proto_path(text)]}).SerializeToString()


async def test_a_device_that_refuses_narrow_paths_gets_whole_channels(peer, connect):
    peer.leaves |= LOGICAL_SNR
    peer.refuse = refusing("Subscribe", "UNIMPLEMENTED", when=naming("/otn"))
    await first_of(connect())
    assert subscribed(peer.requests["Subscribe"][-1])[1:] == [
        f"{LOGICAL}[index=1]",
        "/system/alarms",
    ]


@pytest.mark.parametrize("is_reopened", [False, True])
async def test_narrow_paths_that_are_accepted_but_stay_empty_are_widened(
    peer, connect, is_reopened
):
    def stay_empty(call, request):
        if call == "Subscribe":
            peer.hidden[call] = "esnr" if naming("/otn")(request) else "nothing"

    peer.leaves |= LOGICAL_SNR
    peer.refuse = stay_empty
    device = connect(timeout_s=15 if is_reopened else 2)
    if is_reopened:
        peer.extra.append(None)
        with pytest.raises(RetryableError):
            await first_of(device)
    assert (await first_of(device)).value == 16.5
    assert len(peer.requests["Subscribe"]) == 2


async def test_a_channel_that_moves_to_another_logical_channel_is_followed(peer, connect):
    peer.leaves |= LOGICAL_SNR
    device = connect()
    async with aclosing(device.stream("A")) as stream:
        await first(stream)
        peer.leaves = assignment(5, "A") | {f"{LOGICAL}[index=5]/otn/state/esnr/instant": 12.5}
        peer.extra.append(deletion(f"{LOGICAL}[index=1]"))
        with pytest.raises(RetryableError, match="reassigned"):
            await first(stream, lambda event: False)
    assert (await first_of(device, "A", is_snr)).value == 12.5


async def test_an_assignment_that_went_between_two_streams_is_forgotten(peer, connect):
    peer.leaves |= LOGICAL_SNR
    device = connect()
    await first_of(device)
    peer.leaves = assignment(5, "A") | {f"{LOGICAL}[index=5]/otn/state/esnr/instant": 12.5}
    assert (await first_of(device, "A", is_snr)).value == 12.5


async def test_a_device_without_receivers_streams_only_its_alarms(peer, connect):
    peer.leaves[f"{ALARM}[id=7]/state/resource"] = "A"
    assert await first_of(connect(), (), bool) == Alarm("7", "A")
    assert [subscribed(request) for request in peer.requests["Subscribe"]] == [["/system/alarms"]]
