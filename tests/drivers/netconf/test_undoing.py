"""Taking a confirmed commit back at once, and timers that outlive a session or a refusal."""

import pytest
from structlog.testing import capture_logs

from supertune_common.login_guard import LoginGuard, LoginSecrets
from supertune_drivers import PermanentError, RetryableError, UnsafeError, Write
from supertune_drivers._netconf import keeper
from tests.drivers.netconf.scripted import (
    HANG_UP,
    PASSWORD,
    START,
    components,
    data,
    merge,
    refusal,
    until,
)
from tests.drivers.netconf.test_confirmed_commit import commits, move
from tests.drivers.netconf.test_writes import THEIRS, has_theirs, stage_theirs

AWAY = START["a"] + 100
BACK = Write({"a": START["a"]}, {"a": AWAY})
VERSION_10 = ["base:1.0", "capability:candidate:1.0", "capability:confirmed-commit:1.0"]


@pytest.fixture
def junos(server, monkeypatch):
    """No <cancel-commit>, and only `server.time_out()` undoes a commit."""
    monkeypatch.setattr(keeper, "_UNDO_SHOWS_S", 0)
    server.capabilities = VERSION_10
    server.time_out, server._undo = server._undo, lambda: None
    return server


async def moved(server, **keys):
    device = server.open(**keys)
    await device.write_frequencies(move("a"))
    return device


@pytest.mark.parametrize("compare_candidate", [True, False])
async def test_a_move_is_cancelled_with_no_edit(server, compare_candidate):
    device = await moved(server, compare_candidate=compare_candidate)
    sent = len(server.steps)
    assert await device.undo_unconfirmed(BACK)
    assert server.steps[sent + 1 : -1] == ["cancel-commit", "discard-changes", "unlock candidate"]
    assert server.mhz() == server.mhz("candidate") == START
    assert len(server.connections) == 1


@pytest.mark.parametrize("answer", [None, refusal("access-denied"), HANG_UP], ids=range(3))
async def test_without_cancel_commit_the_session_is_dropped(server, answer):
    if answer is None:
        server.capabilities = VERSION_10
    server.once("cancel-commit", answer)
    device = await moved(server)
    assert await device.undo_unconfirmed(BACK)
    assert (server.mhz(), "cancel-commit" in server.steps) == (START, answer is not None)
    await device.write_frequencies(move("b"))
    assert server.mhz() == START | {"b": START["b"] + 100}


async def test_another_groups_move_is_not_undone(server):
    device = await moved(server)
    await device.write_frequencies(move("b"))
    assert not await device.undo_unconfirmed(BACK)
    assert server.mhz() == {name: mhz + 100 for name, mhz in START.items()}


async def test_only_the_exact_reverse_of_a_waiting_move_is_an_undo(server):
    device = await moved(server)
    assert not await device.undo_unconfirmed(Write({"a": AWAY - 50}, {"a": AWAY}))
    await device.confirm(["a"])
    assert not await device.undo_unconfirmed(BACK)
    assert server.mhz()["a"] == AWAY


@pytest.mark.parametrize("is_writable", [True, False])
@pytest.mark.parametrize("name", START)
async def test_a_laser_that_somebody_changed_is_not_undone(server, name, is_writable):
    server.capabilities += ["capability:writable-running:1.0"] * is_writable
    device = await moved(server)
    merge(server.stores["running"], data(components({name: 194_000_000})))
    assert not await device.undo_unconfirmed(BACK)
    assert server.mhz()[name] == 194_000_000


@pytest.mark.parametrize("is_changed", [True, False])
async def test_a_direct_edit_of_running_is_not_undone(server, is_changed):
    server.capabilities.append("capability:writable-running:1.0")
    device = await moved(server)
    merge(server.stores["running"], data(THEIRS * is_changed))
    assert await device.undo_unconfirmed(BACK) != is_changed
    assert has_theirs(server, "running") == is_changed


async def test_an_undo_needs_the_permit(server):
    def permit():
        if len(server.steps) > sent:
            raise UnsafeError("the lease ended")

    device = await moved(server)
    sent = len(server.steps)
    with pytest.raises(UnsafeError):
        await device.undo_unconfirmed(Write(BACK.frequencies_mhz, check_permit=permit))
    assert server.mhz()["a"] == AWAY


async def test_a_device_that_keeps_its_timer_is_written_back_and_dropped_only_once(junos):
    device = junos.open()
    with capture_logs() as logs:
        for _ in range(2):
            await device.write_frequencies(move("a"))
            assert not await device.undo_unconfirmed(BACK)
            await device.write_frequencies(BACK)
    assert (junos.mhz(), junos.backup, len(junos.connections)) == (START, None, 2)
    assert sum("keeps a move" in log.get("habit", "") for log in logs) == 1


@pytest.mark.parametrize("is_successor", [False, True])
async def test_a_confirmation_stops_a_timer_that_outlived_its_session(junos, is_successor):
    device = await moved(junos)
    junos.hang_up()
    await (junos.open() if is_successor else device).confirm(["a"])
    junos.time_out()
    assert junos.mhz()["a"] == AWAY


async def test_stopping_that_timer_commits_nobody_elses_change(junos):
    await (await moved(junos)).close()
    stage_theirs(junos)
    with pytest.raises(RetryableError, match=r"may yet undo.*somebody else's"):
        await junos.open().confirm(["a"])
    assert commits(junos) == ["confirmed-commit"]


@pytest.mark.parametrize("name", START)
async def test_a_lost_sessions_move_is_never_undone_with_a_later_one(junos, name):
    device = await moved(junos)
    junos.hang_up()
    await device.write_frequencies(move(name, 200))
    junos.time_out()
    assert junos.mhz() == START | {"a": AWAY}


@pytest.mark.parametrize("can_cancel", [True, False])
async def test_a_refused_confirmed_commit_leaves_no_rollback_armed(server, can_cancel):
    def arm_and_refuse(_):
        server.backup = data(components(START))
        return refusal("operation-failed")

    server.capabilities = server.capabilities if can_cancel else VERSION_10
    server.script["confirmed-commit"] = arm_and_refuse
    device = server.open()
    with capture_logs() as logs:
        for _ in range(2):
            with pytest.raises(PermanentError, match="refused to commit"):
                await device.write_frequencies(move("a"))
            assert server.backup is None
    assert sum("rollback" in log.get("habit", "") for log in logs) == can_cancel


async def test_a_refused_follow_up_cancels_no_other_groups_move(server):
    device = await moved(server)
    server.once("confirmed-commit", refusal("operation-failed"))
    with pytest.raises(PermanentError):
        await device.write_frequencies(move("b"))
    await device.confirm(["a"])
    await device.close()
    await until(lambda: "close-session" in server.steps)
    assert server.mhz() == START | {"a": AWAY}


async def test_a_busy_device_is_left_with_no_rollback_armed_and_gets_no_cancel(server):
    def arm_and_refuse(_):
        server.backup = data(components(START))
        return refusal("in-use")

    server.once("confirmed-commit", arm_and_refuse)
    with pytest.raises(RetryableError):
        await moved(server)
    assert server.backup is None
    assert "cancel-commit" not in server.steps


async def test_the_session_is_not_ended_while_no_other_could_be_opened(server):
    server.capabilities = VERSION_10
    device = await moved(server)
    secrets = LoginSecrets("me", PASSWORD)
    LoginGuard("west", f"127.0.0.1:{server.port}", lambda: secrets).attempt().refused("No")
    assert not await device.undo_unconfirmed(BACK)
    await device.write_frequencies(BACK)
    assert (server.mhz(), len(server.connections)) == (START, 1)
