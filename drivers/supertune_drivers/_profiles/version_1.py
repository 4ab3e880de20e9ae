"""Version 1 of a profile file, which says only where a laser's frequency is."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from supertune_common.settings import Model, Problem, invalid
from supertune_common.units import Span
from supertune_drivers._profiles.leaves import BaseLeaf, FrequencyLeaf, YangType, quantity
from supertune_drivers._profiles.patterns import NAME
from supertune_drivers._profiles.profile import Namespaces, Profile

_STEP = re.compile(rf"(?:({NAME}):)?({NAME})((?:\[{NAME}\])*)")


class ProfileVersion1(Model):
    """The keys of such a file. Its device's quality is read from OpenConfig."""

    version: Annotated[Literal["1"], BeforeValidator(str)] = "1"
    namespaces: Namespaces
    channel: str
    frequency: str
    base: str | None = None
    unit: str
    decimals: int = Field(0, ge=0, le=18)
    resolution_mhz: Span | None = Field(None, gt=0)
    repeat_keys_in: str | None = Field(None, pattern=f"^{NAME}$")
    separator: str = Field("/", min_length=1)

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str:
        if not re.fullmatch(r"(?i)([0-9.]*[1-9][0-9.]*)?\s*[kmgt]?hz", unit.strip()):
            raise ValueError("expected Hz, kHz, MHz, GHz or THz, or a multiple such as '100 MHz'")
        quantity(unit)
        return unit

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        paths = {"channel": self.channel, "frequency": self.frequency, "base": self.base}
        problems: list[Problem] = [
            ((key,), text)
            for key, path in paths.items()
            if path is not None and (text := self._mistake(path, is_list=key == "channel"))
        ]
        if problems:
            raise invalid(problems)
        self.upgraded()  # checks the resolution
        return self

    def _mistake(self, path: str, *, is_list: bool) -> str | None:
        steps = path.strip("/").split("/")
        for position, text in enumerate(steps):
            if not (match := _STEP.fullmatch(text)):
                return f"{text!r} is not a step such as prefix:name or name[key]"
            if match[1] and match[1] not in self.namespaces:
                return f"prefix {match[1]!r} is unknown; add it to `namespaces`"
            if is_list and not position and not match[1]:
                return f"{text!r} needs a prefix from `namespaces`"
        if is_list and "[" not in path:
            return "names no list; put the key in brackets, as in port[name]"
        if "[" in path and not is_list:
            return "cannot hold a list; move that part of the path to `channel`"
        return None

    def upgraded(self) -> Profile:
        """The same as a profile of today. Its prefixes stand for its modules' names."""
        parts: list[str] = []

        def keyed(match: re.Match[str]) -> str:
            word = re.sub(r"\W", "_", f"{match[1]}_{len(parts) + 1}")
            parts.append(f"{{{word}}}")
            return f"[{match[1]}={parts[-1]}]"

        entry = "/" + re.sub(rf"\[({NAME})\]", keyed, self.channel.strip("/"))
        whole: YangType = "int64" if self.base else "uint64"
        base = self.base and BaseLeaf(path=f"{entry}/{self.base.strip('/')}", unit=self.unit)
        frequency = FrequencyLeaf(
            path=f"{entry}/{self.frequency.strip('/')}",
            unit=self.unit,
            type="decimal64" if self.decimals else whole,
            decimals=self.decimals,
            base=base or None,
            resolution_mhz=self.resolution_mhz,
        )
        return Profile(
            version="2",
            extends="openconfig",
            namespaces=self.namespaces,
            channel=(self.separator.replace("*", "**").join(parts),),
            repeat_keys_in=self.repeat_keys_in,
            frequency=frequency,
        )
