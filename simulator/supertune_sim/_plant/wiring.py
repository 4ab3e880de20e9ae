"""Which port of which device sends or receives each subchannel, in each direction."""

from dataclasses import dataclass, replace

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
    # The local oscillator of `rx`: a far end, or the opposite direction's transmitter.
    # With none, `rx` tracks the carrier.
    oscillator: Port | None = None
    # What its transmitter is set to at first.
    power_dbm: float = 0.0
    # In a network, the names of its passbands in the order that it passes them.
    route: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class ForeignCarrier:
    """Somebody else's channel. It is on no shelf, and stays where it is planned."""

    frequency_mhz: int
    symbol_rate_gbd: float
    roll_off: float


@dataclass(frozen=True, slots=True)
class PassbandWiring:
    """One filter of a network."""

    name: str
    center_mhz: int
    width_mhz: int
    foreign: tuple[ForeignCarrier, ...] = ()
    # The device that lists it as a media channel, if one does.
    roadm: str | None = None


@dataclass(frozen=True, slots=True)
class SuperchannelWiring:
    """Carriers under one filter, lowest first, or with `passbands`, those of a network."""

    name: str
    center_mhz: int
    width_mhz: int
    subchannels: tuple[SubchannelWiring, ...]
    # Other receivers. One that no simulated carrier reaches reports a steady, healthy SNR.
    watched: tuple[Port, ...] = ()
    # The opposite direction, on a fibre and filter of its own: one for each subchannel, or none.
    reverse: tuple[SubchannelWiring, ...] = ()
    # A network's filters in each direction. Its centre and width then only say where it lies.
    passbands: tuple[PassbandWiring, ...] = ()
    passbands_back: tuple[PassbandWiring, ...] = ()

    def __post_init__(self) -> None:
        if self.passbands:
            return
        if self.reverse and len(self.reverse) != len(self.subchannels):
            raise ValueError(
                f"the reverse direction of {self.name} must have one signal for each subchannel"
            )
        for direction in (self.subchannels, self.reverse):
            frequencies_mhz = [subchannel.frequency_mhz for subchannel in direction]
            if frequencies_mhz != sorted(frequencies_mhz):
                raise ValueError(f"the subchannels of {self.name} must be given lowest first")

    @property
    def signals(self) -> tuple[SubchannelWiring, ...]:
        """The forward direction's, and then the reverse direction's."""
        return (*self.subchannels, *self.reverse)

    @property
    def filters(self) -> tuple[PassbandWiring, ...]:
        """The forward direction's. A superchannel has one."""
        return self.passbands or (PassbandWiring(self.name, self.center_mhz, self.width_mhz),)

    def turned_round(self) -> "SuperchannelWiring":
        """The same two-way link, as seen from its other end."""
        return replace(
            self,
            subchannels=self.reverse,
            reverse=self.subchannels,
            passbands=self.passbands_back,
            passbands_back=self.passbands,
        )
