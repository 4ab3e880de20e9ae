"""Moves that a gNMI device undoes unless they are confirmed."""

import asyncio

import pytest

from supertune_drivers import OutcomeUnknownError, RetryableError, Write
from tests.drivers.gnmi.scripts import MOVED, START, refusing
from tests.drivers.gnmi_peer import commit_in

OUT = Write({"A": MOVED}, {"A": START}, undo_after_s=89.5)
BACK = Write({"A": START}, {"A": MOVED})


def is_empty(request):
    return not request.update


@pytest.fixture
def device(peer, connect):
    peer.has_commits = True
    return connect()


async def test_a_move_waits_for_its_confirmation(peer, device):
    await device.write_frequencies(OUT)
    assert peer.commit[1] == 90
    await device.confirm("B")
    assert peer.commit
    await device.confirm("AB")
    assert (peer.commit, await device.read_frequencies("A")) == (None, {"A": MOVED})


@pytest.mark.parametrize("then", ["confirm", "write"])
async def test_a_move_that_was_undone_is_not_taken_for_kept_or_for_foreign(peer, device, then):
    await device.write_frequencies(OUT)
    peer.let_commit_expire()
    with pytest.raises(OutcomeUnknownError, match="not kept"):
        await (device.confirm("A") if then == "confirm" else device.write_frequencies(BACK))
    assert await device.read_frequencies("A") == {"A": START}


async def test_the_way_back_is_not_blocked_and_is_never_undone(peer, device):
    await device.write_frequencies(OUT)
    await device.write_frequencies(BACK)
    assert (peer.commit, await device.read_frequencies("A")) == (None, {"A": START})


async def test_a_move_that_hurts_is_cancelled(peer, device):
    await device.write_frequencies(OUT)
    assert not await device.undo_unconfirmed(Write({"A": START - 50}, {"A": MOVED}))
    assert await device.undo_unconfirmed(BACK)
    assert commit_in(peer.requests["Set"][-1])[1] == "cancel"
    assert (peer.commit, await device.read_frequencies("A")) == (None, {"A": START})


@pytest.mark.parametrize("is_another_agent", [False, True])
async def test_another_groups_move_is_never_cancelled(peer, device, connect, is_another_agent):
    await device.write_frequencies(OUT)
    other = connect() if is_another_agent else device
    await other.write_frequencies(Write({"B": MOVED}, undo_after_s=60))
    assert not await device.undo_unconfirmed(BACK)
    assert await device.read_frequencies("AB") == {"A": MOVED, "B": MOVED}


@pytest.mark.parametrize("code", ["UNIMPLEMENTED", "INTERNAL"])
async def test_a_failed_cancel_leaves_the_way_back_open(peer, device, code):
    await device.write_frequencies(OUT)
    peer.refuse = refusing("Set", code, when=lambda r: "cancel" in (commit_in(r) or ()))
    assert not await device.undo_unconfirmed(BACK)
    await device.write_frequencies(BACK)
    assert (peer.commit, await device.read_frequencies("A")) == (None, {"A": START})


async def test_another_group_keeps_our_move_and_we_leave_theirs_waiting(peer, device):
    await device.write_frequencies(OUT)
    await device.write_frequencies(Write({"B": MOVED}, undo_after_s=60))
    await device.confirm("A")
    peer.let_commit_expire()
    assert await device.read_frequencies("AB") == {"A": MOVED, "B": START}


@pytest.mark.parametrize("then", ["confirm", "write"])
async def test_a_successor_settles_the_commit_of_a_dead_agent(peer, device, connect, then):
    await device.write_frequencies(OUT)
    successor = connect()
    await (successor.confirm("A") if then == "confirm" else successor.write_frequencies(BACK))
    assert peer.commit is None
    assert await device.read_frequencies("A") == {"A": MOVED if then == "confirm" else START}


async def test_somebody_elses_commit_is_waited_for(peer, device):
    peer.commit = theirs = ("a person's", 600, {})
    with pytest.raises(RetryableError, match="somebody else's commit"):
        await device.write_frequencies(OUT)
    assert peer.commit == theirs


async def test_a_commit_whose_reply_was_lost_can_be_confirmed(peer, device, connect):
    device = connect(timeout_s=1)
    peer.after_set = lambda: asyncio.Future() if peer.commit else asyncio.sleep(0, b"")
    with pytest.raises(OutcomeUnknownError):
        await device.write_frequencies(OUT)
    peer.after_set = None
    await device.confirm("A")
    assert (peer.commit, await device.read_frequencies("A")) == (None, {"A": MOVED})


async def test_a_confirmation_that_fails_is_not_taken_for_done(peer, device):
    await device.write_frequencies(OUT)
    peer.refuse = refusing("Set", "FAILED_PRECONDITION", "the datastore is locked")
    with pytest.raises(RetryableError):
        await device.confirm("A")
    peer.refuse = refusing("Set", "UNAVAILABLE")
    with pytest.raises(RetryableError):
        await device.write_frequencies(BACK)


