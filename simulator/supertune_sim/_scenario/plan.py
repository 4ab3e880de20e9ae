"""A scenario: subchannels planned under one filter, on a link."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from supertune_common.errors import InputError
from supertune_common.quality import Modulation
from supertune_common.settings import AnyCase, Model, invalid, key_name, problems_of
from supertune_common.units import Frequency, Span, SymbolRate
from supertune_sim._scenario.elements import Element, unrolled
from supertune_sim._scenario.gnpy_path import import_path
from supertune_sim._scenario.link import PAPER_POWER_DBM, LaunchPower, LinkSettings, SnrFloor

MAX_SUBCHANNELS = 32

Optical = Annotated[Frequency, Field(ge=100_000_000, le=400_000_000)]
Rate = Annotated[SymbolRate, Field(ge=0.1, le=500)]
RollOff = Annotated[float, Field(ge=0, le=1)]
Format = Annotated[Modulation, AnyCase]

_INHERITED = ("symbol_rate_gbd", "roll_off", "modulation", "power_dbm", "transceiver_snr_db")


class Subchannel(Model):
    """One laser and its signal. In a scenario, a key that is left out takes the scenario's."""

    frequency_mhz: Optical = Field(description="The planned frequency.")
    symbol_rate_gbd: Rate = Field(32.0, description="The symbol rate.")
    roll_off: RollOff = Field(0.1, description="The roll-off of the root-raised-cosine pulse.")
    modulation: Format = Field("qpsk", description="The modulation format.")
    power_dbm: LaunchPower = Field(PAPER_POWER_DBM, description="The launch power.")
    transceiver_snr_db: SnrFloor = Field(
        None, description="The SNR that this pair of transceivers' own noise allows."
    )


class EqualSpacing(Model):
    count: int = Field(ge=1, le=MAX_SUBCHANNELS, description="The number of subchannels.")
    spacing_mhz: Span = Field(gt=0, le=1_000_000, description="The distance between neighbours.")


