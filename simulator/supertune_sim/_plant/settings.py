"""The `simulation:` block of a configuration: what the agent is not told about its network."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from supertune_common.quality import QUALITY_METRICS, Metric
from supertune_common.units import Decibels, Duration, Span
from supertune_sim._scenario import LinkSettings, builtin_names, load_scenario

_REPORTED = (*QUALITY_METRICS, Metric.CARRIER_OFFSET, Metric.UNCORRECTABLE_BLOCKS)
_Offset = Annotated[Span, Field(ge=-20_000, le=20_000)]
_PowerOffset = Annotated[Decibels, Field(ge=-20, le=20)]


class SimulationSettings(LinkSettings):
    """The link, the lasers' hidden errors, and how the receivers measure."""

    model: Literal["fast", "split-step"] = Field(
        "fast", description="The physical model. `split-step` takes a hundred times as long."
    )
    seed: int = Field(0, ge=0, description="The same seed gives the same offsets and noise.")
    scenario: str | None = Field(
        None, description="A built-in scenario or a file whose link to take. Keys here win."
    )
    laser_offsets_mhz: tuple[_Offset, ...] | None = Field(
        None,
        description="How far each laser's light is from its setpoint, lowest subchannel first. "
        "Lasers past the end of the list have no offset. By default `drift` decides.",
    )
    reverse_laser_offsets_mhz: tuple[_Offset, ...] | None = Field(
        None,
        description="The same for the reverse direction's lasers, on a `bidirectional` link, or "
        "for far ends whose reverse direction is watched.",
    )
    drift_mhz: Span = Field(
        1500,
        ge=0,
        le=20_000,
        description="Each laser starts between half of this and all of it off, up or down.",
    )
    drift_per_day_mhz: Span = Field(
        0, ge=0, description="Each laser drifts on by up to this a day, and turns back at 3 GHz."
    )
    filter_offset_mhz: _Offset = Field(0, description="How far the filters sit above `center`.")
    reverse_filter_offset_mhz: _Offset | None = Field(
        None, description="The same for the reverse filters. By default `filter_offset`."
    )
    filter_offsets_mhz: tuple[_Offset, ...] | None = Field(
        None,
        description="How much further each filter of a group sits above its `center`, in the "
        "group's order. By default `filter_drift` decides, or else the scenario's passbands.",
    )
    filter_drift_mhz: Span = Field(
        0,
        ge=0,
        le=20_000,
        description="Each filter is between half of this and all of it off centre, up or down.",
    )
    power_offsets_db: tuple[_PowerOffset, ...] | None = Field(
        None,
        description="How much stronger than its setpoint each transmitter is, in the order of "
        "`laser_offsets`. By default, and in reverse, `power_spread` decides.",
    )
    power_spread_db: Decibels = Field(
        0.0,
        ge=0,
        le=10,
        description="Each transmitter is between half of this and all of it too weak or strong.",
    )
    level_after_s: Duration | None = Field(
        None,
        ge=0,
        description="The line system levels each channel's power, and so undoes a change of "
        "launch power after this time. By default it does not.",
    )
    lock_range_mhz: Span = Field(
        3600, gt=0, description="A receiver loses lock beyond this carrier offset."
    )
    invert_carrier_offset: bool = Field(
        False,
        description="Receivers report the local oscillator less the carrier, as some vendors' do.",
    )
    transient_depth_db: Decibels = Field(
        0.3, ge=0, description="How far a subchannel's SNR dips when its laser moves."
    )
    transient_time_s: Duration | None = Field(
        None,
        gt=0,
        description="The dip's time constant. By default a third of the sample interval.",
    )
    noise_db: Decibels = Field(
        0.02, ge=0, le=10, description="The standard deviation of each sample's own error."
    )
    wander_db: Decibels = Field(
        0.055, ge=0, le=10, description="The standard deviation of the SNR's slow wander."
    )
    wander_time_s: Duration = Field(
        3600.0, gt=0, description="The time over which the wander forgets its past."
    )
    rounding_db: Decibels = Field(
        0.01, ge=0, description="SNR and Q are reported in steps of this size; 0 dB for none."
    )
    delay_s: Duration = Field(0.0, ge=0, description="How old a value is when it is reported.")
    wild_share: float = Field(0.0, ge=0, le=1, description="The share of samples that are wild.")
    wild_size_db: Decibels = Field(
        3.0, ge=0, le=40, description="How far off a wild sample is, up or down."
    )
    metrics: tuple[Metric, ...] = Field(_REPORTED, description="What receivers report.")

    @property
    def filter_offset_in_reverse_mhz(self) -> int:
        own_mhz = self.reverse_filter_offset_mhz
        return self.filter_offset_mhz if own_mhz is None else own_mhz

    def transient_time_for(self, sample_interval_s: float) -> float:
        return self.transient_time_s or sample_interval_s / 3

    @field_validator("scenario")
    @classmethod
    def _loads(cls, scenario: str | None, info: ValidationInfo) -> str | None:
        if scenario is None or scenario.strip().lower() in builtin_names():
            return scenario
        beside: Path = (info.context or {}).get("folder", Path()) / scenario
        found = str(beside) if beside.suffix or beside.is_file() else scenario
        load_scenario(found)
        return found

    @field_validator("metrics")
    @classmethod
    def _simulated(cls, metrics: tuple[Metric, ...]) -> tuple[Metric, ...]:
        if others := [metric for metric in metrics if metric not in _REPORTED]:
            raise ValueError(f"{others[0]} is not simulated; choose from {', '.join(_REPORTED)}")
        return metrics
