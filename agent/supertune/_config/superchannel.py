"""One entry under `superchannels`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from supertune._config.subchannel import SubchannelSettings, WatchSettings
from supertune._config.triggers import Triggers
from supertune._control.gate import Gate
from supertune._control.rules import MAX_WATCH_LOSS_DB, RESCUE_ALLOWANCE_DB, Rules
from supertune._model.goal import Objective
from supertune._model.group import (
    MAX_SIGNALS,
    MAX_SUBCHANNELS,
    Group,
    Laser,
    Passband,
    Setting,
    Signal,
)
from supertune._optimizers import DEFAULT_OPTIMIZER, optimizer_name
from supertune._optimizers.options import STEP_MHZ, TOLERANCE_DB, Options
from supertune_common.modulation import ModulationKey
from supertune_common.port import Port
from supertune_common.settings import Model, Problem, invalid
from supertune_common.units import Decibels, Duration, Frequency, Span, SymbolRate

# With no `min_snr`, nothing may fall this far below the worst receiver's start.
DEFAULT_DIP_DB = 3.0
_USUAL_TUNING_TIME_S = 1.0
# From the L band's far end to the O band's, with room to spare.
_OPTICAL_MHZ = (170_000_000, 250_000_000)


class SuperchannelSettings(Model):
    """Lasers under one filter, and how to tune them."""

    center_mhz: Frequency = Field(description="The centre of the filter.")
    width_mhz: Span = Field(gt=0, description="The 3 dB width of the filter.")
    symbol_rate_gbd: SymbolRate | None = Field(
        None, gt=0, description="Required, unless each subchannel has its own."
    )
    roll_off: float = Field(0.1, ge=0, le=1, description="Of the root-raised-cosine pulse.")
    modulation: ModulationKey = Field(
        "qpsk", description="A format or a measured curve, to turn Q or BER into SNR."
    )
    subchannels: tuple[SubchannelSettings, ...] = Field(
        description=f"1 to {MAX_SUBCHANNELS}, or to {MAX_SIGNALS} in a group, in any order. "
        "They are numbered by frequency."
    )
    bidirectional: bool = Field(
        False, description="Also tune the reverse direction, with the lasers at the receiving end."
    )
    watch: tuple[WatchSettings, ...] = Field(
        (), description="Other receivers that the floor protects."
    )
    max_watch_loss_db: Decibels = Field(
        MAX_WATCH_LOSS_DB, gt=0, description="How far under its start a watched receiver may end."
    )
    objective: Objective = Field("min", description="Raise the worst SNR, or the mean.")
    optimizer: Annotated[str, AfterValidator(optimizer_name)] = Field(
        DEFAULT_OPTIMIZER,
        description="`subgradient` is the paper's method. An installed one goes by its name.",
    )
    metric: Literal["auto", "snr", "q", "ber", "evm"] = Field(
        "auto", description="What to read. `auto` takes the first of these that all receivers give."
    )
    min_snr_db: Decibels | None = Field(
        None,
        description="Falling below it ends the run. Without it, the floor is "
        f"{DEFAULT_DIP_DB:g} dB under the worst receiver's start.",
    )
    required_snr_db: Decibels | None = Field(
        None, description="For subchannels that state none of their own."
    )
    rescue_allowance_db: Decibels = Field(
        RESCUE_ALLOWANCE_DB,
        ge=0,
        description="How far a receiver that starts below `min_snr` may fall from its start.",
    )
    max_step_mhz: Span = Field(500, gt=0, description="The most a laser moves in one write.")
    range_mhz: Span = Field(
        6000, ge=0, description="How far a laser may be from its plan. 0 leaves frequencies alone."
    )
    power_range_db: Decibels = Field(
        0.0,
        ge=0,
        le=100,
        description="How far a launch power may be from its plan. 0 leaves powers alone.",
    )
    max_power_step_db: Decibels = Field(
        0.5, ge=0.01, le=100, description="The most a launch power changes in one write."
    )
    max_carrier_offset_mhz: Span = Field(
        3000, gt=0, description="How far a signal may be from its receiver's local oscillator."
    )
    settle_s: Duration = Field(20.0, ge=0, description="The least wait after a move.")
    tuning_time_s: Duration | None = Field(
        None,
        ge=0,
        description="The longest that a laser takes to travel `max_step`. The way back rests this "
        "long between its steps. By default 1 s, or `settle` if that is shorter.",
    )
    window_s: Duration = Field(
        30.0, gt=0, description="The averaging time. It stretches to hold three samples."
    )
    settle_timeout_s: Duration | None = Field(
        None,
        ge=0,
        description="The most to wait, after `settle`, for samples to stop trending. "
        "By default four windows.",
    )
    silence_timeout_s: Duration | None = Field(
        None,
        gt=0,
        description="A receiver with no valid sample for this long is silent. "
        "By default four sample intervals, and at least 3 s. It is longer while a receiver "
        "repeats its value between refreshes.",
    )
    tolerance_db: Decibels = Field(
        TOLERANCE_DB, ge=0, description="A gain that is not worth searching on for."
    )
    max_measurements: int | None = Field(
        None,
        gt=0,
        description="Ends the search; confirming comes on top. "
        "By default 150 for each gap and edge.",
    )
    max_duration_s: Duration = Field(43200.0, gt=0, description="Ends the search likewise.")
    step_mhz: Span = Field(STEP_MHZ, gt=0, description="The fixed step of `subgradient`.")
    minibatch: int | None = Field(
        None, gt=0, description="Lasers that `subgradient` probes in an iteration. By default half."
    )
    patience: int | None = Field(
        None, gt=0, description="Iterations without a gain after which `subgradient` stops."
    )
    seed: int = Field(0, ge=0, description="Of the optimiser's random choices.")
    triggers: Triggers = Field(Triggers(), description="What makes the daemon start a run.")

    @field_validator("subchannels")
    @classmethod
    def _count(cls, subchannels: tuple[SubchannelSettings, ...]) -> tuple[SubchannelSettings, ...]:
        if not 1 <= len(subchannels) <= MAX_SIGNALS:
            limit = f"{MAX_SUBCHANNELS}, or to {MAX_SIGNALS} in a group"
            raise ValueError(f"has {len(subchannels)}; list from 1 to {limit}")
        return subchannels

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if problems := list(self._missing_values()) or list(self._misfits()):
            raise invalid(problems)
        return self

    @property
    def rest_s(self) -> float:
        """Between two steps of the way back, which waits for no measurement."""
        usual_s = min(self.settle_s, _USUAL_TUNING_TIME_S)
        return usual_s if self.tuning_time_s is None else self.tuning_time_s

    @property
    def tunes_power(self) -> bool:
        """If not, no power is even read."""
        return any(map(self.power_range_of, self.subchannels))

    def power_range_of(self, own: SubchannelSettings) -> float:
        stated_db = self.power_range_db if own.power_range_db is None else own.power_range_db
        return 0.0 if own.pinned else stated_db

    @property
    def file_order(self) -> list[int]:
        """Where each subchannel stands in the file, from the lowest frequency up."""
        planned = [subchannel.frequency_mhz for subchannel in self.subchannels]
        return sorted(range(len(planned)), key=planned.__getitem__)

    @property
    def by_frequency(self) -> list[SubchannelSettings]:
        """The subchannels, lowest first, as everything outside the file numbers them."""
        return [self.subchannels[i] for i in self.file_order]

    def signal(self, subchannel: SubchannelSettings, name: str, port: Port) -> Signal:
        """What a laser at this port sends for a subchannel, less its device and its receiver."""
        own = subchannel
        reach_mhz = self.range_mhz if own.range_mhz is None else own.range_mhz
        return Signal(
            Laser(name, port, Setting(own.frequency_mhz, reach_mhz, self.max_step_mhz), own.pinned),
            None,
            *self.pulse(own),
        )

    def pulse(self, own: SubchannelSettings) -> tuple[float, float]:
        """A subchannel's symbol rate, in GBd, and its roll-off."""
        roll_off = self.roll_off if own.roll_off is None else own.roll_off
        return own.symbol_rate_gbd or self.symbol_rate_gbd or 0.0, roll_off

    def rules(self, group: Group) -> Rules:
        return Rules(
            group,
            rescue_allowance_db=self.rescue_allowance_db,
            default_dip_db=DEFAULT_DIP_DB,
            max_measurements=self.max_measurements,
            max_duration_s=self.max_duration_s,
            max_watch_loss_db=self.max_watch_loss_db,
        )

    def options(self, memory: Mapping[str, Any] | None) -> Options:
        return Options(
            seed=self.seed,
            tolerance_db=self.tolerance_db,
            memory=memory,
            step_mhz=self.step_mhz,
            minibatch=self.minibatch,
            patience=self.patience,
        )

    def _missing_values(self) -> Iterator[Problem]:
        if not _OPTICAL_MHZ[0] <= self.center_mhz <= _OPTICAL_MHZ[1]:
            yield ("center",), "is not an optical frequency such as 193.1 THz; check the unit"
        if not self.symbol_rate_gbd and not all(s.symbol_rate_gbd for s in self.subchannels):
            yield ("symbol_rate",), "this key is required; add it here or to each subchannel"
        stated = {s.required_snr_db is not None for s in self.subchannels if s.tx and s.rx}
        if len(stated) > 1 and self.required_snr_db is None:
            yield ("required_snr",), "only some subchannels have one; add it here, for the rest"
        if not self.bidirectional and any(s.reverse for s in self.subchannels):
            yield ("bidirectional",), "`reverse` needs it; set it to true, or remove `reverse`"

    def _misfits(self) -> Iterator[Problem]:
        signals = tuple(self.signal(s, "", Port("", "")) for s in self.by_frequency)
        passband = Passband(self.center_mhz, self.width_mhz, tuple(range(len(signals))))
        gate = Gate.for_group(Group(signals, (passband,)))
        edges_mhz = (signals[0].symbol_rate_gbd + signals[-1].symbol_rate_gbd) * 1000 / 4
        if (needed_mhz := edges_mhz + sum(gap.least_mhz for gap in gate.gaps)) > self.width_mhz:
            text = f"{len(signals)} subchannels need at least {needed_mhz / 1000:g} GHz"
            yield ("width",), f"{text}; widen it, or remove subchannels"
            return
        for i, why in gate.violations(gate.group.planned_mhz):
            yield ("subchannels", self.file_order[i], "frequency"), f"{why}; check center and width"
