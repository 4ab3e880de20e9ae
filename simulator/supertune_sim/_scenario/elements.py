"""The parts that a link is made of."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from supertune_common.settings import Model, invalid, suggest
from supertune_common.spelling import respell
from supertune_common.units import Decibels, Length, Span, Unit

Attenuation = Annotated[float, Unit({"dB/km": 1.0}, "0.2 dB/km")]
Dispersion = Annotated[float, Unit({"ps/nm/km": 1.0, "ps/(nm km)": 1.0}, "16.7 ps/nm/km")]
Nonlinearity = Annotated[float, Unit({"/W/km": 1.0}, "1.3 /W/km")]
Tilt = Annotated[float, Unit({"dB/THz": 1.0}, "0.5 dB/THz")]

MAX_ELEMENTS = 1000

_LEVEL_LIMITS_DB = (-100.0, 40.0)


class Fiber(Model):
    """A span of fibre. The defaults are standard single-mode fibre."""

    type: Literal["fiber"] = Field("fiber", description="The kind of element.")
    length_km: Length = Field(80.0, gt=0, le=500, description="The span's length.")
    attenuation: Attenuation = Field(0.2, ge=0, le=2, description="The loss per length.")
    dispersion: Dispersion = Field(
        16.7, ge=-300, le=300, description="The chromatic dispersion at the superchannel's centre."
    )
    gamma: Nonlinearity = Field(1.3, ge=0, le=100, description="The Kerr coefficient.")

    @property
    def loss_db(self) -> float:
        return self.length_km * self.attenuation


class Amplifier(Model):
    """An optical amplifier with a fixed gain."""

    type: Literal["amplifier"] = Field("amplifier", description="The kind of element.")
    gain_db: Decibels | None = Field(
        None, ge=0, le=60, description="The gain. By default it restores the launch power."
    )
    noise_figure_db: Decibels | None = Field(
        5.5, ge=-10, le=60, description="The noise figure, or null for no noise."
    )
    tilt: Tilt = Field(0.0, ge=-20, le=20, description="The slope of the gain over frequency.")
    ripple_db: Decibels = Field(
        0.0, ge=0, le=6, description="The peak-to-peak size of a sine-shaped gain ripple."
    )
    ripple_period_mhz: Span = Field(
        500_000, ge=10_000, description="The distance between two peaks of the ripple."
    )


class Filter(Model):
    """A super-Gaussian band-pass filter, such as a port of a wavelength-selective switch."""

    type: Literal["filter"] = Field("filter", description="The kind of element.")
    width_mhz: Span | None = Field(
        None, ge=1000, description="The 3 dB width. By default it is the superchannel's."
    )
    order: float = Field(3.5, ge=0.5, le=100, description="The super-Gaussian order.")
    offset_mhz: Span = Field(
        0, description="How far the filter's centre lies above the superchannel's."
    )


class Loss(Model):
    """A flat loss: a connector, an attenuator or a switch."""

    type: Literal["loss"] = Field("loss", description="The kind of element.")
    loss_db: Decibels = Field(ge=0, le=60, description="The loss.")


Element = Fiber | Amplifier | Filter | Loss


def _by_type(*kinds: type[Model]) -> BeforeValidator:
    """Pick the model by the `type` key, so that a mistake is reported once, at its own key."""
    models = {kind.model_fields["type"].default: kind for kind in kinds}

    def pick(data: Any, info: ValidationInfo) -> Any:
        if isinstance(data, kinds):
            return data
        if not isinstance(data, Mapping):
            raise ValueError("expected keys and values here, such as {type: fiber, length: 80 km}")
        if "type" not in data:
            raise invalid([(("type",), f"this key is required; choose from {', '.join(models)}")])
        name = respell(str(data["type"]), models)
        if name not in models:
            raise invalid([(("type",), f"not an element here; {suggest(name, models)}")])
        return models[name].model_validate(data, context=info.context)

    return BeforeValidator(pick)


class Repeat(Model):
    """A group of elements that occurs several times in a row."""

    type: Literal["repeat"] = Field("repeat", description="The kind of element.")
    times: int = Field(ge=0, le=MAX_ELEMENTS, description="How often the group occurs.")
    elements: tuple[Annotated[Element, _by_type(Fiber, Amplifier, Filter, Loss)], ...] = Field(
        max_length=MAX_ELEMENTS, description="The group, in the order that the light passes it."
    )


Entry = Annotated[Element | Repeat, _by_type(Fiber, Amplifier, Filter, Loss, Repeat)]


def unrolled(entries: tuple[Element | Repeat, ...]) -> tuple[Element, ...]:
    """The elements one by one, each amplifier with its gain filled in."""
    path: list[Element] = []
    level_db = 0.0
    for entry in entries:
        for element in entry.elements * entry.times if isinstance(entry, Repeat) else (entry,):
            if isinstance(element, Amplifier) and element.gain_db is None:
                element = element.model_copy(update={"gain_db": max(-level_db, 0.0)})
            level_db += net_gain_db(element)
            path.append(element)
    return tuple(path)


def net_gain_db(element: Element) -> float:
    """What an element of an unrolled path does to the power at the centre of its passband."""
    if isinstance(element, Amplifier):
        return element.gain_db or 0.0
    return 0.0 if isinstance(element, Filter) else -element.loss_db


def impossibility(path: Sequence[Element]) -> str | None:
    """Why light cannot be followed along this unrolled path, if it cannot."""
    if len(path) > MAX_ELEMENTS:
        return _too_many(len(path))
    lowest, highest = _LEVEL_LIMITS_DB
    for level_db in accumulate(map(net_gain_db, path)):
        if level_db < lowest:
            return f"the signal falls by over {-lowest:g} dB; add amplifiers"
        if level_db > highest:
            return f"the signal rises by over {highest:g} dB; lower the gains"
    return None


def _too_many(count: int) -> str:
    return f"the link has {count} elements; the most is {MAX_ELEMENTS}"


def _possible(entries: tuple[Element | Repeat, ...]) -> tuple[Element | Repeat, ...]:
    # Counted first, since repeats could unroll into millions.
    count = sum(e.times * len(e.elements) if isinstance(e, Repeat) else 1 for e in entries)
    if text := _too_many(count) if count > MAX_ELEMENTS else impossibility(unrolled(entries)):
        raise ValueError(text)
    return entries


Link = Annotated[tuple[Entry, ...], AfterValidator(_possible)]
