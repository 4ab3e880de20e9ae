import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from supertune._control.machine import Machine
from supertune._control.states import (
    TRANSITIONS,
    Aborted,
    Displaced,
    Finish,
    Measure,
    Measured,
    Move,
    Moved,
    Rest,
    Rested,
    Started,
    State,
    WalkBack,
)
from supertune._model.measurement import Measurement
from supertune._model.reasons import Cause, Reason
from supertune_drivers import UnsafeError
from tests.agent.control.strategies import FOUR, Scripted, cases, shifted, wishes


def drive(rules, optimizer, measure, first, interfere=lambda command, at: None):
    """Returns the result, and each (frequencies, measurement or None) in turn."""
    machine, at, log = Machine(rules, lambda problem: optimizer), first.setpoints, []
    command = machine.handle(first, 0)
    while not isinstance(command, Finish):
        assert len(log) < 2000
        if event := interfere(command, at):
            at = getattr(event, "setpoints", at)
        elif isinstance(command, Move):
            at, event = command.setpoints, Moved()
            log.append((at, None))
        elif isinstance(command, Rest):
            event = Rested()
        else:
            found = measure(at)
            event = Measured(found if isinstance(found, Measurement) else Measurement(tuple(found)))
            log.append((at, event.measurement))
        command = machine.handle(event, 30.0 * len(log))
    assert machine.state is State.IDLE
    assert tuple(command.result.after.frequencies_mhz) == at[: rules.group.scored]
    return command.result, log


def search(script, measure, **rules):
    return drive(FOUR.rules(**rules), Scripted(script), measure, Started(FOUR.start))


def slope(at):
    """The first subchannel gains 1 dB for each GHz that its laser goes up."""
    return [12.013 + (at[0] - FOUR.start[0]) / 1000, 20.017, 20.017, 20.017]


@given(st.data())
@settings(max_examples=400)
def test_the_rules_hold_whatever_is_asked_for_and_whatever_is_measured(data):
    case, objective = data.draw(cases()), data.draw(st.sampled_from(["min", "mean"]))
    size, floor = len(case.start), data.draw(st.sampled_from([-math.inf, 9.0, 11.0]))
    script = data.draw(st.lists(wishes(case) | st.just(ZeroDivisionError()), max_size=6))
    optimizer = Scripted(script, best=data.draw(st.none() | wishes(case)))
    draw = random.Random(data.draw(st.integers(0, 10**6)))
    wildness, noise = data.draw(st.sampled_from([0, 0.01, 0.1])), data.draw(st.floats(0, 0.3))
    tilts = [draw.uniform(-1, 1) / 1000 for _ in range(size)]

    def measure(at):
        for f, home, tilt in zip(at, case.start, tilts, strict=True):
            wild = draw.choice([math.nan, math.inf, -math.inf, 0.0, 1e300, -99.0, 30.0])
            sane = 10.5 + (f - home) * tilt + draw.gauss(0, noise)
            yield wild if draw.random() < wildness else sane

    rules = case.rules(objective, floor)
    result, log = drive(rules, optimizer, measure, Started(case.start))

    for (before, _), (after, _) in zip([(case.start, None), *log], log, strict=False):
        case.assert_allowed(before, after)
    for observation in optimizer.told:
        assert all(-30 < snr < 100 for snr in observation.measurement.snr_db)
    taken = [(i, at, found.snr_db) for i, (at, found) in enumerate(log) if found]
    baseline = taken[0][2]
    floors = [floor if snr >= floor else snr - 0.5 for snr in baseline]
    for i, at, snr_db in taken:
        is_last_look = i == len(log) - 1 and i and at == case.start
        if not is_last_look and not all(
            max(low, -30) <= s < 100 for s, low in zip(snr_db, floors, strict=True)
        ):
            assert result.outcome == "aborted"
            away = [sum(abs(f - h) for f, h in zip(p, case.start, strict=True)) for p, _ in log[i:]]
            assert away == sorted(away, reverse=True)
            break
    if result.outcome == "improved":
        there = [snr_db for _, at, snr_db in taken if list(at) == result.after.frequencies_mhz]
        assert len(there) >= 2
        assert taken[-1][2] == there[-1]
        assert result.after.frequencies_mhz != list(case.start)
        assert max(map(rules.group.goal.value_db, there[1:])) > min(
            rules.group.goal.value_db(snr_db) for _, at, snr_db in taken if at == case.start
        )
    else:
        assert result.after.frequencies_mhz == list(case.start)
    assert result.measurements == len(taken)


