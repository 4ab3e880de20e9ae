"""Each platform's own model, in the shapes in which devices and collectors hand it over."""

import json
import math
from pathlib import Path

import pytest

from supertune_drivers._decoding import Decoder, PayloadError, Reading, vocabulary_of
from supertune_drivers._decoding.formats.text import text_messages
from supertune_drivers._decoding.vocabulary import every_platform
from supertune_drivers._profiles import recognise, shipped_profile

PAYLOADS = Path(__file__).with_name("payloads")


def decoded(payload, profile=None, tags=None):
    vocabulary = vocabulary_of(shipped_profile(profile)) if profile else every_platform()
    text = payload if isinstance(payload, str) else json.dumps(payload)
    decoder = Decoder(vocabulary=vocabulary)
    found = decoder.decode(u for m in text_messages(text, tags, vocabulary) for u in m.updates)
    return decoder, [each for each in found if isinstance(each, Reading)]


def values(payload, profile=None, tags=None):
    return {(r.channel, r.metric): r.value for r in decoded(payload, profile, tags)[1] if r.valid}


def on(channel, **metrics):
    return {(channel, metric): value for metric, value in metrics.items()}


@pytest.mark.parametrize(
    ("name", "platform", "expected"),
    [
        ("sros_state.xml", "nokia-sros", on("2/1/c7", snr=17.1, carrier_offset=-215)),
        (
            "xr_otu.xml",
            "cisco-xr",
            on("CoherentDSP0/0/0/4", ber=0.0024, q=9, uncorrectable_blocks=0),
        ),
        ("openroadm_pm.xml", "openroadm-och", on("line-3", ber=0.0031)),
        ("goldstone_state.xml", "goldstone", on("piu2/0", snr=18.25, ber=0.00125)),
        ("sonic_pm.json", "sonic", on("Ethernet40", snr=17.4, carrier_offset=120, ber=0.0011)),
        ("transceiver_ber.json", "openconfig", on("optic-5", ber=0.0022)),
        ("key_tags.lp", "openconfig", on("och-0/0/2", snr=15.2)),
        ("typed.json", "", on("och-1", snr=16.6) | on("och-2", snr=16.4) | on("och-3", snr=16.2)),
    ],
)
def test_the_platform_is_told_from_the_payload(name, platform, expected):
    text = (PAYLOADS / name).read_text()
    assert values(text) == expected
    assert list(decoded(text)[0].platforms) == [platform]
    assert sorted(values(text, platform or "nokia-srl").values()) == sorted(expected.values())


SROS = "/state/port/dwdm/coherent/statistics/received/electrical-signal-to-noise-ratio/current"
RECEIVED = {"statistics": {"received": {"electrical-signal-to-noise-ratio": {"current": 171}}}}
KEYED = SROS.replace("/port/", "/port[port-id=1/1/c1]/")
ELEMENTS = " ".join(f'elem {{ name: "{name}" }}' for name in SROS.split("/")[3:])
PREFIX = 'elem: < name: "state" > elem: < name: "port" key: < key: "port-id" value: "1/1/c1" > >'
NOTIFICATION = (
    f"timestamp: 17{'0' * 17}\nprefix: <{PREFIX}>\n"
    f"update {{ path {{ {ELEMENTS} }} val {{ uint_val: 171 }} }}\n"
)
SHAPES = {
    "JSON": {
        "nokia-state:state": {"port": [{"port-id": "1/1/c1", "dwdm": {"coherent": RECEIVED}}]}
    },
    "gnmic": {"updates": [{"Path": KEYED, "values": {SROS: 171}}]},
    "gnmic, wrapped": {
        "updates": [{"Path": KEYED, "values": {SROS: {"nokia-state:current": 171}}}],
    },
    "gnmic event": {"tags": {"port_port-id": "1/1/c1"}, "values": {SROS: 171}},
    "gnmic event, flattened": {
        "tags": {},
        "values": {
            "/state/port.0/port-id": "1/1/c1",
            SROS.replace("/port/", "/port.0/"): 171,
            "/state/port.1/port-id": "1/1/c2",
        },
    },
    "gnmic flat": f"{KEYED[1:]}: 171\nstate/port[port-id=1/1/c1]/description: a b\n",
    "gnmic flat, numbered": f"/state/port/port-id: 1/1/c1\n{SROS}: 171".replace(
        "/port/", "/port.3/"
    ),
    "Telegraf": "x,port_id=1/1/c1 received/electrical_signal_to_noise_ratio/current=171i",
    "Telegraf, joined": "x,port_id=1/1/c1 received_electrical_signal_to_noise_ratio_current=171",
    "Telegraf, path tag": f"x,path={SROS.removesuffix('/current')},port_id=1/1/c1 current=171",
    "protobuf text": f"update: <\n{NOTIFICATION}>\n\nsync_response: true\n",
    "protobuf text, bare": f"# a capture\n{NOTIFICATION}{NOTIFICATION}",
    "protobuf text, gnmi_get": (
        f"== getRequest:\npath: <{PREFIX}>\nencoding: JSON_IETF\n\n"
        f"== getResponse:\nnotification: <\n{NOTIFICATION}>\n"
    ),
}


