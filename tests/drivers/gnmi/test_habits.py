"""Habits of real devices, each of which is met with the default keys."""

import asyncio
from contextlib import aclosing

from structlog.testing import capture_logs

from tests.drivers.gnmi.scripts import OPTICAL_SNR, refusing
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
