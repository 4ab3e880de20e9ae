"""Keeps the trace of a run, and turns it into a result that explains itself."""

from collections.abc import Sequence
from dataclasses import replace

from supertune._control.gain import claims, fit_to_repeats
from supertune._control.optimizer import Findings
from supertune._control.wander import WanderFit
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Measurement, Observation
from supertune._model.reasons import Cause
from supertune._model.result import (
    DirectionResult,
    Outcome,
    Result,
    Snapshot,
    TracePoint,
    readings,
    show_gain,
)
from supertune_common.text import sentence


class Trace:
    """What has happened in one run so far. Results list the scored signals alone."""

    def __init__(self, group: Group, idle_wander_db: float | None = None) -> None:
        self._group, self._goal, self._size = group, group.goal, group.scored
        self._latest: TracePoint | None = None
        self.start: Setpoints = ()
        self.points: list[TracePoint] = []
        self.iterations = self.retunes = 0
        self._seen: list[Observation] = []
        self._idle_wander_db = idle_wander_db
        # What a confirmation made of the line. Without it, only the repeats in the trace tell.
        self.wander: WanderFit | None = None
        # Sentences that end the explanation.
        self.notes: list[str] = []

    def add(self, phase: str, at: Setpoints, measurement: Measurement, elapsed_s: float) -> None:
        snr_db, uncertainty_db = readings(measurement.snr_db), measurement.uncertainty_db
        if len(snr_db) != len(self._group.receivers):
            snr_db = [None] * self._size
        else:
            self._seen.append(Observation(at, measurement))
        self._latest = TracePoint(
            frequencies_mhz=list(at[: self._size]),
            snr_db=snr_db[: self._size],
            powers_dbm=self._powers_dbm(at),
            phase=str(phase),
            objective_db=self._value_db(snr_db, range(self._size)),
            uncertainty_db=readings(uncertainty_db[: self._size]) if uncertainty_db else None,
            elapsed_s=elapsed_s,
            settled=measurement.settled,
        )
        self.points.append(self._latest)

    def note_move(self) -> None:
        """The last measurement no longer describes the lasers."""
        self._latest = None

    def result(
        self,
        outcome: Outcome,
        cause: Cause,
        at: Setpoints,
        elapsed_s: float,
        findings: Findings,
        stranded: bool,
    ) -> Result:
        first = next((point for point in self.points[:1] if point.phase == "baseline"), None)
        before, after = self._snapshot(self.start, first), self._snapshot(at, self._latest)
        whole, *directions = self._changes(before, after)
        why = cause.text.rstrip(".")
        # A fault's text may start with a device's name, which must keep its case.
        why = f"Stopped: {why}" if outcome is Outcome.ABORTED else sentence(why)
        where = self._stranded(at) if stranded else self._whereabouts(outcome, directions)
        return Result(
            outcome=outcome,
            reason=cause.reason,
            explanation=" ".join([f"{why}.", where, *self.notes]),
            measurements=len(self.points),
            before=before,
            after=after,
            objective=self._goal.objective,
            gain_db=whole.gain_db,
            gain_uncertainty_db=whole.gain_uncertainty_db,
            iterations=self.iterations,
            duration_s=elapsed_s,
            stranded=stranded,
            diagnosis=findings.diagnosis,
            trace=self.points,
            memory=findings.memory,
            directions=directions if len(directions) > 1 else [],
            retunes=self.retunes,
        )

    def _value_db(self, snr_db: Sequence[float | None], signals: Sequence[int]) -> float | None:
        if any(snr_db[i] is None for i in signals):
            return None
        return self._goal.value_db([snr or 0.0 for snr in snr_db], signals)

    def _changes(self, before: Snapshot, after: Snapshot) -> list[DirectionResult]:
        """Over all signals, and then over each direction."""
        sets: dict[str, Sequence[int]] = {"": range(self._size)}
        sets.update(self._group.directions.items())
        read = {name: self._change(name, signals, before, after) for name, signals in sets.items()}
        read_db = {
            tuple(sets[k]): one.gain_db for k, one in read.items() if one.gain_db is not None
        }
        if not read_db or len(self._seen) < 2:
            return list(read.values())
        fit = self.wander or fit_to_repeats(self._group, self._seen, self._idle_wander_db)
        claimed = claims(self._group, fit, read_db) if fit else {}
        for name, signals in sets.items():
            if claim := claimed.get(tuple(signals)):
                read[name] = replace(read[name], gain_db=claim[0], gain_uncertainty_db=claim[1])
        return list(read.values())

    def _change(
        self, name: str, signals: Sequence[int], before: Snapshot, after: Snapshot
    ) -> DirectionResult:
        old, new = (self._value_db(end.snr_db, signals) for end in (before, after))
        return DirectionResult(name, old, new, None if old is None or new is None else new - old)

    def _snapshot(self, at: Setpoints, point: TracePoint | None) -> Snapshot:
        snr_db: list[float | None] = list(point.snr_db) if point else [None] * self._size
        return Snapshot(list(at[: self._size]), snr_db, powers_dbm=self._powers_dbm(at))

    def _powers_dbm(self, at: Setpoints) -> list[float | None] | None:
        powers_dbm = self._group.powers_dbm(at)
        return powers_dbm and powers_dbm[: self._size]

    def _stranded(self, at: Setpoints) -> str:
        group = self._group
        places = ", ".join(
            f"{group.label(i)} at {setting.show(value)}"
            for i, setting, value in zip(group.owners, group.settings, at, strict=True)
        )
        cure = "The daemon or the next run walks them back"
        if not self._group.is_in_service:
            cure = "`supertune rollback --out-of-service` takes them back"
        return (
            f"The lasers were not walked back. Subchannels were last seen: {places}. "
            f"{cure}, unless somebody else has changed one."
        )

    def _whereabouts(self, outcome: Outcome, directions: list[DirectionResult]) -> str:
        if outcome is Outcome.RESTORED:
            return "The lasers were walked to their place, and read back."
        if outcome is not Outcome.IMPROVED:
            return "The lasers are where they started."
        if dark := [i for i in range(self._size) if self.points[0].snr_db[i] is None]:
            lit = [i for i in dark if self.points[-1].snr_db[i] is not None]
            return f"The light of {self._group.subchannels(lit)} was found, and measured again."
        figure = "worst" if self._goal.objective == "min" else "mean"
        figure += " margin" if any(self._goal.required_snr_db) else " SNR"
        figure += " over the reference level" * self._group.is_relative
        sign = "+" * (len(directions) > 1)
        forward, *back = (
            show_gain(one.gain_db or 0, one.gain_uncertainty_db, sign) for one in directions
        )
        change = f"rose by {forward}"
        if back:
            change = f"changed by {forward} forward and {back[0]} in reverse"
        text = f"The {figure} {change}, confirmed by measuring again."
        read_db = [(one.after_db or 0) - (one.before_db or 0) for one in directions]
        if read_db != [one.gain_db or 0 for one in directions]:
            read = " and ".join(f"{db:+z.2f}" for db in read_db)
            text += (
                f" That leaves out what the line did by itself: the readings changed by {read} dB."
            )
        return text
