"""`supertune simulate` and `supertune reproduce`, as a user runs them."""

import json
from importlib.util import find_spec

import pytest
from typer.testing import CliRunner

from supertune._cli.app import app
from supertune_drivers import InputError, PermanentError
from tests.support import missing, supertune, supertune_json


def run(*args):
    """In this process, which spares a start-up."""
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False).stdout


def test_simulate_reads_the_papers_distances():
    result = supertune_json("simulate", "paper-1", "--distances", "19,33,31.75,32.75,21")
    assert result["frequencies_mhz"] == [193_050_250, 193_083_250, 193_115_000, 193_147_750]
    assert result["snr_db"] == pytest.approx([14.34, 14.58, 14.37, 14.38], abs=0.4)


def test_a_misspelt_command_gets_a_suggestion():
    result = CliRunner().invoke(app, ["optimze"])
    assert (result.exit_code, "did you mean 'optimize'" in result.stderr) == (2, True)


def test_an_impossible_scenario_exits_2_and_names_the_key(tmp_path):
    (tmp_path / "s.yaml").write_text("width: 50 GHz\nsubchannels: {count: 8, spacing: 34 GHz}")
    assert "s.yaml:2: subchannels:" in supertune("simulate", tmp_path / "s.yaml", expect=2).stderr


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--distances", "17,34.5,17"], "--distances: 4 subchannels have 5"),
        (["--distances", "17,34,34,34,17"], "--distances: they add up to 136"),
        (["--distances", "17,x,34,34,17"], "--distances: give numbers"),
        (["--distances", ""], "--distances: give numbers"),
        (["--distances", "17,nan,34,34,17"], "--distances: each must"),
        (["--distances", "-17,68.5,34.5,34.5,17"], "--distances: each must"),
        (["--sweep", "5"], "--sweep"),
        (["--sweep", "1", "--step", "1MHz"], "--step"),
        (["--sweep", "1", "--step", "0MHz"], "--step"),
        (["--drift", "2"], "--drift: '2' has no unit"),
        (["--drift", "-2GHz"], "--drift: must be"),
        (["--drift", "2GHz", "--sweep", "1"], "leave out --sweep"),
        (["--filter-drift", "1GHz"], "needs --drift"),
        (["--symbols", "3000000"], "too large"),
    ],
)
def test_a_bad_flag_is_named(args, words):
    with pytest.raises(InputError, match=words):
        run("simulate", "paper-1", *args)


def test_a_sweep_moves_one_laser_through_its_peak():
    points = json.loads(run("simulate", "paper-1", "--sweep", 2, "--model", "fast", "--json"))[
        "points"
    ]
    assert [point["move_mhz"] for point in points] == list(range(-2000, 2001, 250))
    assert {point["frequencies_mhz"][0] for point in points} == {193_048_250}
    assert points[0]["snr_db"][1] < points[8]["snr_db"][1] > points[-1]["snr_db"][1]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--list"], "modern-4x64"),
        (["paper-1", "--model", "fast"], "Worst SNR 13.36 dB"),
        (["paper-n8", "--model", "fast", "--sweep", "8"], "#7"),
        (["paper-1", "--drift", "2 GHz"], "128 GBd of signal does not fit in 125 GHz"),
        (["paper-1", "--drift", "5 GHz"], "no working plan"),
    ],
)
def test_each_form_of_simulate_prints_a_table(args, words):
    assert words in run("simulate", *args)


def test_reproduce_sets_the_split_step_beside_the_paper():
    mean, worst = supertune_json("reproduce", "--cases", "6", "--jobs", 2)["rows"]
    assert (mean["objective"], worst["paper"]["best_db"]) == ("mean", 20.08)
    for row in (mean, worst):
        assert [run["step_mhz"] for run in row["runs"]] == [250, 500]
        tuned_db = max(run["optimized_db"] for run in row["runs"])
        assert tuned_db == pytest.approx(row["paper"]["best_db"], abs=0.6)
        assert row["worst_db"] < row["worst_within_1_ghz_db"] < row["equidistant_db"]
        assert row["equidistant_db"] < tuned_db <= row["best_db"]


def test_reproduce_prints_tables_and_draws_figures(tmp_path):
    if find_spec("matplotlib") is None:
        missing("matplotlib is not installed: pip install -e '.[plot]'")
    text = run("reproduce", "--cases", "1", "--model", "fast", "--jobs", 1, "--figures", tmp_path)
    assert all(words in text for words in ("Table 2", "Table 3", "13.15", "10.61"))
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"] * 3


def test_reproduce_refuses_before_it_starts(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="--cases: '10' is not a case"):
        run("reproduce", "--cases", "1,10")
    monkeypatch.setattr("supertune._cli.commands.reproduce.find_spec", lambda name: None)
    with pytest.raises(PermanentError, match="pip install matplotlib"):
        run("reproduce", "--figures", tmp_path)
