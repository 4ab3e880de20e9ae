"""The short form of the campaign, and evidence that its checker can fail."""

import subprocess
import sys
from dataclasses import replace
from functools import reduce
from itertools import count

import pytest

from tests.chaos.campaign import Tally, play
from tests.chaos.links import TWO_WAY, WATCHED
from tests.chaos.sabotage import SABOTAGE, assert_caught
from tests.chaos.schedule import draw
from tests.support import ROOT

# Sabotage that few schedules would show is tried on those that give it the chance.
# A schedule has to suit both the rule and the sabotage.
CHANCES = {
    "range": lambda schedule: schedule.range_mhz < schedule.max_step_mhz,
    "gap": lambda schedule: spacing_mhz(schedule) < 20_000 and schedule.max_step_mhz == 1000,
    "far end": lambda schedule: schedule.link.follows and not schedule.link.sign,
    "carrier offset": lambda schedule: is_free(schedule) and is_tight(schedule),
    "offset at rest": lambda schedule: is_free(schedule) and is_tight(schedule),
    "watch loss": lambda schedule: schedule.link.kind == WATCHED and is_roomy(schedule),
    "change by hand": lambda schedule: has(schedule, "manual"),
    "one writer": lambda schedule: has(schedule, "etcd-partition"),
    "permission": lambda schedule: schedule.mode != "live",
    "far lasers with a long step": lambda schedule: is_free(schedule),
    "far lasers with no lower limit": lambda schedule: is_free(schedule),
    "far lasers with no grid": lambda schedule: is_free(schedule),
    "far lasers with no gaps": lambda schedule: (
        schedule.link.has_far_lasers and not is_tight(schedule)
    ),
    "no recovery": lambda schedule: has(schedule, "sigkill") and "gnmi" in schedule.tuners.values(),
    "far lasers in the wrong order": lambda schedule: schedule.link.has_far_lasers,
    "no floors on the way back": lambda schedule: (
        schedule.link.has_way_back and schedule.headroom_db == 0.5 and not is_tight(schedule)
    ),
    "the way back pays": lambda schedule: schedule.link.kind == TWO_WAY and is_roomy(schedule),
}

# These show soonest in a long search that no blow cuts short.
CALM = {"far lasers with no gaps", "no floors on the way back"}


def is_free(schedule):
    return schedule.link.kind == TWO_WAY and not schedule.link.follows


def is_tight(schedule):
    return schedule.link.max_offset_mhz <= schedule.max_step_mhz


def is_roomy(schedule):
    has_long_steps = schedule.max_step_mhz == 1000 and schedule.range_mhz > 1000
    return has_long_steps and schedule.headroom_db > 1 and not schedule.link.sign


def has(schedule, kind):
    return any(blow.kind == kind for blow in schedule.blows)


def spacing_mhz(schedule):
    first, second, *_ = schedule.superchannels[0].lasers
    return second.planned_mhz - first.planned_mhz


def schedules(condition=None, **options):
    return filter(condition, (draw(seed, **options) for seed in count()))


@pytest.mark.parametrize("first", [0, 40])
def test_schedules_on_virtual_time_break_no_rule(first):
    total = reduce(Tally.add, (play(draw(seed)) for seed in range(first, first + 40)))
    assert total.broken == []
    assert total.counts["Blows by moment"]["at other times"] < total.counts["Totals"]["blows"] / 5
    assert total.counts["Schedules"]["that ended away from the start"]


def test_a_schedule_with_real_processes_breaks_no_rule():
    def is_suitable(schedule):
        is_lone = schedule.agents == 1 and schedule.telemetry != "mqtt"
        return is_lone and is_free(schedule) and schedule.blows[0].kind == "sigkill"

    schedule = next(schedules(is_suitable, is_real=True))
    kill = replace(schedule.blows[0], duration_s=0.1)
    tally = play(replace(schedule, blows=(kill,), runs=1))
    assert tally.broken == []
    assert tally.counts["Blows by kind"] == {"sigkill": 1}


@pytest.mark.parametrize("name", SABOTAGE)
def test_the_checker_catches_sabotage(name):
    def gives_the_chance(schedule):
        return all(CHANCES[key](schedule) for key in {rule, name} & CHANCES.keys())

    rule, _ = SABOTAGE[name]
    tries = schedules(gives_the_chance)
    if name in CALM:
        tries = (replace(one, blows=(), max_measurements=12) for one in tries)
    assert_caught(name, tries)


def test_a_seed_tells_the_same_story_each_time():
    def story():
        lines = []
        play(schedule, narrate=lines.append)
        return [line for line in lines if "Change(" in line or "Strike" in line]

    fleets = schedules(lambda one: one.agents > 1 and has(one, "sigkill"))
    schedule = next(one for one in fleets if play(one).counts["Blows by kind"]["sigkill"])
    assert story() == story() != []


def test_the_command_reports_its_counts():
    counts = ["--virtual=3", "--lifetimes=1", "--out-of-service=0", "--real=0", "--workers=1"]
    counts += ["--power=0", "--groups=0", "--power-lifetimes=0"]
    command = [sys.executable, "-m", "tests.chaos", *counts]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "3  schedules" in done.stdout
    assert "Lifetimes, seeds 0 to 0" in done.stdout
    assert done.stdout.count("Schedules with a broken rule: 0") == 2
