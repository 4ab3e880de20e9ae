"""The search, through `tune()`, on physics that the optimiser was not written from."""

from dataclasses import replace

import numpy as np
import pytest

from tests.agent.guided.physics import (
    CENTER_MHZ,
    FILTERS,
    RECEIVERS,
    Bench,
    assert_near,
    crowded,
    toy_link,
)


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("shape", FILTERS)
def test_finds_the_optimum_of_any_receiver_behind_any_filter(receiver, shape):
    bench = Bench(crowded(3, receiver=receiver, shape=shape))
    assert_near(bench.link, bench.tune(), 20)
    assert bench.dip_db < 0.5


@pytest.mark.parametrize(
    ("rates_gbd", "max_step_mhz"),
    [((16,) * 4, 500), ((130,) * 3, 2000), ((32, 64, 32, 96), 1000), ((32,) * 10, 1000)],
)
def test_symbol_rates_and_sizes(rates_gbd, max_step_mhz):
    link = crowded(1, rates_gbd)
    assert_near(link, Bench(link).tune(max_step_mhz=max_step_mhz), 32)


def test_thirty_two_subchannels():
    wide = toy_link(2, (32,) * 32, receiver="matched", shape="switch")
    result = Bench(wide).tune(max_measurements=6)
    assert wide.value_db(result.after.frequencies_mhz) > wide.value_db(wide.start_mhz) + 1


def test_one_subchannel_is_centred_in_its_filter():
    link = replace(toy_link(0, (32,), receiver="matched"), drift_mhz=np.array([3000]))
    assert_near(link, Bench(link).tune())


def test_mean():
    link = crowded(4, (32,) * 6, objective="mean")
    assert_near(link, Bench(link).tune(), 20)


def test_min_works_on_margins():
    link = replace(crowded(5), required_db=np.array([0, 0, 6.0, 0]))
    assert_near(link, Bench(link).tune())


def test_a_stranger_beyond_the_filter():
    link = crowded(6)
    link = replace(link, physics=replace(link.physics, stranger_ghz=link.width_mhz / 2e3 + 13))
    assert_near(link, Bench(link).tune())


@pytest.mark.parametrize("objective", ["min", "mean"])
def test_converges_on_physics_that_is_nothing_like_its_model(objective):
    link = toy_link(7, objective=objective, drift_mhz=0)
    peaks_ghz = (link.start_mhz - CENTER_MHZ) / 1e3 + [1.5, -2.0, 0.8, 1.2]
    link = replace(link, physics=lambda at_ghz: 18 - 0.8 * (at_ghz - peaks_ghz) ** 2)
    result = Bench(link).tune()
    assert_near(link, result, 35)
    assert any("did not behave as the model" in note for note in result.diagnosis.notes)


@pytest.mark.parametrize("resolution_mhz", [100, [50, 500, 100, 250]])
def test_coarse_resolutions(resolution_mhz):
    link = crowded(8)
    link = replace(link, start_mhz=link.start_mhz // 500 * 500)
    assert_near(link, Bench(link).tune(resolution_mhz=resolution_mhz, max_step_mhz=500), 30)


def test_the_others_make_room_round_a_pinned_laser():
    bench = Bench(crowded(9))
    result = bench.tune(range_mhz=[12_000, 0, 12_000, 12_000])
    assert {at[1] for at in bench.visited} == {bench.link.start_mhz[1]}
    assert result.gain_db > 0.5 * bench.link.shortfall_db(bench.link.start_mhz)


@pytest.mark.parametrize("noise_db", [0, 0.02, 0.1])
def test_snr_rounded_to_a_tenth(noise_db):
    link = crowded(10)
    assert_near(link, Bench(link, noise_db, tamper=lambda _, snr_db: snr_db.round(1)).tune())


def test_noise_that_differs_by_subchannel_as_that_of_a_counted_ber_does():
    link, random = crowded(11), np.random.default_rng(0)
    bench = Bench(link, 0, tamper=lambda _, snr: snr + random.normal(0, [0.01, 0.15, 0.02, 0.05]))
    assert_near(link, bench.tune(), 30)


def test_follows_a_laser_that_drifts_during_the_run():
    class Drifting(Bench):
        def __call__(self, setpoints):
            self.link.drift_mhz[2] -= 40
            return super().__call__(setpoints)

    # The optimum moves on while a choice is confirmed, so one run says little.
    shortfalls_db = []
    for link, seed in ((crowded(n), seed) for n in (12, 13, 14) for seed in (0, 1)):
        result = Drifting(link, seed=seed).tune()
        assert (result.outcome, result.measurements <= 30) == ("improved", True)
        shortfalls_db.append(replace(link).shortfall_db(result.after.frequencies_mhz))
    assert np.median(shortfalls_db) < 0.2


@pytest.mark.parametrize("index", [0, 1, 3, 6])
@pytest.mark.parametrize("error_db", [-4, 4])
def test_one_wild_measurement_does_not_steer_the_run(index, error_db):
    link = crowded(13)
    wild = np.array([0, error_db, 0, 0])
    assert_near(link, Bench(link, tamper=lambda i, snr_db: snr_db + wild * (i == index)).tune())


@pytest.mark.parametrize("objective", ["min", "mean"])
@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_superchannel_is_left_alone(objective, seed):
    result = Bench(toy_link(seed, objective=objective).at_optimum(), seed=seed).tune()
    assert (result.outcome, result.reason) == ("unchanged", "converged")
    assert result.measurements <= 6


def test_a_seed_decides_the_run():
    link = crowded()
    runs = [Bench(link, noise_db=0, seed=seed) for seed in (1, 1, 2)]
    for bench in runs:
        bench.tune(max_measurements=4)
    assert runs[0].visited == runs[1].visited != runs[2].visited


def test_readings_that_mean_nothing_end_the_search():
    random = np.random.default_rng(0)
    result = Bench(crowded(), tamper=lambda *_: random.uniform(0, 40, 4)).tune()
    assert result.outcome == "unchanged"
    assert result.measurements < 40


def test_a_grid_so_coarse_that_any_step_is_a_gamble():
    link = replace(toy_link(0, (16,), receiver="matched"), drift_mhz=np.array([3000]))
    assert_near(link, Bench(link).tune(resolution_mhz=500, max_step_mhz=500))
