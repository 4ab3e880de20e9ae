"""The real drivers against each platform. Each side was written from the model, not the other."""

import asyncio
from contextlib import aclosing

import pytest

from supertune_common.quality import from_snr
from supertune_drivers import Metric, Sample, Write
from supertune_sim._lab.platforms import PLATFORMS
from tests.simulator.lab.clients import opened, quick_lab

SNR, Q, BER = Metric.SNR, Metric.Q, Metric.BER
OFFSET, BLOCKS = Metric.CARRIER_OFFSET, Metric.UNCORRECTABLE_BLOCKS
OFFSET_MHZ, BLOCKS_SO_FAR = -700, 3000
REPORTED = {
    "openconfig": {SNR, Q, BER, OFFSET, BLOCKS},
    "arista": {SNR, Q, BER, OFFSET, BLOCKS},
    "junos": {SNR, BER, OFFSET},
    "nokia-sros": {SNR, Q, BER, OFFSET},
    "nokia-srl": {SNR, Q, BER, OFFSET},
    "cisco-xr": {SNR, Q, BER, OFFSET, BLOCKS},
    "ocnos": {SNR, OFFSET, BLOCKS},
    "openroadm-och": {BER, BLOCKS},
    "openroadm-otsi": {BER, BLOCKS},
    "goldstone": {SNR, BER, OFFSET, BLOCKS},
    "ciena-waveserver": {Q, BER, BLOCKS},
    "junos-native": {SNR, Q, OFFSET},
    "sonic": {SNR, BER, OFFSET},
}
SERVED = [
    (name, transport)
    for name, platform in PLATFORMS.items()
    for transport in ("netconf", "gnmi")
    if getattr(platform, transport)
]


async def first_samples(device, channel, metrics):
    heard = {}
    async with asyncio.timeout(5), aclosing(device.stream([channel])) as stream:
        while not metrics <= heard.keys():
            if isinstance(item := await anext(stream), Sample) and item.channel == channel:
                heard[item.metric] = item
    return heard


def assert_true_to_the_line(lab, heard, metrics):
    snr_db = lab.network.true_snr_db("west-east")[1]
    expected = {
        SNR: pytest.approx(snr_db, abs=0.06),
        Q: pytest.approx(from_snr(Q, snr_db, "qpsk"), abs=0.06),
        BER: pytest.approx(from_snr(BER, snr_db, "qpsk"), rel=0.01),
        OFFSET: pytest.approx(OFFSET_MHZ, abs=30),
        BLOCKS: BLOCKS_SO_FAR,
    }
    assert {m: heard[m].value for m in metrics} == {m: expected[m] for m in metrics}
    assert all(sample.valid for metric, sample in heard.items() if metric in REPORTED["openconfig"])


def mark_receiver(lab, monkeypatch):
    """Give a receiver an offset and a count that a wrong scale would spoil."""
    channel = lab.wirings[0].subchannels[1].rx.channel
    lab.network.shelves["west"].receivers[channel].uncorrectable_blocks = BLOCKS_SO_FAR
    line = lab.network.lines["west-east"]
    monkeypatch.setattr(line, "_carrier_offset_mhz", lambda *_: OFFSET_MHZ)
    return channel


@pytest.mark.parametrize(("profile", "transport"), SERVED)
async def test_a_driver_reads_and_retunes_the_platform(profile, transport, monkeypatch):
    async with quick_lab(profile) as lab, opened(lab, transport) as device:
        shelf = lab.network.shelves["west"]
        start = shelf.setpoints_mhz()
        receiver = mark_receiver(lab, monkeypatch)
        assert await device.read_frequencies(list(start)) == start
        held = (await device.inventory()).frequencies_mhz
        assert {channel: mhz for channel, mhz in held.items() if mhz} == start
        heard = await first_samples(device, receiver, REPORTED[profile])
        assert_true_to_the_line(lab, heard, REPORTED[profile])
        if PLATFORMS[profile].hitless:
            low, high = start
            moved = {low: start[low] + 300, high: start[high] - 200}
            await device.write_frequencies(Write(moved, start, 60))
            await device.confirm(list(moved))
            assert shelf.setpoints_mhz() == moved == await device.read_frequencies(list(moved))
            assert not any(laser.at(shelf.clock.now_s()).outages for laser in shelf.lasers.values())
