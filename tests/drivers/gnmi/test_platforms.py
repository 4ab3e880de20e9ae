"""Each profile's paths and types over gNMI, against leaves that are written out here."""

import json
from contextlib import aclosing

import pytest

from supertune_drivers import PermanentError, Write
from supertune_drivers._contract import TuningLimits
from supertune_drivers._gnmi import DRIVER
from tests.drivers.gnmi.scripts import OPTICAL_SNR, START, refusing, settings, subscribed
from tests.drivers.streams import first, first_of

SROS = "/state/port[port-id=1/1/c7]/dwdm"
SRL = "/interface[name=ethernet-1/1]/transceiver/optical-channel[index=1]"
XR = (
    "/interface-configurations/interface-configuration[active=act][interface-name=Optics0/0/0/4]"
    "/optics/optics-dwdm-carrier"
)
OCNOS = "/qsfp-dds/qsfp-dd[fp-port=3]/laser/config"
ESNR = "statistics/received/electrical-signal-to-noise-ratio/current"
PLATFORMS = {
    "nokia-sros": {
        "/configure/port[port-id=1/1/c7]/dwdm/frequency": START,
        f"{SROS}/coherent/{ESNR}": 165,
        f"{SROS}/fine-tuning/range": 6000,
        f"{SROS}/fine-tuning/resolution": 100,
    },
    "nokia-srl": {
        f"{SRL}/frequency": START,
        f"{SRL}/{ESNR}": "16.5",
        f"{SRL}/fine-tuning/range": 3000,
    },
    "cisco-xr": {
        f"{XR}/param-value": 1931000,
        "/optics-oper/optics-ports/optics-port[name=Optics0/0/0/4]/optics-info/snr": "16.5",
        "/otu/controllers/controller[controller-name=CoherentDSP0/0/0/4]/info/uc": "7",
    },
    "ocnos": {
        f"{OCNOS}/grid": "100",
        f"{OCNOS}/channel": 0,
        "/components/component[name=X]/cmis-modules/cmis-module[port=3][type=QSFP-DD]"
        "/media-monitors/lanes/lane[number=1]/monitors/monitor[id=eSNR]/state/value": "16.5",
    },
    "sonic": {
        "/PORT/Ethernet40/laser_freq": "193100",
        "/TRANSCEIVER_VDM_REAL_VALUE/Ethernet40/esnr1": "16.5",
    },
}
CHANNELS = dict(
    zip(PLATFORMS, ["1/1/c7", "ethernet-1/1", "Optics0/0/0/4", "3", "Ethernet40"], strict=True)
)


@pytest.mark.parametrize("profile", PLATFORMS)
async def test_a_platform_is_listed_read_and_streamed(peer, connect, profile):
    peer.leaves, name = dict(PLATFORMS[profile]), CHANNELS[profile]
    device = connect(profile=profile)
    assert (await device.inventory()).frequencies_mhz == {name: START}
    assert await device.read_frequencies([name]) == {name: START}
    for channels in ([name], None):
        device = connect(profile=profile)
        sample = await first_of(device, channels, lambda event: event.metric == "snr")
        assert (sample.channel, sample.value) == (name, 16.5)


@pytest.mark.parametrize(
    ("profile", "encoding", "values"),
    [
        ("nokia-sros", "json_ietf", {"frequency": b"193099900"}),
        ("nokia-srl", "proto", {"frequency": 193099900}),
        ("ocnos", "json_ietf", {"fine-tune-freq": b'"-0.100"'}),
        ("ocnos", "json", {"fine-tune-freq": b"-0.100"}),
        ("ocnos", "proto", {"fine-tune-freq": -0.1}),
        (
            "cisco-xr",
            "json_ietf",
            {
                "grid-type": b'"100mhz-grid"',
                "param-type": b'"frequency"',
                "param-value": b"1930999",
            },
        ),
    ],
)
async def test_a_frequency_is_spelt_by_its_type(peer, connect, profile, encoding, values):
    peer.leaves, name = dict(PLATFORMS[profile]), CHANNELS[profile]
    device = connect(profile=profile, encoding=encoding)
    await device.write_frequencies(Write({name: START - 100}, {name: START}))
    (request,) = peer.requests["Set"]
    sent = {u.path.elem[-1].name: getattr(u.val, u.val.WhichOneof("value")) for u in request.update}
    assert sent == values
    assert await device.read_frequencies([name]) == {name: START - 100}


async def test_limits_are_read_where_they_are_reported(peer, connect):
    peer.leaves = PLATFORMS["nokia-sros"] | PLATFORMS["nokia-srl"]
    found = await connect(profile="nokia-sros").read_limits(["1/1/c7", "1/1/c8"])
    found |= await connect(profile="nokia-srl").read_limits(["ethernet-1/1"])
    assert found == {
        "1/1/c7": TuningLimits(6000, 100, power_dbm=(-20, 3)),
        "1/1/c8": TuningLimits(power_dbm=(-20, 3)),
        "ethernet-1/1": TuningLimits(3000, power_dbm=(-22, 4)),
    }


async def test_sonic_has_two_targets_and_its_frequency_is_only_read(peer, connect):
    def lacks(request):
        return any("TRANSCEIVER_PM" in path for path in subscribed(request))

    peer.leaves, device = PLATFORMS["sonic"], connect(profile="sonic")
    peer.refuse = refusing("Subscribe", "NOT_FOUND", when=lacks)
    await device.read_frequencies(["Ethernet40"])
    await first_of(device, ["Ethernet40"])
    assert {request.prefix.target for request in peer.requests["Get"]} == {"CONFIG_DB"}
    assert {request.prefix.target for request in peer.requests["Subscribe"]} == {"STATE_DB"}
    with pytest.raises(PermanentError, match="only reads"):
        await device.write_frequencies(Write({"Ethernet40": START + 1000}))
    assert not peer.requests["Set"]


async def test_a_receiver_is_heard_under_the_name_that_was_asked_for(peer, connect):
    peer.leaves, name = PLATFORMS["cisco-xr"], "CoherentDSP0/0/0/4"
    async with aclosing(connect(profile="cisco-xr").stream([name])) as stream:
        for metric in ("snr", "uncorrectable_blocks"):
            assert (await first(stream, lambda e, m=metric: e.metric == m)).channel == name


@pytest.mark.parametrize("refuse", [refusing("nothing", ""), refusing("Get", "UNIMPLEMENTED")])
async def test_a_ber_under_the_transceiver(peer, connect, refuse):
    leaf = "/components/component[name=A]/transceiver/state/pre-fec-ber/instant"
    peer.leaves |= OPTICAL_SNR | {leaf: 0.0022}
    peer.refuse = refuse
    assert (await first_of(connect(), "A", lambda event: event.metric == "ber")).value == 0.0022


async def test_a_wrong_profile_is_named(connect):
    with pytest.raises(PermanentError, match="`profile`"):
        await connect(profile="nokia-sros").read_frequencies(["A"])


def test_a_dry_run_describes_an_offset():
    (update,) = json.loads(DRIVER.render_edit(settings(profile="ocnos"), {"3": START}))["update"]
    assert "193100000 MHz less the base" in update["val"]["json_ietf_val"]
