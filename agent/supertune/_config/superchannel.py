"""One entry under `superchannels`."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from supertune._config.triggers import Triggers
from supertune._control.gate import Gate
from supertune._control.rules import RESCUE_ALLOWANCE_DB, Rules
from supertune._model.plan import MAX_SUBCHANNELS, Goal, Objective, Plan
from supertune._optimizers import DEFAULT_OPTIMIZER, OptimizerName
from supertune._optimizers.options import STEP_MHZ, TOLERANCE_DB
from supertune_common.quality import Modulation
from supertune_common.settings import AnyCase, Model, Problem, invalid
from supertune_common.units import Decibels, Duration, Frequency, Span, SymbolRate
from supertune_drivers import DeviceSettings

# With no `min_snr`, nothing may fall this far below the worst receiver's start.
DEFAULT_DIP_DB = 3.0
_USUAL_TUNING_TIME_S = 1.0
# From the L band's far end to the O band's, with room to spare.
_OPTICAL_MHZ = (170_000_000, 250_000_000)

Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]


class PortSettings(Model):
    """An optical channel of a device."""

    device: Name = Field(description="A name under `devices`.")
    channel: Name = Field(description="The name of the optical-channel component.")

    def __str__(self) -> str:
        return f"{self.device}/{self.channel}"

    @property
    def key(self) -> tuple[str, str]:
        return self.device, self.channel


class WatchSettings(PortSettings):
    """Another receiver that a retune could hurt."""

    min_snr_db: Decibels | None = Field(None, description="Its floor, if not the superchannel's.")
    modulation: Annotated[Modulation, AnyCase] | None = Field(None, description="If it differs.")


class SubchannelSettings(Model):
    """One laser and its receiver."""

    frequency_mhz: Frequency = Field(description="As planned. The device says where it is now.")
    tx: PortSettings = Field(description="The laser.")
    rx: PortSettings = Field(description="The receiver that its light reaches.")
    far_end: PortSettings | None = Field(
        None, description="A far-end laser or receive frequency that moves with `tx`."
    )
    pinned: bool = Field(False, description="Measure this subchannel, but never move it.")
    required_snr_db: Decibels | None = Field(
        None, description="What its format needs. The objective then works on margins."
    )
    symbol_rate_gbd: SymbolRate | None = Field(None, gt=0, description="If it differs.")
    roll_off: float | None = Field(None, ge=0, le=1, description="If it differs.")
    modulation: Annotated[Modulation, AnyCase] | None = Field(None, description="If it differs.")
    min_snr_db: Decibels | None = Field(None, description="If it differs.")
    range_mhz: Span | None = Field(None, ge=0, description="If it differs.")


class SuperchannelSettings(Model):
    """Lasers under one filter, and how to tune them."""

    center_mhz: Frequency = Field(description="The centre of the filter.")
    width_mhz: Span = Field(gt=0, description="The 3 dB width of the filter.")
    symbol_rate_gbd: SymbolRate | None = Field(
        None, gt=0, description="Required, unless each subchannel has its own."
    )
    roll_off: float = Field(0.1, ge=0, le=1, description="Of the root-raised-cosine watchdog.")
    modulation: Annotated[Modulation, AnyCase] = Field(
        "qpsk", description="Needed only to turn Q or BER into SNR."
    )
    subchannels: tuple[SubchannelSettings, ...] = Field(
        description=f"1 to {MAX_SUBCHANNELS}, in any order. They are numbered by frequency."
    )
    watch: tuple[WatchSettings, ...] = Field(
        (), description="Other receivers that the floor protects."
    )
    objective: Annotated[Objective, AnyCase] = Field(
        "min", description="Raise the worst SNR, or the mean."
    )
    optimizer: Annotated[OptimizerName, AnyCase] = Field(
        DEFAULT_OPTIMIZER, description="`subgradient` is the paper's method."
    )
    metric: Annotated[Literal["auto", "snr", "q", "ber", "evm"], AnyCase] = Field(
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
    range_mhz: Span = Field(6000, ge=0, description="How far a laser may be from its plan.")
    max_carrier_offset_mhz: Span = Field(
        3000, gt=0, description="The limit on the carrier offset that a receiver reports."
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
        if not 1 <= len(subchannels) <= MAX_SUBCHANNELS:
            raise ValueError(f"has {len(subchannels)}; list from 1 to {MAX_SUBCHANNELS}")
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
    def by_frequency(self) -> list[SubchannelSettings]:
        """The subchannels, lowest first, as everything outside the file numbers them."""
        return sorted(self.subchannels, key=lambda subchannel: subchannel.frequency_mhz)

    @property
    def lasers(self) -> list[PortSettings]:
        """All that the agent writes to: each `tx`, then each `far_end`."""
        ordered = self.by_frequency
        return [s.tx for s in ordered] + [s.far_end for s in ordered if s.far_end]

    @property
    def receivers(self) -> list[PortSettings]:
        """All that the agent listens to: each `rx`, then the watched."""
        return [*(s.rx for s in self.by_frequency), *self.watch]

    @property
    def device_names(self) -> set[str]:
        return {port.device for port in (*self.lasers, *self.receivers)}

    @property
    def written_devices(self) -> list[str]:
        """Those with a laser that is not pinned."""
        free = [s for s in self.by_frequency if not s.pinned]
        return list(dict.fromkeys(port.device for s in free for port in (s.tx, s.far_end) if port))

    @property
    def planned_mhz(self) -> tuple[int, ...]:
        return tuple(s.frequency_mhz for s in self.by_frequency)

    @property
    def modulations(self) -> list[Modulation]:
        entries: list[SubchannelSettings | WatchSettings] = [*self.by_frequency, *self.watch]
        return [entry.modulation or self.modulation for entry in entries]

    def plan(self) -> Plan:
        return Plan(
            self.center_mhz,
            self.width_mhz,
            tuple(s.symbol_rate_gbd or self.symbol_rate_gbd or 0.0 for s in self.by_frequency),
            tuple(_either(s.roll_off, self.roll_off) for s in self.by_frequency),
        )

    def rules(self, devices: Mapping[str, DeviceSettings]) -> Rules:
        ordered = self.by_frequency
        grids = [devices[s.tx.device].resolution_mhz for s in ordered]
        # A far end rounds to its own grid, and that must not take it past max_step.
        far_grids = [devices[s.far_end.device].resolution_mhz for s in ordered if s.far_end]
        steps = [self.max_step_mhz // grid * grid for grid in far_grids]
        floor_db = _either(self.min_snr_db, -math.inf)
        entries: list[SubchannelSettings | WatchSettings] = [*ordered, *self.watch]
        need_db = self.required_snr_db or 0.0
        return Rules(
            plan=self.plan(),
            goal=Goal(self.objective, tuple(_either(s.required_snr_db, need_db) for s in ordered)),
            gate=self._gate(grids, min(steps, default=self.max_step_mhz)),
            min_snr_db=tuple(_either(entry.min_snr_db, floor_db) for entry in entries),
            receiver_names=(
                *(f"subchannel {i + 1} ({s.rx})" for i, s in enumerate(ordered)),
                *(f"watched receiver {port}" for port in self.watch),
            ),
            pinned=frozenset(i for i, s in enumerate(ordered) if s.pinned),
            rescue_allowance_db=self.rescue_allowance_db,
            default_dip_db=DEFAULT_DIP_DB,
            max_carrier_offset_mhz=self.max_carrier_offset_mhz,
            max_measurements=self.max_measurements,
            max_duration_s=self.max_duration_s,
        )

    def _gate(self, resolutions_mhz: list[int], max_step_mhz: int) -> Gate:
        ranges = [int(_either(s.range_mhz, self.range_mhz)) for s in self.by_frequency]
        return Gate.for_plan(self.plan(), self.planned_mhz, ranges, resolutions_mhz, max_step_mhz)

    def _missing_values(self) -> Iterator[Problem]:
        if not _OPTICAL_MHZ[0] <= self.center_mhz <= _OPTICAL_MHZ[1]:
            yield ("center",), "is not an optical frequency such as 193.1 THz; check the unit"
        if not self.symbol_rate_gbd and not all(s.symbol_rate_gbd for s in self.subchannels):
            yield ("symbol_rate",), "this key is required; add it here or to each subchannel"
        stated = {s.required_snr_db is not None for s in self.subchannels}
        if len(stated) > 1 and self.required_snr_db is None:
            yield ("required_snr",), "only some subchannels have one; add it here, for the rest"

    def _misfits(self) -> Iterator[Problem]:
        gate = self._gate([1] * len(self.subchannels), self.max_step_mhz)
        rates = self.plan().symbol_rates_gbd
        needed_mhz = sum(gate.min_gaps_mhz) + (rates[0] + rates[-1]) * 1000 / 4
        if needed_mhz > self.width_mhz:
            text = f"{len(rates)} subchannels need at least {needed_mhz / 1000:g} GHz"
            yield ("width",), f"{text}; widen it, or remove subchannels"
            return
        planned = [s.frequency_mhz for s in self.subchannels]
        in_file = sorted(range(len(planned)), key=planned.__getitem__)
        for i, why in gate.violations(self.planned_mhz):
            yield ("subchannels", in_file[i], "frequency"), f"{why}; check center and width"


def _either(own: float | None, shared: float) -> float:
    return shared if own is None else own
