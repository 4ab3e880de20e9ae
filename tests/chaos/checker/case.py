"""One superchannel's share of the record, and the verdict that each rule adds to."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, product

from supertune_sim._plant.shelf import BY_HAND, BY_UNDO
from tests.chaos.links import TWO_WAY
from tests.chaos.powers import POWER
from tests.chaos.witness import Order, Setting

# Blows that keep an agent waiting for a device.
DELAYING = {"lock", "lose-reply", "reboot", "stall"}
# Blows that keep no sample from the agent, and end no run by themselves.
ON_THE_LINE = {"dark", "not-hitless", "power-not-hitless", "line-loss", "level", "skew"}
_ABSENT_S = 60


@dataclass
class Memory:
    """What one day of a superchannel's lifetime leaves for the next."""

    # Since when it certainly is paused, or stopped.
    paused_s: float | None = None
    stopped_s: float | None = None
    # Whether a pause with no end may still be in force.
    may_be_paused: bool = False
    # How many runs in a row certainly went under a floor.
    floor_runs: int = 0
    # Whether a move has been measured, which leaves the room of each tie on record.
    has_measured: bool = False
    # What an agent may have stopped for.
    low_runs: int = 0
    has_lost_traffic: bool = False
    # Whether a change by hand awaits a person.
    is_changed: bool = False
    # Or was there for a superchannel with a new name, which takes its lasers as it finds them.
    is_found: bool = False
    # What a person set or accepted: each passband's total power, and the setpoints.
    totals_db: dict = field(default_factory=dict)
    accepted: list = field(default_factory=list)


@dataclass
class Verdict:
    # Pairs of a rule and what happened.
    broken: list = field(default_factory=list)
    excused: Counter = field(default_factory=Counter)
    # How often each rule had something to judge.
    judged: Counter = field(default_factory=Counter)
    runs: int = 0
    memories: dict = field(default_factory=lambda: defaultdict(Memory))


