"""Tied lasers under an optimiser that asks for anything, checked against the true offsets."""

import random
from itertools import pairwise

import numpy as np
import pytest

from supertune._control.rules import Rules
from supertune._control.states import Started
from supertune._model.measurement import Measurement
from supertune_common.errors import UnsafeError
from tests.agent.control.strategies import FOUR, Scripted
from tests.agent.control.test_machine import drive
from tests.agent.groups import one_passband, with_reverse

LIMIT_MHZ = 1500
START = FOUR.start * 2


def tied(kind="scored", near_grid_mhz=50, far_grid_mhz=50):
    group = one_passband(FOUR.start, FOUR.width, grids_mhz=near_grid_mhz)
    return with_reverse(group, kind, LIMIT_MHZ, [far_grid_mhz] * 4)


def differences_mhz(at):
    return np.subtract(at[:4], at[4:])


def wander(group, errors_mhz, seed, report=lambda offset_mhz, count: offset_mhz, start=START):
    """The result, where the lasers stopped, and the true offsets with either end written first."""
    draw, count = random.Random(seed), iter(range(1000))
    script = [[mhz + draw.uniform(-4000, 4000) for mhz in start] for _ in range(6)]

    def measure(at):
        true_mhz, number = differences_mhz(at) + errors_mhz, next(count)
        reports = enumerate(report(mhz, number) for mhz in [*true_mhz, *-true_mhz])
        heard = {i: mhz for i, mhz in reports if mhz is not None and i < len(group.receivers)}
        return Measurement((15.013,) * len(group.receivers), carrier_offset_mhz=heard)

    result, log = drive(Rules(group), Scripted(script), measure, Started(start))
    stops = [start, *(at for at, _ in log)]
    states = [
        state
        for old, new in pairwise(stops)
        for state in (new[:4] + old[4:], old[:4] + new[4:], new)
    ]
    return result, stops, np.array([differences_mhz(state) + errors_mhz for state in states])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("grids_mhz", [(1, 1), (50, 100), (125, 50)])
@pytest.mark.parametrize("kind", ["scored", "watched", "unheard"])
def test_no_offset_passes_its_limit_whichever_end_is_written_first(kind, grids_mhz, sign):
    group, travel_mhz = tied(kind, *grids_mhz), 0
    # Each case has seeds of its own. The fault campaign is the long sweep.
    for seed in random.Random(f"{kind}{grids_mhz}{sign}").sample(range(10**6), 4):
        errors_mhz = np.random.default_rng(seed).uniform(-1200, 1200, 4)
        result, stops, offsets_mhz = wander(group, errors_mhz, seed, lambda mhz, _: sign * mhz)
        assert (result.outcome, stops[-1]) == ("unchanged", START)
        assert np.abs(offsets_mhz).max() <= LIMIT_MHZ
        assert np.abs(np.diff(stops, axis=0)).max() <= 500
        travel_mhz = max(travel_mhz, np.abs(np.subtract(stops, START)).max())
    assert travel_mhz > LIMIT_MHZ


def test_two_scored_lasers_use_the_room_that_the_reports_show():
    errors_mhz = np.array([1000, -1000, 1000, -1000])
    stops = [stop for seed in range(4) for stop in wander(tied(), errors_mhz, seed)[1]]
    inwards_mhz = -np.sign(errors_mhz) * np.array([differences_mhz(stop) for stop in stops])
    assert inwards_mhz.max() > 2000
    assert inwards_mhz.min() >= -500


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("errors_mhz", "sign"),
    # The other way round, it takes a pair with room to show the sign.
    [([1700, -1700, 1500, -1490], 1), ([1700, -1490, 200, -300], -1)],
)
def test_a_pair_that_starts_past_its_limit_only_comes_closer(errors_mhz, sign, seed):
    result, _, offsets_mhz = wander(tied(), np.array(errors_mhz), seed, lambda mhz, _: sign * mhz)
    assert result.outcome == "unchanged"
    assert (np.abs(offsets_mhz) <= np.maximum(np.abs(errors_mhz), LIMIT_MHZ)).all()
    assert (np.abs(offsets_mhz[:, :2]) < 1000).any()


def test_without_a_report_each_pair_keeps_its_difference_and_the_result_says_so():
    start = (*FOUR.start, *(mhz + 700 for mhz in FOUR.start))
    result, stops, _ = wander(tied(), np.zeros(4), 0, lambda mhz, _: None, start)
    assert {tuple(differences_mhz(stop)) for stop in stops} == {(-700,) * 4}
    assert len(set(stops)) > 10
    assert "subchannels 1, 2, 3, 4 reports a carrier offset" in result.explanation


def test_a_report_that_never_changes_is_not_taken_for_room():
    result, _, offsets_mhz = wander(tied(), np.zeros(4), 0, lambda mhz, _: 0.0)
    assert np.abs(offsets_mhz).max() <= 1100
    assert "kept its difference" in result.explanation


def test_a_report_that_stops_is_relied_on_and_the_result_says_so():
    errors_mhz = np.array([900, -900, 300, 0])
    result, _, offsets_mhz = wander(tied(), errors_mhz, 0, lambda mhz, n: mhz if n < 3 else None)
    assert np.abs(offsets_mhz).max() <= LIMIT_MHZ
    assert "was no longer reported" in result.explanation


@pytest.mark.parametrize(("kind", "apart_mhz"), [("unheard", 1600), ("scored", 17_000)])
def test_lasers_too_far_apart_to_be_a_pair_are_refused(kind, apart_mhz):
    group = with_reverse(one_passband([193_100_000], 200_000, range_mhz=50_000), kind, LIMIT_MHZ)
    start = (193_100_000, 193_100_000 + apart_mhz)
    with pytest.raises(UnsafeError, match=f"1 reverse: is {apart_mhz} MHz from west/1"):
        drive(Rules(group), Scripted([]), None, Started(start))


def test_a_gain_is_measured_until_it_is_clear_though_the_direction_that_did_not_move_rose():
    """Forward gains a little more each time, so that once it is only just within the noise."""
    for gain_db in np.arange(0.5, 1.2, 0.02):
        count = iter(range(1000))

        def measure(at, gain_db=gain_db, count=count):
            forward_db, back_db = 15.013 + gain_db * (at != START), 15.013 + (next(count) > 1)
            offsets_mhz = dict(enumerate([*differences_mhz(at), *-differences_mhz(at)]))
            return Measurement((forward_db, 20, 20, 20, back_db, 20, 20, 20), None, offsets_mhz)

        script = Scripted([(START[0] + 200, *START[1:])])
        result, _ = drive(Rules(tied()), script, measure, Started(START))
        assert result.outcome == "improved"
