import itertools
from contextlib import aclosing

import pytest

from supertune_drivers import Alarm, Metric, PermanentError, RetryableError, Sample
from supertune_drivers._netconf import DRIVER, polling
from supertune_drivers._netconf.subtrees import filter_of
from supertune_drivers._netconf.transport import wire
from supertune_drivers._profiles.patterns import bind, parse_steps
from tests.drivers.netconf.scripted import HANG_UP, START, components, refusal

ALARM = (
    '<system xmlns="http://openconfig.net/yang/system"><alarms><alarm><id>1</id>'
    "<state><resource>a</resource><text>LOS</text></state></alarm></alarms></system>"
)
ROUTER = (
    '<wavelength-router xmlns="http://openconfig.net/yang/wavelength-router"><media-channels>'
    "<channel><index>1</index><config><name>mc</name><lower-frequency>193031250</lower-frequency>"
    "<upper-frequency>193168750</upper-frequency></config></channel></media-channels>"
    "</wavelength-router>"
)


def state(snr_db, extra=""):
    reading = f"<state><esnr><instant>{snr_db}</instant></esnr></state>"
    return f"<data>{components(START, reading)}{extra}</data>"


def answers(server, *replies):
    rest = (state(20 + count / 100) for count in itertools.count())
    queue = itertools.chain(replies, rest)
    server.script["get"] = lambda _: next(queue)


async def take(device, count, kind=Sample):
    taken = []
    async with aclosing(device.stream(["a"])) as stream:
        async for item in stream:
            if isinstance(item, kind) and (kind is Alarm or item.metric is Metric.SNR):
                taken.append(item)
            if len(taken) == count:
                break
    return taken


@pytest.fixture
def device(server):
    return server.open(sample_interval_s=0.005)


async def test_a_dead_link_is_invalid(server, device):
    answers(server, state(15.5), state(0.0))
    assert [(s.value, s.valid) for s in await take(device, 2)] == [(15.5, True), (0.0, False)]


async def test_an_alarm_is_raised_once_and_cleared_when_it_is_gone(server, device):
    answers(server, state(15, ALARM), state(16, ALARM))
    assert [(a.text, a.active) for a in await take(device, 2, Alarm)] == [
        ("LOS", True),
        ("LOS", False),
    ]


async def test_a_model_that_the_device_lacks_does_not_stop_the_rest(server, device):
    def get(request):
        return refusal("unknown-namespace") if request.find(".//{*}alarms") is not None else None

    server.load(components(START, "<state><esnr><instant>15.5</instant></esnr></state>"))
    server.script["get"] = get
    assert [sample.value for sample in await take(device, 1)] == [15.5]


async def test_a_device_without_openconfig_cannot_be_polled(server, device):
    server.script["get"] = lambda _: refusal("unknown-namespace")
    with pytest.raises(PermanentError, match="check that `profile` is its model"):
        await take(device, 1)


async def test_bad_replies_are_dropped_and_counted_and_the_session_goes_on(
    server, device, monkeypatch
):
    monkeypatch.setattr(wire, "MAX_PAYLOAD_BYTES", 50_000)
    bad = [
        "<data><unclosed></data>",
        state(1, "<a>" * 100 + "</a>" * 100),
        state(2, "<pad/>" * 10_000),
        b'<!DOCTYPE r [<!ENTITY e "3">]><rpc-reply>&e;</rpc-reply>',
    ]
    answers(server, *bad)
    assert [sample.value for sample in await take(device, 1)] == [20]
    assert device.dropped_payloads == len(bad)
    assert len(server.connections) == 1


async def test_a_device_that_stays_away_ends_the_stream(server, device):
    answers(server, state(15), HANG_UP, HANG_UP)
    with pytest.raises(RetryableError):
        await take(device, 2)
    assert [sample.value for sample in await take(device, 1)] == [20]


async def test_the_inventory_lists_lasers_and_media_channels_and_writes_nothing(server, device):
    server.load(components(START | {"spare": 0}) + ROUTER)
    inventory = await device.inventory()
    assert inventory.frequencies_mhz == START | {"spare": None}
    assert inventory.media_channels_mhz == {"mc": (193_031_250, 193_168_750)}
    assert server.steps == ["get-config running", "get"]


@pytest.mark.parametrize("tag", ["unknown-namespace", "operation-failed", "invalid-value"])
async def test_a_model_that_adds_to_the_channels_is_done_without_and_tried_again(
    server, device, tag, monkeypatch
):
    def get(request):
        if request.find(".//{*}components") is None:
            return "<data/>"
        if request.find(".//{*}transceiver") is None:
            return state(next(readings))
        refused.append(request)
        return refusal(tag)

    readings, refused = itertools.count(10), []
    monkeypatch.setattr(polling, "_POLLS_WITHOUT", 2)
    server.script["get"] = get
    assert len(await take(device, 6)) == 6
    assert len(refused) > 2


def test_a_filter_for_whole_entries_selects_none_of_their_leaves():
    steps = parse_steps("/openconfig-system:system/alarms/alarm[id=*]")
    profile = DRIVER.settings(driver="netconf", host="west").model
    (alarm,) = filter_of(profile, [bind(steps, {})]).iter("{*}alarm")
    assert len(alarm) == 0
