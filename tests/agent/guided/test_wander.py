"""A line that moves by itself: what is kept, what is claimed, and how sure the claim says it is."""

import numpy as np
import pytest

from supertune._control.gain import claims, fit_to_repeats
from supertune._model.measurement import Measurement, Observation
from supertune._model.state import LineState
from tests.agent.control.test_machine import FOUR, search, shifted, slope
from tests.agent.guided.physics import Bench, crowded
from tests.agent.guided.wandering import wandering

ALL, THERE = (0, 1, 2, 3), shifted(500, 0, 0, 0)


def true_gain_db(link, result):
    return link.value_db(result.after.frequencies_mhz) - link.value_db(link.start_mhz)


def visits(places, tamper, seed=0):
    random = np.random.default_rng(seed)
    return [
        Observation(at, Measurement(tuple(tamper(k, slope(at) + random.normal(0, 0.05, 4)))))
        for k, at in enumerate(places)
    ]


def test_on_a_steady_line_the_gain_is_the_last_reading_less_the_first():
    link = crowded(3)
    result = Bench(link).tune()
    assert result.gain_db == min(result.after.snr_db) - min(result.before.snr_db)
    assert abs(result.gain_db - true_gain_db(link, result)) < 3 * result.gain_uncertainty_db < 0.4
    assert f"dB ± {result.gain_uncertainty_db:.2f} dB" in result.explanation


def test_a_line_that_rises_during_the_run_is_not_claimed():
    link = crowded(3)
    result = Bench(link, tamper=lambda k, snr_db: snr_db + 0.08 * k).tune()
    truth_db = true_gain_db(link, result)
    assert link.shortfall_db(result.after.frequencies_mhz) < 0.3
    assert min(result.after.snr_db) - min(result.before.snr_db) > truth_db + 0.5
    assert -2 * result.gain_uncertainty_db < result.gain_db - truth_db < 0.25


def test_a_run_that_ends_at_its_start_claims_nothing_of_the_line():
    rises_db = iter(np.arange(99) * 0.15)
    script = [shifted(-500 * k, 0, 0, 0) for k in (1, 2, 3)]
    result, _ = search(script, lambda at: np.add(slope(at), next(rises_db)).tolist())
    assert min(result.after.snr_db) > min(result.before.snr_db) + 0.5
    assert (result.outcome, result.gain_db) == ("unchanged", 0)


@pytest.mark.parametrize("wander", [(0, 0, 20), (0.2, 0.2, 20), (0.05, 0.4, 5)])
def test_repeats_alone_give_an_uncertainty_that_covers_the_truth(wander):
    group, errors = FOUR.rules().group, []
    for seed in range(25):
        seen = visits([FOUR.start] * 3 + [THERE] * 6, wandering(seed, *wander), seed)
        read_db = min(seen[-1].measurement.snr_db) - min(seen[0].measurement.snr_db)
        gain_db, stated_db = claims(group, fit_to_repeats(group, seen, None), {ALL: read_db})[ALL]
        errors.append((gain_db - 0.5) / stated_db)
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.4


def test_what_was_seen_while_idle_counts_where_the_run_cannot_tell():
    group = FOUR.rules().group
    seen = visits([FOUR.start, *(shifted(k, 0, 0, 0) for k in range(9)), THERE], lambda _, x: x)
    quiet, restless = (
        fit_to_repeats(group, seen, line.wander_deviation_db)
        for line in (
            LineState(confirmed_db=(), reference_db=(), wander_db=(db,) * 4) for db in (0.1, 1.0)
        )
    )
    assert quiet.is_steady
    assert not restless.is_steady
    assert claims(group, restless, {ALL: 0.5})[ALL][1] > claims(group, quiet, {ALL: 0.5})[ALL][1]
