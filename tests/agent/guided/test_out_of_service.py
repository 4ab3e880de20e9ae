"""`guided` where each retune is an outage. The benchmark has the figures."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

from tests.agent.guided.physics import CENTER_MHZ, RECEIVERS, Bench, crowded, toy_link
from tests.agent.guided.two_way import TwoWayBench
from tests.benchmarks.two_way import make


def tune(bench, most_retunes=7, **options):
    result = bench.tune(out_of_service=True, **options)
    assert result.outcome == "improved", result.explanation
    assert bench.link.shortfall_db(result.after.frequencies_mhz) < 0.2
    assert result.retunes == len(list(groupby(bench.visited))) - 1 <= most_retunes
    assert bench.visited[-1] == result.after.frequencies_mhz
    return result


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_few_long_retunes_find_the_optimum(receiver):
    bench = Bench(crowded(3, receiver=receiver))
    tune(bench, max_step_mhz=100)
    assert np.abs(np.diff(bench.visited, axis=0)).max() > 1000


def test_ten_subchannels():
    tune(Bench(crowded(1, (32,) * 10)), 9)


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_link_costs_three_retunes(seed):
    link = toy_link(seed).at_optimum()
    result = Bench(link, seed=seed).tune(out_of_service=True)
    assert (result.outcome, result.retunes) == ("unchanged", 3)


def test_the_same_readings_give_the_same_search():
    first = Bench(crowded(2))
    readings = iter(point.snr_db for point in tune(first).trace)
    replay = Bench(first.link, tamper=lambda *_: next(readings))
    tune(replay)
    assert replay.visited == first.visited


@pytest.mark.parametrize("index", [0, 2, 3, 5])
def test_one_wild_measurement_costs_neither_the_gain_nor_many_readings(index):
    wild = np.array([0, 4, 0, 0])
    bench = Bench(crowded(13), tamper=lambda i, snr_db: snr_db + wild * (i == index))
    assert tune(bench, 9).measurements < 30


@pytest.mark.parametrize("cause", ["offset", "crosstalk"])
def test_it_starts_in_the_dark(cause):
    link = toy_link(1)
    link.drift_mhz[1] = 6000

    def darken(index, snr_db):
        offsets_mhz = bench.visited[-1] - link.start_mhz + link.drift_mhz
        return np.where(
            abs(offsets_mhz) > 3600 if cause == "offset" else snr_db < 12, np.nan, snr_db
        )

    bench = Bench(link, tamper=darken)
    assert None in tune(bench, 9).before.snr_db


def test_a_grid_that_is_coarser_than_max_step():
    link = crowded(2)
    bench = Bench(replace(link, start_mhz=link.start_mhz // 1000 * 1000))
    tune(bench, resolution_mhz=1000, max_step_mhz=500)
    assert not np.any(np.mod(bench.visited, 1000))


def test_a_pinned_neighbour_keeps_its_floor():
    bench = Bench(crowded(2))
    floor_db = bench.link.snr_db(bench.link.start_mhz)[2] - 0.5
    result = bench.tune(
        out_of_service=True,
        range_mhz=[12_000, 12_000, 0, 12_000],
        min_snr_db=[None, None, floor_db, None],
        max_step_mhz=500,
    )
    assert result.outcome == "improved"
    assert np.min(bench.true_db, axis=0)[2] > floor_db
    assert all(max(b[1] - a[1], a[3] - b[3]) <= 500 for a, b in pairwise(bench.visited))


def test_the_mean_ends_over_every_floor():
    link = toy_link(1, receiver="matched", shape="gaussian", filters=4).at_optimum()
    link = replace(link, objective="mean")
    floor_db = link.snr_db(link.start_mhz).min() - 1
    assert link.snr_db(link.optimum_mhz).min() < floor_db - 0.5
    result = Bench(link, 0.02).tune(out_of_service=True, min_snr_db=floor_db)
    assert result.outcome == "improved"
    assert min(result.after.snr_db) > floor_db


def test_physics_that_is_nothing_like_its_model():
    link = toy_link(7, drift_mhz=0)
    peaks_ghz = (link.start_mhz - CENTER_MHZ) / 1e3 + [1.5, -2.0, 0.8, 1.2]
    tune(Bench(replace(link, physics=lambda at_ghz: 18 - 0.8 * (at_ghz - peaks_ghz) ** 2)), 12)


def test_a_budget_keeps_the_gain_so_far():
    result = Bench(crowded(3)).tune(out_of_service=True, max_retunes=3)
    assert (result.outcome, result.reason) == ("improved", "retune_budget")
    assert result.retunes <= 3


def test_memory_saves_retunes():
    link, retunes = crowded(3), np.zeros(2)
    first = tune(Bench(link))
    for seed in range(3):
        drift_mhz = link.drift_mhz + np.random.default_rng(seed).uniform(-1000, 1000, 4)
        later = replace(link, start_mhz=np.array(first.after.frequencies_mhz), drift_mhz=drift_mhz)
        retunes += [tune(Bench(later, seed=seed), memory=m).retunes for m in (None, first.memory)]
    assert retunes[1] < retunes[0]


@pytest.mark.parametrize(("variant", "seed"), [("", 1), ("limit 1 GHz", 0), ("limit 1 GHz", 5)])
def test_both_directions_hold_their_ties_at_each_measurement(variant, seed):
    bench = TwoWayBench(make("low-pass", "independent", variant, seed), seed=seed)
    result, end_mhz = bench.tune(out_of_service=True)
    assert bench.link.shortfall_db(end_mhz) < 0.2
    assert result.retunes <= 7
    assert bench.worst_offset_excess_mhz <= 0
