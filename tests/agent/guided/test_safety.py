"""Floors, watched receivers and a gate that narrows."""

import math
from dataclasses import replace

import numpy as np
import pytest

from supertune._control.gate import Gate
from supertune._control.optimizer import Problem
from supertune._model.measurement import Measurement, Observation
from supertune._model.reasons import Cause
from supertune._optimizers.guided import Guided
from supertune._optimizers.options import Options
from tests.agent.groups import one_passband, with_bystanders
from tests.agent.guided.physics import Bench, assert_near, crowded, toy_link
from tests.benchmarks.optimizers.links import make_link


@pytest.mark.parametrize("seed", range(6))
def test_no_run_crosses_a_floor_one_decibel_under_its_start(seed):
    link = toy_link(seed)
    result = Bench(link, seed=seed).tune(min_snr_db=link.snr_db(link.start_mhz).min() - 1)
    assert result.outcome != "aborted", result.explanation
    assert link.shortfall_db(result.after.frequencies_mhz) < 0.2


@pytest.mark.parametrize("seed", range(6))
def test_the_first_moves_respect_a_thin_margin_on_a_steep_slope(seed):
    link = crowded(seed, clean_snr_db=np.full(4, 28.0), roll_off=0.05)
    floors_db = link.snr_db(link.start_mhz) - 0.3
    result = Bench(link, 0.02, seed).tune(min_snr_db=floors_db, max_measurements=6)
    assert result.outcome != "aborted", result.explanation


@pytest.mark.parametrize("has_floor", [True, False])
@pytest.mark.parametrize("seed", [2, 46, 53])
def test_a_healthy_link_with_every_gap_at_its_knee_is_probed_gently(seed, has_floor):
    """The prior takes these links for crowded, and hopes to gain by opening one gap."""
    bench = Bench(make_link("low-pass", 4, "min", seed).at_optimum(), seed=seed)
    floor = {"min_snr_db": bench.link.snr_db(bench.link.start_mhz).min() - 1}
    assert bench.tune(**floor if has_floor else {}).outcome == "unchanged"
    assert bench.dip_db < (1.0 if has_floor else 1.1)


@pytest.mark.parametrize("seed", [48, 66, 300])
def test_a_floor_allows_for_a_sharper_knee_than_the_plan_says(seed):
    link = make_link("other-roll-off", 4, "min", seed).at_optimum()
    result = Bench(link, seed=seed).tune(min_snr_db=link.snr_db(link.start_mhz).min() - 1)
    assert result.outcome == "unchanged", result.explanation


@pytest.mark.parametrize("seed", [135, 188])
def test_a_subchannel_may_be_held_just_over_its_own_floor(seed):
    link = make_link("other-filter", 4, "min", seed)
    result = Bench(link, seed=seed).tune(min_snr_db=link.snr_db(link.start_mhz) - 1)
    assert result.outcome == "improved", result.explanation


def test_with_no_margin_nothing_is_written():
    bench = Bench(crowded(), noise_db=0)
    result = bench.tune(min_snr_db=bench.link.snr_db(bench.link.start_mhz) - 0.01)
    assert (result.outcome, result.reason, result.measurements) == ("unchanged", "no_safe_move", 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_subchannel_below_its_floor_is_rescued(seed):
    link = crowded(seed)
    floor_db = link.snr_db(link.start_mhz).min() + 0.4
    assert_near(link, Bench(link, 0.02, seed).tune(min_snr_db=floor_db))


def test_the_mean_sacrifices_a_subchannel_only_as_far_as_its_floor():
    link = toy_link(1, objective="mean", receiver="matched", shape="gaussian", filters=4)
    link = replace(link, objective="min").at_optimum()
    link = replace(link, objective="mean")
    start_db = link.snr_db(link.start_mhz)
    assert link.snr_db(link.optimum_mhz).min() < start_db.min() - 1.5
    assert_near(link, Bench(link, 0.02).tune(), 35)
    bench = Bench(link, 0.02)
    assert bench.tune(min_snr_db=start_db.min() - 1).outcome == "improved"
    assert bench.dip_db < 1


def search(link, floors_db=(), watched=lambda at: (), narrow=lambda count, gate: gate):
    """Drive the optimiser as the live loop does. Returns each configuration it asked for."""
    size, at = len(link.start_mhz), tuple(link.start_mhz.tolist())
    group = with_bystanders(one_passband(at, link.width_mhz, grids_mhz=50), *floors_db)
    gate, problem = Gate.for_group(group), Problem(group, at, (-math.inf,) * size + floors_db)
    optimizer, bench = Guided(problem, Options()), Bench(link, 0.02)
    while True:
        reading = Measurement((*bench(at), *watched(at)), (0.02,) * len(group.receivers))
        optimizer.tell(Observation(at, reading))
        allowed = narrow(len(bench.visited), gate)
        if isinstance(answer := optimizer.ask(allowed), Cause):
            return np.array(bench.visited), optimizer.best()
        allowed.check(at, at := tuple(answer.setpoints))


def test_a_watched_neighbour_keeps_its_floor():
    link = crowded(3)
    link = replace(link, drift_mhz=link.drift_mhz + 2500)

    def neighbour_db(at):
        overlap_ghz = np.logaddexp(0, (link.start_mhz[0] - 500 - at[0]) / 250) / 4
        return (-10 * math.log10(0.02 + overlap_ghz / 32),)

    free, _ = search(link)
    assert min(neighbour_db(at)[0] for at in free) < 15
    visited, best = search(link, (15.0,), neighbour_db)
    assert min(neighbour_db(at)[0] for at in visited) > 15
    assert link.value_db(best) > link.value_db(link.start_mhz) + 0.5


def test_bounds_that_narrow_during_a_run_are_kept():
    link = crowded(3)
    low_mhz = int(link.start_mhz[1]) - 1000
    assert search(link)[0][:, 1].min() < low_mhz
    visited, best = search(
        link, narrow=lambda count, gate: gate.narrowed({1: (low_mhz, 10**9)} if count > 1 else {})
    )
    assert visited[:, 1].min() >= low_mhz
    assert link.value_db(best) > link.value_db(link.start_mhz) + 0.5
