"""What the receivers said about one configuration, and the floors it has to clear."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from supertune._model.group import Setpoints
from supertune._model.reasons import Cause, Reason

# No receiver reports an SNR out here, so such a value is a fault and not a reading.
_PLAUSIBLE_DB = (-30.0, 100.0)
# What a dark receiver counts as, where configurations are compared.
_DARK_DB = _PLAUSIBLE_DB[0]
_ROUNDING_STEPS_DB = (0.5, 0.1)


@dataclass(frozen=True)
class Measurement:
    """The SNR of each of the group's receivers. NaN where there is none."""

    snr_db: tuple[float, ...]
    # The standard error of each `snr_db`, where the source knows it.
    uncertainty_db: tuple[float, ...] | None = None
    carrier_offset_mhz: Mapping[int, float] = field(default_factory=dict)
    # Why the measurement was cut short, if it was.
    fault: Cause | None = None
    settled: bool = True

    @property
    def dark(self) -> list[int]:
        return [i for i, value in enumerate(self.snr_db) if not is_reading(value)]

    @property
    def ranked_db(self) -> tuple[float, ...]:
        """The SNRs, with a dark receiver's under any reading."""
        return tuple(value if is_reading(value) else _DARK_DB for value in self.snr_db)


@dataclass(frozen=True)
class Observation:
    """A measurement that breached no floor, with where and when it was taken."""

    setpoints: Setpoints
    measurement: Measurement
    elapsed_s: float = 0.0


@dataclass(frozen=True)
class Floors:
    """The least SNR of each receiver; -inf for none."""

    snr_db: tuple[float, ...]
    names: tuple[str, ...]
    max_carrier_offset_mhz: Mapping[int, float] = field(default_factory=dict)
    # The receivers that are out of service. NaN from one of them ends no run.
    may_be_dark: frozenset[int] = frozenset()

    def breach(self, measurement: Measurement) -> Cause | None:
        """Why this measurement must end the run, if it must."""
        if measurement.fault:
            return measurement.fault
        values = measurement.snr_db
        if len(values) != len(self.names):
            return Cause(Reason.SILENT, f"got {len(values)} SNRs for {len(self.names)} receivers")
        for i, (name, value, floor) in enumerate(zip(self.names, values, self.snr_db, strict=True)):
            if i in self.may_be_dark:
                continue
            if not is_reading(value):
                return Cause(Reason.DARK, f"{name} gave no valid SNR")
            if value < floor:
                return below_floor(name, value, floor)
        for i, offset in measurement.carrier_offset_mhz.items():
            if abs(offset) > (limit := self.max_carrier_offset_mhz.get(i, math.inf)):
                text = f"{self.names[i]} has a carrier offset of {offset:.0f} MHz, over {limit:.0f}"
                return Cause(Reason.CARRIER_OFFSET, text)
        return None

    def foreseen(
        self, before_db: Sequence[float | None], now_db: Sequence[float | None]
    ) -> Cause | None:
        """The floor that would be crossed if the last change came once more."""
        for name, floor, before, now in zip(
            self.names, self.snr_db, before_db, now_db, strict=False
        ):
            if before is not None and now is not None and 2 * now - before < floor:
                text = f"{name} is at {now:.2f} dB, and another step would cross {floor:.2f} dB"
                return Cause(Reason.BELOW_FLOOR, text)
        return None


def below_floor(name: str, snr_db: float, floor_db: float) -> Cause:
    text = f"{name} fell to {snr_db:.2f} dB, under its floor of {floor_db:.2f} dB"
    return Cause(Reason.BELOW_FLOOR, text)


def is_reading(snr_db: float) -> bool:
    return _PLAUSIBLE_DB[0] < snr_db < _PLAUSIBLE_DB[1]


def rounding_noise_db(values_db: Iterable[float]) -> float:
    """The error that rounding adds, where the values show it. Repeats cannot reveal it."""
    distinct = set(values_db)
    for step in _ROUNDING_STEPS_DB:
        # One round number in five is a multiple of 0.5 by chance, so that needs more evidence.
        enough = step < 0.5 or len(distinct) >= 5
        if enough and all(abs(v / step - round(v / step)) < 1e-4 for v in distinct):
            return step / math.sqrt(12)
    return 0.0
