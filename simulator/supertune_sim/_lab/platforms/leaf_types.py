"""How a model spells a quantity. Quantities are in MHz, dB or dBm, and a switch is 1 or 0."""

import base64
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from supertune_common.errors import PermanentError
from supertune_sim._lab.nodes import EMPTY, Signed, Uint64, Value, as_text

ON, OFF = Decimal(1), Decimal(0)

_BOUNDS = {
    "uint32": (0, 2**32 - 1),
    "uint64": (0, 2**64 - 1),
    "int16": (-(2**15), 2**15 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "int64": (-(2**63), 2**63 - 1),
}
_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(?:\.([0-9]{1,20}))?")


class LeafType:
    """Only a type that settings have can parse."""

    def show(self, quantity: Decimal) -> Value | None:
        """The leaf's value, or None where the leaf is absent."""
        raise NotImplementedError

    def parse(self, text: str) -> Decimal:
        raise PermanentError("this leaf cannot be set")

    def example(self) -> Value | None:
        return self.show(ON)


@dataclass(frozen=True)
class Numeral(LeafType):
    """A number of `unit`s, with `digits` after the point. `limits` is the model's range."""

    base: Literal["uint32", "uint64", "int16", "int32", "int64", "decimal64", "string"]
    digits: int = 0
    unit: str = "1"
    limits: tuple[str, str] | None = None

    def show(self, quantity: Decimal) -> Value:
        least, most = self._range()
        number = Decimal(f"{min(max(quantity / Decimal(self.unit), least), most):.{self.digits}f}")
        match self.base:
            case "decimal64":
                return number
            case "string":
                return as_text(number)
            case "uint32":
                return int(number)
        return Uint64(number) if self.base == "uint64" else Signed(number)

    def parse(self, text: str) -> Decimal:
        found = _NUMBER.fullmatch(text.strip())
        if not found or (found[1] and (not self.digits or found[1][self.digits :].strip("0"))):
            kind = f"number with {self.digits} digits after the point" if self.digits else self.base
            raise PermanentError(f"{text[:40]!r} is not a {kind}")
        least, most = self._range()
        if not least <= Decimal(found[0]) <= most:
            raise PermanentError(f"{found[0]} is outside the range {least}..{most}")
        return Decimal(found[0]) * Decimal(self.unit)

    def _range(self) -> tuple[Decimal, Decimal]:
        if self.limits:
            return Decimal(self.limits[0]), Decimal(self.limits[1])
        least, most = _BOUNDS.get(self.base, _BOUNDS["int64"])
        return Decimal(least).scaleb(-self.digits), Decimal(most).scaleb(-self.digits)


@dataclass(frozen=True)
class Enumeration(LeafType):
    """What each value stands for. An empty leaf is there only while its quantity holds."""

    quantities: Mapping[Value, Decimal]

    def show(self, quantity: Decimal) -> Value | None:
        value = min(self.quantities, key=lambda each: abs(self.quantities[each] - quantity))
        return None if value is EMPTY and self.quantities[value] != quantity else value

    def parse(self, text: str) -> Decimal:
        for value, quantity in self.quantities.items():
            if as_text(value) == text.strip():
                return quantity
        raise PermanentError(f"{text[:40]!r} is not one of this leaf's values")

    def example(self) -> Value:
        return next(iter(self.quantities))


class Scientific(LeafType):
    """A string such as `2.40E-03`."""

    def show(self, quantity: Decimal) -> Value:
        return f"{float(quantity):.2E}"


class Float32(LeafType):
    """Four bytes, the most significant first."""

    def show(self, quantity: Decimal) -> Value:
        return base64.b64encode(struct.pack(">f", float(quantity))).decode()


def switch(on: Value, off: Value) -> Enumeration:
    return Enumeration({on: ON, off: OFF})


OFF_IF_PRESENT = Enumeration({EMPTY: OFF})
UINT32, UINT64, INT32 = Numeral("uint32"), Numeral("uint64"), Numeral("int32")
