"""A search by hand, from its first reading to its report."""

import json
import subprocess
from functools import partial
from itertools import pairwise
from pathlib import Path

import pytest

from supertune._by_hand import course
from supertune._by_hand.saved import SearchFile
from supertune._cli.commands import history, report
from supertune._config.load import load_config
from supertune._optimizers import optimizer_factory
from supertune_common.errors import InputError, PermanentError, RetryableError
from tests.agent.by_hand.bench import PLAN_MHZ, Equipment, new_search, sit, write_plan
from tests.support import SUPERTUNE, supertune


@pytest.fixture
def plan(tmp_path):
    return write_plan(tmp_path)


@pytest.fixture
def run(monkeypatch, capsys, plan):
    return partial(sit, monkeypatch, capsys, plan)


def readings(sitting):
    return [(point.frequencies_mhz, point.snr_db) for point in sitting.record.trace]


def saved(plan):
    return SearchFile(plan.parent / "state", "line")


def test_a_script_drives_the_command_through_pipes(plan, capsys):
    shelf, screen = Equipment(), ""
    before_db, pipe = min(shelf.true_db()), subprocess.PIPE
    words = [SUPERTUNE, "optimize", "--by-hand", "-c", plan, "--json", "--resolution", "250 MHz"]
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as child:
        for line in child.stderr:
            screen += line
            if line.endswith(">\n"):
                shelf.follow(screen)
                screen = ""
                print(shelf.row().replace(".", ","), file=child.stdin, flush=True)
        result = json.load(child.stdout)
    assert (child.returncode, result["outcome"], result["writes"]) == (0, "improved", [])
    assert result["after"]["frequencies_mhz"] == shelf.at
    assert result["retunes"] == len(shelf.visited) - 1
    assert min(shelf.true_db()) > before_db + 0.8
    assert not any(mhz % 250 for at in shelf.visited for mhz in at)
    history.command(config_file=plan)
    assert result["id"] in capsys.readouterr().out
    report.command(output=Path("-"), config_file=plan)
    assert "by hand" in capsys.readouterr().out


def test_other_commands_refuse_a_file_without_devices(plan):
    assert "serves only `optimize --by-hand`" in supertune("check", "-c", plan).stdout
    with pytest.raises(InputError, match=r"(?s)devices: this key is required.*--by-hand"):
        load_config(plan)


def test_a_search_that_is_left_goes_on_as_if_it_had_not_been(run, plan):
    whole = run(Equipment(), max_retunes=4)
    assert whole.record.result.retunes <= 4
    saved(plan).path.unlink()
    shelf = Equipment()
    assert run(shelf, [None, "quit"], max_retunes=4).status == 0
    left = run(shelf, [None, KeyboardInterrupt])
    assert left.status == 3
    assert f"{shelf.at[0] / 1e6:.6f}" in left.screen.split("they should be at")[1]
    first, *others = shelf.row().split()
    with pytest.raises(MemoryError):
        run(shelf, [first, MemoryError])
    assert f"So far  1: SNR {float(first):g} dB" in run(shelf, [*others, EOFError]).screen
    assert readings(run(shelf)) == readings(whole)


def test_another_optimiser_takes_the_readings_over(run, monkeypatch):
    shelf = Equipment()
    run(shelf, [None, None, None, "quit"])
    visited = list(shelf.visited)
    other = lambda name, options: optimizer_factory(name, type(options)(seed=9))  # noqa: E731
    monkeypatch.setattr(course, "optimizer_factory", other)
    run(shelf, [None, None, "quit"])
    ended = run(shelf)
    assert [*dict.fromkeys(tuple(at) for at, _ in readings(ended)[:4])] == visited
    assert (ended.record.outcome, ended.record.result.after.frequencies_mhz) == (
        "improved",
        shelf.at,
    )


def test_a_search_of_the_first_format_can_be_taken_up(run, plan):
    saved(plan).path.parent.mkdir(parents=True)
    text = (Path(__file__).parent / "format_1.json").read_text()
    saved(plan).path.write_text(text)
    shelf = Equipment()
    shelf.at = json.loads(text)["visits"][-1]["setpoints_mhz"]
    ended = run(shelf)
    assert (ended.record.id, ended.record.outcome) == (json.loads(text)["id"], "improved")


@pytest.mark.parametrize(("text", "why"), [('{"version": 2}', "newer"), ('{"vers', "damaged")])
def test_a_search_that_cannot_be_read_is_left_alone(run, plan, text, why):
    saved(plan).path.parent.mkdir(parents=True)
    saved(plan).path.write_text(text)
    with pytest.raises(PermanentError, match=why):
        run(Equipment())
    assert saved(plan).path.read_text() == text


