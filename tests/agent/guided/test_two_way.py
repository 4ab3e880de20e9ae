"""`guided` on both directions at once. The benchmark has the figures."""

import numpy as np
import pytest

from tests.agent.guided.physics import Bench
from tests.agent.guided.two_way import TwoWayBench, two_way
from tests.benchmarks.optimizers.links import make_link, make_reverse_link
from tests.benchmarks.two_way import make


@pytest.mark.parametrize("physics", ["low-pass", "equalizer"])
def test_two_directions_end_near_their_best_for_about_the_price_of_one(physics):
    both, alone = {"independent": 0, "opposite": 0}, 0
    for seed in range(6):
        for drift in both:
            link = make(physics, drift, "", seed)
            bench = TwoWayBench(link, seed=seed)
            result, end_mhz = bench.tune()
            assert link.shortfall_db(end_mhz) < 0.2
            assert (link.values_db(end_mhz) > link.values_db(link.start_mhz) - 0.1).all()
            assert bench.worst_offset_excess_mhz <= 0
            both[drift] += result.measurements
        # The forward direction is the same under either drift.
        alone += Bench(link.forward, seed=seed).tune().measurements
    assert max(both.values()) < 1.5 * alone


@pytest.mark.parametrize("optimizer", ["guided", "subgradient"])
def test_a_tight_limit_holds_and_neither_direction_pays(optimizer):
    link = make("low-pass", "independent", "limit 1 GHz", 3)
    bench = TwoWayBench(link)
    result, end_mhz = bench.tune(optimizer=optimizer, grid_mhz=50, max_measurements=120)
    assert result.outcome == "improved"
    assert bench.worst_offset_excess_mhz <= 0
    assert (link.values_db(end_mhz) > link.values_db(link.start_mhz) - 0.1).all()


def opposed(seed, **keys):
    """What helps one direction hurts the other, if the two ends move as one."""
    drift_mhz = np.array([-1200, 1200, -1200, 1200])
    links = make_link("low-pass", 4, "min", seed), make_reverse_link("low-pass", 4, "min", seed)
    return two_way(*links, (drift_mhz, -drift_mhz), **keys)


@pytest.mark.parametrize("seed", range(3))
def test_pairs_that_keep_their_difference_do_not_trade_one_direction_for_the_other(seed):
    link = opposed(seed, sign=None)
    _, end_mhz = TwoWayBench(link, seed=seed).tune()
    assert (link.offsets_mhz(end_mhz) == link.offsets_mhz(link.start_mhz)).all()
    assert (link.values_db(end_mhz) > link.values_db(link.start_mhz) - 0.1).all()


@pytest.mark.parametrize("optimizer", ["guided", "subgradient"])
@pytest.mark.parametrize("seed", range(3))
def test_a_watched_reverse_direction_loses_no_more_than_it_may(seed, optimizer):
    link = opposed(seed)
    _, end_mhz = TwoWayBench(link, seed=seed).tune("watched", optimizer, max_measurements=60)
    assert (link.snr_db(link.start_mhz) - link.snr_db(end_mhz))[4:].max() <= 0.5
    # With nobody watching, the same run costs the reverse direction far more.
    _, end_mhz = TwoWayBench(link, seed=seed).tune("unheard", optimizer, max_measurements=60)
    assert (link.snr_db(link.start_mhz) - link.snr_db(end_mhz))[4:].max() > 1