@pytest.mark.parametrize(
    "refuse",
    [
        refusing("nothing", ""),
        refusing("Set", "UNIMPLEMENTED", when=commit_in),
        refusing("Set", "INVALID_ARGUMENT", "no updates", is_empty),
        refusing("Set", "FAILED_PRECONDITION", "unsupported extension", commit_in),
        refusing("Set", "ABORTED", "commit failed: no changes", is_empty),
        refusing("Set", "FAILED_PRECONDITION", "empty request", is_empty),
        refusing("Set", "PERMISSION_DENIED", "no right to /", is_empty),
    ],
)
async def test_a_device_without_it_gets_plain_sets_after_one_question(peer, connect, refuse):
    peer.refuse, device = refuse, connect()
    await device.write_frequencies(OUT)
    await device.confirm("A")
    await device.write_frequencies(Write({"A": START}, undo_after_s=60))
    kinds = [(len(each.update), len(each.extension)) for each in peer.requests["Set"]]
    assert kinds in ([(0, 1), (1, 0), (1, 0)], [(0, 1), (0, 0), (1, 0), (1, 0)])


@pytest.mark.parametrize("code", ["UNAVAILABLE", "RESOURCE_EXHAUSTED"])
async def test_a_device_that_chokes_on_the_question_is_asked_only_twice(peer, connect, code):
    peer.refuse, device = refusing("Set", code, when=is_empty), connect()
    with pytest.raises(RetryableError):
        await device.write_frequencies(OUT)
    await device.write_frequencies(OUT)
    await device.write_frequencies(Write({"A": START}, undo_after_s=60))
    assert [len(each.update) for each in peer.requests["Set"]] == [0, 0, 1, 1]


async def test_an_outage_is_no_answer_to_the_question(peer, device):
    peer.refuse = lambda call, request: call != "Capabilities" and ("UNAVAILABLE", "restarting")
    for _ in range(3):
        with pytest.raises(RetryableError):
            await device.write_frequencies(OUT)
    peer.refuse = refusing("nothing", "")
    await device.write_frequencies(OUT)
    assert peer.commit


async def test_a_refused_duration_costs_only_the_undo(peer, device):
    text = "rollback duration must be whole minutes"
    peer.refuse = refusing("Set", "INVALID_ARGUMENT", text, lambda r: r.update and r.extension)
    await device.write_frequencies(OUT)
    assert await device.read_frequencies("A") == {"A": MOVED}


async def test_another_agents_commit_is_not_cancelled_though_no_laser_shows_it(
    peer, device, connect
):
    await device.write_frequencies(OUT)
    other = connect()
    for mhz in (MOVED, START):
        await other.write_frequencies(Write({"B": mhz}, undo_after_s=60))
    assert not await device.undo_unconfirmed(BACK)
    assert await device.read_frequencies("AB") == {"A": MOVED, "B": START}


async def test_another_agents_move_is_not_confirmed_in_place_of_ours(peer, device, connect):
    await device.write_frequencies(OUT)
    await connect().write_frequencies(Write({"B": MOVED}, undo_after_s=60))
    await device.confirm("A")
    peer.let_commit_expire()
    assert await device.read_frequencies("AB") == {"A": MOVED, "B": START}


async def test_a_successor_that_has_tuned_another_group_confirms_too(peer, device, connect):
    successor = connect()
    await successor.write_frequencies(Write({"B": MOVED}, undo_after_s=60))
    await successor.confirm("B")
    await device.write_frequencies(OUT)
    await successor.confirm("A")
    assert peer.commit is None


async def test_a_device_that_lists_no_lasers_is_shared_and_never_cancels(peer, device, connect):
    peer.refuse = refusing("Get", "NOT_FOUND", when=lambda r: "frequency" not in str(r))
    await device.write_frequencies(OUT)
    assert not await device.undo_unconfirmed(BACK)
    await connect().write_frequencies(Write({"B": MOVED}))
    assert await device.read_frequencies("AB") == {"A": MOVED, "B": MOVED}


async def test_other_codes_than_the_specifications(peer, device, connect):
    def refuse(call, request):
        name, action, _ = (call == "Set" and commit_in(request)) or (None, None, None)
        if action == "confirm":
            is_known = peer.commit and peer.commit[0] == name
            return None if is_known else ("UNKNOWN", "no such commit")
        return call == "Set" and peer.commit and ("ABORTED", "locked by a pending commit")

    peer.refuse = refuse
    await device.write_frequencies(OUT)
    await connect().write_frequencies(Write({"B": MOVED}))
    await device.confirm("A")
    await device.write_frequencies(BACK)
    assert await device.read_frequencies("AB") == {"A": START, "B": MOVED}


async def test_it_can_be_turned_off(peer, device, connect):
    await connect(confirmed_commit=False).write_frequencies(OUT)
    assert [commit_in(request) for request in peer.requests["Set"]] == [None]
