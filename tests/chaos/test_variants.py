"""The short form of the campaign with launch power and groups, and evidence that it can fail."""

from dataclasses import replace
from functools import reduce
from itertools import count

import pytest

from tests.chaos.campaign import Tally, play
from tests.chaos.powers import POWER
from tests.chaos.sabotage import MORE_POWER_SABOTAGE, assert_caught
from tests.chaos.variant_sabotage import GROUP_SABOTAGE, POWER_SABOTAGE
from tests.chaos.variants import draw_group, draw_power


def is_crowded(schedule):
    plans_mhz = {laser.planned_mhz for laser in schedule.superchannels[0].lasers}
    return schedule.max_step_mhz == 1000 and any(mhz + 17_000 in plans_mhz for mhz in plans_mhz)


def has_a_tight_edge(schedule):
    return any(one.width_mhz % 35_000 == 17_000 for one in schedule.superchannels[0].passbands[1:])


def has_room_to_creep(schedule):
    is_coarse = min(schedule.powers.resolutions.values()) >= 25
    return is_coarse and schedule.headroom_db > 1 and schedule.powers.range >= 100


def has_strangers(schedule):
    return any(one.foreign_mhz for one in schedule.superchannels[0].passbands[1:])


# The blows that give sabotage its chance, and the schedules that do.
CHANCES = {
    "powers with no lower limit": ("", lambda one: one.powers.range < one.powers.max_step),
    "a total that creeps": ("", has_room_to_creep),
    "a lowered power that its device may undo": ("reboot", None),
    "no look at hitless_power": ("", lambda one: POWER in dict(one.powers.barred).values()),
    "no look for a power changed by hand": ("manual-power", None),
    "no recovery of powers": ("sigkill", lambda one: not one.range_mhz),
    "powers end where the search does": ("", lambda one: not one.range_mhz),
    "edges in one passband only": ("", has_a_tight_edge),
    "gaps in one passband only": ("", is_crowded),
    "no gap to somebody else's channel": ("", lambda one: is_crowded(one) and has_strangers(one)),
    "the total of one passband only": ("", lambda one: one.powers),
    "no second look at an edit's own filters": ("lock manual", None),
    "a drop moves the whole group": ("", lambda one: one.fallen is not None),
}


@pytest.mark.parametrize(("draw", "rule"), [(draw_power, "total"), (draw_group, "part")])
def test_schedules_break_no_rule(draw, rule):
    total = reduce(Tally.add, (play(draw(seed)) for seed in range(8)))
    assert total.broken == []
    assert total.counts["Checks by rule"][rule]


def test_a_search_holds_the_total_where_a_coarse_grid_has_no_step_that_does():
    schedule = replace(draw_group(155), blows=())
    assert 50 in schedule.powers.resolutions.values()
    assert play(schedule).broken == []


@pytest.mark.parametrize("name", [*POWER_SABOTAGE, *MORE_POWER_SABOTAGE, *GROUP_SABOTAGE])
def test_the_checker_catches_sabotage(name):
    def staged(schedule):
        blows = tuple(replace(schedule.blows[0], kind=kind) for kind in kinds.split())
        return replace(schedule, blows=blows, agents=1, runs=runs)

    kinds, gives_the_chance = CHANCES.get(name, ("", None))
    runs = 3 if name == "a total that creeps" else 1
    drawn = map(draw_group if name in GROUP_SABOTAGE else draw_power, count())
    quick = (one for one in drawn if one.optimizer == "wild" and one.max_measurements < 8)
    assert_caught(name, map(staged, filter(gives_the_chance, quick)))
