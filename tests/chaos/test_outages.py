"""The short form of the campaign out of service, and evidence that its checker can fail."""

from dataclasses import replace
from functools import reduce
from itertools import count

import pytest

from tests.chaos.campaign import Tally, play
from tests.chaos.links import FAR_ENDS, ONE_WAY
from tests.chaos.outage import draw_outage
from tests.chaos.outage_sabotage import OUTAGE_SABOTAGE
from tests.chaos.sabotage import assert_caught


def with_only(kind, schedule):
    """Its first blow becomes one of this kind, and the others go."""
    blows = (replace(schedule.blows[0], kind=kind, duration_s=8.0),) if kind else ()
    return replace(schedule, blows=blows, agents=1)


def disables_all(schedule):
    return schedule.disable_first == schedule.tuners.keys()


# By rule: the blow that gives sabotage its chance, and the schedules that do.
CHANCES = {
    "port left disabled": ("sigkill", disables_all),
    "their port": ("disable", disables_all),
    "step": (None, lambda one: one.pinned and one.max_step_mhz < 500),
    "retune budget": (None, lambda one: one.max_retunes == 2),
    "held": ("sigkill", lambda one: one.mode == "live" and one.successor == "daemon"),
    "one retune back": ("sigkill", lambda one: not one.pinned and one.blows[0].passes > 6),
    "carrier offset": (None, lambda one: one.link.kind == FAR_ENDS),
    "stop on trouble": ("dark", lambda one: one.pinned and one.link.kind == ONE_WAY),
}


def test_schedules_out_of_service_break_no_rule():
    total = reduce(Tally.add, (play(draw_outage(seed)) for seed in range(20)))
    assert total.broken == []
    assert total.counts["Schedules"]["in which a command left a port disabled"]
    assert total.counts["Schedules"]["that ended away from the start"]


@pytest.mark.parametrize("name", OUTAGE_SABOTAGE)
def test_the_checker_catches_sabotage(name):
    rule, _ = OUTAGE_SABOTAGE[name]
    kind, gives_the_chance = CHANCES.get(rule, (None, None))
    quick = (one for one in map(draw_outage, count()) if one.optimizer == "wild")
    assert_caught(name, (with_only(kind, one) for one in filter(gives_the_chance, quick)))
