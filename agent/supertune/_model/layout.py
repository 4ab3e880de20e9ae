"""A group as flat lists: the API's `layout`, and all that journal format 2 kept of one."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, computed_field, model_validator

from supertune._model.group import Group, Laser, Passband, Receiver, Setting, Signal
from supertune_common.port import Port


class Layout(BaseModel):
    """Each list has a value for each scored signal. The filter is the first passband's."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    center_mhz: int
    width_mhz: int
    planned_mhz: list[int]
    symbol_rates_gbd: list[float]
    roll_offs: list[float]
    min_snr_db: list[float | None]
    required_snr_db: list[float]
    lasers: list[str]
    receivers: list[str]
    objective: str
    optimizer: str
    max_step_mhz: int

    @classmethod
    def of(cls, group: Group) -> Self:
        signals, receivers = group.signals[: group.scored], group.receivers[: group.scored]
        return cls(
            center_mhz=group.passbands[0].center_mhz,
            width_mhz=group.passbands[0].width_mhz,
            planned_mhz=[signal.laser.frequency.plan for signal in signals],
            symbol_rates_gbd=[signal.symbol_rate_gbd for signal in signals],
            roll_offs=[signal.roll_off for signal in signals],
            min_snr_db=[receiver.min_snr_db for receiver in receivers],
            required_snr_db=[receiver.required_snr_db for receiver in receivers],
            lasers=[str(signal.laser.port) for signal in signals],
            receivers=[str(receiver.port) for receiver in receivers],
            objective=group.objective,
            optimizer=group.optimizer,
            max_step_mhz=group.lasers[0].frequency.max_step,
        )

    def as_group(self) -> Group:
        """Enough to draw an old run. Ranges, resolutions and ties were not kept."""
        signals = tuple(
            Signal(
                Laser(name := f"subchannel {i}", _port(tx), Setting(plan, 0, self.max_step_mhz)),
                Receiver(f"{name} ({rx})", _port(rx), floor_db, required_db),
                rate_gbd,
                roll_off,
            )
            for i, (tx, rx, plan, floor_db, required_db, rate_gbd, roll_off) in enumerate(
                zip(
                    *(self.lasers, self.receivers, self.planned_mhz, self.min_snr_db),
                    *(self.required_snr_db, self.symbol_rates_gbd, self.roll_offs),
                    strict=True,
                ),
                start=1,
            )
        )
        return Group(
            signals,
            (Passband(self.center_mhz, self.width_mhz, tuple(range(len(signals)))),),
            objective="min" if self.objective == "min" else "mean",
            optimizer=self.optimizer,
        )


class WithGroup(BaseModel):
    """Carries a group. An older journal or agent gives only its layout, which is read instead."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    group: Group

    @model_validator(mode="before")
    @classmethod
    def _from_layout(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and "group" not in data and "layout" in data:
            return {**data, "group": Layout.model_validate(data["layout"]).as_group()}
        return data

    @computed_field  # type: ignore[prop-decorator]
    @property
    def layout(self) -> Layout:
        return Layout.of(self.group)


def _port(text: str) -> Port:
    device, _, channel = text.partition("/")
    return Port(device, channel)
