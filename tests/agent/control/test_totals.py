import math
from dataclasses import replace
from random import Random

import pytest

from supertune._control.gate import Gate
from supertune._control.retune import plan_retune
from supertune._control.write_order import plan_edits
from supertune._model.group import ForeignSignal, Passband
from supertune_drivers import UnsafeError
from tests.agent.groups import CENTER_MHZ, one_passband, with_powers


def network(random, grid):
    size = random.randint(2, 7)
    planned = [CENTER_MHZ + 36_000 * i for i in range(size)]
    group = one_passband(planned, 600_000, devices=[random.choice("abc") for _ in planned])
    cut = random.randrange(size)
    parts = {tuple(range(cut + 1)), tuple(range(max(cut - 1, 0), size))}
    group = replace(group, passbands=tuple(Passband(CENTER_MHZ, 600_000, one) for one in parts))
    return with_powers(group, [random.randint(-150, 150) for _ in planned], grids=grid)


def start_of(group):
    return tuple(setting.plan for setting in group.settings)


def totals_db(group, at):
    powers_dbm = group.powers_dbm(at)
    return [
        10 * math.log10(sum(10 ** (powers_dbm[i] / 10) for i in passband.signals))
        for passband in group.passbands
    ]


def off_db(group, at, start):
    return [a - b for a, b in zip(totals_db(group, at), totals_db(group, start), strict=True)]


@pytest.mark.parametrize("grid", [1, 10, 50])
def test_any_wish_is_walked_to_and_back_with_every_total_held(grid):
    moved = 0
    for random in map(Random, range(40)):
        group = network(random, grid)
        at = start = start_of(group)
        gate = Gate.for_group(group).starting_at(start)
        for is_back in (False, False, True):
            wish = [value + random.choice([300, 1e9, 0]) * random.uniform(-1, 1) for value in at]
            target = start if is_back else gate.nearest(at, wish)
            assert max(map(abs, off_db(group, target, start))) <= 0.1
            assert gate.nearest(at, target) == target
            moved += group.powers_dbm(target) != group.powers_dbm(at)
            while at != target:
                hop = gate.hop(at, target)
                assert hop != at
                gate.check(at, hop)
                assert min(off_db(group, hop, start)) >= (-0.1 if grid <= 10 else -0.6)
                highest = list(map(max, totals_db(group, at), totals_db(group, hop)))
                between = list(at)
                for k in (k for edit in plan_edits(group, at, hop) for k in edit):
                    between[k] = hop[k]
                    assert all(map(float.__le__, totals_db(group, between), highest))
                    assert max(off_db(group, between, start)) <= 0.1
                at = hop
    assert moved > 80


FOUR = with_powers(
    one_passband([CENTER_MHZ + 34_000 * i for i in range(4)], 600_000, devices=list("abab"))
)
START = start_of(FOUR)
GATE = Gate.for_group(FOUR).starting_at(START)


def test_a_wish_to_turn_everything_up_changes_nothing():
    assert GATE.nearest(START, (*START[:4], 150, 150, 150, 150)) == START


@pytest.mark.parametrize(
    ("powers", "why"),
    [((50, 0, 0, 0), "total power"), ((60, -50, 0, 0), "max_power_step"), ((5, 0, 0, 0), "0.1 dB")],
)
def test_a_write_that_breaks_a_limit_on_power_is_refused(powers, why):
    with pytest.raises(UnsafeError, match=why):
        GATE.check(START, (*START[:4], *powers))


def test_the_total_is_the_operators_and_does_not_creep_from_run_to_run():
    signals = (
        replace(one, laser=replace(one.laser, power=replace(one.laser.power, original=0)))
        for one in FOUR.signals
    )
    high = (*START[:4], 10, 10, 10, 0)
    gate = Gate.for_group(replace(FOUR, signals=tuple(signals))).starting_at(high)
    assert gate.nearest(high, (*START[:4], 20, 20, 10, 10))[4:] != (20, 20, 10, 10)
    with pytest.raises(UnsafeError, match="total power"):
        gate.check(high, (*START[:4], 20, 10, 10, 0))


def test_out_of_service_a_device_waits_for_the_powers_that_fall_elsewhere():
    gate = Gate.for_group(FOUR.out_of_service()).starting_at(START)
    at, target = START, gate.nearest(START, (*START[:4], 180, -180, -20, -20))
    assert gate.hop(START, target) == target
    for edit in plan_retune(gate, START, target):
        at = tuple(target[k] if k in edit else value for k, value in enumerate(at))
        assert max(off_db(FOUR, at, START)) <= 0.1
    assert at == target


def test_somebody_elses_channel_is_a_neighbour_that_keeps_its_gap():
    group = one_passband([CENTER_MHZ - 20_000, CENTER_MHZ + 20_000], 600_000)
    passband = replace(group.passbands[0], foreign=(ForeignSignal(CENTER_MHZ, 34.0, 0.1),))
    group = replace(group, passbands=(passband,))
    gate = Gate.for_group(group).starting_at(group.planned_mhz)
    assert gate.nearest(gate.home, [CENTER_MHZ] * 2) == (CENTER_MHZ - 17_000, CENTER_MHZ + 17_000)
    assert not group.neighbours
