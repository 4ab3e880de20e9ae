"""Decides whether a run keeps the configuration that its search chose."""

from enum import Enum, auto

from supertune._control.evidence import Evidence, Gain
from supertune._model.plan import Frequencies
from supertune._model.reasons import Cause, Reason

_MOST_MEASUREMENTS = 4
# A best that measures this much worse the second time was a fluke, and the runner-up is tried.
_FLUKE_DB = 0.5


class Decision(Enum):
    KEEP = auto()
    MEASURE = auto()  # at `target`


class Confirmation:
    """Measures the choice again, and the start too if the line itself may have improved."""

    def __init__(self, evidence: Evidence, home: Frequencies, choice: Frequencies) -> None:
        self._evidence, self._home = evidence, home
        self.target = self._choice = choice
        self._fresh = 0
        self._had_fluke = self._went_home = False
        # How much better the start was at the second visit.
        self.line_gain_db = 0.0

    def judge(self) -> Decision | Cause:
        """Call after each measurement at `target`. A cause sends the lasers back."""
        if self.target == self._home:
            return self._judge_start()
        if self._went_home:
            if self._evidence.lead_db(self._home, self._choice) > 0:
                return Decision.KEEP
            return Cause(Reason.NOT_CONFIRMED, "the gain was gone at the last measurement")
        self._fresh += 1
        if not self._had_fluke and self._evidence.discredit(self._choice, _FLUKE_DB):
            self._had_fluke, self._fresh = True, 0
            self.target = self._choice = self._evidence.best()
            if self._choice == self._home:
                return Cause(Reason.NOT_CONFIRMED, "the best measurement did not repeat")
            return Decision.MEASURE
        verdict = self._verdict()
        if verdict.gain_db <= verdict.noise_db:
            may_yet_show = verdict.gain_db > 0 and self._fresh < _MOST_MEASUREMENTS
            return Decision.MEASURE if may_yet_show else _rejection("measured again", verdict)
        if verdict.gain_db - self._evidence.common_rise_db > verdict.noise_db:
            return Decision.KEEP
        self.target, self._went_home = self._home, True
        return Decision.MEASURE

    def _judge_start(self) -> Decision | Cause:
        self.line_gain_db = self._evidence.rebase(self._home)
        if self.line_gain_db and (verdict := self._verdict()).gain_db <= verdict.noise_db:
            return _rejection("with the start measured again", verdict)
        self.target = self._choice
        return Decision.MEASURE

    def _verdict(self) -> Gain:
        return self._evidence.verdict(self._home, self._choice, self._fresh)


def _rejection(how: str, verdict: Gain) -> Cause:
    text = (
        f"{how}, the best gained {verdict.gain_db:.2f} dB, "
        f"and noise could explain {verdict.noise_db:.2f} dB"
    )
    return Cause(Reason.NOT_CONFIRMED, text)
