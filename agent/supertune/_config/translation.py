"""Translates a group's keys into the model. Nothing else reads how its ports are given."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from supertune._config.channels import Channel
from supertune._config.identity import own_port
from supertune._config.power import power_setting
from supertune._config.subchannel import SubchannelSettings, WatchSettings
from supertune._config.superchannel import SuperchannelSettings
from supertune._model.group import (
    Direction,
    ForeignSignal,
    Group,
    Passband,
    Receiver,
    Signal,
    Tie,
)
from supertune_common.port import Port
from supertune_common.settings import key_name
from supertune_drivers import DeviceSettings


def group_of(
    name: str,
    members: Mapping[str, SuperchannelSettings],
    channels: Sequence[Channel],
    keys: SuperchannelSettings,
    devices: Mapping[str, DeviceSettings],
) -> Group:
    """`keys` are those of the whole run."""
    group = _Translation(name, members, channels, devices).group()
    return replace(group, objective=keys.objective, optimizer=keys.optimizer)


class _Translation:
    def __init__(
        self,
        name: str,
        members: Mapping[str, SuperchannelSettings],
        channels: Sequence[Channel],
        devices: Mapping[str, DeviceSettings],
    ) -> None:
        self._name, self._members, self._devices = name, members, devices
        self._channels = channels
        self._ours = {entry.key for channel in channels for entry in channel.entries}
        self._signals: list[Signal] = []
        self._passbands: list[Passband] = []

    def group(self) -> Group:
        channels = list(enumerate(self._channels))
        self._add({i: self._signal(i, ("tx",), one.tx, one.rx) for i, one in channels}, "forward")
        backs = self._add(
            {
                i: self._signal(i, *one.own.reverse_sender, one.own.reverse_receiver[1])
                for i, one in channels
                if one.keys.bidirectional
            }
        )
        ports = {signal.laser.port for signal in self._signals}
        ends = ((i, one.own.far_end.port) for i, one in channels if one.own.far_end)
        far_ends = {i: port for i, port in ends if port not in ports}
        watched = self._watched()
        for signal in self._signals:
            assert signal.receiver
            watched.pop(signal.receiver.port, None)
        listeners = {} if backs else self._watched_reverse(far_ends, watched)
        followers = self._add(
            {
                i: replace(self._signal(i, ("far_end",), port), receiver=listeners.get(i))
                for i, port in far_ends.items()
            }
        )
        heard = {receiver.port for receiver in listeners.values()}
        return Group(
            tuple(self._signals),
            tuple(self._passbands),
            tuple(self._ties(backs, followers)),
            tuple(receiver for port, receiver in watched.items() if port not in heard),
        )

    def _add(self, signals: Mapping[int, Signal], way: Direction = "reverse") -> dict[int, int]:
        """The reverse direction and far ends are taken to pass filters like the forward ones.

        It takes a signal for each channel, and gives that signal's number.
        """
        numbers = {i: number for number, i in enumerate(signals, start=len(self._signals))}
        self._signals += signals.values()
        passing = defaultdict(list)
        for i, number in numbers.items():
            for entry in self._channels[i].entries:
                passing[entry.superchannel].append(number)
        for name, keys in self._members.items():
            if name in passing:
                foreign = tuple(
                    ForeignSignal(own.frequency_mhz, *keys.pulse(own))
                    for own in self._neighbours(name)
                )
                label, inside = "" if name == self._name else name, tuple(passing[name])
                self._passbands.append(
                    Passband(keys.center_mhz, keys.width_mhz, inside, way, label, foreign)
                )
        return numbers

    def _neighbours(self, name: str) -> Iterator[SubchannelSettings]:
        """The subchannels that are no signals of ours, lowest first."""
        keys = self._members[name]
        for i in keys.file_order:
            if ("superchannels", name, "subchannels", i) not in self._ours:
                yield keys.subchannels[i]

    def _signal(self, i: int, key: tuple[str, ...], tx: Port, rx: Port | None = None) -> Signal:
        channel, device = self._channels[i], self._devices[tx.device]
        own, keys = channel.own, channel.keys
        name = place = f"subchannel {i + 1}"
        if key != ("tx",):
            path = (*channel.entries[0].key, *key)
            name, place = f"{key_name(path)} ({tx})", f"the reverse direction of {name}"
        signal = keys.signal(own, name, own_port(tx, device))
        frequency = replace(
            signal.laser.frequency, resolution=device.resolution_mhz, is_hitless=device.hitless
        )
        signal = replace(signal, laser=replace(signal.laser, frequency=frequency))
        if rx is None:
            return signal
        if any(entry.keys.tunes_power for entry in channel.entries):
            plan_dbm = own.power_dbm if key == ("tx",) else own.reverse_dbm
            power = power_setting(keys, device, plan_dbm, keys.power_range_of(own))
            signal = replace(signal, laser=replace(signal.laser, power=power))
        receiver = _receiver(f"{place} ({rx})", rx, own, keys)
        required_db = channel.required_snr_db or 0.0
        return replace(signal, receiver=replace(receiver, required_snr_db=required_db))

    def _watched(self) -> dict[Port, Receiver]:
        """One that several superchannels watch has the highest floor and the least loss."""
        found: dict[Port, Receiver] = {}
        for name, keys in self._members.items():
            entries: list[tuple[Port, SubchannelSettings | WatchSettings]] = [
                *((entry.port, entry) for entry in keys.watch),
                *((own.rx.port, own) for own in self._neighbours(name) if own.rx),
            ]
            for port, own in entries:
                new = _receiver(f"watched receiver {port}", port, own, keys)
                old = found.get(port, new)
                floors_db = [one.min_snr_db for one in (old, new) if one.min_snr_db is not None]
                found[port] = replace(
                    old,
                    min_snr_db=max(floors_db, default=None),
                    max_loss_db=min(keys.max_watch_loss_db, old.max_loss_db or float("inf")),
                )
        return found

    def _watched_reverse(
        self, far_ends: Mapping[int, Port], watched: Mapping[Port, Receiver]
    ) -> dict[int, Receiver]:
        """By channel, if each has a far end and is watched at its own transmitter's port."""
        found: dict[Port, int] = {}
        for i, far_end in far_ends.items():
            tx, rx = self._channels[i].tx, self._channels[i].rx
            # The same port may be read through another device, as by gNMI beside NETCONF.
            others = (far_end.device, rx.device)
            alike = (port for port in watched if port.channel == tx.channel)
            ports = [tx] if tx in watched else [p for p in alike if p.device not in others]
            if len(ports) == 1:
                found.setdefault(ports[0], i)
        is_whole = len(found) == len(self._channels)
        return {i: watched[port] for port, i in found.items()} if is_whole else {}

    def _ties(self, backs: Mapping[int, int], followers: Mapping[int, int]) -> Iterator[Tie]:
        for i, channel in enumerate(self._channels):
            limit_mhz, partner = channel.keys.max_carrier_offset_mhz, followers.get(i)
            if partner is None and i in backs and _shares_lasers(channel):
                partner = backs[i]
            yield Tie(i, partner, limit_mhz, is_fixed=i in followers)
            if partner is not None and self._signals[partner].receiver:
                yield Tie(partner, i, limit_mhz, is_fixed=i in followers)
            elif i in backs:
                yield Tie(backs[i], None, limit_mhz)


def _receiver(
    name: str, port: Port, own: SubchannelSettings | WatchSettings, keys: SuperchannelSettings
) -> Receiver:
    floor_db = keys.min_snr_db if own.min_snr_db is None else own.min_snr_db
    return Receiver(name, port, floor_db, modulation=own.modulation or keys.modulation)


def _shares_lasers(channel: Channel) -> bool:
    """A port's laser is taken for its local oscillator too, unless the ports plainly differ."""
    own = channel.own
    (_, sender), (_, receiver) = own.reverse_sender, own.reverse_receiver
    ends = ((sender, own.far_end or channel.rx), (receiver, channel.tx))
    return not all(a.device == b.device and a.channel != b.channel for a, b in ends)
