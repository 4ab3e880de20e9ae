import pytest
from structlog.testing import capture_logs

from supertune_drivers import OutcomeUnknownError, PermanentError, RetryableError, Write
from tests.drivers.netconf.scripted import HANG_UP, MOVED, START, refusal, until
from tests.drivers.netconf.test_writes import has_theirs, stage_theirs


def move(name, step_mhz=100, undo_after_s=60):
    return Write({name: START[name] + step_mhz}, undo_after_s=undo_after_s)


def commits(server):
    return [step for step in server.steps if step.endswith("commit")]


def timeouts(server):
    found = (request.findtext("{*}confirm-timeout") for request in server.requests)
    return [int(text) for text in found if text]


async def test_only_the_candidate_stays_locked_until_the_move_is_confirmed(server):
    device = server.open()
    await device.write_frequencies(Write(MOVED, undo_after_s=0.2 + 59))
    assert server.steps[-2:] == ["unlock running", "confirmed-commit"]
    assert timeouts(server) == [60]
    await device.confirm(MOVED)
    assert server.steps[-1] == "unlock candidate"
    await device.close()
    assert server.mhz() == MOVED


async def test_it_can_be_switched_off(server):
    device = server.open(confirmed_commit=False)
    await device.write_frequencies(move("a"))
    await device.confirm(["a"])
    assert commits(server) == ["commit"]


async def test_closing_lets_the_device_undo_the_move(server):
    device = server.open()
    await device.write_frequencies(move("a"))
    await device.close()
    assert server.mhz() == START


async def test_the_device_never_has_two_writes_of_a_laser_to_undo(server):
    device = server.open()
    await device.write_frequencies(move("a", 100))
    await device.write_frequencies(move("a", 200))
    assert commits(server) == ["confirmed-commit", "commit", "confirmed-commit"]
    await device.close()
    assert server.mhz()["a"] == START["a"] + 100


async def test_a_follow_up_never_shortens_the_timer(server):
    device = server.open()
    await device.write_frequencies(move("a", undo_after_s=600))
    await device.write_frequencies(move("b", undo_after_s=10))
    assert commits(server) == ["confirmed-commit"] * 2
    assert timeouts(server)[1] > 500


async def confirm_a(device):
    await device.confirm(["a"])
    return START["a"] + 100


async def walk_a_back(device):
    await device.write_frequencies(move("a", 50, undo_after_s=None))
    return START["a"] + 50


@pytest.mark.parametrize("settle", [confirm_a, walk_a_back])
@pytest.mark.parametrize("order", ["ab", "ba"])
async def test_what_is_kept_is_never_undone_with_another_superchannels_move(server, order, settle):
    device = server.open()
    for name in order:
        await device.write_frequencies(move(name))
    with capture_logs() as logs:
        kept_mhz = await settle(device)
    await device.close()
    assert server.mhz() == {"a": kept_mhz, "b": START["b"] + 100}
    assert [log["channels"] for log in logs if "no longer undo" in log["event"]] == [["b"]]


@pytest.mark.parametrize("settle", [confirm_a, walk_a_back])
async def test_a_move_that_another_commit_has_kept_needs_no_commit_of_its_own(server, settle):
    device = server.open()
    await device.write_frequencies(move("a"))
    await device.write_frequencies(move("b"))
    await settle(device)
    await device.write_frequencies(move("a", 200))
    await device.confirm(["b"])
    assert commits(server)[-2:] == ["commit", "confirmed-commit"]


async def test_another_superchannels_commit_does_not_hide_that_a_move_was_undone(server):
    device = server.open()
    await device.write_frequencies(move("b"))
    server.obey("close-session", None)  # undone early
    await walk_a_back(device)
    with pytest.raises(OutcomeUnknownError, match="'b' was not kept"):
        await device.confirm(["b"])


async def test_an_ignored_write_holds_nobody_up(server):
    device = server.open()
    await device.write_frequencies(move("a"))
    server.once("edit-config candidate", "<ok/>")
    await device.write_frequencies(move("b"))
    await device.confirm(["a"])
    assert commits(server)[-1] == "commit"


