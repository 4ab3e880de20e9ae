"""Habits of servers that neither the lab nor netconfd has."""

import asyncio
import itertools
import re

import pytest

from supertune_drivers import OutcomeUnknownError, PermanentError, RetryableError, Write
from supertune_drivers._netconf import keeper
from supertune_drivers._netconf.candidate import difference
from tests.drivers.netconf.scripted import (
    BASE,
    HANG_UP,
    MOVED,
    START,
    components,
    data,
    refusal,
    until,
)

NOTIFICATION = '<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"/>'
ALARM = (
    '<system xmlns="http://openconfig.net/yang/system"><alarms><alarm><id>{}</id>'
    "<state><text>LOS</text></state></alarm></alarms>{}</system>"
)


def hello(version):
    uris = (f"base:{version}", "capability:candidate:1.0")
    offered = "".join(f"<capability>urn:ietf:params:netconf:{uri}</capability>" for uri in uris)
    return (
        f'<hello xmlns="{BASE}"><capabilities>{offered}</capabilities>'
        "<session-id>7</session-id></hello>]]>]]>"
    )


def live(frequencies_mhz, count, extra=""):
    state = f"<state><esnr><instant>15.{count}</instant></esnr></state>"
    return components(frequencies_mhz, state) + ALARM.format(count, extra)


@pytest.mark.parametrize("stores", [["running"], ["running", "candidate"]], ids=" and ".join)
async def test_live_state_in_a_configuration_is_nobodys_change(server, stores):
    counts = itertools.count()
    for store in stores:
        server.script[f"get-config {store}"] = lambda _, store=store: (
            f"<data>{live(server.mhz(store), next(counts))}</data>"
        )
    device = server.open()
    await device.write_frequencies(Write(MOVED, START, undo_after_s=60))
    await device.confirm(MOVED)
    await device.close()
    assert server.mhz() == MOVED


@pytest.mark.parametrize(
    ("candidate", "where"),
    [
        (live(MOVED, 2), "/components/component/optical-channel/config/frequency"),
        (live({"a": START["a"]}, 2), "/components/component"),
        (live(START, 2, "<config><hostname>x</hostname></config>"), "/system"),
        (live(START, 2, '<knob xmlns="urn:example">on</knob>'), "/system"),
        (live(START, 2) + '<state xmlns="urn:example"><admin>up</admin></state>', "/state"),
    ],
    ids=["changed", "deleted", "added", "augmented", "another model's state"],
)
def test_live_state_hides_no_change(candidate, where):
    assert difference(data(live(START, 1)), data(candidate)) == where


def test_an_identity_is_compared_by_its_namespace_not_its_prefix():
    def typed(prefix, namespace):
        return data(f'<type xmlns="urn:example" xmlns:{prefix}="{namespace}">{prefix}:OCH</type>')

    assert difference(typed("ns0", "urn:a"), typed("ns1", "urn:a")) is None
    assert difference(typed("ns0", "urn:a"), typed("ns0", "urn:b")) == "/type"


@pytest.mark.parametrize("declaration", ["", '<?xml version="1.0" encoding="UTF-8"?>\n'])
async def test_a_banner_before_the_hello_is_skipped(server, declaration):
    server.hello = f"Welcome & hello, ask <noc@example.net>\r\n{declaration}{hello('1.0')}"
    assert await server.open().read_frequencies(START) == START


async def test_a_chunked_notification_may_follow_the_hello_at_once(server):
    server.capabilities = ["base:1.1"]
    server.hello = f"{hello('1.1')}\n#{len(NOTIFICATION)}\n{NOTIFICATION}\n##\n"
    assert await server.open().read_frequencies(START) == START


async def test_notifications_are_skipped(server):
    server.hello = hello("1.0") + f"{NOTIFICATION}]]>]]>" * 3
    assert await server.open().read_frequencies(START) == START
    assert len(server.connections) == 1


async def test_one_lock_for_both_datastores_need_not_name_its_holder(server):
    def lock_candidate(_):
        return None if "unlock running" in server.steps else refusal("in-use")

    server.script["lock candidate"] = lock_candidate
    await server.open().write_frequencies(Write(MOVED, START))
    assert server.steps[-2:] == ["commit", "unlock candidate"]