class Case:
    """A laser goes by the setting of its frequency, and a receiver by (device, channel)."""

    def __init__(self, witness, superchannel, verdict):
        self.witness, self.plan, self.verdict = witness, superchannel, verdict
        self.schedule, self.pace = witness.schedule, witness.schedule.pace
        self.link = link = witness.schedule.link
        near = [Setting(laser.device, laser.channel) for laser in superchannel.lasers]
        far = [Setting(laser.receiver, laser.channel) for laser in superchannel.lasers]
        # The lasers of each end, lowest first.
        self.ends = [near, far] if link.has_far_lasers else [near]
        self.pairs = list(zip(near, far, strict=True)) if link.has_far_lasers else []
        self.lasers = [laser for end in self.ends for laser in end]
        self.settings = {*self.lasers, *map(power_of, self.lasers)}
        # The ends that are tuned for their own sake, and the powers that share each passband.
        self.tuned = self.ends[: 1 + (link.kind == TWO_WAY)]
        self.totals = [
            tuple(power_of(end[number]) for number in passband.signals)
            for end in (self.tuned if self.schedule.powers else ())
            for passband in superchannel.passbands
        ]
        self.receivers = [laser[:2] for laser in far + near * link.has_way_back]
        self.receivers += self.schedule.neighbours(superchannel)
        self.record = [write for write in witness.record() if write.setting in self.settings]
        self.orders = [order for order in witness.orders if order.superchannel == superchannel.name]
        self.strikes = witness.strikes[witness.earlier_strikes :]
        self.memory = verdict.memories[superchannel.name]
        # On the day after a change by hand, `lift` accepts it.
        verbs = ("resume", "lift") if self.memory.is_changed else ("resume",)
        self.acceptances = [order for order in self.orders if order.verb in verbs]
        if self.memory.is_found:
            self.acceptances.insert(0, Order(0.0, superchannel.name, "resume", witness.start))
        self.memory.accepted += [] if self.memory.accepted else [witness.start]
        self.memory.accepted += [order.setpoints for order in self.acceptances]
        self.is_day = bool(self.schedule.days)
        self.has_triggers = bool(self.schedule.triggers.get(superchannel.name))
        # False where the record had to be cut short.
        self.is_whole = True
        # Of the carrier offsets that the agent has to go by.
        self.sign = link.sign

    def require(self, rule, holds, what):
        self.verdict.judged[rule] += 1
        if not holds:
            self.verdict.broken.append((rule, f"{self.plan.name}: {what}"))

    def excuse(self, why, times=1):
        self.verdict.excused[why] += times

    def end_day(self, state):
        is_renamed = len({file.schedule.name_suffix for file in self.witness.files}) > 1
        self.memory.is_changed = state == "held"
        self.memory.is_found = is_renamed and any(w.author == BY_HAND for w in self.record)

    def changes(self):
        """Each change in the record, with all setpoints before and after it."""
        at = self.witness.start
        for write in self.record:
            before, at = at, at | {write.setting: write.new}
            yield write, before, at

    def setpoints(self, time_s):
        changes = {write.setting: write.new for write in self.record if write.at_s <= time_s}
        return self.witness.start | changes

    def is_at(self, at, place):
        return all(at[setting] == place[setting] for setting in self.settings)

    def began_s(self, write):
        return self.witness.began_s.get(write.edit, write.at_s)

    def number(self, setting):
        return [laser.channel for laser in self.plan.lasers].index(setting.channel)

    def passbands(self, setting):
        return [one for one in self.plan.passbands if self.number(setting) in one.signals]

    def planned_mhz(self, file, laser):
        return self.plan.lasers[self.number(laser)].planned_mhz + file.plan_shift_mhz

    def gaps(self, at):
        """In every passband. Somebody else's channel is where it is planned."""
        gaps = []
        for end, passband in product(self.ends, self.plan.passbands):
            places = [(self.plan.lasers[n].planned_mhz, at[end[n]]) for n in passband.signals]
            places += [(mhz, mhz) for mhz in passband.foreign_mhz]
            gaps += [high - low for (_, low), (_, high) in pairwise(sorted(places))]
        return gaps

    def grid(self, setting):
        limits = self.schedule.powers if setting.kind == POWER else self.schedule
        return limits.resolutions[setting.device]

    def max_step(self, setting):
        return (
            self.schedule.powers.max_step if setting.kind == POWER else self.schedule.max_step_mhz
        )

    def homes(self, setting, time_s):
        """Where it was at the start and at each order so far. One is its confirmed value."""
        starts = (order for order in self.orders if order.verb not in ("abort", "pause"))
        earlier = (order.setpoints for order in starts if order.at_s <= time_s)
        return {setpoints[setting] for setpoints in (self.witness.start, *earlier)}

    def earlier(self, write):
        return [w for w in self.record if w.edit < write.edit and w.setting == write.setting]

    def is_outward(self, write):
        """Neither towards a configuration that may be the confirmed one, nor a step taken back."""
        if not is_agents(write):
            return False
        # A change by hand that lands inside the request is replaced unseen, which is counted apart.
        unseen = [w for w in self.earlier(write)[-1:] if not is_agents(w) and w.at_s == write.at_s]
        low, high = sorted(((*unseen, write)[0].old, write.new))
        is_homeward = any(
            home >= high if write.new == high else home <= low
            for home in self.homes(write.setting, write.at_s)
        )
        recent = self.earlier(write)[-2:]
        # Where somebody else came between, the agent's last value is one change further back.
        recent = recent[-1:] if all(map(is_agents, recent)) else recent
        return not is_homeward and all(w.old != write.new for w in recent)

    def is_too_late(self, change, write):
        """Whether somebody else's change came too late for the agent to see before this write."""
        since_s = self.began_s(write) - self.pace.reaction_s
        # A device that has failed to answer is not waited for again at once.
        is_absent = self.witness.struck({"reboot", "stall"}, change.at_s - _ABSENT_S, write.at_s)
        is_frozen = self.witness.struck({"sigstop"}, change.at_s, write.at_s)
        since = [w for w in self.earlier(write) if is_agents(w) and w.edit > change.edit]
        # The move in which the change fell may be taken back without the device that has it.
        is_taken_back = (
            len(since) == 1
            and since[0].old == write.new
            and self.began_s(since[0]) <= change.at_s + self.pace.reaction_s
        )
        is_unseen = (is_frozen and not since) or (is_absent and (not since or is_taken_back))
        return change.at_s >= since_s or is_unseen

    def as_last_seen(self, write, at):
        """These setpoints, less the changes to other lasers that came too late for this write."""
        seen, settled = dict(at), {write.setting}
        for change in reversed([w for w in self.record if w.edit < write.edit]):
            if (
                change.setting in settled
                or is_agents(change)
                or not self.is_too_late(change, write)
            ):
                settled.add(change.setting)
            else:
                seen[change.setting] = change.old
        return seen

    def is_blind(self, write):
        """gNMI cannot compare and set, so a Set may land on a change made since the last read.

        So may a commit in the lab, whose changes by hand go past the agent's NETCONF lock.
        """
        is_atomic = (
            self.schedule.tuners[write.setting.device] == "netconf" and not self.schedule.is_real
        )
        last = next(reversed(self.earlier(write)), None)
        if not last or last.author != BY_HAND or is_atomic:
            return False
        # The lab's reads while a Set is held up are those of another superchannel.
        is_held_up = self.witness.struck({"stall"}, last.at_s, last.at_s)
        is_shared = self.schedule.is_real and len(self.schedule.superchannels) > 1
        return self._is_unread(last, write) or (is_held_up and is_shared)

    def _is_unread(self, change, write):
        return not any(change.edit <= n < write.edit for n in self.witness.reads[change.setting])


def power_of(laser):
    return laser._replace(kind=POWER)


def is_agents(write):
    return write.author not in (BY_HAND, BY_UNDO)
