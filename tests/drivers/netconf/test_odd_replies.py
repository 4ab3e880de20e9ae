"""Servers whose XML is not what the RFCs ask for."""

import pytest
from lxml import etree
from structlog.testing import capture_logs

from supertune_drivers import PermanentError, RetryableError, Write
from supertune_drivers._decoding import PayloadError
from supertune_drivers._netconf.transport.ncclient_adapter import Vendor
from supertune_drivers._netconf.transport.replies import Refusal, outcome, read_message
from tests.drivers.netconf.scripted import BASE, MOVED, START, components, refusal

STEPS = ("get-config running", "get-config candidate", "lock running", "lock candidate", "commit")
HELLO = (
    "<hello{}><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability>"
    "<capability>urn:ietf:params:netconf:capability:candidate:1.0</capability></capabilities>"
    "<session-id>7</session-id></hello>]]>]]>"
)
ENVELOPES = {
    "none": '<rpc-reply message-id="{id}">{body}</rpc-reply>',
    "wrong": '<rpc-reply xmlns="urn:example" message-id="{id}">{body}</rpc-reply>',
    "root alone": f'<a:rpc-reply xmlns:a="{BASE}" a:message-id="{{id}}">{{body}}</a:rpc-reply>',
    "undeclared": '<nc:rpc-reply message-id="{id}">{body}</nc:rpc-reply>',
}


def answer_with(server, step, envelope, body=None, change=lambda raw: raw):
    def answer(request):
        content = (body or server.obey(step, request)).replace(f' xmlns="{BASE}"', "")
        message_id = request.getparent().get("message-id")
        return change(envelope.format(id=message_id, body=content).encode())

    server.script[step] = answer


def habits(logs):
    return [line["habit"] for line in logs if "habit" in line]


async def test_nothing_is_sent_with_a_prefix(server):
    device = server.open()
    await device.write_frequencies(Write(MOVED, START, undo_after_s=60))
    await device.confirm(MOVED)
    messages = [etree.fromstring(raw.removesuffix(b"]]>]]>")) for raw in server.received]
    assert {message.tag for message in messages} == {f"{{{BASE}}}hello", f"{{{BASE}}}rpc"}
    assert {element.prefix for message in messages for element in message.iter()} == {None}


@pytest.mark.parametrize("kind", ENVELOPES)
async def test_replies_in_another_namespace_are_read_and_logged_once(server, kind):
    server.hello = HELLO.format(' xmlns="urn:example"' * (kind == "wrong"))
    for step in STEPS:
        answer_with(server, step, ENVELOPES[kind])
    with capture_logs() as logs:
        await server.open().write_frequencies(Write(MOVED, START))
    assert (server.mhz(), len(server.connections)) == (MOVED, 1)
    assert sum("outside the NETCONF namespace" in habit for habit in habits(logs)) == 1


@pytest.mark.parametrize("kind", ["none", "wrong"])
async def test_so_are_their_errors(server, kind):
    device = server.open()
    answer_with(
        server, "edit-config candidate", ENVELOPES[kind], refusal("invalid-value") + "<ok/>"
    )
    with pytest.raises(PermanentError, match="invalid-value: No"):
        await device.write_frequencies(Write(MOVED, START))
    held = refusal("lock-denied", "<session-id>9</session-id>")
    answer_with(server, "lock running", ENVELOPES[kind], held)
    with pytest.raises(RetryableError, match="session 9"):
        await device.write_frequencies(Write(MOVED, START))
    assert server.mhz() == START


def read(text, vendor=None):
    return read_message(text.encode(), lambda _: None, Vendor(vendor).repair, first=False)


def test_a_models_own_rpc_error_is_data():
    reply = f'<rpc-reply xmlns="{BASE}"><data><rpc-error xmlns="urn:x">3</rpc-error></data>'
    assert not isinstance(outcome(read(f"{reply}</rpc-reply>")), Refusal)


