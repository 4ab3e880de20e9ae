"""Native models as collectors rewrite them, and data that only looks like them."""

import json

import pytest

from supertune_drivers._decoding import Decoder, vocabulary_of
from supertune_drivers._decoding.formats.published import published_messages
from supertune_drivers._mqtt.topics import TopicPattern
from supertune_drivers._profiles import shipped_profile
from supertune_drivers._profiles.patterns import show
from tests.drivers.test_platforms import decoded, ocnos, on, values, xr

OPTICS = "Cisco-IOS-XR-controller-optics-oper:optics-oper/optics-ports/optics-port/optics-info"
PORT = "Optics0/0/0/1"
ROW = {"keys": [{"name": PORT}], "content": {"snr": "17.10", "ext-param-val": {"snr": 45}}}
KEY_VALUE = [
    {"name": "keys", "fields": [{"name": "name", "string_value": PORT}]},
    {"name": "content", "fields": [{"name": "snr", "string_value": "17.10"}]},
]
PM = (
    "current-pm-list/current-pm-entry[pm-resource-type=interface][pm-resource-type-extension=]"
    "[pm-resource-instance=/d:org-openroadm-device/d:interface[d:name='X-1']]"
    "/current-pm[type=preFECbitErrorRate][extension=][location={}][direction=rx]"
    "/measurement[granularity=15min]"
)
NEAR = PM.format("nearEnd")
LANE = [{"lane-index": [{"data": "0"}], "lane-electrical-snr": [{"data": "17.1 dB"}]}]
JUNOS = {
    "name": [{"data": "et-0/0/1"}],
    "optics-diagnostics": [{"optics-diagnostics-lane-values": LANE}],
}
GOLDSTONE = "modules/module[name=piu1]/network-interface[name=0]/state"
READ = {
    "a router's own JSON": ({"encoding_path": OPTICS, "data_json": [ROW]}, on(PORT, snr=17.1)),
    "Pipeline": ({"Telemetry": {"encoding_path": OPTICS}, "Rows": [ROW]}, on(PORT, snr=17.1)),
    "key-value": (
        {"encoding_path": OPTICS, "data_gpbkv": [{"fields": KEY_VALUE}]},
        on(PORT, snr=17.1),
    ),
    "the measurement is the path": (
        f'{OPTICS},name={PORT} snr="17.1",lane_data/osnr=31\n'
        f"{OPTICS}/ext-param-val,name={PORT} snr=45",
        on(PORT, snr=17.1),
    ),
    "the measurement is the container": ("quality,port_id=1 current=95", on("1", q=9.5)),
    "a tag named as its list": (f"x,optics_port={PORT} optics_info/snr=17", on(PORT, snr=17)),
    "two lists with one key": (
        "x,name=piu1,/modules/module/network-interface/name=0 state/current_snr=17\n"
        "x,name=piu1,/modules/module/host-interface/name=0 state/current_snr=23",
        on("piu1/0", snr=17),
    ),
    "Telegraf's numbered lists": (
        'x,path=/state port/0/port_id="1",'
        "port/0/dwdm/coherent/statistics/received/quality/current=95",
        on("1", q=9.5),
    ),
    "Telegraf's joined lists": (
        'x components_component_0_name="A",'
        "components_component_0_optical_channel_config_frequency=193100000,"
        "components_component_0_optical_channel_state_center_frequency=194000000",
        on("A", frequency=193_100_000),
    ),
    "an average that is not SONiC's": ("x,name=A esnr_avg=16", on("A", snr=16)),
    "a path in a key": (f"{NEAR}/pmParameterValue: 0.001", on("X-1", ber=0.001)),
    "a key in quotes": (
        "/components/component[name='A']/optical-channel/state/esnr/instant: 16",
        on("A", snr=16),
    ),
    "base64 on a flat line": (f"{GOLDSTONE}/current-pre-fec-ber: OoMSbw==", on("piu1/0", ber=1e-3)),
    "Junos's JSON": (
        {"interface-information": [{"physical-interface": [JUNOS]}]},
        on("et-0/0/1", snr=17.1),
    ),
    "a reply without its root": (
        "<rpc-reply><data><port><port-id>1</port-id><dwdm><frequency>193100000</frequency></dwdm>"
        "</port></data></rpc-reply>",
        on("1", frequency=193_100_000),
    ),
    "an older XR": (xr("100Mhz-grid", "frequency", 1931000), on(PORT, frequency=193_100_000)),
    "a whole Redis dump": (
        {
            "INTERFACE_TABLE|Ethernet0|10.0.0.0/31": {"state": "ok"},
            "TRANSCEIVER_VDM_HALARM_THRESHOLD|Ethernet0": {"esnr1": "40"},
            "TRANSCEIVER_DOM_SENSOR|Ethernet0": {"esnr": "17"},
        },
        on("Ethernet0", snr=17),
    ),
    "a table as a list": (
        "x,name=Ethernet0,path=/sonic-port/PORT/PORT_LIST laser_freq=193100",
        on("Ethernet0", frequency=193_100_000),
    ),
    "a joined row": (
        "x,path=/TRANSCEIVER_PM Ethernet0_cfo_avg=7",
        on("Ethernet0", carrier_offset=7),
    ),
    "a bin in progress": (
        f"{NEAR}/pmParameterValue: 0.001\n{NEAR}/validity: partial",
        on("X-1", ber=0.001),
    ),
}


