"""Keeps the trace of a run, and turns it into a result that explains itself."""

from supertune._control.optimizer import Findings
from supertune._model.measurement import Measurement
from supertune._model.plan import Frequencies, Goal
from supertune._model.reasons import Cause
from supertune._model.result import Outcome, Result, Snapshot, TracePoint, readings


class Trace:
    """What has happened in one run so far."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._latest: TracePoint | None = None
        self.start_mhz: Frequencies = ()
        self.trace: list[TracePoint] = []
        self.iterations = 0
        self.line_gain_db = 0.0

    def add(self, phase: str, at: Frequencies, measurement: Measurement, elapsed_s: float) -> None:
        snr_db = readings(measurement.snr_db)
        if len(snr_db) != len(at):
            snr_db = [None] * len(at)
        uncertainty_db = measurement.uncertainty_db
        self._latest = TracePoint(
            frequencies_mhz=list(at),
            snr_db=snr_db,
            phase=str(phase),
            objective_db=None if None in snr_db else self._goal.value_db(measurement.snr_db),
            uncertainty_db=readings(uncertainty_db) if uncertainty_db else None,
            elapsed_s=elapsed_s,
            settled=measurement.settled,
        )
        self.trace.append(self._latest)

    def note_move(self) -> None:
        """The last measurement no longer describes the lasers."""
        self._latest = None

    def result(
        self,
        outcome: Outcome,
        cause: Cause,
        at: Frequencies,
        elapsed_s: float,
        findings: Findings,
        stranded: bool,
    ) -> Result:
        first = next((point for point in self.trace[:1] if point.phase == "baseline"), None)
        last = self._latest
        gain_db = None
        if first and last and first.objective_db is not None and last.objective_db is not None:
            gain_db = last.objective_db - first.objective_db
        why = cause.text.rstrip(".")
        # A fault's text may start with a device's name, which must keep its case.
        why = f"Stopped: {why}" if outcome is Outcome.ABORTED else why[:1].upper() + why[1:]
        return Result(
            outcome=outcome,
            reason=cause.reason,
            explanation=f"{why}. {self._whereabouts(outcome, at, gain_db, stranded)}",
            measurements=len(self.trace),
            before=_snapshot(self.start_mhz, first),
            after=_snapshot(at, last),
            objective=self._goal.objective,
            gain_db=gain_db,
            iterations=self.iterations,
            duration_s=elapsed_s,
            stranded=stranded,
            diagnosis=findings.diagnosis,
            trace=self.trace,
            memory=findings.memory,
        )

    def _whereabouts(
        self, outcome: Outcome, at: Frequencies, gain_db: float | None, stranded: bool
    ) -> str:
        if stranded:
            places = ", ".join(f"{i + 1} at {frequency}" for i, frequency in enumerate(at))
            return (
                f"The lasers were not walked back. Subchannels were last seen: {places} MHz. "
                "The daemon or the next run walks them back, unless somebody else has changed one."
            )
        if outcome is Outcome.IMPROVED:
            figure = "worst" if self._goal.objective == "min" else "mean"
            figure += " margin" if any(self._goal.required_snr_db) else " SNR"
            text = f"The {figure} rose by {gain_db or 0:.2f} dB, confirmed by measuring again."
            if self.line_gain_db:
                text += f" Of that, {self.line_gain_db:.2f} dB showed at the start's setpoints too."
            return text
        if outcome is Outcome.RESTORED:
            return "The lasers were walked to their place, and read back."
        return "The lasers are where they started."


def _snapshot(at: Frequencies, point: TracePoint | None) -> Snapshot:
    return Snapshot(list(at), list(point.snr_db) if point else [None] * len(at))