async def test_a_walk_back_is_one_plain_commit(server):
    device = server.open()
    await device.write_frequencies(move("a"))
    await device.write_frequencies(move("a", 0, undo_after_s=None))
    assert commits(server) == ["confirmed-commit", "commit"]
    assert server.steps[-1] == "unlock candidate"


async def test_a_refused_walk_back_leaves_the_bad_move_to_be_undone(server):
    device = server.open()
    await device.write_frequencies(move("a"))
    server.once("edit-config candidate", refusal("operation-failed"))
    with pytest.raises(PermanentError):
        await device.write_frequencies(move("a", 0, undo_after_s=None))
    await device.close()
    assert server.mhz() == START


async def test_confirming_commits_nobody_elses_change(server):
    device = server.open()
    await device.write_frequencies(move("a"))
    stage_theirs(server)
    for attempt in (device.confirm(["a"]), device.write_frequencies(move("a", 200))):
        with pytest.raises(RetryableError, match="somebody else's"):
            await attempt
    assert has_theirs(server, "candidate")
    assert not has_theirs(server, "running")


async def test_confirm_does_not_pretend_after_the_session_died(server):
    device = server.open()
    await device.write_frequencies(Write(MOVED, undo_after_s=60))
    server.hang_up()
    await until(lambda: server.mhz() == START)
    assert await device.read_frequencies(START) == START
    with pytest.raises(OutcomeUnknownError, match="'a', 'b' was not kept"):
        await device.confirm(MOVED)
    assert commits(server) == ["confirmed-commit"]
    await device.write_frequencies(move("a"))
    await device.confirm(["a"])
    assert server.mhz() == START | {"a": MOVED["a"]}


@pytest.mark.parametrize("step", ["get-config candidate", "commit"])
async def test_confirm_does_not_pretend_when_the_session_dies_in_it(server, step):
    device = server.open()
    await device.write_frequencies(move("a"))
    server.once(step, HANG_UP)
    with pytest.raises(OutcomeUnknownError):
        await device.confirm(["a"])


async def test_confirm_does_not_pretend_while_the_device_has_yet_to_notice_the_loss(server):
    def lose_unnoticed(_):
        server.backup = None
        server.script["lock running"] = lambda _: refusal("lock-denied")
        return HANG_UP

    device = server.open()
    await device.write_frequencies(move("a"))
    server.once("get-config running", lose_unnoticed)
    for _ in range(2):
        with pytest.raises(RetryableError, match="may yet undo"):
            await device.confirm(["a"])


async def test_a_confirmation_whose_reply_was_lost_is_found_to_stand(server):
    device = server.open()
    await device.write_frequencies(move("a"))
    server.once("commit", lambda request: server.obey("commit", request) and HANG_UP)
    await device.confirm(["a"])
    assert server.mhz()["a"] == MOVED["a"]
    assert server.steps[-2:] == ["unlock candidate", "unlock running"]


async def test_confirm_does_not_bring_back_what_the_device_undid(server):
    device = server.open()
    await device.write_frequencies(move("a"))
    server.obey("close-session", None)  # undone early, with the edit still in the candidate
    with pytest.raises(OutcomeUnknownError):
        await device.confirm(["a"])
    assert server.mhz() == START


async def test_an_undone_move_is_not_blamed_on_somebody_else(server):
    device = server.open()
    await device.write_frequencies(Write(MOVED, undo_after_s=60))
    server.hang_up()
    await until(lambda: server.mhz() == START)
    with pytest.raises(OutcomeUnknownError, match="not kept"):
        await device.write_frequencies(Write({"a": 193_050_200}, {"a": MOVED["a"]}, 60))


async def test_a_move_undone_at_the_last_moment_gets_no_second_step(server):
    def undo(_):
        server.obey("close-session", None)
        server.obey("discard-changes", None)

    device = server.open()
    await device.write_frequencies(move("a", 100))
    server.once("commit", undo)
    with pytest.raises(OutcomeUnknownError):
        await device.write_frequencies(move("a", 200))
    assert server.mhz() == START


async def test_the_lock_is_let_go_when_the_timer_runs_out(server):
    device = server.open()
    await device.write_frequencies(move("a", undo_after_s=0.1))
    await until(lambda: "close-session" in server.steps)
    with pytest.raises(OutcomeUnknownError):
        await device.confirm(["a"])