@pytest.mark.parametrize("name", READ)
def test_the_value_is_read_and_nothing_else(name):
    payload, expected = READ[name]
    assert values(payload) == expected


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (f"{NEAR}/pmParameterValue: 0.001\n{NEAR}/validity: suspect", "`validity` is suspect"),
        (f"{PM.format('farEnd')}/pmParameterValue: 0.001", "`location` is 'farEnd'"),
        ({"optics-info": {"snr": "17"}}, "starts below `optics-port`"),
        ({"esnr_media_input1": "17"}, "starts below the row"),
        ("x,port_id=1 current=95", "too short to tell"),
        ("x optics_info/snr=17", "without the key `name` of `optics-port`"),
        (xr("50g-hz-grid", "frequency", 19310), "only where `grid-type` is 100mhz-grid"),
        (ocnos("<grid>33</grid><channel>1</channel>"), "cannot read `grid` '33'"),
    ],
    ids=range(8),
)
def test_what_is_not_read_has_its_true_cause(payload, cause):
    decoder, found = decoded(payload)
    assert any(cause in text for text in decoder.dropped().values())
    assert not [reading for reading in found if reading.valid and reading.channel != "4"]


def test_a_flag_is_asked_for_with_its_value():
    asked = [show(steps) for steps in shipped_profile("openroadm-och").quality_paths("X-1")]
    assert any(path.endswith("[granularity=15min]/validity") for path in asked)


@pytest.mark.parametrize(
    ("profile", "channel", "below", "payload", "value"),
    [
        ("cisco-xr", PORT, "CoherentDSP0/0/0/1/qfactor", '"9.5"', 9.5),
        ("nokia-srl", "ethernet-1/1", "ethernet-1/1/received/quality/current", "9.5", 9.5),
        ("goldstone", "piu1/0", "piu1/0/state/current_pre_fec_ber", "OoMSbw==", 0.001),
        ("sonic", "Ethernet0", "Ethernet0/esnr", "17", 17),
        ("nokia-sros", "1/1/c1", "1/1/c1", json.dumps({"quality": {"current": 95}}), 9.5),
        ("openconfig", "A", "A", json.dumps({"esnr": {"instant": 16}}), 16),
        ("openconfig", "A", "A/snr", "16", 16),
    ],
)
def test_a_topic_names_the_channel(profile, channel, below, payload, value):
    model = shipped_profile(profile)
    decoder = Decoder(vocabulary=vocabulary_of(model))
    tags, field = TopicPattern("t/{channel}/#", model.names(channel)).match(f"t/{below}")
    (message,) = published_messages(payload, tags, field, decoder.vocabulary)
    assert [(r.channel, r.value) for r in decoder.decode(message.updates)] == [(channel, value)]
