"""Plays schedules, and adds up what they showed."""

import asyncio
import gc
import logging
import time
import traceback
from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import structlog

from supertune_common.virtual_time import run_virtual
from tests.chaos.checker import judge
from tests.chaos.checker.case import Verdict
from tests.chaos.checker.outage import judge_outage
from tests.chaos.director import Director
from tests.chaos.lifetime import draw_lifetime
from tests.chaos.lifetime_director import LifetimeDirector
from tests.chaos.outage import OutageDirector, OutageSchedule, draw_outage, outage_stage
from tests.chaos.schedule import draw
from tests.chaos.variants import draw_group, draw_power, draw_power_lifetime
from tests.chaos.virtual import virtual_stage

# What draws each series, by the prefix of its seeds.
SERIES = {
    "": draw,
    "life": draw_lifetime,
    "oos": draw_outage,
    "power": draw_power,
    "group": draw_group,
    "powerlife": draw_power_lifetime,
    "real": partial(draw, is_real=True),
}


@dataclass
class Tally:
    """Of one schedule or of many."""

    # Each is a seed, a rule and what happened.
    broken: list = field(default_factory=list)
    counts: dict = field(default_factory=lambda: defaultdict(Counter))

    def add(self, other):
        self.broken += other.broken
        for heading, counts in other.counts.items():
            self.counts[heading].update(counts)
        return self

    @property
    def broken_rules(self):
        return {rule for _, rule, _ in self.broken}


def play(schedule, *, narrate=None):
    """`narrate` is given each line of the story: the agents' logs, the blows and the writes."""
    began_s = time.process_time()
    with _agent_logs(narrate) as crashes:
        run = asyncio.run if schedule.is_real else run_virtual
        tally = run(_play(schedule, crashes, narrate))
    tally.counts["Totals"]["seconds of this process's CPU"] = time.process_time() - began_s
    return tally


def spare_the_collector():
    """A worker otherwise spends much of its time looking through modules for garbage."""
    gc.freeze()
    gc.set_threshold(50_000)


def play_seed(seed, series=""):
    """A schedule that cannot be played counts as failed, and the campaign goes on."""
    try:
        return play(SERIES[series](seed))
    except Exception:
        return Tally([(seed, "playable", traceback.format_exc())])


async def _play(schedule, crashes, narrate):
    direct, judge_all = LifetimeDirector if schedule.days else Director, judge
    if schedule.is_real:
        from tests.chaos.real import real_stage

        setting = real_stage(schedule, crashes, narrate)
    elif isinstance(schedule, OutageSchedule):
        setting, direct, judge_all = outage_stage(schedule), OutageDirector, judge_outage
    else:
        setting = virtual_stage(schedule)
    async with setting as (witness, stage):
        verdict, start = Verdict(), witness.start
        director = direct(witness, stage)
        async for ending in director.endings():
            judge_all(witness, ending, verdict)
            if narrate:
                for line in _story(witness, ending):
                    narrate(line)
        verdict.broken += [("no crash", crash) for crash in crashes]
        return _tally(witness, start, verdict)


def _tally(witness, start, verdict):
    schedule = witness.schedule
    tally = Tally([(schedule.seed, rule, what) for rule, what in verdict.broken])
    counts = tally.counts
    counts["Totals"].update({"schedules": 1, "blows": len(witness.strikes)})
    counts["Totals"]["runs that wrote"] = verdict.runs
    if schedule.days:
        counts["Totals"]["days"] = schedule.days[-1].number
    counts["Totals"]["changes in the devices' records"] = len(witness.network.record())
    if schedule.powers:
        counts["Totals"]["changes of power besides"] = len(witness.network.power_record())
        counts["Schedules"]["with launch power"] = 1
        counts["Schedules"]["on a line that levels"] = bool(schedule.powers.level_after_s)
    if schedule.fallen is not None:
        counts["Schedules"]["with a drop"] = 1
    if isinstance(schedule, OutageSchedule):
        counts["Totals"]["ports disabled"] = sum(not one.on for one in witness.switchings)
        counts["Totals"]["ports disabled by hand"] = sum(s.is_by_hand for s in witness.switchings)
        counts["Schedules"].update(
            {
                "with a neighbour in service": bool(schedule.pinned),
                "that start dark": schedule.starts_dark,
                "in which a command left a port disabled": any(t.disabled for t in witness.turns),
            }
        )
    counts["Schedules"].update(
        {
            "with a fleet": schedule.agents > 1,
            f"on a {schedule.link.kind} link": 1,
            "with carrier offsets reported": schedule.link.sign != 0,
            "with carrier offsets signed the other way": schedule.link.sign < 0,
            "with two superchannels": len(schedule.superchannels) > 1,
            "with a shared receiver": schedule.shares_receiver,
            "that may not write": schedule.mode != "live"
            and not isinstance(schedule, OutageSchedule),
            f"with the optimiser {schedule.optimizer}": 1,
            "that ended away from the start": witness.setpoints() != start,
            "in which no blow fell": not witness.strikes,
        }
    )
    counts["Blows by kind"].update(strike.kind for strike in witness.strikes)
    counts["Blows by moment"].update(strike.moment for strike in witness.strikes)
    counts["Checks by rule"], counts["Excused"] = verdict.judged, +verdict.excused
    return tally


def _story(witness, ending):
    events = [(write.at_s, write) for write in witness.record()]
    events += [(strike.began_s, strike) for strike in witness.strikes[witness.earlier_strikes :]]
    events += [(one.at_s, one) for one in witness.switchings]
    events += [(turn.ended_s, turn) for turn in witness.turns]
    for order in witness.orders:
        events.append(
            (order.at_s, f"{order.verb} {order.superchannel}{', refused' * order.is_refused}")
        )
    for file in witness.files[1:]:
        keys = ("mode", "pinned", "range_mhz", "plan_shift_mhz", "name_suffix", "device_suffix")
        events.append(
            (file.given_s, f"reload { {key: getattr(file.schedule, key) for key in keys} }")
        )
    yield str(witness.files[0].schedule)
    yield f"min_snr: {witness.floors_db}"
    for at_s, event in sorted(events, key=lambda pair: pair[0]):
        yield f"{at_s:8.2f} {event}"
    yield str(ending)


@contextmanager
def _agent_logs(narrate):
    """Collects the tracebacks that agents in this process log: each is a bug."""
    crashes = []

    def take(logger, level, event):
        if error := event.get("exc_info"):
            is_given = isinstance(error, BaseException)
            crashes.append(
                "".join(traceback.format_exception(error)) if is_given else traceback.format_exc()
            )
        if narrate:
            narrate(f"{asyncio.get_running_loop().time():8.2f} {event}")
        raise structlog.DropEvent

    before = structlog.get_config()
    least = logging.INFO if narrate else logging.ERROR
    structlog.configure([take], structlog.make_filtering_bound_logger(least))
    try:
        yield crashes
    finally:
        structlog.configure(**before)
