"""Which port of which device sends, receives or follows each subchannel."""

from dataclasses import dataclass

from supertune_common.port import Port
from supertune_common.quality import Modulation


@dataclass(frozen=True, slots=True)
class SubchannelWiring:
    """One carrier, as planned."""

    frequency_mhz: int
    symbol_rate_gbd: float
    roll_off: float
    modulation: Modulation
    tx: Port
    rx: Port
    # Far-end lasers or receive frequencies that must move with `tx`. With none, `rx` tracks it.
    followers: tuple[Port, ...] = ()

    @property
    def local_oscillator(self) -> Port | None:
        """The follower that the receiver's carrier offset is measured against."""
        return self.rx if self.rx in self.followers else next(iter(self.followers), None)


@dataclass(frozen=True, slots=True)
class SuperchannelWiring:
    """Carriers under one filter, lowest first."""

    name: str
    center_mhz: int
    width_mhz: int
    subchannels: tuple[SubchannelWiring, ...]
    # Other receivers. One that no simulated carrier reaches reports a steady, healthy SNR.
    watched: tuple[Port, ...] = ()

    def __post_init__(self) -> None:
        frequencies_mhz = [subchannel.frequency_mhz for subchannel in self.subchannels]
        if frequencies_mhz != sorted(frequencies_mhz):
            raise ValueError(f"the subchannels of {self.name} must be given lowest first")
