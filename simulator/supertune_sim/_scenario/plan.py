"""A scenario: subchannels planned under one filter, or on routes through many."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from supertune_common.errors import InputError
from supertune_common.modulation import ModulationKey
from supertune_common.settings import Model, Problem, invalid, key_name, problems_of
from supertune_common.units import Span, SymbolRate
from supertune_sim._scenario.elements import Element, unrolled
from supertune_sim._scenario.gnpy_path import PathTaken, import_path
from supertune_sim._scenario.link import PAPER_POWER_DBM, LaunchPower, LinkSettings, SnrFloor
from supertune_sim._scenario.routing import (
    MAX_PASSBANDS,
    Optical,
    ScenarioPassband,
    Section,
    routing_problems,
)

MAX_SUBCHANNELS = 32
# A group's 256 signals, with room for the neighbours that are somebody else's.
MAX_ROUTED_SUBCHANNELS = 1024

Rate = Annotated[SymbolRate, Field(ge=0.1, le=500)]
RollOff = Annotated[float, Field(ge=0, le=1)]

_INHERITED = ("symbol_rate_gbd", "roll_off", "modulation", "power_dbm", "transceiver_snr_db")


class Subchannel(Model):
    """One laser and its signal. In a scenario, a key that is left out takes the scenario's."""

    frequency_mhz: Optical = Field(description="The planned frequency.")
    symbol_rate_gbd: Rate = Field(32.0, description="The symbol rate.")
    roll_off: RollOff = Field(0.1, description="The roll-off of the root-raised-cosine pulse.")
    modulation: ModulationKey = Field("qpsk", description="The format, or a measured curve.")
    power_dbm: LaunchPower = Field(PAPER_POWER_DBM, description="The launch power.")
    transceiver_snr_db: SnrFloor = Field(
        None, description="The SNR that this pair of transceivers' own noise allows."
    )
    route: tuple[str, ...] = Field((), description="In a network, its passbands in order.")


class EqualSpacing(Model):
    count: int = Field(ge=1, le=MAX_SUBCHANNELS, description="The number of subchannels.")
    spacing_mhz: Span = Field(gt=0, le=1_000_000, description="The distance between neighbours.")


