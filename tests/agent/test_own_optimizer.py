import json
import math
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import supertune
from supertune._cli.app import app
from supertune._config.load import load_config
from tests.agent.climb import Climb, installed
from tests.agent.test_tune import MODEL, PLAN, START, Bench

EXAMPLE = Path(__file__).parents[2] / "deploy/examples/simulated.yaml"


def then(misdeed):
    class Faulty(Climb):
        asked = 0

        def ask(self):
            self.asked += 1
            return super().ask() if self.asked < 4 else misdeed()

    return Faulty()


@pytest.mark.parametrize("optimizer", [Climb, Climb()])
def test_it_gains_and_is_confirmed(optimizer):
    bench = Bench()
    result = supertune.tune(bench, **PLAN, optimizer=optimizer)
    assert (result.outcome, result.trace[-1].phase) == ("improved", "confirm")
    assert result.gain_db > 0.2
    assert bench.calls[-1] == result.after.frequencies_mhz


def test_it_tunes_the_powers_of_a_network_in_dbm():
    def measure(frequencies_mhz, powers_dbm):
        return MODEL.evaluate(frequencies_mhz, powers_dbm).snr_db

    passbands = [
        {"center_mhz": 193_100_000, "width_mhz": 137_500, "channels": channels}
        for channels in ([0, 1, 2], [2, 3])
    ]
    plan = {"start_mhz": START, "symbol_rate_gbd": 32, "passbands": passbands, "range_mhz": 0}
    own = Climb()
    result = supertune.tune(measure, **plan, start_dbm=-11.3, power_range_db=2, optimizer=own)
    assert own.space.units == ["MHz"] * 4 + ["dBm"] * 4
    assert own.space.lowest == [*START, *[-13.3] * 4]
    assert own.space.neighbours == [(0, 1), (1, 2), (2, 3)]
    assert result.outcome == "improved"
    assert result.after.frequencies_mhz == START
    assert (
        max(
            np.abs(np.subtract(b.powers_dbm, a.powers_dbm)).max() for a, b in pairwise(result.trace)
        )
        < 0.501
    )


@pytest.mark.parametrize(
    ("misdeed", "words"),
    [
        (lambda: 1 / 0, "Faulty failed in ask(), at test_own_optimizer.py:"),
        (sys.exit, "SystemExit"),
        (lambda: START[:2], "must return 4 finite numbers"),
        (lambda: [math.nan] * 4, "asked for [nan"),
        (lambda: "1234", "asked for '1234'"),
        (lambda: [1e300, 0, -5, 193.1], "under its floor"),
    ],
)
def test_a_wild_one_is_walked_back(misdeed, words):
    bench = Bench()
    result = supertune.tune(bench, **PLAN, optimizer=then(misdeed), min_snr_db=11)
    assert result.outcome == "aborted"
    assert words in result.explanation
    assert bench.calls[-1] == START
    assert bench.longest_step <= 500


def test_an_endless_one_meets_the_budget():
    result = supertune.tune(Bench(), **PLAN, optimizer=then(lambda: START), max_measurements=9)
    assert result.reason == "measurement_budget"


def test_the_agent_finds_it_by_entry_point(tmp_path, monkeypatch):
    def file(name):
        path = tmp_path / "supertune.yaml"
        path.write_text(EXAMPLE.read_text() + f"    optimizer: {name}\n")
        return path

    targets = {"climb": "tests.agent.climb:Climb", "gone": "nowhere:X", "odd": "pathlib:Path"}
    with installed(tmp_path, monkeypatch, **targets):
        with pytest.raises(supertune.InputError, match=r"optimizer: .* guided, subgradient, climb"):
            load_config(file("adam"))
        # Reading a file imports no optimiser.
        assert load_config(file("gone")).groups["west-east"].optimizer == "gone"
        for name, words in (("gone", "does not load"), ("odd", "has no start or tell or ask")):
            with pytest.raises(supertune.InputError, match=words):
                supertune.tune(Bench(), **PLAN, optimizer=name)
        args = ["optimize", "-c", file("Climb"), "--dry-run", "--json", "--state-dir", tmp_path]
        output = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False).stdout
    assert "climb had nothing more to try" in json.dumps(json.loads(output))
