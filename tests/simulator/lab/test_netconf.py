"""The NETCONF server against the RFCs, through a client that is only bytes over SSH."""

import asyncio
from contextlib import AsyncExitStack

import asyncssh
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from supertune_sim._lab import Lab, NetconfOptions, ShelfOptions
from supertune_sim._lab.netconf.framing import ClientFramingError, Framer
from supertune_sim._plant import Fault
from tests.simulator.lab.clients import BASE, NetconfClient

OC = "http://openconfig.net/yang"
START = 193_048_250
COMPONENTS = f'<components xmlns="{OC}/platform">%s</components>'
CONFIRMED = "<commit><confirmed/>%s</commit>"


class Client(NetconfClient):
    async def frequency(self, source="running"):
        subtree = COMPONENTS % "<component><name>OCH-1-1</name></component>"
        reply = await self.rpc(
            f"<get-config><source><{source}/></source><filter>{subtree}</filter></get-config>"
        )
        (found,) = reply.iter("{*}frequency")
        return int(found.text)


def edit(mhz, target="candidate", name="OCH-1-1", module="terminal-device"):
    laser = (
        f"<component><name>{name}</name><config><name>{name}</name></config><optical-channel "
        f'xmlns="{OC}/{module}"><config><frequency>{mhz}</frequency></config></optical-channel>'
        "</component>"
    )
    config = f"<config>{COMPONENTS % laser}</config>"
    return f"<edit-config><target><{target}/></target>{config}</edit-config>"


def lock(target, verb="lock"):
    return f"<{verb}><target><{target}/></target></{verb}>"


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
async def lab(stack):
    return await stack.enter_async_context(Lab())


@pytest.fixture
async def client(lab, stack):
    return await Client().open(lab, stack)


@given(st.lists(st.binary(min_size=1), max_size=4), st.integers(1, 9), st.integers(1, 9))
def test_chunks_survive_any_cutting(messages, chunk_bytes, read_bytes):
    framer = Framer(chunk_bytes)
    framer.chunked = True
    stream, received = b"".join(map(framer.frame, messages)), []
    for start in range(0, len(stream), read_bytes):
        framer.feed(stream[start : start + read_bytes])
        received += iter(framer.next_message, None)
    assert received == messages


@pytest.mark.parametrize("data", [b"<rpc/>", b"\n#0\n", b"\n#01\nx", b"\n##\n", b"\n#1\nxx"])
def test_broken_chunks_are_refused(data):
    framer = Framer(10)
    framer.chunked = True
    framer.feed(data)
    with pytest.raises(ClientFramingError):
        framer.next_message()


@pytest.mark.parametrize("base", ["1.0", "1.1"])
async def test_an_edit_takes_effect_at_the_commit(lab, stack, base):
    client = await Client().open(lab, stack, base)
    assert await client.outcome(edit(START + 100)) == "ok"
    assert (await client.frequency(), await client.frequency("candidate")) == (START, START + 100)
    assert await client.outcome("<commit/>") == "ok"
    assert [(w.new_mhz, w.author) for w in lab.network.record()] == [
        (START + 100, "netconf session 1")
    ]
    assert await client.outcome(edit(START, "running")) == "operation-not-supported"


async def test_a_shelf_without_a_candidate_with_an_rsa_key_and_a_key_login(stack):
    options = NetconfOptions(candidate=False, writable_running=True, host_key="rsa", chunk_bytes=7)
    lab = await stack.enter_async_context(Lab(shelves=ShelfOptions(netconf=options)))
    keys = [lab.credentials.ssh_key_file]
    client = await Client().open(lab, stack, password=None, client_keys=keys)
    assert "candidate" not in client.hello
    assert await client.outcome(edit(START + 50, "running")) == "ok"
    assert await client.frequency() == START + 50
    assert await client.outcome("<commit/>") == "operation-not-supported"


async def test_a_wrong_password_is_refused(lab, stack):
    with pytest.raises(asyncssh.PermissionDenied):
        await Client().open(lab, stack, password="wrong")


async def test_bad_requests_get_their_error_tags_and_change_nothing(lab, client):
    for body, tag in [
        (edit(START + 1), "invalid-value"),
        (edit("193.1"), "invalid-value"),
        (edit(START, name="OCH-9"), "unknown-element"),
        (edit(START, module="platform"), "unknown-namespace"),
        (lock("startup"), "invalid-value"),
        (lock("running", "unlock"), "operation-failed"),
        ("<lock/>", "missing-element"),
        ("<reboot/>", "operation-not-supported"),
        ('<get><filter type="xpath" select="/"/></get>', "bad-attribute"),
        ("<get>", "malformed-message"),
    ]:
        assert await client.outcome(body) == tag, body
    unnumbered = await client.send(f'<rpc xmlns="{BASE}" user="me"><get/></rpc>')
    assert unnumbered.findtext(".//{*}error-tag") == "missing-attribute"
    assert unnumbered.get("user") == "me"
    assert await client.outcome("<commit/>") == "ok"
    assert lab.network.record() == []


