"""Judges a schedule from the devices' records. It shares no code with the agent."""

from tests.chaos.checker.case import Case
from tests.chaos.checker.ending import judge_ending, judge_part, judge_watch
from tests.chaos.checker.harm import judge_harm
from tests.chaos.checker.limits import judge_limits
from tests.chaos.checker.orders import judge_orders
from tests.chaos.checker.runs import runs_of
from tests.chaos.checker.samples import judge_samples
from tests.chaos.checker.ties import judge_ties
from tests.chaos.checker.totals import judge_totals
from tests.chaos.checker.writers import judge_changes_by_hand, judge_one_writer, judge_turns


def judge(witness, ending, verdict):
    """Adds a schedule to the verdict, or one day of a lifetime."""
    tuning = []
    for superchannel in witness.schedule.superchannels:
        case = Case(witness, superchannel, verdict)
        judge_one_writer(case)
        runs = runs_of(case)
        judge_limits(case, runs)
        judge_ties(case, runs)
        judge_totals(case, ending)
        judge_samples(case, runs)
        judge_orders(case, runs)
        hand = judge_changes_by_hand(case)
        if case.is_whole:
            judge_harm(case, runs, ending)
            judge_watch(case)
            judge_part(case, ending)
            judge_ending(case, ending, hand)
        case.end_day((ending.states or {}).get(superchannel.name))
        tuning.append([write for run in runs if not run.is_forced for write in run.outward])
        if witness.schedule.neighbours(superchannel):
            judge_turns(case, tuning[0], tuning[-1])
        verdict.runs += sum(bool(run.writes) for run in runs)
