"""Checks the arguments of `tune()`, and translates them into the model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from supertune._config.plausible import LONGEST_SAFE_STEP_MHZ
from supertune._control.rules import Rules
from supertune._model.goal import Objective
from supertune._model.group import (
    MAX_SIGNALS,
    MAX_SUBCHANNELS,
    PER_DB,
    Group,
    Laser,
    Passband,
    Receiver,
    Setting,
    Signal,
    span_within,
)
from supertune._optimizers import optimizer_name
from supertune._optimizers.options import Options
from supertune._optimizers.own import lacks
from supertune._tune.slips import unit_slips
from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.settings import key_name, problems_of
from supertune_common.spelling import respeller

T = TypeVar("T")

_MOST_MHZ = 10**12
# Spans outside these are allowed, and were probably meant in GHz, or in Hz.
_USUAL_MHZ = (20, 20_000_000)


def _whole(value: Any) -> Any:
    if not isinstance(value, Real) or not math.isfinite(number := float(value)):
        return value
    if 0 < number <= 0.5 or number >= _MOST_MHZ:
        meant = "Hz" if number > 1 else "GHz or THz"
        raise ValueError(f"{number:g} looks like {meant}; give it in whole MHz")
    return round(number)


def _optimizer(value: Any) -> Any:
    if isinstance(value, str):
        return optimizer_name(value)
    if why := lacks(value):
        raise ValueError(why)
    return value


def _listed(value: Any) -> Any:
    ordered = list(value) if isinstance(value, set | frozenset) else value
    return np.atleast_1d(np.asarray(ordered, dtype=object)).tolist()


Megahertz = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Positive = Annotated[Megahertz, Field(gt=0)]
Each = Annotated[tuple[T, ...], BeforeValidator(_listed)]
Decibels = Annotated[float, Field(ge=0, le=100)]
Step = Annotated[Decibels, Field(ge=1 / PER_DB)]


class PassbandArgument(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    center_mhz: Positive
    width_mhz: Positive
    channels: Each[Annotated[int, Field(ge=0)]] = Field(min_length=1)
    name: str = ""


class Arguments(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    start_mhz: Each[Positive] = Field(min_length=1)
    center_mhz: Positive | None
    width_mhz: Positive | None
    passbands: tuple[PassbandArgument, ...] | None = Field(min_length=1)
    symbol_rate_gbd: Each[Annotated[float, Field(gt=0)]]
    roll_off: Each[Annotated[float, Field(ge=0, le=1)]]
    objective: Annotated[Objective, BeforeValidator(respeller(Objective) or str)]
    optimizer: Annotated[Any, AfterValidator(_optimizer)]
    max_step_mhz: Positive
    range_mhz: Each[Megahertz]
    resolution_mhz: Each[Positive]
    min_snr_db: Each[float | None]
    required_snr_db: Each[float]
    tolerance_db: float = Field(ge=0)
    max_measurements: int | None = Field(gt=0)
    max_duration_s: float | None = Field(gt=0)
    step_mhz: Positive
    minibatch: int | None = Field(gt=0)
    patience: int | None = Field(gt=0)
    memory: Mapping[str, Any] | None
    seed: int = Field(ge=0)
    out_of_service: bool
    max_retunes: int | None = Field(ge=0)
    start_dbm: Each[Annotated[float, Field(ge=-100, le=100)]] | None
    power_range_db: Each[Decibels]
    max_power_step_db: Step
    power_resolution_db: Each[Step]

    @classmethod
    def parse(cls, arguments: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(arguments)
        except ValidationError as error:
            lines = [f"{key_name(key)}: {text}" for key, text in problems_of(error)]
            raise InputError("\n".join(lines)) from None

    def rules(self) -> Rules:
        passbands = self._network() if self.passbands else (self._superchannel(),)
        signals = tuple(map(self._signal, range(len(self.start_mhz))))
        rules = Rules(
            Group(signals, passbands, objective=self.objective, optimizer=self._optimizer_name),
            max_measurements=self.max_measurements,
            max_duration_s=self.max_duration_s or math.inf,
            max_retunes=self.max_retunes,
        )
        if self.out_of_service:
            rules = rules.out_of_service(self.max_retunes)
        self._check_start(rules.group)
        return rules

    @property
    def _optimizer_name(self) -> str:
        own = self.optimizer
        return own if isinstance(own, str) else getattr(own, "__name__", type(own).__name__)

    def doubts(self) -> Iterator[str]:
        """Not refused as in a file: `measure` may be a model, or a bench without traffic."""
        longest_mhz = min(self.max_step_mhz, 2 * max(self.range_mhz))
        if longest_mhz > LONGEST_SAFE_STEP_MHZ and not self.out_of_service:
            yield (
                f"max_step_mhz: a step of {self.max_step_mhz} MHz could cut traffic, as receivers "
                f"lose lock beyond {LONGEST_SAFE_STEP_MHZ} MHz; a usual value is 500"
            )
        spans = {"max_step_mhz": self.max_step_mhz, "step_mhz": self.step_mhz}
        for name, mhz in (spans | {"range_mhz": max(self.range_mhz)}).items():
            if 0 < mhz < _USUAL_MHZ[0]:
                yield f"{name}: {mhz} MHz hardly moves a laser; for {mhz} GHz, give {mhz * 1000}"
        widths = {
            f"passbands[{n}].width_mhz": p.width_mhz for n, p in enumerate(self.passbands or ())
        }
        spans = {"range_mhz": max(self.range_mhz), "resolution_mhz": max(self.resolution_mhz)}
        for name, mhz in (spans | (widths or {"width_mhz": self.width_mhz or 0})).items():
            if mhz > _USUAL_MHZ[1]:
                yield f"{name}: {mhz} looks like Hz, and is taken as MHz"

    def exact_dbm(self, powers_dbm: Sequence[float]) -> list[float]:
        """With what a start has beyond hundredths of a dB, so that steps and the end are exact."""
        starts = (self._of(i, "start_dbm") for i in range(len(powers_dbm)))
        pairs = (
            (power, start, _units(start) / PER_DB)
            for power, start in zip(powers_dbm, starts, strict=True)
        )
        return [start if power == near else power + (start - near) for power, start, near in pairs]

    def options(self) -> Options:
        return Options(
            self.seed, self.tolerance_db, self.memory, self.step_mhz, self.minibatch, self.patience
        )

    def _superchannel(self) -> Passband:
        if self.center_mhz is None or self.width_mhz is None:
            name = "center_mhz" if self.center_mhz is None else "width_mhz"
            raise InputError(f"{name}: is missing; give center_mhz and width_mhz, or passbands")
        if (size := len(self.start_mhz)) > MAX_SUBCHANNELS:
            raise InputError(f"start_mhz: has {size} values; one filter takes {MAX_SUBCHANNELS}")
        if list(self.start_mhz) != sorted(self.start_mhz):
            raise self._misfit("start_mhz: must be in rising order")
        return Passband(self.center_mhz, self.width_mhz, tuple(range(size)))

    def _network(self) -> tuple[Passband, ...]:
        if self.center_mhz or self.width_mhz:
            raise InputError("passbands: stand in place of center_mhz and width_mhz; give either")
        if (size := len(self.start_mhz)) > MAX_SIGNALS:
            limit = f"a group takes {MAX_SIGNALS}; tune the network in parts"
            raise InputError(f"start_mhz: has {size} values, and {limit}")
        passbands = []
        for n, one in enumerate(self.passbands or ()):
            if max(one.channels) >= size or len(set(one.channels)) < len(one.channels):
                cure = f"give indexes of start_mhz, from 0 to {size - 1}, each once"
                raise InputError(f"passbands[{n}].channels: are {list(one.channels)}; {cure}")
            signals = tuple(sorted(one.channels, key=self.start_mhz.__getitem__))
            name = one.name or f"passbands[{n}]"
            passbands.append(Passband(one.center_mhz, one.width_mhz, signals, name=name))
        if left := set(range(size)).difference(*(one.signals for one in passbands)):
            raise InputError(f"passbands: none has channel {min(left)}; list it where it passes")
        return tuple(passbands)

    def _check_start(self, group: Group) -> None:
        """Name the argument that is likeliest to be wrong, which is seldom the start itself."""
        for n, passband in enumerate(group.passbands):
            place = f"passbands[{n}]." if self.passbands else ""
            starts = [self.start_mhz[i] for i in passband.signals]
            rates_mhz = [1000 * group.signals[i].symbol_rate_gbd for i in passband.signals]
            for (i, j), rates in zip(pairwise(passband.signals), pairwise(rates_mhz), strict=True):
                if (gap := self.start_mhz[j] - self.start_mhz[i]) < max(rates) / 2:
                    where = f" in {place[:-1]}" if place else ""
                    raise self._misfit(
                        f"start_mhz[{j}]: is {gap} MHz above start_mhz[{i}]{where}, under half the "
                        f"symbol rate of {max(rates) / 1000:g} GBd; check start_mhz (in MHz) and "
                        "symbol_rate_gbd (in GBd)"
                    )
            low = min(mhz - rate / 4 for mhz, rate in zip(starts, rates_mhz, strict=True))
            high = max(mhz + rate / 4 for mhz, rate in zip(starts, rates_mhz, strict=True))
            if high - low > passband.width_mhz:
                raise self._misfit(
                    f"{place}width_mhz: is {passband.width_mhz} MHz, and the channels need "
                    f"{math.ceil(high - low)} MHz; check it (in MHz) and symbol_rate_gbd (in GBd)"
                )
            if low < passband.edges_mhz[0] or high > passband.edges_mhz[1]:
                raise self._misfit(
                    f"{place}center_mhz: is {passband.center_mhz} MHz, but start_mhz runs from "
                    f"{starts[0]} to {starts[-1]} MHz, past the filter's edge; check both (in MHz)"
                )

    def _misfit(self, otherwise: str) -> InputError:
        places = {"start_mhz": self.start_mhz}
        if self.center_mhz:
            places["center_mhz"] = (self.center_mhz,)
        for n, one in enumerate(self.passbands or ()):
            places[f"passbands[{n}].center_mhz"] = (one.center_mhz,)
        return InputError("\n".join(unit_slips(places, self.symbol_rate_gbd)) or otherwise)

    def _power(self, i: int) -> Setting | None:
        range_db = self._of(i, "power_range_db")
        if self.start_dbm is None:
            if range_db:
                raise InputError("start_dbm: is missing; power_range_db needs the starting powers")
            return None
        step, grid = span_within(self.max_power_step_db), _units(self._of(i, "power_resolution_db"))
        return Setting(
            _units(self._of(i, "start_dbm")), span_within(range_db), step, grid, kind="power"
        )

    def _signal(self, i: int) -> Signal:
        own, name, port = partial(self._of, i), f"subchannel {i + 1}", Port("measure", str(i + 1))
        frequency = Setting(
            self.start_mhz[i], own("range_mhz"), self.max_step_mhz, own("resolution_mhz")
        )
        return Signal(
            Laser(name, port, frequency, power=self._power(i)),
            Receiver(name, port, own("min_snr_db"), own("required_snr_db")),
            own("symbol_rate_gbd"),
            own("roll_off"),
        )

    def _of(self, i: int, name: str) -> Any:
        values: tuple[Any, ...] = getattr(self, name)
        size = len(self.start_mhz)
        if len(values) not in (1, size):
            cure = f"give one, or {size}, as many as start_mhz has"
            raise InputError(f"{name}: has {len(values)} values; {cure}")
        return values[i % len(values)]


def _units(db: float) -> int:
    return round(db * PER_DB)
