"""Takes lists that hold a value for each scored signal apart, by direction or by passband."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from supertune._model.group import Direction, Group, Passband
from supertune._model.result import Diagnosis, Estimate, Snapshot, TracePoint

Values = Sequence[float | None]
_Value = TypeVar("_Value")


def known(values: Values) -> list[float]:
    return [value for value in values if value is not None and math.isfinite(value)]


def objective_name(group: Group) -> str:
    figure = "margin over the required SNR" if any(group.goal.required_snr_db) else "SNR"
    figure = "margin over the reference level" if group.is_relative else figure
    return f"{'worst' if group.objective == 'min' else 'mean'} {figure}"


@dataclass(frozen=True)
class SignalSet:
    """The scored signals of one direction, or of one passband."""

    group: Group
    direction: Direction
    signals: tuple[int, ...]

    @property
    def is_whole(self) -> bool:
        """Then there is nothing to tell it from, and it needs no title."""
        return len(self.signals) == self.group.scored

    @property
    def numbers(self) -> list[str]:
        return [self.group.number(i) for i in self.signals]

    @property
    def senders(self) -> list[str]:
        return list(dict.fromkeys(self.group.lasers[i].port.device for i in self.signals))

    @property
    def recipients(self) -> list[str]:
        return list(dict.fromkeys(self.group.receivers[i].port.device for i in self.signals))

    @property
    def floors_db(self) -> list[float | None]:
        return [self.group.receivers[i].min_snr_db for i in self.signals]

    def pick(self, values: Sequence[_Value]) -> list[_Value | None]:
        """A status has short lists until its devices have been read."""
        return [values[i] if i < len(values) else None for i in self.signals]

    def snapshot(self, whole: Snapshot) -> Snapshot:
        return Snapshot(
            [whole.frequencies_mhz[i] for i in self.signals],
            self.pick(whole.snr_db),
            powers_dbm=whole.powers_dbm and self.pick(whole.powers_dbm),
        )

    def trace(self, whole: Sequence[TracePoint]) -> list[TracePoint]:
        return [
            replace(
                point,
                **vars(self.snapshot(point)),
                objective_db=self.objective_db(point.snr_db),
                uncertainty_db=point.uncertainty_db and self.pick(point.uncertainty_db),
            )
            for point in whole
        ]

    def objective_db(self, snr_db: Values) -> float | None:
        if len(known(self.pick(snr_db))) < len(self.signals):
            return None
        return self.group.goal.value_db([snr or 0.0 for snr in snr_db], self.signals)

    def margins_db(self, snr_db: Values) -> list[float]:
        """Over its floor, of each receiver that has one and a valid reading."""
        pairs = zip(self.pick(snr_db), self.floors_db, strict=True)
        return known([snr - floor for snr, floor in pairs if snr is not None and floor is not None])


def by_direction(group: Group) -> list[SignalSet]:
    return [SignalSet(group, name, signals) for name, signals in group.directions.items()]


def by_passband(group: Group) -> list[tuple[Passband, SignalSet]]:
    """Far ends that only follow are not scored, so their passband is left out."""
    return [
        (passband, SignalSet(group, passband.direction, scored))
        for passband in group.passbands
        if (scored := tuple(i for i in passband.signals if i < group.scored))
    ]


def laser_offsets(group: Group, diagnosis: Diagnosis | None) -> list[Estimate]:
    """Empty where the diagnosis is from before signals were added or taken away."""
    offsets = diagnosis.laser_offsets if diagnosis else []
    return offsets if len(offsets) == group.scored else []


def gaps(group: Group) -> list[tuple[int, int]]:
    """The pairs of scored neighbours, in the order of `Diagnosis.gap_errors`."""
    return sorted(pair for pair in group.neighbours if max(pair) < group.scored)


def gap_errors(group: Group, diagnosis: Diagnosis) -> dict[int, Estimate]:
    """By the signal below each gap. A signal with several neighbours above it is left out."""
    lower = [i for i, _ in gaps(group)]
    if len(lower) != len(diagnosis.gap_errors):
        return {}
    return {
        i: one for i, one in zip(lower, diagnosis.gap_errors, strict=True) if lower.count(i) == 1
    }
