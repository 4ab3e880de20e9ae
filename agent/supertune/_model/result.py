"""How a run ended, and what its optimiser worked out about the link."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from supertune._model.measurement import is_reading


@dataclass(frozen=True)
class Estimate:
    """A frequency error, and one standard deviation of it."""

    value_mhz: float
    uncertainty_mhz: float


@dataclass(frozen=True)
class PowerEstimate:
    """A power error, and one standard deviation of it."""

    value_db: float
    uncertainty_db: float


@dataclass(frozen=True)
class Diagnosis:
    """How far the light is from where the setpoints say it is."""

    # Each laser against the filter. A shift of the filter shows as a shift of them all.
    # In a network, where filters can be told from lasers, it is the laser's own drift.
    laser_offsets: list[Estimate]
    # Each laser against its lower neighbour, a direction at a time: positive
    # where the gap is wider than set.
    gap_errors: list[Estimate]
    # Sentences for the operator, with what cannot be told apart.
    notes: list[str] = field(default_factory=list)
    # In a network, how far each passband's centre is above its plan. Empty for a superchannel.
    filter_offsets: list[Estimate] = field(default_factory=list)
    # How much stronger each signal is than the others of its direction, beyond what is set.
    power_errors: list[PowerEstimate] = field(default_factory=list)


class Outcome(StrEnum):
    """What a run came to. Only a rollback, never a search, ends as `restored`."""

    IMPROVED = "improved"
    UNCHANGED = "unchanged"
    ABORTED = "aborted"
    RESTORED = "restored"


@dataclass(frozen=True)
class Snapshot:
    """Setpoints, lowest first, and the SNR of each: None where there was no valid reading.

    Where both directions are tuned, those of the reverse direction follow the forward ones.
    """

    frequencies_mhz: list[int]
    snr_db: list[float | None]
    # None where no launch power is tuned, and for a laser whose power is not read.
    powers_dbm: list[float | None] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class TracePoint(Snapshot):
    """One measurement of a run."""

    # baseline, probe, step, confirm or rollback
    phase: str
    objective_db: float | None
    uncertainty_db: list[float | None] | None
    elapsed_s: float
    settled: bool = True


@dataclass(frozen=True)
class DirectionResult:
    """The objective over one direction of a link. None where a reading is missing."""

    # forward or reverse
    direction: str
    before_db: float | None
    after_db: float | None
    gain_db: float | None
    gain_uncertainty_db: float | None = None


@dataclass(frozen=True)
class Result:
    """The end of a run. Unless it is `stranded`, `after` is the start or a confirmed gain."""

    outcome: Outcome
    reason: str
    explanation: str
    measurements: int
    before: Snapshot
    after: Snapshot
    objective: str
    gain_db: float | None
    iterations: int
    duration_s: float
    # The lasers could not be walked back; `after` is where they were last seen.
    stranded: bool
    diagnosis: Diagnosis | None
    trace: list[TracePoint] = field(repr=False)
    # Pass it to the next run on this superchannel, to start from what this one learned.
    memory: Mapping[str, Any] | None = field(default=None, repr=False)
    # Empty unless both directions are tuned.
    directions: list[DirectionResult] = field(default_factory=list)
    # The moves that changed a laser, the last one included.
    retunes: int = 0
    # How long receivers were dark for those. None in service, and where nobody timed it.
    outage_s: float | None = None
    # The receivers at which a move could have cost uncorrectable blocks unseen.
    unguarded: list[str] = field(default_factory=list)
    # One standard deviation of `gain_db`. None where the readings do not show it.
    gain_uncertainty_db: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON data, without `memory`."""
        return {key: value for key, value in asdict(self).items() if key != "memory"}


def shown_uncertainty_db(uncertainty_db: float) -> float:
    """To two decimals, and never 0.00, which would claim that a gain is exact."""
    return max(round(uncertainty_db, 2), 0.01)


def show_gain(
    gain_db: float, uncertainty_db: float | None, sign: str = "+", unit: str = " dB"
) -> str:
    """As in `+1.25 dB ± 0.08 dB`."""
    text = f"{gain_db:{sign}z.2f}{unit}"
    return f"{text} ± {shown_uncertainty_db(uncertainty_db):.2f}{unit}" if uncertainty_db else text


def readings(values_db: Sequence[float]) -> list[float | None]:
    return [value if is_reading(value) else None for value in values_db]
