"""A far end stays with its transmitter, on any two grids and from any start."""

from hypothesis import example, given
from hypothesis import strategies as st

from supertune._control.gate import Gate
from supertune._control.rules import Rules
from supertune._control.states import Started
from supertune._control.ties import Ties
from supertune._model.measurement import Measurement
from supertune._model.reasons import Reason
from tests.agent.control.test_machine import drive
from tests.agent.groups import CENTER_MHZ, one_passband, with_reverse

GRIDS = st.sampled_from([1, 25, 50, 100, 125])
STARTS, WISHES = st.integers(-300, 300), st.integers(-2500, 2500)


def ties_from(home, grids):
    near = one_passband([CENTER_MHZ], 70_000, grids_mhz=grids[0])
    group = with_reverse(near, "unheard", grids_mhz=grids[1:])
    return Ties(Gate.for_group(group).starting_at(home))


@given(st.tuples(GRIDS, GRIDS), st.tuples(STARTS, STARTS), st.lists(WISHES, max_size=4))
@example((50, 100), (-51, 50), [150])
def test_it_ends_under_one_step_of_its_grid_from_its_distance_run_after_run(grids, start, wishes):
    at = home = tuple(CENTER_MHZ + mhz for mhz in start)
    for wish in wishes:
        at = ties_from(at, grids).gate(at).nearest(at, (CENTER_MHZ + wish, at[1]))
        assert abs((at[0] - at[1]) - (home[0] - home[1])) < grids[1]


@given(st.tuples(GRIDS, GRIDS), st.tuples(STARTS, STARTS), WISHES, st.sampled_from([0, 1]))
@example((125, 100), (46, -236), 2000, 1)
def test_the_way_back_from_half_a_move_is_open_and_lags_by_one_step(grids, start, wish, written):
    at = home = tuple(CENTER_MHZ + mhz for mhz in start)
    ties = ties_from(home, grids)
    gate = ties.gate(home)
    target = gate.nearest(home, (CENTER_MHZ + wish, home[1]))
    at = gate.hop(home, target)
    at = tuple(gate.hop(at, target)[i] if i == written else at[i] for i in (0, 1))
    while at != home:
        gate = ties.return_gate(at, home)
        before, at = at, gate.hop(at, home)
        assert at != before
        gate.check(before, at)
        for near, far in ((at[0], before[1]), (before[0], at[1])):
            assert abs((near - far) - (home[0] - home[1])) <= 500 + grids[1]


def test_an_order_ends_where_rounding_has_used_up_the_room():
    def measure(at):
        return Measurement((15.0,), carrier_offset_mhz={0: at[0] - at[1] + 90})

    near = one_passband([CENTER_MHZ], 70_000, grids_mhz=1)
    rules = Rules(with_reverse(near, "unheard", max_offset_mhz=400, grids_mhz=[100]))
    order = Started((CENTER_MHZ,) * 2, (CENTER_MHZ - 135, CENTER_MHZ))
    result, _ = drive(rules, None, measure, order)
    assert (result.reason, result.after.frequencies_mhz) == (Reason.ARRIVED, [CENTER_MHZ - 68])