@pytest.mark.parametrize("objective", ["min", "mean"])
@pytest.mark.parametrize("rounding", [None, 1])
def test_luck_is_seldom_taken_for_a_gain(objective, rounding):
    draw = random.Random(1)

    def noise(at):
        common = draw.gauss(0, 0.03)
        values = [12 + common + draw.gauss(0, 0.05) for _ in at]
        return [round(v, rounding) for v in values] if rounding else values

    script = [shifted(50 * k, 0, 0, 0) for k in range(1, 11)]
    outcomes = [search(script, noise, objective=objective)[0].outcome for _ in range(150)]
    assert outcomes.count("improved") <= 150 * 0.08


def test_the_best_is_returned_to_and_measured_again():
    result, _ = search([shifted(1000, 0, 0, 0), shifted(-500, 0, 0, 0)], slope)
    assert (result.outcome, result.reason) == ("improved", "converged")
    assert result.after.frequencies_mhz == list(shifted(1000, 0, 0, 0))
    assert result.gain_db == pytest.approx(1.0)
    assert [point.phase for point in result.trace[-3:]] == ["confirm"] * 3


def test_a_gain_that_does_not_repeat_is_given_back():
    values = iter([12.013, 12.31, 11.99, 12.01])
    result, _ = search([shifted(500, 0, 0, 0)], lambda at: [next(values), 20, 20, 20])
    assert (result.outcome, result.reason) == ("unchanged", "not_confirmed")


def test_after_a_fluke_the_runner_up_is_confirmed():
    flukes = {shifted(-500, 0, 0, 0): [18.0, 20, 20, 20]}
    result, _ = search([shifted(500, 0, 0, 0), *flukes], lambda at: flukes.pop(at, slope(at)))
    assert result.after.frequencies_mhz == list(shifted(500, 0, 0, 0))


def recovering(physics, after, by_db=2.0):
    """A line that gains `by_db` after that many measurements."""
    turns = itertools.count()
    return lambda at: np.add(physics(at), by_db * (next(turns) >= after)).tolist()


@pytest.mark.parametrize("after", [1, 2])
@pytest.mark.parametrize("objective", ["min", "mean"])
def test_a_line_that_recovers_is_not_taken_for_a_gain(after, objective):
    script = [shifted(-200, 0, 0, 0), shifted(-400, 0, 0, 0)]
    result, _ = search(script, recovering(slope, after), objective=objective)
    assert (result.outcome, result.reason) == ("unchanged", "not_confirmed")
    assert result.explanation.startswith("With the start measured again")


def test_a_true_gain_outlasts_a_recovery_and_is_told_apart_from_it():
    result, _ = search([shifted(500, 0, 0, 0)], recovering(slope, 1))
    assert result.after.frequencies_mhz == list(shifted(500, 0, 0, 0))
    assert result.gain_db == pytest.approx(0.5, abs=0.01)
    assert "rose by 0.50 dB ± 0.0" in result.explanation
    assert "the readings changed by +2.50 dB" in result.explanation


def test_a_move_that_helps_every_subchannel_is_kept_after_one_return_to_the_start():
    result, _ = search([shifted(500, 0, 0, 0)], lambda at: [slope(at)[0]] * 4)
    assert (result.outcome, result.gain_db) == ("improved", pytest.approx(0.5))
    assert [tuple(point.frequencies_mhz) for point in result.trace].count(FOUR.start) == 2
    assert "the readings changed" not in result.explanation


def test_a_gain_that_dwarfs_a_recovery_needs_no_return_to_the_start():
    script = [shifted(500 * k, 0, 0, 0) for k in range(1, 6)]
    result, _ = search(script, recovering(slope, 1, by_db=0.3))
    assert result.outcome == "improved"
    assert [tuple(point.frequencies_mhz) for point in result.trace].count(FOUR.start) == 1


def test_one_that_starts_below_its_floor_may_be_rescued_but_not_sunk():
    result, _ = search([shifted(-400, 0, 0, 0), shifted(2000, 0, 0, 0)], slope, floor=13.0)
    assert result.outcome == "improved"
    result, _ = search([shifted(-600, 0, 0, 0), shifted(2000, 0, 0, 0)], slope, floor=13.0)
    assert (result.outcome, result.reason) == ("aborted", "below_floor")
    assert "subchannel 1" in result.explanation.lower()