@pytest.mark.parametrize(
    ("tag", "kind"), [("in-use", RetryableError), ("operation-not-supported", PermanentError)]
)
async def test_a_candidate_that_cannot_be_locked_is_not_edited(server, tag, kind):
    server.script["lock candidate"] = lambda _: refusal(tag)
    with pytest.raises(kind, match="lock its candidate"):
        await server.open().write_frequencies(Write(MOVED, START))
    assert server.changes() == []


async def test_a_session_is_not_idle_while_its_commit_waits(server, monkeypatch):
    monkeypatch.setattr(keeper, "_KEEP_BUSY_S", 0.02)
    device = server.open()
    await device.write_frequencies(Write(MOVED, START, undo_after_s=60))
    sent = len(server.steps)
    await until(lambda: len(server.steps) >= sent + 3)
    assert set(server.steps[sent:]) == {"get-config running"}
    await device.confirm(MOVED)
    await device.close()
    assert (server.mhz(), len(server.connections)) == (MOVED, 1)


async def test_a_session_lost_while_it_is_kept_busy_is_reported(server, monkeypatch):
    monkeypatch.setattr(keeper, "_KEEP_BUSY_S", 0.02)
    device = server.open()
    await device.write_frequencies(Write(MOVED, START, undo_after_s=60))
    server.once("get-config running", HANG_UP)
    await until(lambda: server.mhz() == START)
    with pytest.raises(OutcomeUnknownError, match="not kept"):
        await device.confirm(MOVED)


async def test_a_framing_error_closes_an_idle_session_at_once(server):
    server.capabilities.append("base:1.1")
    await server.open().write_frequencies(Write(MOVED, undo_after_s=600))
    server.processes[0].stdout.write(b"\n#zero\n")
    # Well before the driver's next look at a commit that waits.
    async with asyncio.timeout(8):
        await until(lambda: server.mhz() == START)


async def test_chatter_on_stderr_does_not_use_up_the_channel(server):
    device = server.open(timeout_s=5)
    for _ in range(6):
        assert await device.read_frequencies(START) == START
        server.processes[0].stderr.write(b"." * 500_000)
    assert len(server.connections) == 1


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (f'<rpc-reply xmlns="{BASE}">{refusal("too-big")}</rpc-reply>', "too-big: No"),
        ('<rpc-reply message-id="1"><ok/></rpc-reply>', "fits no request"),
    ],
)
async def test_a_reply_that_fits_no_request_is_explained(server, reply, words):
    server.once("get-config running", reply.encode())
    with pytest.raises(RetryableError, match=words):
        await server.open(timeout_s=5).read_frequencies(START)


@pytest.mark.parametrize(
    "place",
    ["<error-path>/a/b</error-path>", "<error-info><bad-element>b</bad-element></error-info>"],
)
async def test_a_refusal_names_the_place_that_the_device_gives(server, place):
    error = refusal("bad-element").replace("<error-info></error-info>", place)
    server.once("edit-config candidate", error)
    with pytest.raises(PermanentError, match=r"bad-element at (/a/)?b: No"):
        await server.open().write_frequencies(Write(MOVED))


@pytest.mark.parametrize("xmlns", ["", ' xmlns=""', ' xmlns="urn:wrong"'])
def test_live_state_in_a_wrong_namespace_is_nobodys_change(xmlns):
    def shown(frequencies_mhz, count):
        xml = components(frequencies_mhz, f"<state><esnr>{count}</esnr></state>")
        return data(re.sub(' xmlns="[^"]*"', xmlns, xml))

    assert difference(shown(START, 1), shown(START, 2)) is None
    assert difference(shown(START, 1), shown(MOVED, 2)).endswith("/frequency")


async def test_a_module_that_is_only_imported_tells_no_platform(server):
    listed = "".join(
        f"<module><name>{name}</name><conformance-type>{kind}</conformance-type></module>"
        for name, kind in [("goldstone-transponder", "import"), ("nokia-conf", "implement")]
    )
    server.capabilities.append("capability:yang-library:1.0?revision=2016-06-21")
    server.script["get"] = lambda _: f"<data><modules-state>{listed}</modules-state></data>"
    assert await server.open().platforms() == ["nokia-sros"]