@pytest.mark.parametrize("profile", [None, "nokia-sros"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_serves_a_native_model(shape, profile):
    assert values(SHAPES[shape], profile) == on("1/1/c1", snr=17.1)


def test_a_topic_may_name_the_channel():
    line = "x optics_info/snr=16.5"
    assert values(line, "cisco-xr", {"channel": "Optics0/0/0/1"}) == on("Optics0/0/0/1", snr=16.5)


def test_openconfig_lists_as_gnmic_flattens_them():
    assignment = "logical-channel-assignments/assignment.0"
    fields = {
        "/components/component.0/name": "fan.1",
        "/components/component.1/config/name": "och]1",
        "/components/component.1/optical-channel/state/esnr/instant": 16.6,
        "/terminal-device/logical-channels/channel.0/index": 8,
        "/terminal-device/logical-channels/channel.0/otn/state/q-value/instant": 9,
        f"/terminal-device/logical-channels/channel.0/{assignment}/index": 1,
        f"/terminal-device/logical-channels/channel.0/{assignment}/state/optical-channel": "och]1",
    }
    for payload in ([{"name": "get", "values": fields}], fields):
        assert values(payload) == on("och]1", snr=16.6, q=9)


def ocnos(laser):
    monitors = "".join(
        f"<monitor><id>{name}</id><state><value>{value}</value></state></monitor>"
        for name, value in (("ipi:eSNR", "16.50"), ("CFO", "-80.00"), ("OSNR", "30.00"))
    )
    return (
        f"<data><qsfp-dds><qsfp-dd><fp-port>4</fp-port><laser><config>{laser}</config></laser>"
        "</qsfp-dd></qsfp-dds><components><component><name>any</name><cmis-modules><cmis-module>"
        "<type>qsfp-dd</type><port>4</port><media-monitors><lanes><lane><number>1</number>"
        f"<monitors>{monitors}</monitors></lane></lanes></media-monitors></cmis-module>"
        "</cmis-modules></component></components></data>"
    )


def xr(grid, kind, value):
    carrier = {"grid-type": grid, "param-type": kind, "param-value": value}
    entry = {"active": "act", "interface-name": "Optics0/0/0/1"}
    entry["Cisco-IOS-XR-controller-optics-cfg:optics"] = {"optics-dwdm-carrier": carrier}
    return {"interface-configurations": {"interface-configuration": [entry]}}


def junos(label):
    options = f"<optics-options><wavelength>{label}</wavelength></optics-options>"
    return f"<interfaces><interface><name>et-0/0/1</name>{options}</interface></interfaces>"


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (
            ocnos("<grid>50</grid><channel>-3</channel><fine-tune-freq>-1.250</fine-tune-freq>"),
            on("4", snr=16.5, carrier_offset=-80, frequency=192_948_750),
        ),
        (
            ocnos("<channel>3</channel><grid>75</grid>"),
            on("4", snr=16.5, carrier_offset=-80, frequency=193_175_000),
        ),
        (ocnos("<grid>33</grid><channel>1</channel>"), on("4", snr=16.5, carrier_offset=-80)),
        (xr("100mhz-grid", "frequency", 1931001), on("Optics0/0/0/1", frequency=193_100_100)),
        (xr("100mhz-grid", "wavelength", 1931001), {}),
        (junos("1552.47"), on("et-0/0/1", frequency=193_106_250)),
        (
            {"PORT": {"Ethernet8": {"laser_freq": "193175"}}},
            on("Ethernet8", frequency=193_175_000),
        ),
        (
            {"TRANSCEIVER_VDM_REAL_VALUE|Ethernet8": {"type": "hash", "value": {"esnr1": "17"}}},
            on("Ethernet8", snr=17),
        ),
    ],
    ids=range(8),
)
def test_units_offsets_and_enumerations(payload, expected):
    assert values(payload) == expected