async def test_locks_exclude_others_and_end_with_their_session(lab, stack, client):
    other = await Client().open(lab, stack)
    assert await client.outcome(lock("candidate")) == "ok"
    assert await client.outcome(edit(START + 100)) == "ok"
    assert (await other.rpc(lock("candidate"))).findtext(".//{*}session-id") == "1"
    for body in (edit(START), "<commit/>", "<discard-changes/>"):
        assert await other.outcome(body) == "in-use"
    assert await other.outcome("<kill-session><session-id>1</session-id></kill-session>") == "ok"
    assert await other.frequency("candidate") == START
    assert await other.outcome(edit(START + 100)) == "ok"
    assert await other.outcome(lock("candidate")) == "lock-denied"
    assert await other.outcome("<discard-changes/>") == "ok"
    assert await other.outcome(lock("candidate")) == "ok"


@pytest.mark.parametrize("end", ["expiry", "session loss", "cancel", "reboot"])
async def test_a_series_of_confirmed_commits_is_undone_to_its_start(lab, client, end):
    for step, timeout in ((100, 600), (200, 1 if end == "expiry" else 600)):
        await client.rpc(edit(START + step))
        await client.rpc(CONFIRMED % f"<confirm-timeout>{timeout}</confirm-timeout>")
    if end == "session loss":
        client.connection.abort()
    elif end == "cancel":
        await client.rpc("<cancel-commit/>")
    elif end == "reboot":
        lab.network.inject(Fault(kind="reboot"))
    await until(lambda: len(lab.network.record()) == 3)
    assert (lab.network.record()[-1].new_mhz, lab.network.record()[-1].author) == (START, "undo")


async def test_only_its_own_session_confirms_a_commit_unless_it_persists(lab, stack, client):
    other = await Client().open(lab, stack)
    await client.rpc(edit(START + 100))
    await client.rpc(CONFIRMED % "")
    assert await other.outcome("<commit/>") == "in-use"
    assert await other.outcome(lock("running")) == "lock-denied"
    await client.rpc(CONFIRMED % "<persist>x</persist>")
    assert await client.outcome("<close-session/>") == "ok"
    assert await other.outcome("<commit><persist-id>y</persist-id></commit>") == "invalid-value"
    assert await other.outcome("<commit><persist-id>x</persist-id></commit>") == "ok"
    assert await other.outcome("<cancel-commit/>") == "operation-failed"
    assert await other.frequency() == START + 100


async def test_subtree_filters(lab, stack):
    client = await Client().open(lab, stack, shelf="east")

    async def leaves(subtree):
        reply = await client.rpc(f"<get><filter>{subtree}</filter></get>")
        return [etree.QName(node).localname for node in reply.iter() if node.text]

    assert await leaves("") == []
    assert await leaves(COMPONENTS % "<component><name/></component>") == ["name"] * 4
    assert await leaves(COMPONENTS % "<component><name>x</name></component>") == []
    assert await leaves(COMPONENTS % "<component><optical-channel/></component>") == []
    by_type = f'<state><type xmlns:t="{OC}/transport-types">t:OPTICAL_CHANNEL</type></state>'
    assert (await leaves(COMPONENTS % f"<component>{by_type}</component>")).count("type") == 4
    one = "<channel><index>8001</index><otn><state><esnr/></state></otn></channel>"
    logical = f"<logical-channels>{one}</logical-channels>"
    device = f'<terminal-device xmlns="{OC}/terminal-device">{logical}</terminal-device>'
    assert await leaves(device) == ["index", "instant"]
    router = await leaves(f'<wavelength-router xmlns="{OC}/wavelength-router"/>')
    assert "lower-frequency" in router


async def test_write_faults_show_as_a_device_would_show_them(lab, stack, client):
    for kind, outcome in (("refuse", "operation-failed"), ("ignore", "ok")):
        lab.network.inject(Fault(kind=kind))
        await client.rpc(edit(START + 100))
        assert await client.outcome("<commit/>") == outcome
    assert await client.frequency() == START

    lab.network.inject(Fault(kind="lose-reply"))
    await client.rpc(edit(START + 100))
    commit = f'<rpc xmlns="{BASE}" message-id="lost"><commit/></rpc>'.encode()
    client.writer.write(b"\n#%d\n%b\n##\n" % (len(commit), commit))
    assert await client.frequency() == START + 100

    lab.network.inject(Fault(kind="lock"))
    assert await client.outcome(lock("running")) == "lock-denied"
    lab.network.inject(Fault(kind="reboot", duration_s=60))
    with pytest.raises((asyncssh.Error, OSError)):
        await Client().open(lab, stack)
    lab.network.clear()
    assert await (await Client().open(lab, stack)).frequency() == START + 100


async def test_a_stalled_write_dies_with_its_session(lab, client):
    lab.network.inject(Fault(kind="stall"))
    await client.rpc(edit(START + 100))
    commit = asyncio.create_task(client.rpc("<commit/>"))
    await until(lab.network.shelves["west"].hooks.stalled_at)
    commit.cancel()
    client.connection.abort()
    await until(lambda: not lab.netconf["west"].sessions)
    lab.network.clear()
    await asyncio.sleep(0.02)
    assert lab.network.record() == []
