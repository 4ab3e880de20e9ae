"""The diagnosis, and what one run passes to the next."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.agent.guided.physics import Bench, assert_near, crowded, toy_link


@pytest.fixture(scope="module")
def first_run():
    link = crowded(3)
    return link, Bench(link).tune()


def test_the_diagnosis_names_the_crowded_gap_and_what_it_cannot_tell(first_run):
    notes = " ".join(first_run[1].diagnosis.notes)
    assert "between subchannels 2 and 3" in notes
    assert "narrower" in notes
    assert "cannot be told from an opposite shift of the filter" in notes
    assert "did not behave" not in notes


def test_the_stated_uncertainties_cover_the_true_errors():
    sigmas = []
    for seed in range(8):
        link = toy_link(seed, receiver="matched")
        diagnosis = Bench(link, seed=seed).tune().diagnosis
        estimates = diagnosis.laser_offsets + diagnosis.gap_errors
        truths = [*link.drift_mhz, *np.diff(link.drift_mhz)]
        pairs = zip(estimates, truths, strict=True)
        sigmas += [(e.value_mhz - truth) / e.uncertainty_mhz for e, truth in pairs]
    assert 0.5 < np.sqrt(np.mean(np.square(sigmas))) < 1.5


def test_memory_shortens_the_way_after_new_drift(first_run):
    link, result = first_run
    memory, losses_db = json.loads(json.dumps(result.memory, allow_nan=False)), np.zeros(2)
    for seed in range(4):
        drift_mhz = link.drift_mhz + np.random.default_rng(seed).uniform(-1500, 1500, 4)
        later = replace(link, start_mhz=np.array(result.after.frequencies_mhz), drift_mhz=drift_mhz)
        for i, known in enumerate((None, memory)):
            bench = Bench(later, seed=seed)
            bench.tune(memory=known, max_measurements=4)
            losses_db[i] += sum(later.shortfall_db(at) for at in bench.visited[1:4])
    assert losses_db[1] < losses_db[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_memory_of_another_link_is_safe_and_is_outgrown(first_run, seed):
    link, result = first_run
    physics = replace(link.physics, receiver="bessel", clean_snr_db=np.array([24, 19, 26, 22]))
    drift_mhz = np.random.default_rng(seed).uniform(-2000, 2000, 4) - [0, 1500, 0, 0]
    other = replace(link, physics=physics, drift_mhz=drift_mhz)
    floor_db = other.snr_db(other.start_mhz).min() - 1
    assert_near(other, Bench(other).tune(memory=result.memory, min_snr_db=floor_db))


@pytest.mark.parametrize(
    "damage",
    [
        lambda memory: {"version": 3},
        lambda memory: {"plan": memory["plan"][::-1]},
        lambda memory: {"mean": memory["mean"][1:]},
        lambda memory: {"mean": [float("nan")] * len(memory["mean"])},
        lambda memory: {"factor": [1.9] * len(memory["factor"])},
        lambda memory: {"factor": None, "level_db": "high"},
    ],
)
def test_a_damaged_memory_is_ignored(first_run, damage):
    link, result = first_run
    cold, damaged = Bench(link), Bench(link)
    cold.tune(max_measurements=2)
    damaged.tune(max_measurements=2, memory=result.memory | damage(result.memory))
    assert damaged.visited == cold.visited
