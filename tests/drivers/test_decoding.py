"""Payloads of every kind, from text to readings and alarms."""

import base64
import json
import math
import struct
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers import Alarm
from supertune_drivers._decoding import (
    Decoder,
    PayloadError,
    Reading,
    Update,
    parse_xml,
    vocabulary_of,
)
from supertune_drivers._decoding.formats.protobuf import notification_updates
from supertune_drivers._decoding.formats.text import text_messages
from supertune_drivers._decoding.limits import MAX_DEPTH, MAX_PAYLOAD_BYTES
from supertune_drivers._decoding.paths import DELETED, parse_path
from tests.drivers.gnmi_peer import ALARM, LOGICAL, OPTICAL, assignment, notification, proto_path

OTN = f"{LOGICAL}[index=8000]/otn/state"
STATE = OPTICAL.format("A") + "/state"


def short(found):
    return [(r.channel, r.metric, r.value, r.valid) for r in found if isinstance(r, Reading)]


def feed(decoder, leaves, stamp_s=1.0):
    return decoder.decode(Update(parse_path(p), v, stamp_s) for p, v in leaves.items())


def decode(payload, decoder=None):
    text = payload if isinstance(payload, str) else json.dumps(payload)
    updates = [update for message in text_messages(text) for update in message.updates]
    return (decoder or Decoder({8000: "A"})).decode(updates)


def elements(path):
    return {"elem": [{"name": n, **({"key": {"k": k}} if k else {})} for n, k in parse_path(path)]}


def proto_json(value, path="esnr/instant"):
    update = {"path": elements(path), "val": value}
    return {"update": {"timestamp": "17" + "0" * 17, "prefix": elements(OTN), "update": [update]}}


def b64(raw):
    return base64.b64encode(raw).decode()


NS = 17 * 10**17
TELEGRAF = {"name": "otn", "tags": {"index": "8000"}, "fields": {"esnr/instant": 16.6}}
STAMPED = {
    "line": f"otn,index=8000,source=h esnr/instant=16.6,esnr/min=3 {NS}",
    "line, by component": f"oc,component_name=A optical_channel/state/esnr/instant=16.6 {NS}",
    "line, flattened": f"> oc,name=A state_esnr_instant=16.6 {NS}",
    "line, path tag": f"x,index=8000,path=oc:{LOGICAL}/otn/state/esnr instant=16.6 {NS}",
    "line, leaf subscription": f"esnr,name=A instant=16.6 {NS // 10**6}",
    "telegraf": {**TELEGRAF, "timestamp": 1700000000},
    "telegraf batch": {"metrics": [{**TELEGRAF, "timestamp": 1700000000000}]},
    "gnmic event": [
        {
            "timestamp": NS,
            "tags": {"source": "h:57400", "channel_index": "8000"},
            "values": {f"{LOGICAL}/otn/state/esnr/instant": 16.6},
        }
    ],
    "gnmic json": {
        "prefix": f"openconfig:{LOGICAL[1:]}[index=8000]",
        "timestamp": NS,
        "updates": [{"Path": "otn/state/esnr/instant", "values": {"otn/state/esnr/instant": 16.6}}],
    },
    "gnmic get": [
        {
            "timestamp": NS,
            "updates": [{"Path": OTN, "values": {"x": {"esnr": {"instant": "16.6"}}}}],
        }
    ],
    "doubleVal": proto_json({"doubleVal": 16.6}),
    "float_val": proto_json({"float_val": 16.600000381}),
    "decimalVal": proto_json({"decimalVal": {"digits": "1660", "precision": 2}}),
    "bytesVal": proto_json({"bytesVal": b64(struct.pack(">f", 16.6))}),
    "jsonIetfVal": proto_json({"jsonIetfVal": b64(b'{"oc:instant": "16.6"}')}, "esnr"),
    "get response": {"notification": [proto_json({"stringVal": "16.6"})["update"]]},
    "ours": {"channel": "A", "snr": 16.6, "timestamp": "2023-11-14T22:13:20Z"},
}


@pytest.mark.parametrize("shape", STAMPED)
def test_every_shape_gives_the_same_reading(shape):
    assert decode(STAMPED[shape]) == [Reading("A", "snr", 16.6, True, 1.7e9)]


