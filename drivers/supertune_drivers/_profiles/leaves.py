"""The leaves that a profile names: where each is, what its value means, and how it is spelt."""

import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from supertune_common.settings import Model, invalid
from supertune_common.units import (
    ANCHOR_MHZ,
    LIGHT_SPEED_NM_MHZ,
    Decibels,
    Duration,
    Frequency,
    Power,
    Span,
)
from supertune_drivers._laser_settings import rounded_dbm
from supertune_drivers._profiles.patterns import NAME, Step, Steps, Variables, bind, parse_steps

_NUMBER = r"[+-]?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:[eE][+-]?[0-9]{1,2})?"
_QUANTITY = re.compile(rf"({_NUMBER})?\s*([kmgt]?hz|dbm?|%)?", re.IGNORECASE)
_IN_MHZ = {prefix + "hz": Fraction(10) ** (3 * n - 6) for n, prefix in enumerate(["", *"kmgt"])}
# No transmitter is set outside these. A device may show -99 for a power that it does not have.
_ANY_POWER_DBM = (-50.0, 30.0)

YangType = Literal[
    "uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64",
    "decimal64", "string", "enumeration", "boolean", "empty",
]  # fmt: skip


class LeafChange(NamedTuple):
    """One leaf to write, in the text that XML would hold. None removes the leaf."""

    steps: Steps
    text: str | None
    type: YangType


@cache
def quantity(text: str) -> tuple[Fraction, str]:
    """A text such as `100 MHz` or `0.1 dB`, in MHz where it is a frequency, and its kind."""
    match = _QUANTITY.fullmatch(text.strip())
    if not match or not match[0] or not (count := Fraction(match[1] or 1)):
        raise ValueError(
            "expected a unit or a multiple of one, such as THz, 100 MHz, 0.1 dB or 1e-18"
        )
    unit = (match[2] or "").lower()
    return (count * _IN_MHZ[unit], "Hz") if unit in _IN_MHZ else (count, unit)


def as_list(value: Any) -> Any:
    """One entry may stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def is_word(raw: object, word: str) -> bool:
    """Whether a leaf holds this name. Models change a name's case from revision to revision."""
    text = str(raw).strip().lower()
    return word.lower() in (text, text.rpartition(":")[2])


def _checked_quantity(text: str) -> str:
    if text.strip().lower() == "nm":
        raise ValueError("a wavelength has no unit here; write `encoding: wavelength`")
    quantity(text)
    return text


def _checked_path(path: str) -> str:
    parse_steps(path)
    return path


PathText = Annotated[str, AfterValidator(_checked_path)]
_Name = Annotated[str, Field(pattern=f"^{NAME}$")]
_Quantity = Annotated[str, AfterValidator(_checked_quantity)]
# A path alone may stand for a leaf that needs no other key.
OrPath = BeforeValidator(lambda value: {"path": value} if isinstance(value, str) else value)


class Leaf(Model):
    """A leaf that is read."""

    path: PathText = Field(description="From the root down, with each list's keys in brackets.")
    unit: _Quantity | None = Field(
        None, description="What 1 stands for, such as 100 MHz or 0.1 dB. By default MHz, dB or 1."
    )
    encoding: Literal["number", "float32", "wavelength"] = Field(
        "number", description="float32 is four big-endian bytes, and wavelength is in nm."
    )
    values: dict[str, _Quantity] = Field(
        default_factory=dict, description="What each name of an enumeration stands for."
    )
    period_s: Duration = Field(0.0, ge=0, description="How far back an average or a bin reaches.")
    rpc: PathText | None = Field(
        None, description="The RPC that returns it, with its input in brackets."
    )
    unless: dict[_Name, Annotated[tuple[str, ...], BeforeValidator(as_list)]] = Field(
        default_factory=dict,
        description="Leaves beside it, and the values by which they say that it cannot be trusted.",
    )

    @property
    def steps(self) -> Steps:
        return parse_steps(self.path)

    @property
    def flags(self) -> list["Leaf"]:
        """The leaves that `unless` names."""
        return [self.beside(name) for name in self.unless]

    def beside(self, name: str) -> "Leaf":
        return Leaf(path=f"{self.path.rpartition('/')[0]}/{name}", rpc=self.rpc)

    @property
    def scale(self) -> Fraction:
        return quantity(self.unit)[0] if self.unit else Fraction(1)

    @property
    def is_openconfig(self) -> bool:
        """Whether it follows OpenConfig's conventions, such as `instant` and `avg` below it."""
        return self.steps[-1].module.startswith("openconfig-")

    def exact(self, raw: object) -> Fraction | None:
        """A setting's value in MHz or dBm, or None where it has none."""
        text = str(raw).strip()
        if self.values:
            # Of several, as a list of grids has, the least holds.
            words = (word.rpartition(":")[2] for word in text.split())
            return min(
                (quantity(self.values[w])[0] for w in words if w in self.values), default=None
            )
        if (typed := _QUANTITY.fullmatch(text)) and typed[1] and typed[2]:
            return Fraction(typed[1]) * _IN_MHZ.get(typed[2].lower(), 1)
        if not re.fullmatch(_NUMBER, text):
            return None
        value = Fraction(text)
        if self.encoding == "wavelength":
            return LIGHT_SPEED_NM_MHZ / value if value > 0 else None
        return value * self.scale


