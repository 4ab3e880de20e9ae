"""The keys by which a device names its profile."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from supertune_common.errors import InputError
from supertune_common.settings import AnyCase, LocalPath, Problem, invalid, suggest
from supertune_common.spelling import respell
from supertune_drivers._contract import DeviceSettings
from supertune_drivers._profiles.catalog import (
    DEFAULT_PROFILE,
    load_profile,
    shipped_names,
    shipped_profile,
)
from supertune_drivers._profiles.profile import Profile


class ProfileSettings(DeviceSettings):
    """A device whose platform is described by a profile."""

    profile: Annotated[str, AnyCase] = Field(
        DEFAULT_PROFILE, description=f"Its platform: {', '.join(shipped_names())}."
    )
    profile_file: LocalPath | None = Field(
        None, description="A profile of your own, in place of `profile`."
    )

    _model: Profile = PrivateAttr()

    @property
    def model(self) -> Profile:
        """The profile that `profile` or `profile_file` names."""
        return self._model

    def as_platform(self, name: str) -> Self:
        """The same device under a shipped profile, to look at it."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        chosen = {"profile": name, "profile_file": None, "hitless": False, "hitless_power": False}
        if self.resolution_mhz % shipped_profile(name).laser.step_mhz:
            given.pop("resolution_mhz", None)
        return self.model_validate(given | chosen)

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        yield from super()._cross_check(data)
        if data.get("profile_file") and data.get("profile") not in (None, DEFAULT_PROFILE):
            yield ("profile",), "`profile_file` is set too; keep one of the two"

    @field_validator("profile")
    @classmethod
    def _check_profile(cls, name: str) -> str:
        if (name := respell(name, shipped_names())) not in shipped_names():
            cure = suggest(name, shipped_names())
            raise ValueError(f"no such profile; {cure} (a file of yours goes in `profile_file`)")
        return name

    @model_validator(mode="after")
    def _take_profile(self) -> Self:
        path = self.profile_file
        try:
            self._model = model = load_profile(path) if path else shipped_profile(self.profile)
        except InputError as error:
            raise invalid([(("profile_file",), str(error))]) from None
        if self.hitless and model.why_not_hitless:
            raise invalid([(("hitless",), f"{model.why_not_hitless}; set it to false")])
        if self.hitless_power and model.power is None:
            text = "its profile has no `power`; add that to the profile, or set this to false"
            raise invalid([(("hitless_power",), text)])
        # The settings are frozen, and the agent plans its steps and its waits from these fields.
        if model.fine_tuning.available and self.resolution_mhz % (step := model.laser.step_mhz):
            if "resolution_mhz" in self.model_fields_set:
                text = f"must be a multiple of {step} MHz, the finest step of its profile"
                raise invalid([(("resolution",), text)])
            self.__dict__["resolution_mhz"] = step
        if model.power:
            own, finest = round(100 * self.power_resolution_db), round(100 * model.power.step_db)
            # The coarser of the two, unless that would fall between the steps of the other.
            is_given = "power_resolution_db" in self.model_fields_set
            steps = math.lcm(own, finest) if is_given else math.ceil(own / finest) * finest
            self.__dict__["power_resolution_db"] = steps / 100
        if self.refresh_interval_s is None:
            self.__dict__["refresh_interval_s"] = model.refresh_interval_s
        return self