@pytest.mark.parametrize(
    "value",
    [
        {"double_val": 16.6},
        {"float_val": 16.6},
        {"decimal_val": {"digits": 166, "precision": 1}},
        {"string_val": "16.6"},
        {"ascii_val": "16.6"},
        {"bytes_val": struct.pack(">f", 16.6)},
        {"json_val": b"16.6"},
        {"json_ietf_val": b'"16.6"'},
    ],
)
def test_every_protobuf_encoding(value):
    message = notification({"oc-opt:esnr/instant": value}, prefix=OTN, stamp_ns=NS)
    found = Decoder({8000: "A"}).decode(notification_updates(message))
    assert found == [Reading("A", "snr", 16.6, True, 1.7e9)]


def test_protobuf_subtrees_empty_decimals_and_keepalives():
    tree = {"component": [{"name": "0/0:[x]=1", "oc:optical-channel": {"state": {"osnr": 30}}}]}
    leaves = {
        "/components": {"json_ietf_val": json.dumps(tree).encode()},
        f"{STATE}/esnr/instant": {"decimal_val": {"precision": 2}},
        f"{STATE}/frequency": {"uint_val": 193_100_000},
    }
    assert short(Decoder().decode(notification_updates(notification(leaves)))) == [
        ("0/0:[x]=1", "osnr", 30, True),
        ("A", "snr", 0, False),
        ("A", "frequency", 193_100_000, True),
    ]
    assert notification_updates(gnmi_pb2.Notification()) == []


@pytest.mark.parametrize("name", ["0/0-OpticalChannel0/0/0/8", "FPC0:PIC1:OCH1", "a b,c=d]é"])
def test_names_survive(name):
    line = name.replace(" ", r"\ ").replace(",", r"\,").replace("=", r"\=")
    keyed = name.replace("]", r"\]")
    tree = {"optical-channel": {"state": {"esnr": {"instant": 9}}}}
    for payload in (
        f"oc,name={line} state/esnr/instant=9i",
        {"updates": [{"Path": OPTICAL.format(keyed) + "/state/esnr/instant", "values": {"": 9}}]},
        {"components": {"component": {name: tree}}},
        f"<component><name>{name}<!-- x --></name><optical-channel><state><esnr>"
        "<instant>9</instant></esnr></state></optical-channel></component>]]>]]>",
    ):
        assert short(decode(payload)) == [(name, "snr", 9, True)]


@pytest.mark.parametrize(
    ("leaf", "raw"),
    [("esnr", 0.0), ("q-value", 0), ("pre-fec-ber", 0.0), ("pre-fec-ber", 0.5), ("pre-fec-ber", 1)],
)
def test_a_dead_link_is_invalid_and_keeps_its_value(leaf, raw):
    (reading,) = feed(Decoder(), {f"{STATE}/{leaf}/instant": raw})
    assert (reading.value, reading.valid) == (raw, False)


@pytest.mark.parametrize("raw", [-99, "-99.00", "NA", "nil", "-inf", "", None, True, 10**400])
def test_no_data_is_nan(raw):
    (reading,) = feed(Decoder(), {f"{STATE}/esnr/instant": raw})
    assert math.isnan(reading.value)
    assert not reading.valid


def test_a_carrier_offset_may_be_zero_or_minus_99():
    for mhz in (0, -99):
        found = feed(Decoder(), {f"{STATE}/carrier-frequency-offset/instant": mhz})
        assert short(found) == [("A", "carrier_offset", mhz, True)]


def test_ber_zero_is_clean_only_beside_a_good_snr():
    decoder, ber = Decoder({8000: "A"}), {f"{OTN}/pre-fec-ber/instant": 0.0}
    assert feed(decoder, ber | {f"{STATE}/esnr/instant": 22})[0].valid
    assert feed(decoder, ber)[0].valid
    assert not feed(decoder, ber | {f"{STATE}/esnr/instant": 0})[0].valid


def test_instant_beats_avg_which_reaches_back():
    decoder, average = Decoder(), {f"{STATE}/esnr/avg": 15}
    assert feed(decoder, average)[0].reach_s == math.inf
    assert feed(decoder, average | {f"{STATE}/esnr/interval": 30e9})[0].reach_s == 60
    assert short(feed(decoder, average | {f"{STATE}/esnr/instant": 16})) == [("A", "snr", 16, True)]
    assert feed(decoder, average) == []


