"""A profile: where a YANG model keeps a laser's frequency, and in what unit."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from supertune_common.settings import Model, Problem, invalid
from supertune_common.units import Span
from supertune_common.yaml_file import load_model

_FOLDER = Path(__file__).with_name("profiles")
_NAME = r"[A-Za-z_][A-Za-z0-9_.-]*"
_STEP = re.compile(rf"(?:({_NAME}):)?({_NAME})((?:\[{_NAME}\])*)")
_UNIT = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)?\s*([kmgt]?hz)")
_HERTZ = {"hz": 1, "khz": 10**3, "mhz": 10**6, "ghz": 10**9, "thz": 10**12}


@dataclass(frozen=True)
class PathElement:
    """One element of a path, with the names of its keys where it is a list."""

    namespace: str
    name: str
    keys: tuple[str, ...] = ()

    @property
    def tag(self) -> str:
        return self.beside(self.name)

    def beside(self, name: str) -> str:
        """The tag of another element in this one's namespace."""
        return f"{{{self.namespace}}}{name}"


class Profile(Model):
    """The keys of a profile file."""

    version: Annotated[Literal["1"], BeforeValidator(str)] = Field(
        "1", description="The version of this file format."
    )
    namespaces: dict[str, str] = Field(description="The XML namespace of each prefix in the paths.")
    channel: str = Field(
        description="The path of the list that has an entry for each laser, with keys in brackets."
    )
    frequency: str = Field(description="The leaf that is written, from that entry down.")
    base: str | None = Field(
        None, description="A leaf that is never written, to which `frequency` is a signed offset."
    )
    unit: str = Field(description="What 1 in these leaves stands for, such as THz or 100 MHz.")
    decimals: int = Field(0, ge=0, le=18, description="The leaf's fraction digits.")
    resolution_mhz: Span | None = Field(
        None, gt=0, description="The finest step, where it is coarser than the last digit."
    )
    repeat_keys_in: str | None = Field(
        None, pattern=f"^{_NAME}$", description="A container in which each entry repeats its keys."
    )
    separator: str = Field(
        "/", min_length=1, description="Joins several keys into a channel's name."
    )

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str:
        _in_mhz(unit)
        return unit

    @field_validator("namespaces")
    @classmethod
    def _check_namespaces(cls, namespaces: dict[str, str]) -> dict[str, str]:
        for prefix, uri in namespaces.items():
            if not re.fullmatch(r"[A-Za-z][\w+.-]*:[\w.~:/?#@!$&'()*+,;=-]+", uri, re.ASCII):
                raise invalid([((prefix,), "is not a URI; copy the YANG module's `namespace`")])
        return namespaces

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if problems := self._path_problems():
            raise invalid(problems)
        if self.resolution_mhz and self.resolution_mhz % self.digit_mhz:
            text = f"must be a multiple of the leaf's last digit, {float(self.digit_mhz):g} MHz"
            raise invalid([(("resolution",), text)])
        return self

    def _path_problems(self) -> list[Problem]:
        try:
            if not any(step.keys for step in self.channel_steps):
                raise ValueError("names no list; put the key in brackets, as in port[name]")
        except ValueError as error:
            return [(("channel",), str(error))]
        problems: list[Problem] = []
        for key, path in (("frequency", self.frequency), ("base", self.base)):
            try:
                if path is not None and any(step.keys for step in self.leaf_steps(path)):
                    raise ValueError("cannot hold a list; move that part of the path to `channel`")
            except ValueError as error:
                problems.append(((key,), str(error)))
        return problems

    @property
    def unit_mhz(self) -> Fraction:
        return _in_mhz(self.unit)

    @property
    def digit_mhz(self) -> Fraction:
        """What the leaf's last digit is worth."""
        return self.unit_mhz * Fraction(1, 10**self.decimals)

    @property
    def step_mhz(self) -> int:
        """The finest step that is a whole number of MHz."""
        return self.resolution_mhz or self.digit_mhz.numerator

    @property
    def channel_steps(self) -> list[PathElement]:
        return self._steps(self.channel, None)

    def leaf_steps(self, path: str) -> list[PathElement]:
        """The steps of `frequency` or `base`."""
        return self._steps(path, self.channel_steps[-1].namespace)

    def _steps(self, path: str, namespace: str | None) -> list[PathElement]:
        steps = []
        for text in path.strip("/").split("/"):
            if not (match := _STEP.fullmatch(text)):
                raise ValueError(f"{text!r} is not a step such as prefix:name or name[key]")
            if match[1] and match[1] not in self.namespaces:
                raise ValueError(f"prefix {match[1]!r} is unknown; add it to `namespaces`")
            if not (namespace := self.namespaces.get(match[1], namespace)):
                raise ValueError(f"{text!r} needs a prefix from `namespaces`")
            steps.append(PathElement(namespace, match[2], tuple(re.findall(_NAME, match[3]))))
        return steps


def _in_mhz(unit: str) -> Fraction:
    match = _UNIT.fullmatch(unit.strip().lower())
    if not match or not (count := Fraction(match[1] or 1)):
        raise ValueError("expected Hz, kHz, MHz, GHz or THz, or a multiple such as '100 MHz'")
    return count * _HERTZ[match[2]] / 10**6


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


@cache
def builtin_profile(name: str) -> Profile:
    return load_model(_FOLDER / f"{name}.yaml", Profile)
