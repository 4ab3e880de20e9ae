"""A run's three looks for a line that levels power: its baseline, a test, and its search."""

from supertune._control.gate import Gate
from supertune._control.levelling import (
    LEVELS,
    LevellingTest,
    PowerDuties,
    PowerFinding,
    has_faded,
    seen_in_search,
)
from supertune._control.rules import Rules
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Floors, Observation
from supertune._model.reasons import Cause, Reason
from supertune._model.result import Outcome
from supertune_common.text import sentence


class PowerWatch:
    def __init__(self, duties: PowerDuties | None = None) -> None:
        self._duties = duties or PowerDuties()
        self._test: LevellingTest | None = None
        self.is_testing = False
        self.finding = PowerFinding()
        self.seen: list[Observation] = []

    def begin(
        self, rules: Rules, gate: Gate, baseline: Observation, floors: Floors
    ) -> Setpoints | None:
        """The operator's powers, if the run has to take them back in place of a search."""
        duties, at, snr_db = self._duties, baseline.setpoints, baseline.measurement.snr_db
        if duties.has_faded or (
            duties.gain
            and not baseline.measurement.dark
            and has_faded(duties.gain, snr_db, rules.idle_wander_db)
        ):
            self.finding = PowerFinding(levelled=f"the gain from launch power faded, so {LEVELS}")
            pairs = zip(at, rules.group.settings, strict=True)
            return gate.nearest(
                at, [v if one.original is None else one.original for v, one in pairs]
            )
        if duties.is_test_due:
            self._test = LevellingTest.plan(rules, gate, baseline, floors)
            self.is_testing = self._test is not None
        return None

    def next_stop(self, observation: Observation) -> Setpoints | None:
        """Where the test measures next. None once it has its finding."""
        assert self._test
        if observation is self._test.baseline or not (finding := self._test.judge(observation)):
            return self._test.target
        self.finding, self.is_testing = finding, False
        return None

    def measurements(self) -> tuple[list[Observation], int]:
        """Those of the test that a search can use, the start first, and the number of the rest."""
        test = self._test
        assert test
        useful = [*test.away[-1:], *test.back[-1:]]
        useful = useful[-1:] if self.finding.levelled else [test.baseline, *useful]
        return useful, test.count + 1 - len(useful)

    def review(self, group: Group) -> bool:
        """True if the search's own measurements show that its powers have to go back."""
        if self.finding.levelled or not (why := seen_in_search(group, self.seen)):
            return False
        self.finding = PowerFinding(levelled=why)
        return True

    def notes(self) -> list[str]:
        if not self._test or self.finding.slope is None:
            return []
        return [f"{self._test.count} of the measurements tested whether a change of power lasts."]

    def retold(self, outcome: Outcome, cause: Cause) -> Cause:
        """Levelling is the reason of a run that found it, unless a fault came after."""
        if not (why := self.finding.levelled):
            return cause
        if outcome is Outcome.ABORTED:
            return Cause(cause.reason, f"{cause.text.rstrip('.')}. Before that, {why}")
        text = f"{why}. The powers went back"
        if outcome is Outcome.RESTORED or cause.reason is Reason.NO_SAFE_MOVE:
            return Cause(Reason.LEVELLED, text)
        return Cause(Reason.LEVELLED, f"{text}. {sentence(cause.text)}")
