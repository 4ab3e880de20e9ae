"""Decides whether a run keeps the configuration that its search chose.

It does when some direction gains more than noise could explain, and nobody else pays for that.
"""

from dataclasses import replace
from enum import Enum, auto

from supertune._control.evidence import Evidence, Gain
from supertune._control.gate import Gate
from supertune._control.wander import WanderFit
from supertune._model.group import Setpoints
from supertune._model.reasons import Cause, Reason

_MOST_MEASUREMENTS = 4
# A best that measures this much worse the second time was a fluke, and the runner-up is tried.
_FLUKE_DB = 0.5
# How many other configurations are tried, where somebody pays for the choice.
_MOST_SUBSTITUTES = 2
# On a line that wanders, a gain that is in doubt gets this many more visits to the start.
_MOST_VISITS = 1
# A clear gain gets one if its size is this unsure, and the last was this many times the way ago.
_UNSURE_DB, _STALE_WAYS = 0.2, 3


class Decision(Enum):
    KEEP = auto()
    MEASURE = auto()  # at `target`


class Confirmation:
    """Measures the choice again, and the start too if the line itself may have changed."""

    def __init__(
        self, evidence: Evidence, gate: Gate, choice: Setpoints, *, start_is_safe: bool
    ) -> None:
        """`start_is_safe` allows a visit to the start that only serves to size a gain."""
        self._evidence, self._gate, self._home = evidence, gate, gate.home
        self.target = self._choice = choice
        self._start_is_safe = start_is_safe
        self._fresh = self._visits = 0
        self._had_fluke = self._was_clear = False
        self._rejected: list[Setpoints] = []

    @property
    def wander(self) -> WanderFit | None:
        return self._evidence.wander

    def judge(self) -> Decision | Cause:
        """Call after each measurement at `target`. A cause sends the lasers back."""
        if self.target == self._home:
            return self._judge_start()
        if self._was_clear and self._evidence.is_steady:
            if self._evidence.leads(self._choice):
                return Decision.KEEP
            return _rejection("the gain was gone at the last measurement")
        self._fresh += 1
        if not self._had_fluke and self._evidence.discredit(self._choice, _FLUKE_DB):
            self._had_fluke = True
            return self._try(self._runner_up(), "the best measurement did not repeat")
        if self._evidence.is_in_doubt and self._fresh < _MOST_MEASUREMENTS:
            return Decision.MEASURE
        gains = self._evidence.gains(self._choice, self._fresh)
        if not _is_gain(gains):
            return self._doubt(gains)
        if cost := self._evidence.receiver_cost(self._choice, self._fresh):
            return self._substitute(None, cost)
        own = [replace(gain, gain_db=gain.gain_db - gain.common_rise_db) for gain in gains]
        if _is_gain(own) and not self._is_start_stale(gains):
            return Decision.KEEP
        self._was_clear = True
        return self._visit_start()

    def _is_start_stale(self, gains: list[Gain]) -> bool:
        if self._visits or not self._start_is_safe or max(g.wander_db for g in gains) < _UNSURE_DB:
            return False
        return self._evidence.since_start > _STALE_WAYS * self._gate.hops(self._choice, self._home)

    def _visit_start(self) -> Decision:
        self.target = self._home
        self._visits += 1
        return Decision.MEASURE

    def _measure_more(self) -> Decision:
        """Measuring in place averages the noise away, but not the wander."""
        return Decision.MEASURE if self._evidence.is_steady else self._visit_start()

    def _doubt(self, gains: list[Gain]) -> Decision | Cause:
        may_go_on = self._fresh < _MOST_MEASUREMENTS
        may_go_on &= self._evidence.is_steady or self._visits < _MOST_VISITS
        if not any(gain.is_clear and gain.has_moved for gain in gains):
            may_yet_show = may_go_on and any(gain.gain_db > 0 and gain.has_moved for gain in gains)
            if may_yet_show:
                return self._measure_more()
            return _rejection(_why("measured again", gains))
        (name, signals), gain = next(
            pair
            for pair in zip(self._gate.group.directions.items(), gains, strict=True)
            if not pair[1].is_no_loss
        )
        own = self._gate.group.settings_of(signals)
        spared = tuple(self._home[k] if k in own else one for k, one in enumerate(self._choice))
        may_stay = gain.has_moved and self._gate.holds_ties(spared)
        if may_go_on and not may_stay and gain.gain_db > -gain.noise_db:
            return self._measure_more()
        cost = f"the {name} direction may pay for the gain: it changed by {gain.gain_db:+.2f} dB"
        return self._substitute(spared if may_stay else None, cost)

    def _substitute(self, other: Setpoints | None, cost: str) -> Decision | Cause:
        self._rejected.append(self._choice)
        if len(self._rejected) > _MOST_SUBSTITUTES:
            return _rejection(cost)
        return self._try(other or self._runner_up(), cost)

    def _runner_up(self) -> Setpoints:
        return self._evidence.best(
            lambda at: (
                at not in self._rejected
                and self._gate.holds_ties(at)
                and self._gate.holds_totals(at)
            )
        )

    def _try(self, choice: Setpoints, why: str) -> Decision | Cause:
        self.target = self._choice = choice
        self._fresh, self._was_clear = 0, False
        return _rejection(why) if choice == self._home else Decision.MEASURE

    def _judge_start(self) -> Decision | Cause:
        if self._evidence.rebase() or not (self._was_clear and self._evidence.is_steady):
            if not _is_gain(gains := self._evidence.gains(self._choice, self._fresh)):
                return _rejection(_why("with the start measured again", gains))
            if cost := self._evidence.receiver_cost(self._choice, self._fresh):
                return _rejection(cost)
        self.target = self._choice
        return Decision.MEASURE


def _is_gain(gains: list[Gain]) -> bool:
    has_gain = any(gain.is_clear and gain.has_moved for gain in gains)
    return has_gain and all(gain.is_no_loss for gain in gains)


def _why(how: str, gains: list[Gain]) -> str:
    gained = " and ".join(f"{gain.gain_db:.2f}" for gain in gains)
    noise_db = max(gain.noise_db for gain in gains)
    cause = "the line's wander" if any(gain.wander_db for gain in gains) else "noise"
    return f"{how}, the best gained {gained} dB, and {cause} could explain {noise_db:.2f} dB"


def _rejection(text: str) -> Cause:
    return Cause(Reason.NOT_CONFIRMED, text)
