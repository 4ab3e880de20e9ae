"""The passbands of a network, and what a route through them must hold."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Annotated, NamedTuple

from pydantic import Field

from supertune_common.settings import Model, Problem, suggest
from supertune_common.units import Frequency, Span
from supertune_sim._scenario.elements import Element, Filter, Link, impossibility, unrolled

MAX_PASSBANDS = 2048

Optical = Annotated[Frequency, Field(ge=100_000_000, le=400_000_000)]
_Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
# It becomes part of devices' names and of MQTT topics.
_Site = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[\w .-]*$")]


class ScenarioPassband(Model):
    """One hop of a network: a filter, and the link that its channels share."""

    name: _Name = Field(description="What routes call it.")
    center_mhz: Optical = Field(description="The planned centre of its filters.")
    width_mhz: Span = Field(gt=0, le=20_000_000, description="Their 3 dB width.")
    offset_mhz: Span = Field(
        0, ge=-100_000, le=100_000, description="How far they really sit above `center`."
    )
    elements: Link | None = Field(None, description="Its link. By default, the scenario's.")
    source: _Site = Field("west", description="The site where it begins, for the lab's shelves.")
    destination: _Site = Field("east", description="The site where it ends.")

    def path(self, usual: Link, origin_mhz: int) -> tuple[Element, ...]:
        """Its elements one by one, each filter with its width and its offset from `origin_mhz`."""
        above_mhz = self.center_mhz + self.offset_mhz - origin_mhz

        def placed(one: Filter) -> Filter:
            width_mhz, offset_mhz = one.width_mhz or self.width_mhz, one.offset_mhz + above_mhz
            return one.model_copy(update={"width_mhz": width_mhz, "offset_mhz": offset_mhz})

        path = unrolled(usual if self.elements is None else self.elements)
        return tuple(placed(one) if isinstance(one, Filter) else one for one in path)


class Section(NamedTuple):
    """A passband as planned, and the subchannels that pass it. A superchannel has one."""

    # Empty for a superchannel's.
    name: str
    center_mhz: int
    width_mhz: int
    # Lowest first.
    members: tuple[int, ...]


def routing_problems(
    passbands: Sequence[ScenarioPassband], routes: Sequence[Sequence[str]], usual: Link
) -> Iterator[Problem]:
    """What is wrong with the subchannels' routes, or with the passbands that they name."""
    if not passbands:
        for index in (index for index, route in enumerate(routes) if route):
            yield ("subchannels", index, "route"), "needs `passbands`; add them, or remove it"
        return
    names, used = Counter(one.name for one in passbands), set(chain(*routes))
    for index, one in enumerate(passbands):
        if names[one.name] > 1:
            yield ("passbands", index, "name"), f"{one.name!r} is used twice; rename one"
        elif one.name not in used:
            yield ("passbands", index), f"no route passes {one.name!r}; add it to one, or remove it"
    paths = {one.name: one.path(usual, one.center_mhz) for one in passbands}
    for index, route in enumerate(routes):
        key = ("subchannels", index, "route")
        if not route:
            yield key, f"a network's subchannel needs one, such as [{passbands[0].name}]"
        elif unknown := [name for name in route if name not in names]:
            yield key, f"no passband is called {unknown[0]!r}; {suggest(unknown[0], names)}"
        elif len(set(route)) < len(route):
            yield key, "names a passband twice; give each once"
        elif text := impossibility([element for name in route for element in paths[name]]):
            yield key, text