def test_values_wait_for_a_chain_of_assignments():
    decoder, value = Decoder(), {f"{LOGICAL}[index=1]/ethernet/state/esnr/instant": 16}
    assert feed(decoder, value) == feed(decoder, assignment(1, 8000)) == []
    assert short(decoder.unassigned()) == [("1", "snr", 16, True)]
    assert feed(decoder, assignment(8000, "A"), 5) == [Reading("A", "snr", 16, True, 1.0)]
    assert feed(decoder, assignment(8000, "B") | value)[0].channel == "B"
    assert feed(decoder, {f"{LOGICAL}[index=8000]": DELETED} | value) == []


def test_a_value_without_a_time_is_not_fresh_after_waiting():
    decoder = Decoder()
    feed(decoder, {f"{OTN}/esnr/instant": 16}, None)
    assert feed(decoder, assignment(8000, "A"), None)[0].reach_s == math.inf


def test_loops_and_split_signals_have_no_channel():
    value = {f"{OTN}/esnr/instant": 16}
    assert feed(Decoder(), assignment(8000, 1) | assignment(1, 8000) | value) == []
    assert feed(Decoder(), assignment(8000, "A") | assignment(8000, "B", 2) | value) == []


def test_the_line_side_beats_the_client_side_even_when_dark():
    decoder = Decoder()
    client = {f"{LOGICAL}[index=1]/ethernet/state/pre-fec-ber/instant": 1e-12}
    line = {f"{OTN}/pre-fec-ber/instant": 0.5}
    found = feed(decoder, client | line | assignment(1, 8000) | assignment(8000, "A"))
    assert short(found) == [("A", "ber", 0.5, False)]
    assert feed(decoder, assignment(2, "B")) == feed(decoder, client) == []


def test_a_placeholder_gives_way_but_a_link_that_dies_does_not():
    decoder = Decoder({8000: "A"})
    for optical, expected in ((0, 15), (16, 16), (0, 0)):
        found = feed(decoder, {f"{STATE}/esnr/instant": optical, f"{OTN}/esnr/instant": 15})
        assert [reading.value for reading in found] == [expected]


def test_other_leaves_of_the_same_name_are_left_alone():
    component = "/components/component[name=A]"
    leaves = {
        f"{component}/port/state/pre-fec-ber/instant": 1e-3,
        f"{component}/transceiver/physical-channels/channel[index=8000]/state/esnr/instant": 9,
        f"{component}/fan/state/frequency": 50,
        f"{STATE}/post-fec-ber/instant": 1e-3,
    }
    assert feed(Decoder({8000: "A"}), leaves) == []


def test_inventory_has_the_configured_frequency_and_media_channels():
    decoder, media = Decoder(), "/wavelength-router/media-channels/channel[index=3]/state"
    leaves = {
        f"{STATE}/frequency": 193_000_000,
        OPTICAL.format("A") + "/config/frequency": "193100000",
        OPTICAL.format("B") + "/config/frequency": 0,
        f"{media}/lower-frequency": "193000000",
        f"{media}/upper-frequency": "193200000",
    }
    feed(decoder, leaves)
    assert decoder.inventory().frequencies_mhz == {"A": 193_100_000, "B": None}
    assert decoder.inventory().media_channels_mhz == {"3": (193_000_000, 193_200_000)}


RAISED = {
    f"{ALARM}[id=7]/state/resource": "A",
    f"{ALARM}[id=7]/state/severity": "openconfig-alarm-types:MAJOR",
    f"{ALARM}[id=7]/state/type-id": "oc:LOS",
    f"{ALARM}[id=7]/state/text": "no light: port 1",
}


@pytest.mark.parametrize(
    "clear",
    [
        {f"{ALARM}[id=7]": DELETED},
        {"/system/alarms": DELETED},
        {"/": DELETED},
        {f"{ALARM}[id=7]/state/severity": "CLEARED"},
    ],
)
def test_an_alarm_is_raised_once_and_cleared(clear):
    decoder = Decoder()
    assert feed(decoder, RAISED) == [Alarm("7", "A", "MAJOR", "LOS", "no light: port 1")]
    assert feed(decoder, RAISED) == feed(decoder, {f"{ALARM}[id=7]": DELETED} | RAISED) == []
    assert [(a.id, a.resource, a.active) for a in feed(decoder, clear)] == [("7", "A", False)]
    assert feed(decoder, RAISED)[0].active


