import asyncio
from itertools import pairwise
from statistics import fmean, stdev

import pytest

from supertune_common.port import Port
from supertune_common.quality import to_snr_db
from supertune_common.yaml_file import load_model
from supertune_drivers import InputError, Metric, Write
from supertune_sim import build_model, load_scenario
from supertune_sim._plant import SimulationSettings
from supertune_sim._search import find_optimum
from tests.simulator.plant.bench import PLAN, QUIET, build, listen, samples, values, wiring
from tests.support import virtual_time


@pytest.mark.parametrize(("name", "model"), [("paper-1", "split-step"), ("modern-4x32", "fast")])
def test_the_truth_is_the_model_at_the_hidden_offsets(name, model):
    network, _, _ = build(
        scenario=name, model=model, laser_offsets_mhz=[700, -300], filter_offset_mhz=400
    )
    light_mhz = [mhz + offset for mhz, offset in zip(PLAN.values(), [700, -300, 0, 0], strict=True)]
    expected = build_model(load_scenario(name), model).evaluate(light_mhz, filter_shift_mhz=400)
    assert network.true_snr_db("sc") == pytest.approx(expected.snr_db)


def test_the_defaults_leave_something_to_fix_and_follow_the_seed():
    worst = [min(build(seed=seed)[0].true_snr_db("sc")) for seed in (0, 0, 1, 2)]
    assert worst[0] == worst[1] != worst[2]
    assert max(worst) < build()[0].optimum_db("sc", "min") - 0.3


@virtual_time
async def test_every_metric_tells_the_same_snr():
    network, _, east = build(**QUIET)
    heard = await listen(east, 1)
    for metric in (Metric.SNR, Metric.Q, Metric.BER, Metric.EVM):
        (value,) = values(heard, metric)
        assert to_snr_db(metric, value, "qpsk") == pytest.approx(network.true_snr_db("sc")[0])


@virtual_time
async def test_noise_has_the_size_asked_and_wild_samples_their_share():
    network, _, east = build(**QUIET | {"noise_db": 0.1, "wild_share": 0.05}, metrics=["snr"])
    errors = [v - network.true_snr_db("sc")[0] for v in values(await listen(east, 20_000, ["1"]))]
    tame = [error for error in errors if abs(error) < 1]
    assert (fmean(tame), stdev(tame)) == pytest.approx((0, 0.1), abs=0.01)
    assert len(tame) / len(errors) == pytest.approx(0.95, abs=0.015)


@virtual_time
async def test_wander_is_small_from_sample_to_sample_and_as_set_from_hour_to_hour():
    _, _, east = build(device={"sample_interval_s": 300}, noise_db=0, rounding_db=0)
    snr = values(await listen(east, 300 * 3600, ["1"]))
    assert stdev(snr[::12]) == pytest.approx(0.055, rel=0.2)
    assert max(abs(a - b) for a, b in pairwise(snr)) < 0.03


@virtual_time
async def test_rounding_spares_the_ber():
    _, _, east = build(rounding_db=0.1)
    heard = await listen(east, 300)
    assert all(round(value, 1) == value for value in values(heard))
    assert len(set(values(heard, Metric.BER))) == 30


@virtual_time
async def test_the_transient_is_over_within_two_samples():
    network, west, east = build(**QUIET | {"transient_depth_db": 1})
    await west.write_frequencies(Write({"1": PLAN["1"] + 100}))
    dips = [network.true_snr_db("sc")[0] - value for value in values(await listen(east, 25))]
    assert dips[0] == pytest.approx(1)
    assert 0 < dips[2] < 0.005


@virtual_time
async def test_a_late_or_seldom_refreshed_value_is_dated_when_it_was_true():
    network, west, east = build(device={"refresh_interval_s": 30}, delay_s=12, **QUIET)
    before = network.true_snr_db("sc")[0]
    listener = asyncio.create_task(listen(east, 65))
    await asyncio.sleep(25)
    await west.write_frequencies(Write({"1": PLAN["1"] + 500}))
    after = network.true_snr_db("sc")[0]
    heard = [(s.taken_at, s.value) for s in samples(await listener)]
    assert heard == [(-12, before), (18, before), (48, after)]


@virtual_time
async def test_slow_drift_has_its_rate_and_turns_back():
    network, _, _ = build(drift_mhz=0, drift_per_day_mhz=100)
    line = network.lines["sc"]
    assert all(50 <= abs(mhz) <= 100 for mhz in line.offsets_mhz(86_400))
    assert all(abs(mhz) <= 3000 for mhz in line.offsets_mhz(1000 * 86_400))
    before = network.true_snr_db("sc")
    await asyncio.sleep(10 * 86_400)
    assert network.true_snr_db("sc") != pytest.approx(before, abs=0.1)


@virtual_time
async def test_a_watched_stranger_is_healthy_and_a_watched_neighbour_is_real():
    watched = (Port("east", "stranger"), Port("east", "b/1"))
    network, _, east = build([wiring(watched=watched), wiring("b", 200_000)], **QUIET)
    heard = await listen(east, 1)
    assert values(heard, channel="stranger") == [18]
    assert values(heard, channel="b/1") == network.true_snr_db("b")[:1]


@virtual_time
async def test_alike_superchannels_share_a_model_that_samples_do_not_rerun():
    network, _, east = build([wiring(f"s{n}", n * 150_000) for n in range(20)])
    await listen(east, 600)
    (optics,) = {line.optics for line in network.lines.values()}
    assert optics.snr_db.cache_info().misses == 20


def test_a_scenario_is_found_beside_the_file_and_keys_in_the_block_win(tmp_path):
    (tmp_path / "link.yaml").write_text(
        "width: 100 GHz\npower: -25 dBm\nsubchannels: {count: 4, spacing: 25 GHz}\n"
    )
    worst = []
    for extra in ("", "power: -11.3 dBm\n"):
        (tmp_path / "block.yaml").write_text(f"scenario: link.yaml\n{extra}")
        settings = load_model(tmp_path / "block.yaml", SimulationSettings)
        given = {name: getattr(settings, name) for name in settings.model_fields_set}
        worst.append(min(build(**given)[0].true_snr_db("sc")))
    assert worst[0] < worst[1] - 3
    assert worst[1] == pytest.approx(min(build()[0].true_snr_db("sc")))


@pytest.mark.parametrize(
    ("line", "words"),
    [("scenario: paper-0", "scenario.*neither a file"), ("metrics: [osnr]", "not simulated")],
)
def test_a_wrong_key_is_named(tmp_path, line, words):
    (tmp_path / "block.yaml").write_text(line)
    with pytest.raises(InputError, match=words):
        load_model(tmp_path / "block.yaml", SimulationSettings)


def test_more_offsets_than_lasers_are_refused():
    with pytest.raises(InputError, match="laser_offsets has 5 values"):
        build(laser_offsets_mhz=[0] * 5)


def test_the_split_step_optimum_is_better_than_the_fast_models_best_point():
    scenario = load_scenario("paper-1")
    point = find_optimum(build_model(scenario, "fast"), scenario, "min").frequencies_mhz
    there_db = min(build_model(scenario, "split-step", seed=4).evaluate(point).snr_db)
    network, _, _ = build(model="split-step", seed=4)
    assert there_db + 0.02 < network.optimum_db("sc", "min") < there_db + 0.3
