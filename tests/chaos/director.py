"""Plays a schedule: asks for runs, deals the blows, and waits for the agents to come to rest.

The stage is virtual or real. It has `states()`, which is None unless every superchannel has an
owner that answers, `order(name, verb)`, which is None if no answer came, `shut_down()`, and an
async context manager for each blow that the plant does not know, such as `sigkill(random)`.
"""

import asyncio
import contextvars
from collections import Counter
from contextlib import asynccontextmanager
from dataclasses import dataclass
from random import Random

from supertune_sim._plant import Fault, FaultKind
from supertune_sim._plant.faults import WRITE_FAULTS
from tests.chaos.links import TWO_WAY
from tests.chaos.powers import PER_DB
from tests.chaos.schedule import AT_ONCE, FALL_DB
from tests.chaos.witness import Strike

_AT_REST = {"idle", "held", "stopped", "paused", "barred"}
_TRIES = 3
# Runs are added while all have ended before the first blow.
_MOST_RUNS = 4
# For an idle agent to learn each receiver's level, and to notice that one has changed.
_WATCH_SAMPLES = 40


@dataclass(frozen=True)
class Ending:
    # What each superchannel's owner told the operator; None if they never came to rest.
    states: dict | None
    # The lasers then, and after the agents had been shut down.
    resting: dict
    final: dict