def test_an_alarm_that_a_full_list_lacks_is_cleared():
    decoder = Decoder()
    feed(decoder, RAISED)
    decoder.reconnected()
    assert feed(decoder, RAISED)[0].active
    assert decoder.sweep_alarms() == []
    assert [alarm.active for alarm in decoder.sweep_alarms()] == [False]


def test_the_last_value_of_a_repeated_path_holds():
    message = notification({f"{STATE}/esnr/instant": 9})
    message.MergeFrom(notification({f"{STATE}/esnr/instant": 16}))
    assert short(Decoder().decode(notification_updates(message))) == [("A", "snr", 16, True)]


def test_an_atomic_notification_replaces_its_branch():
    decoder = Decoder()
    feed(decoder, RAISED)
    message = gnmi_pb2.Notification(prefix=proto_path("/system/alarms"), atomic=True)
    assert [alarm.active for alarm in decoder.decode(notification_updates(message))] == [False]


def test_alarms_from_collectors():
    decoder = Decoder()
    (alarm,) = decode('alarms,id=7 state/resource="A",state/text="a \\"b\\", c"', decoder)
    assert alarm == Alarm("7", "A", text='a "b", c')
    (alarm,) = decode({"tags": {"alarm_id": "7"}, "deletes": [ALARM]}, decoder)
    assert not alarm.active


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ('<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>', "DOCTYPE"),
        ("<a><b></a>", "not well-formed"),
        ("<a>" * (MAX_DEPTH + 1) + "</a>" * (MAX_DEPTH + 1), "nested deeper"),
        ('{"a":' * 100 + "1" + "}" * 100, "nested deeper"),
        ("[" * 100_000, "nested deeper"),
        ('{"a": 1', "not valid JSON"),
        ("a b=1\nhello there", "line 2"),
        ('{"channel": "A", "snr": 1, "version": 2}', "version 1"),
        ('{"channel": "A", "snr": 1, "timestamp": "noon"}', "timestamp"),
    ],
    ids=lambda text: text[:16],
)
def test_a_bad_payload_says_why(payload, reason):
    with pytest.raises(PayloadError, match=reason):
        decode(payload)


def test_an_oversized_payload_is_refused_unread():
    for parse in (parse_xml, text_messages):
        with pytest.raises(PayloadError, match="32 MiB"):
            parse(" " * (MAX_PAYLOAD_BYTES + 1))


KEYS = """update updates delete deletes prefix path elem element key val values fields tags
timestamp metrics notification component channel index alarm state snr jsonVal decimalVal bytesVal
floatVal digits precision active source"""
WORDS = st.sampled_from([*sorted(vocabulary_of().leaves), *KEYS.split(), f"{STATE}/esnr/instant"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=12,
)


def graft(node, data):
    """The payload with one of its nodes replaced by anything."""
    if not node or not isinstance(node, dict | list) or data.draw(st.integers(0, 4)) == 0:
        return data.draw(JSON)
    copy = node.copy()
    key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    copy[key] = graft(node[key], data)
    return copy


@settings(max_examples=300)
@given(st.sampled_from(list(STAMPED.values())), st.data())
def test_a_damaged_payload_is_refused_or_gives_sound_readings(payload, data):
    if isinstance(payload, str):
        cut = data.draw(st.integers(0, len(payload)))
        payload = payload[:cut] + data.draw(st.text(' ,="\\[]/\n9e', max_size=4)) + payload[cut:]
    else:
        payload = graft(payload, data)
    with suppress(PayloadError):
        for channel, _, value, valid in short(decode(payload)):
            assert isinstance(channel, str)
            assert math.isfinite(value) or not valid


CHAIN = assignment(1, 8000) | assignment(8000, "A") | assignment(2, "B")
CHAIN |= {f"{LOGICAL}[index={n}]/otn/state/esnr/instant": 10 + n for n in (1, 2)}


@given(st.permutations(list(CHAIN.items())))
def test_the_order_of_notifications_does_not_matter(leaves):
    decoder = Decoder()
    found = [reading for path, value in leaves for reading in feed(decoder, {path: value})]
    assert sorted(short(found)) == [("A", "snr", 11, True), ("B", "snr", 12, True)]