class Scenario(LinkSettings):
    """A superchannel and the link that carries it."""

    description: str = Field("", description="One line on what this scenario is.")
    center_mhz: Optical = Field(193_100_000, description="The centre of the superchannel.")
    width_mhz: Span = Field(gt=0, le=20_000_000, description="The superchannel's 3 dB width.")
    range_mhz: Span = Field(
        6000, ge=0, description="How far a laser may be tuned from its planned frequency."
    )
    symbol_rate_gbd: Rate = Field(32.0, description="The default symbol rate.")
    roll_off: RollOff = Field(0.1, description="The default roll-off.")
    modulation: Format = Field("qpsk", description="The default modulation format.")
    subchannels: tuple[Subchannel, ...] = Field(
        description="A list of subchannels in any order, or a `count` and a `spacing`."
    )

    @classmethod
    def from_plan(
        cls,
        link: LinkSettings,
        center_mhz: int,
        width_mhz: int,
        subchannels: Sequence[Subchannel],
        *,
        range_mhz: int = 6000,
    ) -> Self:
        """These subchannels on that link. An InputError says why they cannot be simulated."""
        settings = {
            name: getattr(link, name)
            for name, field in LinkSettings.model_fields.items()
            if name in link.model_fields_set or getattr(link, name) != field.default
        }
        plan = {"center_mhz": center_mhz, "width_mhz": width_mhz, "range_mhz": range_mhz}
        try:
            return cls.model_validate({**settings, **plan, "subchannels": subchannels})
        except ValidationError as error:
            lines = (f"{key_name(key)}: {text}" for key, text in problems_of(error))
            raise InputError("\n".join(lines)) from None

    @property
    def path(self) -> tuple[Element, ...]:
        """The link's elements one by one, each amplifier with its gain."""
        return unrolled(self.elements)

    @property
    def frequencies_mhz(self) -> tuple[int, ...]:
        """The planned frequencies, ascending."""
        return tuple(subchannel.frequency_mhz for subchannel in self.subchannels)

    @property
    def least_distances_mhz(self) -> tuple[float, ...]:
        """The paper's constraint 5: half the larger symbol rate, and a quarter at an edge."""
        rates_mhz = [s.symbol_rate_gbd * 1e3 for s in self.subchannels]
        return (rates_mhz[0] / 4, *(max(p) / 2 for p in pairwise(rates_mhz)), rates_mhz[-1] / 4)

    def distances_mhz(self, frequencies_mhz: Sequence[float]) -> tuple[float, ...]:
        """The paper's D: from the lower filter edge, past each laser, to the upper edge."""
        lower = self.center_mhz - self.width_mhz / 2
        marks = (lower, *frequencies_mhz, lower + self.width_mhz)
        return tuple(above - below for below, above in pairwise(marks))

    def frequencies_at(self, distances_mhz: Sequence[float]) -> tuple[float, ...]:
        """The laser frequencies that have these distances."""
        lower = self.center_mhz - self.width_mhz / 2
        return tuple(lower + offset for offset in accumulate(distances_mhz[:-1]))

    def crowding(self, frequencies_mhz: Sequence[float]) -> Iterator[str]:
        """In words, each distance that these ascending frequencies make too small."""
        count = len(self.subchannels)
        names = [f"subchannel {number}" for number in range(1, count + 1)]
        pairs = pairwise(["the filter's lower edge", *names, "the filter's upper edge"])
        distances = self.distances_mhz(frequencies_mhz)
        for pair, distance, least in zip(pairs, distances, self.least_distances_mhz, strict=True):
            if distance < least - 0.5:
                yield (
                    f"from {pair[0]} to {pair[1]} is {distance / 1e3:g} GHz, "
                    f"and must be at least {least / 1e3:g} GHz"
                )

    @field_validator("subchannels", mode="before")
    @classmethod
    def _spread(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, Mapping):
            return value
        grid = EqualSpacing.model_validate(value, context=info.context)
        center_mhz = info.data.get("center_mhz", cls.model_fields["center_mhz"].default)
        first_mhz = center_mhz - grid.spacing_mhz * (grid.count - 1) // 2
        return [{"frequency": first_mhz + i * grid.spacing_mhz} for i in range(grid.count)]

    @field_validator("subchannels")
    @classmethod
    def _inherit_and_sort(
        cls, subchannels: tuple[Subchannel, ...], info: ValidationInfo
    ) -> tuple[Subchannel, ...]:
        if not 1 <= len(subchannels) <= MAX_SUBCHANNELS:
            raise ValueError(f"there are {len(subchannels)}; give 1 to {MAX_SUBCHANNELS}")
        defaults = {name: info.data[name] for name in _INHERITED if name in info.data}
        return tuple(
            s.model_copy(update={k: v for k, v in defaults.items() if k not in s.model_fields_set})
            for s in sorted(subchannels, key=lambda s: s.frequency_mhz)
        )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (needed_mhz := sum(self.least_distances_mhz)) > self.width_mhz:
            text = (
                f"these {len(self.subchannels)} need a width of at least {needed_mhz / 1e3:g} GHz, "
                f"not {self.width_mhz / 1e3:g} GHz; remove some or raise `width`"
            )
            raise invalid([(("subchannels",), text)])
        if crowded := list(self.crowding(self.frequencies_mhz)):
            cure = "move or remove subchannels, or check `center` and `width`"
            raise invalid([(("subchannels",), f"{text}; {cure}") for text in crowded])
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _take_link_from_gnpy(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        scenario = handler(data)
        if scenario.gnpy is None:
            return scenario
        link = import_path(scenario.gnpy, scenario.center_mhz)
        power = {} if "power_dbm" in scenario.model_fields_set else {"power": link.power_dbm}
        return handler({**data, **power, "gnpy": None, "elements": link.elements})