async def test_odd_characters_in_a_description_spoil_nothing(server):
    odd = b"\x00\x1b[0m &#7; &#x1F; &#xD800; &#99999999; \xef\xbf\xbf \xff R&D"
    server.load(components(START) + '<note xmlns="urn:example">ODD</note>')
    envelope = f'<rpc-reply xmlns="{BASE}" message-id="{{id}}">{{body}}</rpc-reply>\0'
    for step in STEPS:
        answer_with(server, step, envelope, change=lambda raw: raw.replace(b"ODD", odd))
    with capture_logs() as logs:
        await server.open().write_frequencies(Write(MOVED, START))
    assert (server.mhz(), len(server.connections)) == (MOVED, 1)
    assert len(habits(logs)) == 2


def test_a_repair_changes_only_what_xml_cannot_hold():
    assert read("<a>\x01&#2;&#10;&#xe9;&lt;&amp; R&D</a>").text == "␁␂\né<& R&D"


@pytest.mark.parametrize("text", ["<a>\x01<b></a>", '<!DOCTYPE a [<!ENTITY e "x">]><a>\x01&e;</a>'])
def test_a_repair_lets_nothing_else_through(text):
    with pytest.raises(PayloadError):
        read(text)


def test_a_vendors_handler_repairs_what_its_devices_are_known_for():
    unclosed = "<rpc-reply><routing-engine><name>re0</name><ok/></rpc-reply>"
    assert not isinstance(outcome(read(unclosed, "junos")), Refusal)
    with pytest.raises(PayloadError):
        read(unclosed)


@pytest.mark.parametrize(
    "text",
    [
        "<rpc-reply><nc:data><nc:a>1</nc:a></nc:data></rpc-reply>",
        '<rpc-reply><data><a junos:changed="5" xml:lang="en">1</a></data></rpc-reply>',
        '<rpc-reply><data><a xmlns="ODM://flash:/my model">1</a></data></rpc-reply>',
        "<rpc-reply><data><b>ntp <*>, loss <3 dB</b><a>1</a></data></rpc-reply>",
        '%LINK-3: up\n<?xml version="1.0"?><rpc-reply><data><a>1</a></data></rpc-reply>\nbye',
        '<rpc-reply><data><?xml version="1.0"?><a>1</a></data></rpc-reply>',
        'up\n<nc:rpc-reply><data><b x:y="">\x08<</b><a xmlns="a b">1</a></data></nc:rpc-reply>',
    ],
    ids=["prefix", "attribute", "no URI", "bare <", "console", "declaration", "all at once"],
)
def test_other_flaws_of_a_reply_are_repaired(text):
    assert outcome(read(text)).findtext("{*}a") == "1"


def test_an_errors_tag_may_have_a_prefix():
    assert outcome(read(f"<rpc-reply>{refusal('nc:in-use')}</rpc-reply>")).is_busy


@pytest.mark.parametrize(
    "stray", [b"\n", b'<?xml version="1.0"?>\n<notification><a></notification>']
)
async def test_a_message_that_nobody_asked_for_need_not_be_readable(server, stray):
    server.script["commit"] = lambda _: server.processes[0].stdout.write(stray + b"]]>]]>")
    await server.open().write_frequencies(Write(MOVED, START))
    assert (server.mhz(), len(server.connections)) == (MOVED, 1)


@pytest.mark.parametrize(
    "answer",
    [
        f"<rpc-reply>{refusal('unknown-element')}</rpc-reply>".encode(),
        refusal("operation-failed", "<bad-element>log</bad-element>"),
    ],
    ids=["no message-id", "names the leaf"],
)
async def test_a_comment_that_is_refused_oddly_costs_no_commit(server, answer):
    server.script["commit-configuration"] = lambda _: answer
    await server.open(commit_comment="junos").write_frequencies(Write(MOVED, comment="run"))
    assert (server.mhz(), len(server.connections)) == (MOVED, 1)
