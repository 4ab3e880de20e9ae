"""Translates a superchannel's keys into the model. Nothing else reads how its ports are given."""

from collections.abc import Mapping
from dataclasses import replace

from supertune._config.identity import own_port
from supertune._config.power import power_setting
from supertune._config.subchannel import SubchannelSettings, WatchSettings
from supertune._config.superchannel import SuperchannelSettings
from supertune._model.group import Group, Passband, Receiver, Signal, Tie
from supertune_common.port import Port
from supertune_common.settings import Key, key_name
from supertune_drivers import DeviceSettings


def group_of(
    name: str, superchannel: SuperchannelSettings, devices: Mapping[str, DeviceSettings]
) -> Group:
    return _Translation(name, superchannel, devices).group()


class _Translation:
    def __init__(
        self, name: str, keys: SuperchannelSettings, devices: Mapping[str, DeviceSettings]
    ) -> None:
        self._name, self._keys, self._devices = name, keys, devices
        self._subchannels = keys.by_frequency
        self._signals: list[Signal] = []
        self._passbands: list[Passband] = []

    def group(self) -> Group:
        keys, subchannels = self._keys, list(enumerate(self._subchannels))
        self._add_passband([self._signal(i, ("tx",), s.tx.port, s.rx.port) for i, s in subchannels])
        if keys.bidirectional:
            self._add_passband(
                [
                    self._signal(i, *s.way_back_sender, s.way_back_receiver[1])
                    for i, s in subchannels
                ]
            )
        ports = {signal.laser.port for signal in self._signals}
        far_ends = {
            i: s.far_end.port for i, s in subchannels if s.far_end and s.far_end.port not in ports
        }
        heard = {signal.receiver.port for signal in self._signals if signal.receiver}
        watched = [entry for entry in keys.watch if entry.port not in heard]
        ways_back = self._watched_ways_back(far_ends, watched)
        self._add_passband(
            [
                replace(self._signal(i, ("far_end",), port), receiver=ways_back.get(i))
                for i, port in far_ends.items()
            ]
        )
        heard = {receiver.port for receiver in ways_back.values()}
        return Group(
            tuple(self._signals),
            tuple(self._passbands),
            self._ties(list(far_ends)),
            tuple(self._watched(entry) for entry in watched if entry.port not in heard),
            keys.objective,
            keys.optimizer,
        )

    def _add_passband(self, signals: list[Signal]) -> None:
        """The way back is taken to pass a filter like the forward one, and so are far ends."""
        if signals:
            numbers = tuple(range(len(self._signals), len(self._signals) + len(signals)))
            passband = Passband(self._keys.center_mhz, self._keys.width_mhz, numbers)
            self._passbands.append(
                replace(passband, direction="reverse") if self._passbands else passband
            )
            self._signals += signals

    def _signal(self, i: int, key: tuple[str, ...], tx: Port, rx: Port | None = None) -> Signal:
        own, device = self._subchannels[i], self._devices[tx.device]
        name = place = f"subchannel {i + 1}"
        if key != ("tx",):
            path: Key = ("superchannels", self._name, "subchannels", self._keys.file_order[i], *key)
            name, place = f"{key_name(path)} ({tx})", f"the way back of {name}"
        signal = self._keys.signal(own, name, own_port(tx, device))
        frequency = replace(
            signal.laser.frequency, resolution=device.resolution_mhz, is_hitless=device.hitless
        )
        signal = replace(signal, laser=replace(signal.laser, frequency=frequency))
        if rx is None:
            return signal
        if self._keys.tunes_power:
            plan_dbm = own.power_dbm if key == ("tx",) else own.way_back_dbm
            power = power_setting(self._keys, device, plan_dbm, self._keys.power_range_of(own))
            signal = replace(signal, laser=replace(signal.laser, power=power))
        required_db = _either(own.required_snr_db, self._keys.required_snr_db) or 0.0
        receiver = self._receiver(f"{place} ({rx})", rx, own)
        return replace(signal, receiver=replace(receiver, required_snr_db=required_db))

    def _receiver(self, name: str, port: Port, own: SubchannelSettings | WatchSettings) -> Receiver:
        floor_db = _either(own.min_snr_db, self._keys.min_snr_db)
        return Receiver(name, port, floor_db, modulation=own.modulation or self._keys.modulation)

    def _watched(self, entry: WatchSettings) -> Receiver:
        receiver = self._receiver(f"watched receiver {entry.port}", entry.port, entry)
        return replace(receiver, max_loss_db=self._keys.max_watch_loss_db)

    def _watched_ways_back(
        self, far_ends: Mapping[int, Port], watched: list[WatchSettings]
    ) -> dict[int, Receiver]:
        """By subchannel, if each has a far end and is watched at its own transmitter's port."""
        found: dict[int, WatchSettings] = {}
        for i, far_end in far_ends.items():
            own = self._subchannels[i]
            # The same port may be read through another device, as by gNMI beside NETCONF.
            alike = [e for e in watched if e.port == own.tx.port] or [
                entry
                for entry in watched
                if entry.channel == own.tx.channel
                and entry.device not in (far_end.device, own.rx.device)
            ]
            if len(alike) == 1 and alike[0] not in found.values():
                found[i] = alike[0]
        is_whole = len(found) == len(self._subchannels) and not self._keys.bidirectional
        return {i: self._watched(entry) for i, entry in found.items()} if is_whole else {}

    def _ties(self, far_ends: list[int]) -> tuple[Tie, ...]:
        size, limit_mhz = len(self._subchannels), self._keys.max_carrier_offset_mhz
        first_far_end, ties = len(self._signals) - len(far_ends), []
        for i, own in enumerate(self._subchannels):
            partner = first_far_end + far_ends.index(i) if i in far_ends else None
            if partner is None and self._keys.bidirectional and _shares_lasers(own):
                partner = size + i
            ties.append(Tie(i, partner, limit_mhz, is_fixed=i in far_ends))
            if partner is not None and self._signals[partner].receiver:
                ties.append(Tie(partner, i, limit_mhz, is_fixed=i in far_ends))
            elif self._keys.bidirectional:
                ties.append(Tie(size + i, None, limit_mhz))
        return tuple(ties)


def _shares_lasers(own: SubchannelSettings) -> bool:
    """A port's laser is taken for its local oscillator too, unless the ports plainly differ."""
    (_, sender), (_, receiver) = own.way_back_sender, own.way_back_receiver
    ends = ((sender, own.far_end or own.rx), (receiver, own.tx))
    return not all(a.device == b.device and a.channel != b.channel for a, b in ends)


def _either(own: float | None, shared: float | None) -> float | None:
    return shared if own is None else own
