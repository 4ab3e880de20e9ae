import csv
import json
from importlib.util import find_spec

import pytest

from supertune import InputError
from supertune._studies.axes import SweptKey
from supertune._studies.experiment import Experiment
from supertune_sim import Scenario, build_model
from tests.agent.climb import installed
from tests.agent.studies.test_commands import run
from tests.support import missing


def sweep(path, *args, jobs=1):
    run("simulate", *args, "--model", "fast", "--jobs", jobs, "-o", path)
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "column", "cells"),
    [
        ("length=60,80,100km", "length_km", [60, 80, 100]),
        ("drift=0..0.3:0.1 GHz", "drift_ghz", [0, 0.1, 0.2, 0.3]),
        ("drift=500MHz..1.5GHz:500MHz", "drift_mhz", [500, 1000, 1500]),
        ("power=2 dBm to -2 dBm step 2 dB", "power_dbm", [2, 0, -2]),
        ("times=[1..3, 8]", "times", [1, 2, 3, 8]),
        ("modulation=qpsk,16qam", "modulation", ["qpsk", "16qam"]),
        ("modulation=8qam,16-QAM", "modulation", ["8qam", "16-QAM"]),
    ],
)
def test_values_are_read_as_typed(text, column, cells):
    key = SweptKey.parse(text)
    assert (key.column, key.cells) == (column, cells)


def test_nested_keys_reach_the_model(tmp_path):
    keys = ("--sweep", "fibre.length=40,100km", "--sweep", "elements[0].times=1..2")
    rows = sweep(tmp_path / "s.csv", "paper-1", *keys)
    assert [(r["fibre.length_km"], r["elements[0].times"]) for r in rows] == [
        (km, times) for km in ("40", "100") for times in "12"
    ]
    span = [{"type": "fiber", "length": 100}, {"type": "amplifier"}, {"type": "filter"}]
    same = Scenario(width=137_500, subchannels={"count": 4, "spacing": 34_500}, elements=span)
    snr_db = build_model(same, "fast").evaluate(same.frequencies_mhz).snr_db
    assert [float(rows[2][f"snr_{n}_db"]) for n in "1234"] == pytest.approx(snr_db, abs=1e-4)


def test_a_default_link_and_a_named_passband_can_be_swept(tmp_path):
    (tmp_path / "s.yaml").write_text("width: 137.5 GHz\nsubchannels: {count: 4, spacing: 34.5 GHz}")
    for name, key in ((tmp_path / "s.yaml", "filter.offset"), ("ring", "passbands.a-b.offset")):
        near, far = sweep(tmp_path / "s.csv", name, "--sweep", f"{key}=0,3GHz")
        assert float(far["min_snr_db"]) < float(near["min_snr_db"]) - 0.5


def test_one_subchannel_of_an_equal_spacing_can_be_swept(tmp_path):
    weak, strong = sweep(tmp_path / "s.csv", "paper-1", "--sweep", "subchannels[1].power=-14,-9dBm")
    assert float(strong["snr_2_db"]) > float(weak["snr_2_db"])
    assert float(strong["snr_1_db"]) < float(weak["snr_1_db"])


def test_the_same_seeds_give_the_same_file_in_parallel(tmp_path):
    args = ("ring", "--sweep", "drift=1,2GHz", "--filter-drift", "1GHz", "--seeds", "2")
    rows = sweep(tmp_path / "a.csv", *args)
    assert rows == sweep(tmp_path / "b.csv", *args, jobs=2)
    assert len({row["min_snr_db"] for row in rows}) == 4


def test_optimisers_meet_the_same_drift(tmp_path, monkeypatch):
    args = ("paper-1", "--optimize", "--drift", "2GHz", "--sweep", "optimizer=guided,climb")
    with installed(tmp_path, monkeypatch, climb="tests.agent.climb:Climb"):
        guided, climb = sweep(tmp_path / "s.csv", *args)
    assert guided["before_db"] == climb["before_db"]
    assert 0 <= float(guided["optimum_db"]) - float(guided["after_db"]) < 0.2
    assert float(climb["gain_db"]) > 0


def test_a_network_is_tuned_with_its_powers(tmp_path):
    (tmp_path / "n.yaml").write_text(
        "passbands: [{name: a, center: 193.1 THz, width: 72 GHz}]\nsubchannels:\n"
        "  - {frequency: 193.116 THz, route: [a]}\n  - {frequency: 193.08 THz, route: [a]}"
    )
    args = ("--power-range", "1dB", "--optimizer", "guided", "--max-measurements", 3, "--json")
    (result,) = json.loads(run("simulate", tmp_path / "n.yaml", "--drift", "1GHz", *args))["runs"]
    assert result["gain_db"] > 0
    assert len(set(result["powers_dbm"])) > 1


def test_the_plot_names_what_was_swept(tmp_path):
    if find_spec("matplotlib") is None:
        missing("matplotlib is not installed: pip install -e '.[plot]'")
    keys = ("--sweep", "power=-12,-10dBm", "--sweep", "receiver=low-pass,equalizer")
    sweep(tmp_path / "s.csv", "paper-1", *keys, "--plot", tmp_path / "s.svg")
    assert all(w in (tmp_path / "s.svg").read_text() for w in ("power, dBm", "receiver=equalizer"))


def test_ctrl_c_keeps_the_rows_that_are_done(tmp_path, monkeypatch):
    usual = Experiment.run

    def interrupted(self):
        if self.recipe.seed == 2:
            raise KeyboardInterrupt
        return usual(self)

    monkeypatch.setattr(Experiment, "run", interrupted)
    assert [row["seed"] for row in sweep(tmp_path / "s.csv", "paper-1", "--seeds", 5)] == ["0", "1"]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--sweep", "powr=1dBm"], "did you mean 'power'"),
        (["--sweep", "fiber.lenght=1km"], "did you mean 'length'"),
        (["--sweep", "power=1,2"], "has no unit"),
        (["--sweep", "width=150,50GHz"], "--sweep width=50 GHz: subchannels"),
        (["--sweep", "elements[3].times=1"], "an index from 0 to 0"),
        (["--sweep", "drift=0:2:1GHz"], "not how a range is written"),
        (["--sweep", "drift=0..2:0GHz"], "the step is zero"),
        (["--sweep", "noise=0,1dB"], "add --optimize"),
        (["--optimize", "--noise", "1"], "--noise: '1' has no unit"),
        (["--optimizer", "adam"], "choose from guided, subgradient"),
        (["--drift", "1GHz"], "add --seeds"),
        (["--seeds", "0"], "--seeds: give a count"),
        (["--plot", "s.doc"], "--plot: give a file"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, args, words):
    with pytest.raises(InputError, match=words):
        sweep(tmp_path / "s.csv", "paper-1", *args)
    assert not (tmp_path / "s.csv").exists()