class Scenario(LinkSettings):
    """A superchannel and the link that carries it or, with `passbands`, a network.

    A superchannel is the network of one passband, which every subchannel passes.
    """

    description: str = Field("", description="One line on what this scenario is.")
    center_mhz: Optical = Field(193_100_000, description="The centre of the superchannel.")
    width_mhz: Span = Field(gt=0, le=20_000_000, description="The superchannel's 3 dB width.")
    range_mhz: Span = Field(
        6000, ge=0, description="How far a laser may be tuned from its planned frequency."
    )
    symbol_rate_gbd: Rate = Field(32.0, description="The default symbol rate.")
    roll_off: RollOff = Field(0.1, description="The default roll-off.")
    modulation: ModulationKey = Field("qpsk", description="The default format or curve.")
    passbands: tuple[ScenarioPassband, ...] = Field(
        (),
        max_length=MAX_PASSBANDS,
        description="A network's filters, in place of `center` and `width`. Each subchannel then "
        "has a `route`.",
    )
    subchannels: tuple[Subchannel, ...] = Field(
        description="A list of subchannels in any order, or a `count` and a `spacing`."
    )

    _path_taken: PathTaken | None = PrivateAttr(None)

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
        plan = {"center_mhz": center_mhz, "width_mhz": width_mhz, "range_mhz": range_mhz}
        return on_link(cls, link, subchannels=subchannels, **plan)

    @property
    def path(self) -> tuple[Element, ...]:
        """The link's elements one by one, each amplifier with its gain."""
        return unrolled(self.elements)

    @property
    def path_taken(self) -> PathTaken | None:
        """The ROADMs, spans and amplifiers of a link that came from `gnpy`."""
        return self._path_taken

    @property
    def sections(self) -> tuple[Section, ...]:
        """Each passband, with the subchannels that pass it."""
        order = sorted(range(len(self.subchannels)), key=self.frequencies_mhz.__getitem__)
        if not self.passbands:
            return (Section("", self.center_mhz, self.width_mhz, tuple(order)),)
        members: dict[str, list[int]] = {one.name: [] for one in self.passbands}
        for index in order:
            for name in self.subchannels[index].route:
                members[name].append(index)
        return tuple(
            Section(one.name, one.center_mhz, one.width_mhz, tuple(members[one.name]))
            for one in self.passbands
        )

    @property
    def paths(self) -> tuple[tuple[Element, ...], ...]:
        """The `path` of each section. Filters' offsets count from the scenario's centre."""
        paths = tuple(one.path(self.elements, self.center_mhz) for one in self.passbands)
        return paths or (self.path,)

    @property
    def routes(self) -> tuple[tuple[int, ...], ...]:
        """The sections that each subchannel passes, in order."""
        numbers = {one.name: number for number, one in enumerate(self.passbands)}
        return tuple(tuple(numbers[name] for name in s.route) or (0,) for s in self.subchannels)

    @property
    def frequencies_mhz(self) -> tuple[int, ...]:
        """The planned frequencies: ascending in a superchannel, and as listed in a network."""
        return tuple(subchannel.frequency_mhz for subchannel in self.subchannels)

    @property
    def powers_dbm(self) -> tuple[float, ...]:
        """The planned launch powers."""
        return tuple(subchannel.power_dbm for subchannel in self.subchannels)

    @property
    def least_distances_mhz(self) -> tuple[float, ...]:
        """The paper's constraint 5: half the larger symbol rate, and a quarter at an edge."""
        least: list[float] = []
        for section in self.sections:
            rates = [self.subchannels[i].symbol_rate_gbd * 1e3 for i in section.members]
            least += [rates[0] / 4, *(max(pair) / 2 for pair in pairwise(rates)), rates[-1] / 4]
        return tuple(least)

    def distances_mhz(self, frequencies_mhz: Sequence[float]) -> tuple[float, ...]:
        """The paper's D: from the lower filter edge, past each laser, to the upper edge.

        In a network, those of each passband in turn.
        """
        distances: list[float] = []
        for section in self.sections:
            lower = section.center_mhz - section.width_mhz / 2
            lasers = (frequencies_mhz[i] for i in section.members)
            marks = (lower, *lasers, lower + section.width_mhz)
            distances += [above - below for below, above in pairwise(marks)]
        return tuple(distances)

    def frequencies_at(self, distances_mhz: Sequence[float]) -> tuple[float, ...]:
        """The laser frequencies that have these distances, in a superchannel."""
        if self.passbands:
            raise InputError("distances cannot place a network's lasers; give their frequencies")
        lower = self.center_mhz - self.width_mhz / 2
        return tuple(lower + offset for offset in accumulate(distances_mhz[:-1]))

    def crowding(self, frequencies_mhz: Sequence[float]) -> Iterator[str]:
        """In words, each distance that these frequencies make too small."""
        pairs: list[tuple[str, str]] = []
        for name, _, _, members in self.sections:
            lasers = [f"subchannel {index + 1}" for index in members]
            whose = name or "the filter"
            pairs += pairwise([f"{whose}'s lower edge", *lasers, f"{whose}'s upper edge"])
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
        is_routed = any(subchannel.route for subchannel in subchannels)
        most = MAX_ROUTED_SUBCHANNELS if is_routed else MAX_SUBCHANNELS
        if not 1 <= len(subchannels) <= most:
            raise ValueError(f"there are {len(subchannels)}; give 1 to {most}")
        if not is_routed:
            subchannels = tuple(sorted(subchannels, key=lambda s: s.frequency_mhz))
        defaults = {name: info.data[name] for name in _INHERITED if name in info.data}
        return tuple(
            s.model_copy(update={k: v for k, v in defaults.items() if k not in s.model_fields_set})
            for s in subchannels
        )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        routes = [subchannel.route for subchannel in self.subchannels]
        problems = list(routing_problems(self.passbands, routes, self.elements))
        if problems := problems or self._lack_of_room():
            raise invalid(problems)
        return self

    def _lack_of_room(self) -> list[Problem]:
        if not self.passbands and (needed_mhz := sum(self.least_distances_mhz)) > self.width_mhz:
            text = (
                f"these {len(self.subchannels)} need a width of at least {needed_mhz / 1e3:g} GHz, "
                f"not {self.width_mhz / 1e3:g} GHz; remove some or raise `width`"
            )
            return [(("subchannels",), text)]
        cure = "move or remove subchannels, or check `center` and `width`"
        if self.passbands:
            cure = "move them, or check their routes and the passband's `center` and `width`"
        crowded = dict.fromkeys(self.crowding(self.frequencies_mhz))
        return [(("subchannels",), f"{text}; {cure}") for text in crowded]

    @model_validator(mode="wrap")
    @classmethod
    def _span_the_passbands(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """A network's centre and width are those of all its passbands together."""
        if not isinstance(data, Mapping) or not data.get("passbands"):
            return handler(data)
        has_width = "width" in data or "width_mhz" in data
        scenario = handler(data if has_width else {**data, "width": 1})
        low_mhz = min(one.center_mhz - one.width_mhz // 2 for one in scenario.passbands)
        high_mhz = max(one.center_mhz + one.width_mhz // 2 for one in scenario.passbands)
        extent = {"center_mhz": (low_mhz + high_mhz) // 2, "width_mhz": high_mhz - low_mhz}
        if wrong := [
            ((key,), "each passband of a network has its own; remove this one")
            for key, name in (("center", "center_mhz"), ("width", "width_mhz"))
            if (key in data or name in data) and getattr(scenario, name) != extent[name]
        ]:
            raise invalid(wrong)
        rest = {key: value for key, value in data.items() if key not in extent}
        return handler(rest | {"center": extent["center_mhz"], "width": extent["width_mhz"]})

    @model_validator(mode="wrap")
    @classmethod
    def _take_link_from_gnpy(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        scenario = handler(data)
        if scenario.gnpy is None:
            return scenario
        link = import_path(scenario.gnpy, scenario.center_mhz)
        power = {} if "power_dbm" in scenario.model_fields_set else {"power": link.power_dbm}
        scenario = handler({**data, **power, "gnpy": None, "elements": link.elements})
        scenario._path_taken = link.taken
        return scenario


_Scenario = TypeVar("_Scenario", bound=Scenario)


def on_link(kind: type[_Scenario], link: LinkSettings, **plan: object) -> _Scenario:
    """A scenario of these keys on that link. An InputError says why it cannot be simulated."""
    settings = {
        name: getattr(link, name)
        for name, field in LinkSettings.model_fields.items()
        if name in link.model_fields_set or getattr(link, name) != field.default
    }
    try:
        return kind.model_validate(settings | plan)
    except ValidationError as error:
        lines = (f"{key_name(key)}: {text}" for key, text in problems_of(error))
        raise InputError("\n".join(lines)) from None
