"""Lines and shelves, wired together."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import count
from random import Random

from supertune_common.errors import InputError
from supertune_drivers import DeviceSettings
from supertune_sim._plant.clock import Clock
from supertune_sim._plant.driver import SimulatedDevice
from supertune_sim._plant.faults import Fault, FaultKind
from supertune_sim._plant.injection import Injector
from supertune_sim._plant.laser import SimulatedLaser
from supertune_sim._plant.line import Line, build_lines
from supertune_sim._plant.optics import OpticsCache
from supertune_sim._plant.receiver import IncomingLight, SimulatedReceiver
from supertune_sim._plant.record import AppliedPower, AppliedWrite
from supertune_sim._plant.settings import SimulationSettings
from supertune_sim._plant.shelf import Shelf
from supertune_sim._plant.wiring import SuperchannelWiring
from supertune_sim._search import Objective, score

_HEALTHY = IncomingLight(snr_db=18.0)


class SimulatedNetwork:
    """It outlives its clients: attach a new device of the same name, and the lasers are as left."""

    def __init__(
        self, wirings: Iterable[SuperchannelWiring], settings: SimulationSettings | None = None
    ) -> None:
        self.settings = settings or SimulationSettings()
        self.clock = Clock()
        self.lines: dict[str, Line] = {}
        self.reverse_lines: dict[str, Line] = {}
        # Each superchannel's forward line, and then its reverse line if it has one.
        self.directions: dict[str, list[Line]] = {}
        self.shelves: dict[str, Shelf] = {}
        self._lasers: dict[str, dict[str, SimulatedLaser]] = defaultdict(dict)
        self._receivers: dict[str, dict[str, SimulatedReceiver]] = defaultdict(dict)
        self._media_channels_mhz: dict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
        self._edit_numbers = count(1)
        self._random = Random(self.settings.seed)
        self._injector = Injector(self.directions, self.shelves, self.clock)
        optics = OpticsCache(self.settings)
        for wiring in wirings:
            self._wire(wiring, optics)
        # Where the link comes from GNPy.
        self.path_taken = optics.path_taken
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
        """The SNRs now, forward and then reverse, without noise, wander or transient."""
        now_s = self.clock.now_s()
        return [snr_db for line in self.directions[name] for snr_db in line.snr_db(now_s)]

    def optimum_db(
        self, name: str, objective: Objective, power_range_db: float = 0.0, *, retunes: bool = True
    ) -> float:
        """The best `min` or `mean` SNR that any tuning of this superchannel gives now.

        Each direction counts at its own best, whatever carrier offset that would take. Powers
        stay within `power_range_db` of their plans. Without `retunes`, frequencies stay.
        """
        asked = objective, self.clock.now_s(), power_range_db
        best_db = [line.optimum_db(*asked, retunes=retunes) for line in self.directions[name]]
        return score(best_db, objective)

    def setpoints_mhz(self, name: str) -> list[int]:
        """What each transmitter of a superchannel is set to, forward and then reverse."""
        return [mhz for line in self.directions[name] for mhz in line.setpoints_mhz()]

    def powers_dbm(self, name: str) -> list[float]:
        """The same for their launch powers."""
        return [dbm for line in self.directions[name] for dbm in line.powers_dbm()]

    def carrier_offsets_mhz(self, name: str) -> list[int]:
        """The carrier less the local oscillator at each forward receiver now."""
        return self.lines[name].carrier_offsets_mhz(self.clock.now_s())

    def record(self) -> list[AppliedWrite]:
        """Every device's own record of changes, merged in the order that they happened."""
        writes = (write for shelf in self.shelves.values() for write in shelf.record)
        return sorted(writes, key=lambda write: write.edit)

    def power_record(self) -> list[AppliedPower]:
        """The same for changes of launch power."""
        writes = (write for shelf in self.shelves.values() for write in shelf.power_record)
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
        # Senders first, since one that is also an oscillator starts at its own plan.
        senders = ((sub.tx, sub) for sub in wiring.signals)
        oscillators = ((sub.oscillator, sub) for sub in wiring.signals)
        lasers = {
            port: self._lasers[port.device].setdefault(
                port.channel, SimulatedLaser(sub.frequency_mhz, sub.power_dbm)
            )
            for port, sub in (*senders, *oscillators)
            if port
        }
        lines = self.directions[wiring.name] = build_lines(wiring, optics, lasers, self.settings)
        self.lines[wiring.name] = lines[0]
        if wiring.reverse:
            self.reverse_lines[wiring.name] = lines[1]
        for line in lines:
            self._connect(line)

    def _connect(self, line: Line) -> None:
        """Give each signal its receiver, and the shelves that send a superchannel its filter."""
        wiring = line.wiring
        for index, sub in enumerate(wiring.subchannels):
            self._receivers[sub.rx.device][sub.rx.channel] = SimulatedReceiver(
                partial(line.light_at, index), sub.modulation, self.settings, self._random
            )
        senders = [sub.tx.device for sub in wiring.subchannels if not sub.route]
        for one in wiring.filters:
            low_mhz = one.center_mhz - one.width_mhz // 2
            for device in [one.roadm] if one.roadm else senders:
                self._media_channels_mhz[device][one.name] = (low_mhz, low_mhz + one.width_mhz)

    def _check_offsets(self) -> None:
        settings, wirings = self.settings, [line.wiring for line in self.lines.values()]
        lasers = max((len(wiring.subchannels) for wiring in wirings), default=None)
        filters = max((len(wiring.filters) for wiring in wirings), default=None)
        whole = "group" if any(wiring.passbands for wiring in wirings) else "superchannel"
        for key, given, most, parts in (
            ("laser_offsets", settings.laser_offsets_mhz, lasers, "subchannels"),
            ("reverse_laser_offsets", settings.reverse_laser_offsets_mhz, lasers, "subchannels"),
            ("power_offsets", settings.power_offsets_db, lasers, "subchannels"),
            ("filter_offsets", settings.filter_offsets_mhz, filters, "passbands"),
        ):
            if given and most is not None and len(given) > most:
                raise InputError(
                    f"simulation.{key} has {len(given)} values, but no {whole} has more "
                    f"than {most} {parts}; remove the rest"
                )