class WrittenLeaf(Leaf):
    """A leaf that holds a laser's setting."""

    type: YangType = Field(description="Its YANG type, such as uint32.")
    decimals: int = Field(0, ge=0, le=18, description="Its fraction digits.")
    siblings: dict[_Name, str] = Field(
        default_factory=dict,
        description="Enumerations beside it that must have these values, and are written with it.",
    )

    @property
    def digit(self) -> Fraction:
        """What its last digit is worth."""
        return self.scale * Fraction(1, 10**self.decimals)

    def spell(self, value: Fraction) -> str | None:
        """The leaf's text, or None if the value falls between its steps."""
        digits = value / self.digit
        whole = digits.denominator == 1
        return f"{Decimal(digits.numerator).scaleb(-self.decimals):f}" if whole else None

    def changes(self, variables: Variables, text: str) -> list[LeafChange]:
        *above, last = steps = bind(self.steps, variables)
        beside = [
            LeafChange((*above, Step(last.module, name)), value, "enumeration")
            for name, value in self.siblings.items()
        ]
        return [*beside, LeafChange(steps, text, self.type)]


class BaseLeaf(Leaf):
    """The frequency of a laser's grid channel, which is never written."""

    times: Annotated[Leaf, OrPath] | None = Field(
        None, description="The grid's spacing, where this leaf is a channel's number."
    )
    anchor_mhz: Frequency = Field(ANCHOR_MHZ, description="Where channel 0 is, with `times`.")


class FrequencyLeaf(WrittenLeaf):
    """A laser's frequency or, with `base`, its signed offset."""

    base: Annotated[BaseLeaf, OrPath] | None = Field(
        None, description="What this leaf is an offset from."
    )
    resolution_mhz: Span | None = Field(
        None, gt=0, description="The finest step, where it is coarser than the last digit."
    )

    @model_validator(mode="after")
    def _check_resolution(self) -> Self:
        if self.resolution_mhz and self.resolution_mhz % self.digit:
            text = f"must be a multiple of the leaf's last digit, {float(self.digit):g} MHz"
            raise invalid([(("resolution",), text)])
        return self

    @property
    def step_mhz(self) -> int:
        """The finest step that is a whole number of MHz."""
        return self.resolution_mhz or self.digit.numerator

    @property
    def parts(self) -> dict[str, Leaf]:
        """The leaves that make up a frequency."""
        base = self.base
        leaves = {"frequency": self, "base": base, "spacing": base and base.times}
        beside = {f"/{name}": self.beside(name) for name in self.siblings}
        return {part: leaf for part, leaf in leaves.items() if leaf} | beside

    def base_mhz(self, raw: Mapping[str, object]) -> Fraction | None:
        """From the values of `parts`. It is 0 for a leaf that holds the whole frequency."""
        if self.base is None:
            return Fraction()
        base = self.base.exact(raw.get("base"))
        if self.base.times is None or base is None:
            return base
        spacing = self.base.times.exact(raw.get("spacing"))
        return None if spacing is None else self.base.anchor_mhz + base * spacing

    def other_siblings(self, raw: Mapping[str, object]) -> list[str]:
        """Those whose values, among `parts`, put the same leaf in another unit."""
        wanted = self.siblings.items()
        return [name for name, word in wanted if not is_word(raw.get(f"/{name}", word), word)]

    def total_mhz(self, raw: Mapping[str, object]) -> int | None:
        """From the values of `parts`. None where the laser has no frequency."""
        if self.other_siblings(raw):
            return None
        base = self.base_mhz(raw)
        # An offset that was never set is none.
        value = self.exact(raw.get("frequency", 0 if self.base else None))
        if base is None or value is None or base + value <= 0:
            return None
        if self.encoding == "wavelength":
            # A label in hundredths of a nm is up to 0.6 GHz from the frequency that it names.
            return ANCHOR_MHZ + round((value - ANCHOR_MHZ) / self.step_mhz) * self.step_mhz
        return round(base + value)