def test_an_average_is_dated_back_and_gives_way_to_a_reading_of_the_moment():
    average = {"TRANSCEIVER_PM|E": {"esnr_avg": "17.4"}}
    assert [reading.reach_s for reading in decoded(average)[1]] == [60]
    decoder, found = decoded(average | {"TRANSCEIVER_VDM_REAL_VALUE|E": {"esnr1": "17"}})
    assert [(reading.value, reading.reach_s) for reading in found] == [(17, 0)]
    assert decoder.dropped() == {
        "/TRANSCEIVER_PM/E/esnr_avg": "a better leaf gives this channel's snr"
    }


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ((PAYLOADS / "openroadm_pm.xml").read_text(), "reads none whose `granularity` is '24Hour'"),
        ({"tags": {}, "values": {"state/esnr/instant": 16}}, "without the name of a component"),
        (f"<a>{'<port><dwdm><frequency>1</frequency></dwdm></port>'}</a>", None),
        ({"state": {"port": [{"dwdm": {"coherent": RECEIVED}}]}}, "without the key `port-id`"),
        ("port[port-id=1]/received/current: 171", "too short to tell"),
        ("components/component[name=a]/port/state/esnr/instant: 9", "under `port`"),
        ({"channel": "a", "snr": "n/a"}, "'n/a' is no snr"),
        ({"channel": "a", "snr": 171}, "171 is not between 0 and 60"),
    ],
    ids=range(8),
)
def test_a_dropped_value_has_its_cause(payload, cause):
    causes = list(decoded(payload)[0].dropped().values())
    assert [cause in text for text in causes] == ([True] if cause else [])


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("eSNR", "16,4 dB", 16.4),
        ("snr_db", " 16.4dB", 16.4),
        ("Pre-FEC-BER", "1,2E-3", 0.0012),
        ("carrier_offset", "\N{MINUS SIGN}0.25 GHz", -250),
        ("frequency", "193,1 THz", 193_100_000),
        ("snr", "16.4 dBm", math.nan),
        ("snr", "16.4 MHz", math.nan),
        ("carrier_offset", "1,250", math.nan),
    ],
)
def test_a_number_as_a_person_types_it(key, typed, value):
    (reading,) = decoded({"Channel": "a", key: typed})[1]
    assert reading.value == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("update { timestamp: 1", "do not pair"),
        ("update { timestamp: noon }", "not valid protobuf text"),
        ("update {" * 100 + "}" * 100, "nested deeper"),
    ],
)
def test_bad_protobuf_text_says_why(text, reason):
    with pytest.raises(PayloadError, match=reason):
        decoded(text)


@pytest.mark.parametrize(
    ("advertised", "profiles"),
    [
        (["openconfig-terminal-device", "nokia-conf"], ["nokia-sros", "openconfig"]),
        (["http://openconfig.net/yang/terminal-device"], ["openconfig"]),
        (["http://xml.juniper.net/netconf/junos/1.0"], ["junos", "junos-native"]),
        (["arista-intf-augments", "ietf-interfaces"], ["arista"]),
        (["ietf-interfaces"], []),
    ],
)
def test_the_platform_is_told_from_its_modules(advertised, profiles):
    assert recognise(advertised) == profiles