@pytest.mark.parametrize(
    ("rules", "reason"),
    [({"max_measurements": 5}, "measurement_budget"), ({"max_duration_s": 200}, "time_budget")],
)
def test_a_budget_ends_the_search_and_keeps_its_gain(rules, reason):
    result, _ = search([shifted(100 * k, 0, 0, 0) for k in range(1, 40)], slope, **rules)
    assert (result.outcome, result.reason) == ("improved", reason)
    assert result.measurements <= 7


def test_a_bug_in_the_optimiser_walks_back():
    result, _ = search([shifted(1500, 0, 0, 0), KeyError("oops")], slope)
    assert (result.outcome, result.reason) == ("aborted", "internal_error")
    assert result.after.frequencies_mhz == list(FOUR.start)


def test_a_pinned_laser_stays():
    _, log = search([shifted(500, 500, 0, 0)], slope, pinned=frozenset({1}))
    assert {at for at, _ in log} == {FOUR.start, shifted(500, 0, 0, 0)}


@pytest.mark.parametrize(("sign", "reach"), [(1, 1400), (-1, 2400), (0, 4000)])
def test_carrier_offset_stays_inside_its_limit_however_it_is_signed(sign, reach):
    def measure(at):
        offset = 500 + sign * (at[0] - FOUR.start[0])
        return Measurement(tuple(slope(at)), carrier_offset_mhz={0: offset})

    script = [shifted(500 * k, 0, 0, 0) for k in range(1, 9)]
    result, _ = search(script, measure, max_offset_mhz=2000)
    assert result.outcome == "improved"
    assert result.after.frequencies_mhz == list(shifted(reach, 0, 0, 0))


def test_a_carrier_offset_that_jumps_past_its_limit_ends_the_run():
    def measure(at):
        return Measurement(
            tuple(slope(at)), carrier_offset_mhz={2: 0 if at == FOUR.start else 2500}
        )

    result, _ = search([shifted(500, 0, 0, 0)], measure, max_offset_mhz=2000)
    assert (result.outcome, result.reason) == ("aborted", "carrier_offset")


def test_an_abort_walks_back_from_wherever_it_strikes():
    for moment in range(12):
        count = iter(range(100))

        def interfere(command, at, count=count, moment=moment):
            return Aborted(Cause(Reason.REQUESTED, "asked")) if next(count) == moment else None

        script = [shifted(1500, 0, 0, 0), shifted(500, 0, 0, 0)]
        result, _ = drive(FOUR.rules(), Scripted(script), slope, Started(FOUR.start), interfere)
        assert (result.outcome, result.after.frequencies_mhz) == ("aborted", list(FOUR.start))


def test_where_writing_is_forbidden_it_says_where_each_laser_is():
    found = shifted(500, 0, 70, 0)

    def interfere(command, at):
        if isinstance(command, Measure) and at != FOUR.start:
            return Displaced(Cause(Reason.FOREIGN_CHANGE, "changed"), found, may_write=False)
        return None

    script = Scripted([shifted(500, 0, 0, 0)])
    result, _ = drive(FOUR.rules(), script, slope, Started(FOUR.start), interfere)
    assert result.stranded
    assert result.after.snr_db == [None] * 4
    assert all(str(frequency) in result.explanation for frequency in found)


def test_a_recall_walks_home_whatever_the_receivers_say():
    order = WalkBack(shifted(1700, 0, 0, -600), FOUR.start, Cause(Reason.INTERRUPTED, "crash"))
    result, log = drive(FOUR.rules(floor=9), Scripted([]), lambda at: [math.nan] * 4, order)
    assert (result.outcome, result.after.frequencies_mhz) == ("restored", list(FOUR.start))
    assert sum(found is None for _, found in log) == 4


def test_an_ordered_move_turns_back_before_it_would_cross_a_floor():
    order = Started(FOUR.start, shifted(-3000, 0, 0, 0))
    result, log = drive(FOUR.rules(floor=10.2), Scripted([]), slope, order)
    assert (result.outcome, result.reason) == ("aborted", "below_floor")
    assert min(found.snr_db[0] for _, found in log if found) > 10.2
    result, _ = drive(FOUR.rules(floor=8), Scripted([]), slope, order)
    assert (result.outcome, result.after.frequencies_mhz) == (
        "restored",
        list(order.destination),
    )


def test_a_start_outside_the_plan_is_refused():
    with pytest.raises(UnsafeError, match="subchannel 2"):
        Machine(FOUR.rules(), Scripted).handle(Started(shifted(0, 7000, 0, 0)), 0)


def test_every_moving_state_has_a_way_to_rollback():
    assert set(TRANSITIONS) == set(State)
    assert all(State.ROLLBACK in turns.values() for turns in TRANSITIONS.values())