class Director:
    def __init__(self, witness, stage):
        self._witness, self._stage, self._network = witness, stage, witness.network
        self._schedule, self._pace = witness.schedule, witness.schedule.pace
        self._dealing = []
        self._arm(self._schedule.blows)
        # Blows are set off from within an agent's request, and must not freeze with that agent.
        self._context = contextvars.copy_context()
        witness.on_point = self._on_point
        # Both are `resume` to the agent, but only the first accepts the lasers as they are.
        self._answers = {"held": "resume"} if self._schedule.accepts_changes else {}
        self._answers |= {"stopped": "lift"} if self._schedule.lifts_stops else {}

    async def endings(self):
        """Each is judged before the play goes on."""
        try:
            states = await self._rest()
            is_asked = self._schedule.fallen is None
            for number in range((_MOST_RUNS if is_asked else 1) if states else 0):
                if number >= self._schedule.runs and self._witness.strikes:
                    break
                await (self._ask_for_runs() if is_asked else self._let_one_fall())
                await self._wait_for_levelling()
                states = await self._rest()
                if states and self._answers.keys() & states.values():
                    await self._answer_holds()
            self._waiting.clear()
            await self._finish_blows()
            states = await self._rest()
            if states and "stopped" in states.values():
                # Whoever owns it by now has to refuse.
                await self._ask_for_runs()
                states = await self._rest()
            resting = self._witness.setpoints()
        finally:
            self._cancel_blows()
        await self._stage.shut_down()
        yield Ending(states, resting, self._witness.setpoints())

    def _arm(self, blows):
        self._waiting, self._passes = list(blows), Counter()

    def _cancel_blows(self):
        for task in self._dealing:
            task.cancel()

    async def _ask_for_runs(self):
        for superchannel in self._schedule.superchannels:
            await self._order(superchannel.name, "trigger")

    async def _let_one_fall(self):
        await asyncio.sleep(_WATCH_SAMPLES * self._pace.sample_s)
        self._witness.note_order("sc1", "trigger")
        self._network.lines["sc1"].lose(FALL_DB, [self._schedule.fallen])
        await asyncio.sleep(_WATCH_SAMPLES * self._pace.sample_s)

    async def _wait_for_levelling(self):
        """A gain that fades afterwards starts a run of its own."""
        if delay_s := self._schedule.powers and self._schedule.powers.level_after_s:
            await self._rest()
            await asyncio.sleep(delay_s + _WATCH_SAMPLES * self._pace.sample_s)

    async def _answer_holds(self):
        """In a lull, so that it is certain what was accepted."""
        waiting, self._waiting = self._waiting, []
        await self._finish_blows()
        for name, state in (await self._rest() or {}).items():
            if verb := self._answers.get(state):
                await self._order(name, verb)
        self._waiting = waiting

    async def _order(self, name, verb, tries=_TRIES):
        for attempt in range(tries):
            if attempt:
                await asyncio.sleep(self._pace.poll_s)
            order = self._witness.note_order(name, verb)
            answer = await self._stage.order(name, "resume" if verb == "lift" else verb)
            order.is_refused = answer is False
            if answer:
                order.taken_s = self._witness.now_s()
                return

    async def _finish_blows(self):
        while self._dealing:
            await self._dealing[0]
            del self._dealing[0]

    async def _rest(self):
        deadline_s = self._witness.now_s() + self._pace.patience_s
        while self._witness.now_s() < deadline_s:
            await asyncio.sleep(self._pace.poll_s)
            states = await self._stage.states()
            if states and set(states.values()) <= _AT_REST:
                self._witness.note_rest(states)
                return states
        return None

    async def _on_point(self, shelf, point):
        self._passes[point] += 1
        due = [b for b in self._waiting if b.point is point and b.passes <= self._passes[point]]
        for blow in due:
            self._waiting.remove(blow)
            task = asyncio.create_task(self._deal(blow, shelf), context=self._context.copy())
            self._dealing.append(task)
        if due:
            # The request goes no further until those without a delay have fallen.
            await asyncio.sleep(0)

    async def _deal(self, blow, shelf):
        witness, random = self._witness, Random(blow.seed)
        if blow.delay_s:
            await asyncio.sleep(blow.delay_s)
        strike = Strike(blow.kind, witness.now_s(), self._moment(blow))
        witness.strikes.append(strike)
        async with self._in_force(blow, shelf, random):
            await asyncio.sleep(0 if blow.kind in AT_ONCE else blow.duration_s)
        strike.ended_s = witness.now_s()

    def _moment(self, blow):
        if not blow.delay_s:
            return "inside a write"
        since_s = self._witness.now_s() - self._pace.settle_s - self._pace.window_s
        is_fresh = any(write.at_s >= since_s for write in self._witness.record())
        return "while a move was measured" if is_fresh else "at other times"

    @asynccontextmanager
    async def _in_force(self, blow, shelf, random):
        if blow.kind == "abort":
            await self._order(random.choice(self._schedule.superchannels).name, "abort", tries=1)
            yield
        elif blow.kind in tuple(FaultKind):
            self._network.inject(self._fault(blow, shelf, random))
            yield
        else:
            async with getattr(self._stage, blow.kind.replace("-", "_"))(random):
                yield

    def _fault(self, blow, shelf, random):
        """Most faults of a write strike the shelf that is being written to."""
        kind, shelves = FaultKind(blow.kind), list(self._network.shelves.values())
        fields = {"kind": kind, "duration_s": blow.duration_s}
        if kind is FaultKind.LINE_LOSS:
            return Fault(**fields, amount=random.uniform(0.5, 6))
        if kind is FaultKind.LEVEL:
            return Fault(**fields, amount=random.choice((1, 5, 20)))
        if kind is FaultKind.MANUAL_POWER:
            return self._power_by_hand(shelf, random)
        if kind in (FaultKind.DARK, FaultKind.FREEZE, FaultKind.SKEW):
            shelf = random.choice([one for one in shelves if one.receivers])
        elif random.random() < 0.35:
            shelf = random.choice([one for one in shelves if one.lasers])
        if kind is FaultKind.DARK:
            fields["channel"] = random.choice(list(shelf.receivers))
        elif kind is FaultKind.SKEW:
            fields["amount"] = random.choice((-1, 1)) * random.choice((2, 60, 86_400))
        elif kind is FaultKind.STALL:
            fields["point"] = blow.point
        elif kind in WRITE_FAULTS:
            fields["writes"] = random.choice((1, 1, 2, None))
        elif kind is FaultKind.MANUAL:
            fields = {"kind": kind, "channel": random.choice(list(shelf.lasers))}
            fields["amount"] = random.choice((-1, 1)) * self._change_mhz(shelf, random)
        return Fault(device=shelf.name, **fields)

    def _power_by_hand(self, shelf, random):
        """Of a laser whose power is tuned. Like a frequency, it is off the grid or far off."""
        schedule, powers = self._schedule, self._schedule.powers
        lasers = [laser for one in schedule.superchannels for laser in one.lasers]
        ports = [(laser.device, laser.channel) for laser in lasers]
        ports += [(one.receiver, one.channel) for one in lasers if schedule.link.kind == TWO_WAY]
        near = [port for port in ports if port[0] == shelf.name]
        device, channel = random.choice(near if near and random.random() < 0.65 else ports)
        grid = powers.resolutions[device]
        steps = powers.max_step // grid
        if grid > 1 and random.random() < 0.5:
            change = grid * random.randint(0, steps) + random.randint(1, 4)
        else:
            change = grid * (steps + random.randint(1, 4))
        amount = random.choice((-1, 1)) * change / PER_DB
        return Fault(kind=FaultKind.MANUAL_POWER, device=device, channel=channel, amount=amount)

    def _change_mhz(self, shelf, random):
        """Off the grid, or too far for a step, so that it is not what an agent was about to set."""
        grid_mhz = self._schedule.resolutions[shelf.name]
        steps = self._schedule.max_step_mhz // grid_mhz
        if random.random() < 0.5:
            return grid_mhz * random.randint(0, steps) + random.randint(1, 11)
        return grid_mhz * (steps + random.randint(1, 4))
