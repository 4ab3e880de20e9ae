import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from supertune._control.write_order import plan_edits, safe_order
from supertune_drivers import UnsafeError
from tests.agent.control.strategies import CENTER, Case, cases, gaps, wishes
from tests.agent.groups import one_passband

PAIR = Case([32, 32], (CENTER - 8100, CENTER + 8100), 33_000, 6000, [50, 50], 500)


def edits(now, then, devices):
    return plan_edits(one_passband(now, 100, devices=list(devices)), now, then)


@given(st.data())
@settings(max_examples=300)
def test_any_wish_is_walked_to_and_back_from_within_the_limits(data):
    case = data.draw(cases())
    gate, at = case.gate.starting_at(case.start), case.start
    for wish in [*data.draw(st.lists(wishes(case), max_size=3)), None]:
        target = case.start if wish is None else gate.nearest(at, wish)
        tightest = list(map(min, gaps(at), gaps(target)))
        while at != target:
            hop = gate.hop(at, target)
            assert hop != at
            case.assert_allowed(at, hop)
            gate.check(at, hop)
            assert all(gap >= least for gap, least in zip(gaps(hop), tightest, strict=True))
            at = hop


def test_a_walk_is_straight_and_as_short_as_max_step_allows():
    case = Case([32, 32], (CENTER - 17_000, CENTER + 17_000), 80_000, 6000, [50, 50], 500)
    target = (CENTER - 15_000, CENTER + 16_600)
    assert case.gate.hop(case.start, target) == (CENTER - 16_500, CENTER + 16_900)


@pytest.mark.parametrize(
    ("shifts", "why"),
    [
        ((0, 550), "max_step"),
        ((0, 450), "range"),
        ((0, 30), "resolution"),
        ((250, 0), "neighbour"),
    ],
)
def test_a_write_that_breaks_a_limit_is_refused(shifts, why):
    then = tuple(f + shift for f, shift in zip(PAIR.start, shifts, strict=True))
    with pytest.raises(UnsafeError, match=why):
        PAIR.gate.check(PAIR.start, then)


def test_lasers_outside_the_limits_may_come_back_but_not_go_on():
    crowded = (CENTER - 7000, CENTER + 7000)
    PAIR.gate.check(crowded, (CENTER - 7500, CENTER + 7000))
    with pytest.raises(UnsafeError):
        PAIR.gate.check(crowded, (CENTER - 6950, CENTER + 7000))


def test_safe_order_is_up_from_the_top_then_down_from_the_bottom():
    now = [0, 10, 20, 30, 40]
    assert safe_order(one_passband(now, 100), now, [1, 11, 20, 29, 39]) == [1, 0, 3, 4]


@given(st.lists(st.tuples(st.integers(-5, 5), st.sampled_from("abc")), min_size=1, max_size=8))
@settings(max_examples=500)
def test_no_gap_is_tighter_between_writes_than_at_either_end(lasers):
    now = tuple(100 * i for i in range(len(lasers)))
    then = tuple(f + shift for f, (shift, _) in zip(now, lasers, strict=True))
    devices = [device for _, device in lasers]
    at = list(now)
    for edit in edits(now, then, devices):
        assert len({devices[i] for i in edit}) == 1
        for i in edit:
            assert at[i] != then[i]
            at[i] = then[i]
            assert all(g >= min(a, b) for g, a, b in zip(*map(gaps, (at, now, then)), strict=True))
    assert tuple(at) == then


def test_each_device_gets_one_edit_where_the_order_allows():
    assert edits((0, 10, 20, 30), (1, 11, 21, 31), "aabb") == [[3, 2], [1, 0]]
    assert edits((0, 10, 20, 30), (1, 9, 21, 29), "abab") == [[2, 0], [1, 3]]
    assert edits((0, 10, 20), (1, 11, 21), "aba") == [[2], [1], [0]]