def test_one_search_is_open_in_one_place(run, plan):
    with saved(plan).held(), pytest.raises(RetryableError, match="another terminal"):
        run(Equipment())


def test_a_changed_plan_is_followed_or_else_asked_about(run, tmp_path):
    shelf = Equipment()
    run(shelf, [None, None, "quit"])
    write_plan(tmp_path, objective="mean")
    assert "(objective). The search follows it" in run(shelf, [None, "quit"]).screen
    write_plan(tmp_path, size=3)
    asked = run(shelf, ["14 14 14", "continue", None, "quit"])
    assert "cannot follow: it has other lasers" in asked.screen
    ended = run(shelf, ["abandon"])
    assert (ended.record.outcome, ended.record.measurements) == ("aborted", 4)
    assert tuple(shelf.at) == PLAN_MHZ


def test_a_search_outlives_the_name_of_its_superchannel(run, plan):
    shelf = Equipment()
    run(shelf, [None, None, "quit"])
    plan.write_text(plan.read_text().replace('"line"', '"other"'))
    assert "'line' is open too" in run(Equipment(), ["quit"]).screen
    assert run(shelf, ["abandon"], name="line").record.measurements == 2
    assert tuple(shelf.at) == PLAN_MHZ


def test_slips_are_corrected_and_leave_no_trace(run):
    good, next_ = "14.2 15.1 15 13.9", "14.4 15 15.1 13.7"
    script = [
        "1.42 15.1 15 13.9",
        "1: 14.2",
        "14 15 51 14",
        "no",
        "14.3",
        "undo",
        "14 15 15 14",
        "undo",
    ]
    ended = run(Equipment(), [*script, "14.4 15.2 15.1 13.7", "fix 2: 15", "abandon"])
    assert [snr for _, snr in readings(ended)] == [[*map(float, r.split())] for r in (good, next_)]
    assert ended.screen.count("Query:") == 2


def test_finish_ends_the_search(run):
    shelf = Equipment()
    ended = run(shelf, [None] * 3 + ["finish"])
    result = ended.record.result
    assert result.after.frequencies_mhz == shelf.at
    assert {point.phase for point in result.trace[3:]} <= {"confirm", "rollback"}
    assert result.reason == "measurement_budget"


def test_the_next_search_starts_where_the_last_ended(run):
    shelf = Equipment()
    after = run(shelf).record.result.after.frequencies_mhz
    assert readings(run(shelf, [None, "abandon"]))[0][0] == after != list(PLAN_MHZ)


def test_the_start_may_be_off_the_plan(run):
    shelf = Equipment()
    shelf.at[0] += 1000
    start = list(shelf.at)
    script = ["at 193.2 193.3", f"at {' '.join(map(str, start))}", "quit"]
    assert "2 frequencies for 4 lasers" in run(shelf, script).screen
    run(shelf, [None, None, "abandon"])
    assert shelf.at == start


def test_the_way_back_is_safe_whether_or_not_the_last_retune_was_made(tmp_path):
    search = new_search(tmp_path, own={1: {"pinned": True}})
    away = (PLAN_MHZ[0] - 2000, *PLAN_MHZ[1:])
    search.shown_mhz = [away]
    steps = course.route(search, PLAN_MHZ)
    assert [at[0] - PLAN_MHZ[0] for at in steps] == [-2000, -1500, -1000, -500, 0]


def test_both_directions_are_tuned_and_a_neighbour_is_watched(run, tmp_path):
    write_plan(tmp_path, bidirectional=True, watch=[{"device": "other", "channel": "7"}])
    shelf = Equipment(directions=2, watched=1)
    ended = run(shelf, max_retunes=8)
    assert "of 1, 2, 3, 4, 1 reverse, 2 reverse, 3 reverse, 4 reverse, w1 >" in ended.screen
    assert [one.gain_db > 0.3 for one in ended.record.result.directions] == [True, True]
    assert ended.record.result.after.frequencies_mhz == shelf.at


@pytest.mark.parametrize("ending", [["abandon"], ["14 dark 14 14", "yes"]])
def test_a_pinned_subchannel_is_approached_in_short_steps_to_the_end(run, tmp_path, ending):
    write_plan(tmp_path, own={1: {"pinned": True}})
    shelf = Equipment(errors_mhz=(2500, 0, -2500, 0))
    ended = run(shelf, [None] * 4 + ending)
    assert (ended.record.outcome, tuple(shelf.at)) == ("aborted", PLAN_MHZ)
    assert "Step 2 of" in ended.screen
    for old, new in pairwise(shelf.visited):
        assert (new[1], new[0] - old[0] <= 500, old[2] - new[2] <= 500) == (old[1], True, True)