class PowerLeaf(WrittenLeaf):
    """A laser's launch power."""

    resolution_db: Decibels | None = Field(
        None, gt=0, description="The finest step, where it is coarser than the last digit."
    )
    min_dbm: Power = Field(_ANY_POWER_DBM[0], description="The least that the model takes.")
    max_dbm: Power = Field(_ANY_POWER_DBM[1], description="The most that the model takes.")
    unset_dbm: Power | None = Field(
        None, description="A value that stands for none, and that the laser does not follow."
    )

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.resolution_db and Fraction(str(self.resolution_db)) % self.digit:
            text = f"must be a multiple of the leaf's last digit, {float(self.digit):g} dB"
            raise invalid([(("resolution",), text)])
        if self.min_dbm >= self.max_dbm:
            raise invalid([(("min",), "must be under `max`")])
        return self

    @property
    def step_db(self) -> float:
        """The finest step that is a whole number of hundredths of a dB."""
        step = Fraction(str(self.resolution_db)) if self.resolution_db else self.digit
        return (step * 100).numerator / 100

    def dbm(self, raw: object) -> float | None:
        """None where the laser has no power."""
        exact = self.exact(raw)
        dbm = None if exact is None else rounded_dbm(float(exact))
        is_set = dbm is not None and _ANY_POWER_DBM[0] <= dbm <= _ANY_POWER_DBM[1]
        return dbm if is_set and dbm != self.unset_dbm else None

    def spell(self, value: Fraction) -> str | None:
        """An operator may have given a string more digits, and the way back has to restore them."""
        is_free = self.type == "string" and self.scale == 1
        return super().spell(value) or (f"{float(value):.2f}" if is_free else None)

    def limits_dbm(self, now_dbm: float | None = None) -> tuple[float, float] | None:
        """Where a laser at this power can go. It stays on its side of `unset`."""
        low, high = self.min_dbm, self.max_dbm
        if self.unset_dbm is not None and now_dbm is not None:
            if now_dbm < self.unset_dbm:
                high = min(high, rounded_dbm(self.unset_dbm - self.step_db))
            else:
                low = max(low, rounded_dbm(self.unset_dbm + self.step_db))
        return None if (low, high) == _ANY_POWER_DBM else (low, high)


class Switch(Model):
    """The leaf that turns a port on and off."""

    path: PathText = Field(description="From the root down, with each list's keys in brackets.")
    type: YangType = Field("enumeration", description="Its YANG type.")
    enabled: str = Field(description="Its value when on, or `present` or `absent`.")
    disabled: str = Field(description="Its value when off, or `present` or `absent`.")

    @property
    def steps(self) -> Steps:
        return parse_steps(self.path)

    def change(self, variables: Variables, *, on: bool) -> LeafChange:
        word = self.enabled if on else self.disabled
        text = {"present": "", "absent": None}.get(word, word)
        return LeafChange(bind(self.steps, variables), text, self.type)

    def is_on(self, text: str | None) -> bool | None:
        """From the leaf's text, or None where it is absent. Unknown for any other value."""
        words = {"absent"} if text is None else {"present", text, text.rpartition(":")[2]}
        return True if self.enabled in words else False if self.disabled in words else None
