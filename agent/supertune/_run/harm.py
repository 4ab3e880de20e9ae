"""Stops a group's tuning once it has cost traffic, or keeps going under a floor."""

from dataclasses import replace

from supertune._model.reasons import Cause, Reason
from supertune._model.result import Outcome, Result
from supertune._model.state import Stop
from supertune._run.recorder import RunRecorder
from supertune._store.claim import Claim

RESUME = "find the cause, and then use `supertune resume`"
_MOST_FLOOR_RUNS = 3


class Harm:
    """That of one run. The next step back stores a stop with it, so that no crash can lose one."""

    def __init__(self, claim: Claim, recorder: RunRecorder) -> None:
        self._claim, self._recorder = claim, recorder
        self.stop: Stop | None = None

    def note(self, cause: Cause) -> None:
        # It is read long after the light is back.
        what = cause.text.replace(" is dark", " went dark")
        self._stop(cause.reason, f"a move of {self._recorder.summary.id} cost traffic: {what}")

    def count(self, result: Result, *, has_written: bool) -> None:
        """Call at the end of a tuning run."""
        count = self._claim.state.floor_runs
        if result.reason == Reason.BELOW_FLOOR and has_written:
            self._claim.remember(floor_runs=count + 1)
            if count + 1 >= _MOST_FLOOR_RUNS:
                self._stop(Reason.BELOW_FLOOR, f"{count + 1} runs in a row went under a floor")
        elif count and result.outcome is not Outcome.ABORTED:
            self._claim.remember(floor_runs=0)

    def explained(self, result: Result) -> Result:
        if self.stop is None:
            return result
        text = f"Tuning has stopped, because {self.stop.reason}; {RESUME}."
        return replace(result, explanation=f"{result.explanation} {text}")

    def _stop(self, kind: Reason, reason: str) -> None:
        if not self._claim.state.stop:
            now = self._recorder.now()
            self.stop = Stop(author="supertune", reason=reason, since=now, kind=kind)
            self._claim.remember(stop=self.stop)
