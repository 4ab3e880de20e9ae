import math
from itertools import pairwise
from statistics import median

import numpy as np
import pytest

import supertune
from supertune._control.search import Search
from supertune_sim import build_model, load_scenario
from tests.benchmarks.subgradient import shortfalls

SCENARIO = load_scenario("paper-1")
MODEL = build_model(SCENARIO, "fast")
START = list(SCENARIO.frequencies_mhz)
PLAN = {"start_mhz": START, "center_mhz": 193_100_000, "width_mhz": 137_500, "symbol_rate_gbd": 32}
both_optimizers = pytest.mark.parametrize("optimizer", ["guided", "subgradient"])


class Bench:
    def __init__(self, spoil=lambda count, snr_db: snr_db):
        self.calls, self._spoil = [], spoil

    def __call__(self, frequencies_mhz):
        self.calls.append(frequencies_mhz)
        return self._spoil(len(self.calls), MODEL.evaluate(frequencies_mhz).snr_db)

    @property
    def longest_step(self):
        return max(np.abs(np.subtract(b, a)).max() for a, b in pairwise(self.calls))


@both_optimizers
def test_calls_are_a_step_apart_and_end_at_the_result(optimizer, capsys):
    bench = Bench()
    result = supertune.tune(bench, **PLAN, optimizer=optimizer, max_step_mhz=200, resolution_mhz=50)
    assert result.outcome == "improved"
    assert min(result.after.snr_db) > min(result.before.snr_db) + 0.8
    assert (bench.calls[0], bench.calls[-1]) == (START, result.after.frequencies_mhz)
    assert bench.longest_step <= 200
    assert not np.any(np.array(bench.calls) % 50)
    assert result.measurements == len(bench.calls)
    assert capsys.readouterr() == ("", "")


@both_optimizers
def test_the_same_seed_gives_the_same_run(optimizer):
    first, second = Bench(), Bench()
    for bench in (first, second):
        supertune.tune(bench, **PLAN, optimizer=optimizer, seed=3, max_measurements=20)
    assert first.calls == second.calls


@both_optimizers
@pytest.mark.parametrize("dead", [math.nan, None, math.inf])
def test_a_dark_receiver_walks_back_through_measure(optimizer, dead):
    bench = Bench(lambda count, snr_db: [*snr_db[:3], dead] if count >= 7 else snr_db)
    result = supertune.tune(bench, **PLAN, optimizer=optimizer, max_step_mhz=250)
    assert (result.outcome, result.reason) == ("aborted", "dark")
    assert bench.calls[-1] == result.after.frequencies_mhz == START
    assert bench.longest_step <= 250
    assert result.to_dict()["after"]["snr_db"][3] is None


@pytest.mark.parametrize("error", [OSError("the bench is gone"), KeyboardInterrupt()])
def test_an_exception_in_measure_walks_back_and_is_raised_again(error):
    def spoil(count, snr_db):
        if count == 5:
            raise error
        return snr_db

    bench = Bench(spoil)
    with pytest.raises(type(error)):
        supertune.tune(bench, **PLAN)
    assert bench.calls[-1] == START != bench.calls[4]
    assert bench.longest_step <= 500


def test_ctrl_c_while_the_optimiser_thinks_walks_back(monkeypatch):
    bench, ask = Bench(), Search.ask

    def interrupted(search, gate):
        if len(bench.calls) == 4:
            raise KeyboardInterrupt
        return ask(search, gate)

    monkeypatch.setattr(Search, "ask", interrupted)
    with pytest.raises(KeyboardInterrupt):
        supertune.tune(bench, **PLAN)
    assert bench.calls[-1] == START != bench.calls[3]
    assert bench.longest_step <= 500


@both_optimizers
def test_min_works_on_margins(optimizer):
    required = [10, 11.5, 11.5, 10]
    result = supertune.tune(Bench(), **PLAN, optimizer=optimizer, required_snr_db=required)
    margins = np.subtract(result.after.snr_db, required)
    assert margins.min() > min(np.subtract(result.before.snr_db, required)) + 0.4
    assert min(result.after.snr_db[1:3]) > min(result.after.snr_db[::3]) + 1.2


@both_optimizers
def test_a_range_of_zero_pins_a_laser(optimizer):
    bench = Bench()
    supertune.tune(bench, **PLAN, optimizer=optimizer, range_mhz=[6000, 0, 6000, 6000])
    assert {call[1] for call in bench.calls} == {START[1]}
    result = supertune.tune(Bench(), **PLAN, optimizer=optimizer, range_mhz=0)
    assert (result.outcome, result.measurements) == ("unchanged", 1)


