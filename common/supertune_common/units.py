"""Field types for quantities that carry their unit, such as `193.1 THz` or `20 s`.

Text needs a unit. A Python number, which no file can produce, is in the field's own unit.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from supertune_common import durations
from supertune_common.spelling import either_case

LIGHT_SPEED_NM_MHZ = 299_792_458_000
# ITU-T G.694.1 counts every grid from here, and a slot is a whole number of slices.
ANCHOR_MHZ, SLICE_MHZ = 193_100_000, 12_500
# 0.1 nm, in which an OSNR counts its noise.
OSNR_BAND_GHZ = 12.5

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\d\s.].*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}")
_LARGEST = 1e12
_LONGEST = 100
_DASHES = str.maketrans("\u2212\u2013", "--")


@dataclass(frozen=True, eq=False)
class Unit:
    """Annotates a number field with the units it may be written in, each with its factor."""

    factors: Mapping[str, float]
    example: str
    whole: bool = False

    def parse(self, text: str) -> float:
        """The value in the field's own unit. A ValueError says how to write it."""
        # Superscripts are kept from the normalising, which would read 10² as 102.
        kept = "".join("?" if c.isdigit() and not c.isdecimal() else c for c in text[:_LONGEST])
        plain = unicodedata.normalize("NFKC", kept).translate(_DASHES).strip()
        if len(text) >= _LONGEST:
            raise ValueError(f"is too long for a number and a unit, such as {self.example!r}")
        value = self._value(plain, text)
        if abs(value) > _LARGEST:
            raise ValueError(f"{text!r} is too large; a usual value is {self.example!r}")
        return round(value) if self.whole else value

    def _value(self, plain: str, text: str) -> float:
        if "," in plain:
            raise ValueError(
                f"the comma in {text!r} is ambiguous; use a decimal point and no thousands "
                f"separator, as in {self.example!r}"
            )
        match = _QUANTITY.fullmatch(plain)
        if match is None:
            raise ValueError(f"{text[:40]!r} is not a number and a unit, such as {self.example!r}")
        if match[2] is None:
            raise ValueError(f"{text!r} has no unit; add one, as in {self.example!r}")
        value = self._convert(float(match[1]), match[2])
        if self.whole and match[2].lower() == "mhz" and _THOUSANDS.fullmatch(match[1]):
            raise ValueError(f"the point in {text!r} may be a thousands separator; leave it out")
        return value

    @property
    def _pattern(self) -> str:
        return rf"^{_NUMBER}\s*(?:{'|'.join(map(either_case, self.factors))})$"

    def show(self, value: float) -> str:
        """The value in the largest unit that keeps it at 1 or more."""
        sizes = sorted((size, name) for name, size in self.factors.items() if name != "nm")
        fitting = [pair for pair in sizes if pair[0] <= (abs(value) or 1)] or sizes[:1]
        size = fitting[-1][0]
        name = next(name for name, factor in self.factors.items() if factor == size)
        return f"{value / size:.10g} {name}"

    def _convert(self, number: float, unit: str) -> float:
        name = next((name for name in self.factors if name.lower() == unit.lower()), None)
        if name is None:
            raise ValueError(f"{unit!r} is not a unit here; use {', '.join(self.factors)}")
        if name == "nm":
            if number <= 0:
                raise ValueError("a wavelength is more than zero, such as '1552.52 nm'")
            return LIGHT_SPEED_NM_MHZ / number
        return number * self.factors[name]

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: self.parse(value) if isinstance(value, str) else value, handler(source)
        )

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        return {
            "type": "string",
            "pattern": self._pattern,
            "examples": [self.example],
            "x-units": dict(self.factors),
        }


class _Time(Unit):
    """Also takes words, several parts, a clock's form and ISO 8601."""

    def _value(self, plain: str, text: str) -> float:
        seconds = durations.seconds_in(plain)
        return super()._value(plain, text) if seconds is None else seconds

    @property
    def _pattern(self) -> str:
        return durations.PATTERN


_HERTZ = {"THz": 1e6, "GHz": 1e3, "MHz": 1.0}
FREQUENCY = Unit({**_HERTZ, "nm": 0.0}, "193.1 THz", whole=True)
SPAN = Unit(_HERTZ, "500 MHz", whole=True)
DURATION = _Time({"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}, "30 s")
DECIBELS = Unit({"dB": 1.0}, "9 dB")

Frequency = Annotated[int, FREQUENCY]  # MHz, a place in the spectrum
Span = Annotated[int, SPAN]  # MHz, a width or a distance
Duration = Annotated[float, DURATION]  # s
Decibels = Annotated[float, DECIBELS]
Power = Annotated[float, Unit({"dBm": 1.0}, "0 dBm")]
SymbolRate = Annotated[float, Unit({"GBd": 1.0, "GBaud": 1.0, "MBd": 1e-3}, "32 GBd")]
Length = Annotated[float, Unit({"km": 1.0, "m": 1e-3}, "80 km")]
