"""The real drivers against each platform. Each side was written from the model, not the other."""

import asyncio
import json
from contextlib import aclosing
from fractions import Fraction

import pytest
from typer.testing import CliRunner

from supertune._cli.app import app
from supertune_common.quality import from_snr
from supertune_drivers import Metric, Sample, Write
from supertune_drivers._profiles import shipped_names, shipped_profile
from supertune_sim._lab import telegraf
from supertune_sim._lab.nodes import PathNode
from supertune_sim._lab.platforms import PLATFORMS
from tests.simulator.lab.clients import opened, quick_lab, set_powers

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
                assert item.valid or item.metric not in metrics
                heard[item.metric] = item.value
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
    assert {m: heard[m] for m in metrics} == {m: expected[m] for m in metrics}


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
        if profile.startswith("nokia"):
            limits = (await device.read_limits(list(start))).values()
            assert {(x.range_mhz, x.resolution_mhz, x.grid_mhz) for x in limits} == {
                (6000, 50, 6250)
            }
        if PLATFORMS[profile].hitless:
            low, high = start
            moved = {low: start[low] + 300, high: start[high] - 200}
            await device.write_frequencies(Write(moved, start, 60))
            await device.confirm(list(moved))
            assert shelf.setpoints_mhz() == moved == await device.read_frequencies(list(moved))
        before_mhz, (low, high) = shelf.setpoints_mhz(), set_powers(lab, "-2")
        powers_dbm = {high: -1.7, low: -2.3}
        await device.write_frequencies(Write({}, undo_after_s=60, powers_dbm=powers_dbm))
        await device.confirm([low, high])
        assert await device.read_settings(start, start) == (before_mhz, powers_dbm)
        assert {name: laser.power_dbm for name, laser in shelf.lasers.items()} == powers_dbm
        assert not any(laser.at(shelf.clock.now_s()).outages for laser in shelf.lasers.values())


@pytest.mark.parametrize("profile", [name for name, kind in SERVED if kind == "gnmi"])
def test_what_the_lab_publishes_is_decoded(profile, monkeypatch):
    monkeypatch.setattr("supertune._cli.app.configure_logs", lambda: None)
    lab = quick_lab(profile)
    receiver = mark_receiver(lab, monkeypatch)
    lines = "".join(payload for _, payload in telegraf.messages(lab.trees["west"], "line", "t"))
    done = CliRunner().invoke(app, ["decode", "--json", "-"], lines, catch_exceptions=False)
    own_name, rows = shipped_profile(profile).own_name, json.loads(done.stdout)
    heard = {row["metric"]: row["value"] for row in rows if own_name(row["channel"]) == receiver}
    assert_true_to_the_line(lab, heard, REPORTED[profile])


@pytest.mark.parametrize("name", shipped_names())
def test_a_profiles_power_and_switch_are_the_platforms(name):
    profile, tree = shipped_profile(name), quick_lab(name).trees["west"]
    channel, laser = next(iter(tree.shelf.lasers.items()))

    def make(change):
        path = (PathNode("CONFIG_DB", "sonic-db"),) if name == "sonic" else ()
        for step in change.steps:
            path += (PathNode(step.name, step.module or path[-1].module, step.keys or None),)
        tree.lasers.apply(tree.asked(path, change.text), "a test")

    for change in profile.power.changes(
        profile.variables(channel), profile.power.spell(Fraction(-5, 2))
    ):
        make(change)
    assert laser.power_dbm == -2.5
    for on in (False, True) if profile.switch else ():
        make(profile.turn(channel, on=on, logical_channel="8002"))
        assert laser.enabled == on
