"""Only the very session that was identified is ever killed, and only while it holds a lock."""

import pytest

from supertune_drivers import PermanentError, UnsafeError
from supertune_drivers._netconf.transport.session import MONITORING
from tests.drivers.netconf.scripted import BASE, START, refusal

THEN = "2025-01-01T10:00:00Z"


def state(number=3, user="me", host="192.0.2.1", since=THEN, holder=3):
    return (
        f'<data><netconf-state xmlns="{MONITORING}"><datastores><datastore><name>candidate</name>'
        f"<locks><global-lock><locked-by-session>{holder}</locked-by-session></global-lock></locks>"
        f"</datastore></datastores><sessions><session><session-id>{number}</session-id>"
        f"<username>{user}</username><source-host>{host}</source-host>"
        f"<login-time>{since}</login-time></session></sessions></netconf-state></data>"
    )


def greet(server, number, *, monitored=True):
    uris = ["urn:ietf:params:netconf:base:1.0", *([f"{MONITORING}?module=m"] * monitored)]
    listed = "".join(f"<capability>{uri}</capability>" for uri in uris)
    server.hello = (
        f'<hello xmlns="{BASE}"><capabilities>{listed}</capabilities>'
        f"<session-id>{number}</session-id></hello>]]>]]>"
    )


def show(server, reply):
    server.script["get"] = lambda request: reply


async def identified(server):
    device = server.open()
    await device.read_frequencies(START)
    return await device.identify_session()


@pytest.fixture
async def identity(server):
    """That of session 3. The next to connect is session 4."""
    greet(server, 3)
    show(server, state())
    identity = await identified(server)
    greet(server, 4)
    return identity


async def test_the_session_is_killed_while_it_holds_a_lock(server, identity):
    assert await server.open().end_session(identity, lambda: None)
    assert (server.steps[-1], server.requests[-1][0].text) == ("kill-session", "3")


@pytest.mark.parametrize(
    "change",
    [
        {"since": "2025-01-01T10:07:00Z"},
        {"user": "operator"},
        {"host": "192.0.2.2"},
        {"number": 5, "holder": 5},
        {"holder": 5},
        {"since": ""},
    ],
    ids=["number reused", "other user", "other host", "gone", "holds no lock", "no login time"],
)
async def test_any_other_session_is_left_alone(server, identity, change):
    show(server, state(**change))
    assert not await server.open().end_session(identity, lambda: None)
    assert "kill-session" not in server.steps


async def test_a_session_does_not_kill_itself(server, identity):
    assert not await server.devices[0].end_session(identity, lambda: None)
    assert "kill-session" not in server.steps


async def test_the_permit_is_checked_just_before_the_kill(server, identity):
    def check_permit():
        if server.steps.count("get") == 2:
            raise UnsafeError("the lease is lost")

    with pytest.raises(UnsafeError, match=r"^the lease is lost$"):
        await server.open().end_session(identity, check_permit)
    assert "kill-session" not in server.steps


async def test_a_refused_kill_names_the_right_that_is_missing(server, identity):
    server.once("kill-session", refusal("access-denied"))
    with pytest.raises(PermanentError, match=r"end session 3 .*let this user run <kill-session>"):
        await server.open().end_session(identity, lambda: None)


async def test_a_session_that_ends_by_itself_just_then_is_no_error(server, identity):
    def too_late(request):
        show(server, "<data/>")
        return refusal("invalid-value")

    server.once("kill-session", too_late)
    assert not await server.open().end_session(identity, lambda: None)


@pytest.mark.parametrize("reply", [None, state(since=""), refusal("access-denied")])
async def test_a_number_alone_is_no_identity(server, reply):
    greet(server, 3, monitored=reply is not None)
    show(server, reply)
    assert await identified(server) is None
    assert await server.devices[0].identify_session() is None
    assert server.steps.count("get") == (reply is not None)


async def test_the_sessions_may_be_listed_in_a_wrong_namespace(server, identity):
    show(server, state().replace(MONITORING, "urn:wrong"))
    assert await server.open().end_session(identity, lambda: None)
