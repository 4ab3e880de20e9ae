"""The gate and the machine where the tuned lasers carry no traffic."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from supertune._control.rules import Rules
from supertune._control.states import Started, WalkBack
from supertune._model.measurement import Measurement
from supertune._model.reasons import Cause, Reason
from supertune_drivers import UnsafeError
from tests.agent.control.strategies import FOUR, Scripted, cases, shifted, wishes
from tests.agent.control.test_machine import drive, slope
from tests.agent.groups import with_bystanders, with_reverse

GROUP = FOUR.rules().group
CRASH = Cause(Reason.INTERRUPTED, "the agent died")


def search(script, measure, group=GROUP, max_retunes=None):
    rules = Rules(group).out_of_service(max_retunes)
    result, log = drive(rules, Scripted(script), measure, Started(group.planned_mhz))
    return result, [at for at, measurement in log if measurement is None]


def changed(group, i, laser=None, receiver=None):
    signals, one = list(group.signals), group.signals[i]
    signals[i] = replace(
        one,
        laser=replace(one.laser, **laser or {}),
        receiver=replace(one.receiver, **receiver or {}),
    )
    return replace(group, signals=tuple(signals))


@given(st.data())
@settings(max_examples=120)
def test_limits_and_the_budget_hold_whatever_is_asked_for_and_whatever_is_measured(data):
    case, budget = data.draw(cases()), data.draw(st.integers(0, 7))
    group, draw = case.group(), random.Random(data.draw(st.integers(0, 10**6)))
    if data.draw(st.booleans()):
        group = with_bystanders(group, None)
    rules, darkness = Rules(group).out_of_service(budget), draw.choice([0, 0.1, 0.5])

    def measure(at):
        own = [math.nan if draw.random() < darkness else draw.gauss(15, 0.05) for _ in at]
        own[0] += (at[0] - case.start[0]) / 1000
        return own + [15.0] * len(group.bystanders)

    script = Scripted(data.draw(st.lists(wishes(case), max_size=6)))
    result, log = drive(rules, script, measure, Started(case.start))
    places = [case.start, *(at for at, measurement in log if measurement is None)]
    assert result.retunes == len(places) - 1 <= budget
    for now, then in pairwise(places):
        assert now != then
        assert not list(rules.gate.violations(then))
        if group.bystanders:
            step_mhz = group.lasers[0].frequency.max_step
            assert max(now[0] - then[0], then[-1] - now[-1]) <= step_mhz
    assert not result.stranded
    if result.outcome != "improved":
        assert places[-1] == case.start
    else:
        ends = zip(result.before.snr_db, result.after.snr_db, strict=True)
        assert not any(old is not None and new is None for old, new in ends)


def test_each_move_and_the_way_to_the_best_is_one_retune():
    best, worse = shifted(3000, 0, 0, 0), shifted(-2000, 4000, 0, 0)
    result, moves = search([best, best, worse], slope)
    assert (result.outcome, result.retunes, moves) == ("improved", 3, [best, worse, best])


def test_a_pinned_neighbour_is_approached_in_short_steps_and_keeps_its_floor():
    group = changed(GROUP, 1, {"is_pinned": True}, {"min_snr_db": 19.0})

    def measure(at):
        return [slope(at)[0], 20.017 - max(at[0] - FOUR.start[0], 0) / 1000, 20.017, 20.017]

    result, moves = search([shifted(3000, 0, 0, 0)], measure, group)
    assert (result.outcome, result.reason) == ("aborted", "below_floor")
    assert [at[0] - FOUR.start[0] for at in moves] == [500, 1000, 1500, 0]


def test_a_dark_probe_ends_no_run_and_is_not_tried_again():
    def measure(at):
        return slope(at) if at[0] - FOUR.start[0] < 3000 else [math.nan, 20, 20, 20]

    result, moves = search([shifted(4000, 0, 0, 0)] * 2, measure)
    assert (result.outcome, moves) == ("improved", [shifted(x, 0, 0, 0) for x in (4000, 2000)])


@pytest.mark.parametrize("errors_mhz", [(0, 5000, 0, 0), (-7000, 0, 0, 4000), (0, 4500, -4500, 0)])
def test_it_finds_the_light(errors_mhz):
    def measure(at):
        misses = [mhz - start + e for mhz, start, e in zip(at, FOUR.start, errors_mhz, strict=True)]
        return [15.013 if abs(miss) < 2000 else math.nan for miss in misses]

    result, moves = search([], measure)
    assert result.outcome == "improved"
    assert None not in result.after.snr_db
    assert "was found" in result.explanation
    assert all(at[i] == FOUR.start[i] for at in moves for i in range(4) if not errors_mhz[i])


def test_with_no_light_anywhere_the_lasers_go_home():
    result, moves = search([], lambda at: [15, math.nan, 15, 15])
    assert (result.outcome, result.reason, moves[-1]) == ("unchanged", "dark", FOUR.start)
    assert "subchannel 2" in result.explanation


def test_a_receiver_that_stays_dark_at_home_is_reported():
    readings = iter([[15, 15, 15, 15]])
    result, _ = search([shifted(900, 0, 0, 0)], lambda at: next(readings, [math.nan, 15, 15, 15]))
    assert (result.outcome, result.reason) == ("aborted", "dark")


def test_a_probe_may_be_under_a_floor_but_the_end_may_not():
    group = replace(changed(GROUP, 1, receiver={"min_snr_db": 19.0}), objective="mean")

    def measure(at):
        ghz = (at[0] - FOUR.start[0]) / 1000
        return [12.013 + 2 * ghz, 20.017 - ghz, 20.017, 20.017]

    result, moves = search([shifted(3000, 0, 0, 0), shifted(800, 0, 0, 0)], measure, group)
    assert (result.outcome, len(moves), moves[-1]) == ("improved", 2, shifted(800, 0, 0, 0))


@pytest.mark.parametrize("kind", ["scored", "unheard"])
def test_ties_count_only_where_a_move_ends(kind):
    rules, home = Rules(with_reverse(GROUP, kind, 1000)), FOUR.start * 2
    away = shifted(4000, 0, 0, 0) * 2
    gates = []

    def note(command, at):
        gates.extend([command.gate] if hasattr(command, "gate") else [])

    def measure(at):
        return [15.0] * len(rules.group.receivers)

    result, _ = drive(rules.out_of_service(), None, measure, WalkBack(away, home, CRASH), note)
    assert (result.outcome, result.retunes) == ("restored", 1)
    gates[0].check(away, home[:4] + away[4:])
    with pytest.raises(UnsafeError):
        rules.gate.check(away, home[:4] + away[4:])


@pytest.mark.parametrize("reports", [True, False])
def test_a_pair_that_is_too_far_apart_to_lock_is_brought_together(reports):
    def measure(at):
        offsets = [at[i] - at[i + 4] + 5000 * (i == 2) for i in range(4)]
        offsets += [-offset for offset in offsets]
        lit = {i: offset for i, offset in enumerate(offsets) if abs(offset) < 3000}
        snr_db = tuple(15.013 if i in lit else math.nan for i in range(8))
        return Measurement(snr_db, carrier_offset_mhz=lit if reports else {})

    result, _ = search([], measure, with_reverse(GROUP))
    assert result.outcome == "improved"
    assert None not in result.after.snr_db
