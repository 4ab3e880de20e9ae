"""Judges a schedule from the devices' records. It shares no code with the agent."""

from tests.chaos.checker.case import Case, Verdict
from tests.chaos.checker.ending import judge_ending, judge_watch
from tests.chaos.checker.limits import judge_limits
from tests.chaos.checker.samples import judge_samples
from tests.chaos.checker.ties import judge_ties
from tests.chaos.checker.writers import judge_changes_by_hand, judge_one_writer


def judge(witness, ending):
    verdict = Verdict()
    for superchannel in witness.schedule.superchannels:
        case = Case(witness, superchannel, verdict)
        is_whole = judge_one_writer(case)
        judge_limits(case)
        judge_ties(case)
        judge_samples(case)
        hand = judge_changes_by_hand(case)
        if is_whole:
            judge_watch(case)
            judge_ending(case, ending, hand)
    return verdict
