"""The entries of a superchannel's `subchannels` and `watch`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field

from supertune_common.modulation import ModulationKey
from supertune_common.port import Port
from supertune_common.settings import Model, Problem, closest
from supertune_common.units import Decibels, Frequency, Power, Span, SymbolRate

Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
LaunchPower = Annotated[Power, Field(ge=-100, le=100)]


class PortSettings(Model):
    """An optical channel of a device."""

    device: Name = Field(description="A name under `devices`.")
    channel: Name = Field(description="The name of the optical-channel component.")

    def __str__(self) -> str:
        return str(self.port)

    @property
    def port(self) -> Port:
        return Port(self.device, self.channel)


class WatchSettings(PortSettings):
    """Another receiver that a retune could hurt."""

    min_snr_db: Decibels | None = Field(None, description="Its floor, if not the superchannel's.")
    modulation: ModulationKey | None = Field(None, description="If it differs.")


class ReverseSettings(Model):
    """The reverse direction of a subchannel."""

    tx: PortSettings | None = Field(
        None, description="The laser that sends it. By default `far_end`, or else `rx`."
    )
    rx: PortSettings | None = Field(None, description="Its receiver. By default `tx`.")
    power_dbm: LaunchPower | None = Field(None, description="Its planned power, if it differs.")


class SubchannelSettings(Model):
    """One laser and its receiver."""

    frequency_mhz: Frequency = Field(description="As planned. The device says where it is now.")
    power_dbm: LaunchPower | None = Field(
        None, description="Its launch power as planned. By default, what its operator has set."
    )
    tx: PortSettings | None = Field(
        None,
        description="The laser. Required, unless it is `pinned`. In a group, subchannels with "
        "the same `tx` are one signal.",
    )
    rx: PortSettings | None = Field(
        None,
        description="The receiver that its light reaches. Required, unless it is `pinned`. "
        "Without `tx`, it is only watched.",
    )
    far_end: PortSettings | None = Field(
        None, description="A far-end laser or receive frequency that moves with `tx`."
    )
    reverse: ReverseSettings | None = Field(
        None, description="For `bidirectional`, where the reverse direction has other ports."
    )
    pinned: bool = Field(
        False,
        description="Never move this subchannel. Without `tx` and `rx` it is somebody else's, "
        "and only a neighbour.",
    )
    required_snr_db: Decibels | None = Field(
        None, description="What its format needs. The objective then works on margins."
    )
    symbol_rate_gbd: SymbolRate | None = Field(None, gt=0, description="If it differs.")
    roll_off: float | None = Field(None, ge=0, le=1, description="If it differs.")
    modulation: ModulationKey | None = Field(None, description="If it differs.")
    min_snr_db: Decibels | None = Field(None, description="If it differs.")
    range_mhz: Span | None = Field(None, ge=0, description="If it differs.")
    power_range_db: Decibels | None = Field(None, ge=0, le=100, description="If it differs.")

    @property
    def reverse_dbm(self) -> float | None:
        own_dbm = self.reverse.power_dbm if self.reverse else None
        return self.power_dbm if own_dbm is None else own_dbm

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterator[Problem]:
        is_pinned = str(data.get("pinned")).lower() in ("true", "yes", "on", "y", "t", "1")
        needs_ports = not is_pinned or data.get("far_end") or data.get("reverse")
        unknown = [str(key) for key in data if key not in cls.model_fields]
        for key in ("tx", "rx") if needs_ports else ():
            # A misspelt key is one mistake, and is reported as unknown.
            if data.get(key) is None and not any(closest(one, [key]) for one in unknown):
                yield (key,), "this key is required; add it"

    @property
    def reverse_sender(self) -> tuple[tuple[str, ...], Port]:
        """The key that names the reverse direction's laser, and that laser."""
        if self.reverse and self.reverse.tx:
            return ("reverse", "tx"), self.reverse.tx.port
        assert self.rx
        return (("far_end",), self.far_end.port) if self.far_end else (("rx",), self.rx.port)

    @property
    def reverse_receiver(self) -> tuple[tuple[str, ...], Port]:
        if self.reverse and self.reverse.rx:
            return ("reverse", "rx"), self.reverse.rx.port
        assert self.tx
        return ("tx",), self.tx.port