def test_numpy_arguments_are_taken():
    arrays = {"start_mhz": np.array(START, dtype=float), "center_mhz": np.int64(193_100_000)}
    result = supertune.tune(Bench(), **PLAN | arrays, roll_off=np.full(4, 0.1), seed=np.int64(2))
    assert result.before.frequencies_mhz == START


@pytest.mark.parametrize(
    "wrong",
    [
        {"start_mhz": START[::-1]},
        {"start_mhz": []},
        {"start_mhz": [f + 20_000 for f in START]},
        {"symbol_rate_gbd": -32},
        {"symbol_rate_gbd": [32, 32]},
        {"roll_off": math.nan},
        {"objective": "max"},
        {"optimizer": "adam"},
        {"max_step_mhz": 0},
    ],
    ids=str,
)
def test_an_impossible_argument_is_named_before_anything_is_measured(wrong):
    bench = Bench()
    with pytest.raises(ValueError, match=next(iter(wrong))):
        supertune.tune(bench, **PLAN | wrong)
    assert not bench.calls


def test_a_wrong_number_of_snrs_is_an_error():
    with pytest.raises(supertune.InputError, match="2 SNRs for 4"):
        supertune.tune(lambda frequencies: [10, 10], **PLAN)


@pytest.mark.parametrize("objective", ["min", "mean"])
# The benchmark holds every case to this, and forty drifts to the next.
@pytest.mark.parametrize("case", ["paper-1", "paper-4", "paper-n6"])
def test_subgradient_ends_near_the_optimum(case, objective):
    # The median of five is near exactly when three are, so stop as soon as they have been.
    near = (short <= 0.2 for short, _ in shortfalls(case, objective, range(5)))
    assert all(any(near) for _ in range(3))


@pytest.mark.parametrize("objective", ["min", "mean"])
@pytest.mark.parametrize("noise_db", [0.0, 0.05])
def test_subgradient_recovers_from_drift(objective, noise_db):
    short = [db for db, _ in shortfalls("paper-1", objective, range(3), noise_db, 2000)]
    assert median(short) <= 0.1
    assert max(short) <= 0.2


def test_a_step_that_could_cut_traffic_draws_a_warning():
    with pytest.warns(UserWarning, match="max_step_mhz: a step of 500000 MHz") as caught:
        supertune.tune(Bench(), **PLAN, max_step_mhz=500_000, max_measurements=1)
    assert caught[0].filename == __file__


def test_choices_are_spelt_as_in_a_file():
    choices = {"objective": "Average", "optimizer": "Sub-Gradient", "max_measurements": 1}
    assert supertune.tune(Bench(), **PLAN, **choices).objective == "mean"


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({"start_mhz": [f / 1e3 for f in START]}, "193048 looks like GHz"),
        ({"start_mhz": [f / 1e6 for f in START]}, "looks like THz"),
        ({"start_mhz": [193.1]}, "looks like THz"),
        ({"start_mhz": [f * 1e6 for f in START]}, "looks like Hz"),
        ({"start_mhz": [299_792_458e3 / f for f in START]}, "looks like nm"),
        ({"start_mhz": [*START[:3], 10 * START[3]]}, "no optical frequency"),
        ({"center_mhz": 193.1}, "looks like THz"),
        ({"width_mhz": 137.5}, "the channels need"),
        ({"width_mhz": 0.1375}, "looks like GHz or THz"),
        ({"max_step_mhz": 0.5}, "looks like GHz"),
        ({"symbol_rate_gbd": 32e9}, "looks like Bd; give it in GBd, as 32"),
        ({"symbol_rate_gbd": 32e3}, "looks like MBd"),
        ({"min_snr_db": [9, 9]}, "as many as start_mhz"),
        ({"optimizer": object()}, "has no start"),
        ({"measure": lambda a, b, c, d: []}, r"takes \(a, b, c, d\)"),
        ({"measure": lambda frequencies: [], "start_dbm": 0}, "since start_dbm is given"),
        ({"measure": [12, 12, 12, 12]}, "give the function itself"),
        ({"measure": lambda at: dict(enumerate(at))}, "not a dict"),
    ],
)
def test_a_slip_is_blamed_on_its_own_argument(slip, words):
    with pytest.raises(supertune.InputError, match=f"^{next(iter(slip))}.*{words}"):
        supertune.tune(**{"measure": Bench()} | PLAN | slip)


@pytest.mark.parametrize("slip", [{"range_mhz": 6}, {"max_step_mhz": 1}, {"width_mhz": 137.5e9}])
def test_a_possible_value_in_another_unit_draws_a_warning(slip):
    with pytest.warns(UserWarning, match=f"^{next(iter(slip))}: .*Hz"):
        supertune.tune(Bench(), **PLAN | slip, max_measurements=1)
