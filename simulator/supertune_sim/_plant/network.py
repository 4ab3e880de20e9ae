"""Lines and shelves, wired together."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import count
from random import Random
from typing import Literal

from supertune_common.errors import InputError
from supertune_drivers import DeviceSettings
from supertune_sim._plant.clock import Clock
from supertune_sim._plant.driver import SimulatedDevice
from supertune_sim._plant.faults import Fault, FaultKind
from supertune_sim._plant.injection import Injector
from supertune_sim._plant.laser import SimulatedLaser
from supertune_sim._plant.line import Line
from supertune_sim._plant.optics import OpticsCache
from supertune_sim._plant.receiver import Light, SimulatedReceiver
from supertune_sim._plant.settings import SimulationSettings
from supertune_sim._plant.shelf import AppliedWrite, Shelf
from supertune_sim._plant.wiring import SuperchannelWiring

_HEALTHY = Light(snr_db=18.0)


class SimulatedNetwork:
    """It outlives its clients: attach a new device of the same name, and the lasers are as left."""

    def __init__(
        self, wirings: Iterable[SuperchannelWiring], settings: SimulationSettings | None = None
    ) -> None:
        self.settings = settings or SimulationSettings()
        self.clock = Clock()
        self.lines: dict[str, Line] = {}
        self.shelves: dict[str, Shelf] = {}
        self._lasers: dict[str, dict[str, SimulatedLaser]] = defaultdict(dict)
        self._receivers: dict[str, dict[str, SimulatedReceiver]] = defaultdict(dict)
        self._media_channels_mhz: dict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
        self._edit_numbers = count(1)
        self._random = Random(self.settings.seed)
        self._injector = Injector(self.lines, self.shelves)
        optics = OpticsCache(self.settings)
        for wiring in wirings:
            self._wire(wiring, optics)
        for port in (port for line in self.lines.values() for port in line.wiring.watched):
            self._receivers[port.device].setdefault(
                port.channel,
                SimulatedReceiver(lambda *_: _HEALTHY, "qpsk", self.settings, self._random),
            )
        self._check_offsets()

    def attach(self, device: object) -> None:
        """Connect a device that `DRIVER.open` made to the shelf of its name."""
        if not isinstance(device, SimulatedDevice):
            raise TypeError(f"only a simulated device can be attached, not {type(device).__name__}")
        device.plug_into(self.add_shelf(device.name, device.settings))

    def add_shelf(self, name: str, settings: DeviceSettings) -> Shelf:
        """The shelf of this name. The first call makes it, with these settings."""
        if name not in self.shelves:
            self.shelves[name] = Shelf(
                name,
                settings,
                lasers=self._lasers[name],
                receivers=self._receivers[name],
                media_channels_mhz=self._media_channels_mhz[name],
                clock=self.clock,
                delay_s=self.settings.delay_s,
                edit_numbers=self._edit_numbers,
            )
        return self.shelves[name]

    def true_snr_db(self, name: str) -> list[float]:
        """A superchannel's SNRs now, without noise, wander or transient."""
        return self.lines[name].snr_db(self.clock.now_s())

    def optimum_db(self, name: str, objective: Literal["min", "mean"]) -> float:
        """The best `min` or `mean` SNR that any tuning of this superchannel gives now."""
        line = self.lines[name]
        return line.optics.optimum_db(objective) - line.loss_db

    def setpoints_mhz(self, name: str) -> list[int]:
        """What each transmitter of a superchannel is set to."""
        ports = [subchannel.tx for subchannel in self.lines[name].wiring.subchannels]
        return [self._lasers[port.device][port.channel].setpoint_mhz for port in ports]

    def record(self) -> list[AppliedWrite]:
        """Every device's own record of changes, merged in the order that they happened."""
        writes = (write for shelf in self.shelves.values() for write in shelf.record)
        return sorted(writes, key=lambda write: write.edit)

    def inject(self, fault: Fault) -> Fault:
        """Begin a fault, or arm it, and return it with its target filled in."""
        return self._injector.inject(fault)

    def clear(self, kind: FaultKind | None = None, device: str | None = None) -> None:
        """End the faults of one kind or all, on one device or everywhere."""
        self._injector.clear(kind, device)

    def faults(self) -> list[Fault]:
        """The faults in force."""
        on_shelves = (fault for shelf in self.shelves.values() for fault in shelf.faults.in_force())
        return [*self._injector.line_faults.in_force(), *on_shelves]

    def armed_faults(self) -> list[Fault]:
        """The faults that wait for their `after_writes`."""
        return self._injector.waiting()

    def _wire(self, wiring: SuperchannelWiring, optics: OpticsCache) -> None:
        lasers = {
            port: self._lasers[port.device].setdefault(
                port.channel, SimulatedLaser(sub.frequency_mhz)
            )
            for sub in wiring.subchannels
            for port in (sub.tx, *sub.followers)
        }
        line = self.lines[wiring.name] = Line(wiring, optics.of(wiring), lasers, self.settings)
        low_mhz = wiring.center_mhz - wiring.width_mhz // 2
        for index, sub in enumerate(wiring.subchannels):
            self._receivers[sub.rx.device][sub.rx.channel] = SimulatedReceiver(
                partial(line.light_at, index), sub.modulation, self.settings, self._random
            )
            edges_mhz = (low_mhz, low_mhz + wiring.width_mhz)
            self._media_channels_mhz[sub.tx.device][wiring.name] = edges_mhz

    def _check_offsets(self) -> None:
        given = len(self.settings.laser_offsets_mhz or ())
        most = max((len(line.wiring.subchannels) for line in self.lines.values()), default=given)
        if given > most:
            raise InputError(
                f"simulation.laser_offsets has {given} values, but no superchannel has more than "
                f"{most} subchannels; remove the rest"
            )
