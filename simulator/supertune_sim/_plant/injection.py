"""Finds a fault's target, makes it happen and ends it."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count

from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.settings import suggest
from supertune_drivers import Alarm
from supertune_sim._plant.clock import Clock
from supertune_sim._plant.faults import (
    HAND_FAULTS,
    LASER_FAULTS,
    LINE_FAULTS,
    WRITE_FAULTS,
    ActiveFaults,
    Fault,
    FaultKind,
)
from supertune_sim._plant.hooks import WritePoint
from supertune_sim._plant.line import Levelling, Line
from supertune_sim._plant.shelf import BY_HAND, Shelf

_Undo = Callable[[], object] | None

_DRIFT_MHZ = 1500
# The ends then part by 500 MHz. By default they start up to 3 GHz apart, and lock holds to 3.6.
_REVERSE_DRIFT_SHARE = 2 / 3
_LINE_LOSS_DB = 2.0
_MANUAL_CHANGE_MHZ = 300
_MANUAL_CHANGE_DB = -0.5
_WEAKNESS_DB = 1.5
_REBOOT_SAMPLES = 10
_ONE_CHANNEL = (*HAND_FAULTS, FaultKind.WEAK, FaultKind.DARK, FaultKind.ALARM)


class Injector:
    """Injects faults into one network."""

    def __init__(
        self, lines: Mapping[str, Sequence[Line]], shelves: Mapping[str, Shelf], clock: Clock
    ) -> None:
        self._clock = clock
        self._lines = lines
        self._shelves = shelves
        self._alarm_ids = count(1)
        self._waiting: dict[object, Fault] = {}
        self.line_faults = ActiveFaults()

    def inject(self, fault: Fault) -> Fault:
        """Begin a fault, or arm it. Returns it with its target filled in."""
        fault = self._aimed(fault)
        if fault.after_writes and fault.kind is not FaultKind.STALL:
            self._begin_later(fault)
        else:
            self._begin(fault)
        return fault

    def clear(self, kind: FaultKind | None, device: str | None) -> None:
        """End faults, and forget those that have not begun."""
        self._waiting = {
            token: fault
            for token, fault in self._waiting.items()
            if kind not in (None, fault.kind) or device not in (None, fault.device)
        }
        if device is None:
            self.line_faults.clear(kind)
        for shelf in self._shelves.values() if device is None else [self._shelf(device)]:
            shelf.faults.clear(kind)

    def waiting(self) -> list[Fault]:
        return list(self._waiting.values())

    def _aimed(self, fault: Fault) -> Fault:
        if fault.superchannel is not None and fault.superchannel not in self._lines:
            names = dict.fromkeys(
                one.name for ls in self._lines.values() for one in ls[0].wiring.filters
            )
            if fault.superchannel not in names:
                cure = suggest(fault.superchannel, {**self._lines, **names})
                raise InputError(f"no superchannel is called {fault.superchannel!r}; {cure}")
        is_aimed = fault.device or fault.channel or fault.after_writes
        if fault.kind in LINE_FAULTS and fault.kind not in _ONE_CHANNEL and not is_aimed:
            return fault
        shelves = [self._shelf(fault.device)] if fault.device else list(self._shelves.values())
        for shelf in shelves:
            channels = _channels_open_to(fault.kind, shelf)
            if fault.kind is FaultKind.WEAK:
                senders = {
                    line.senders[i] for line, _, struck in self._lines_of(fault) for i in struck
                }
                channels = [name for name in channels if Port(shelf.name, name) in senders]
            if fault.channel in channels or (channels and fault.channel is None):
                one_channel = fault.kind in _ONE_CHANNEL or (
                    fault.kind is FaultKind.DRIFT and fault.device is not None
                )
                channel = fault.channel or (channels[0] if one_channel else None)
                return fault.model_copy(update={"device": shelf.name, "channel": channel})
        choices = {name: None for s in shelves for name in _channels_open_to(fault.kind, s)}
        raise InputError(
            f"{fault.kind} cannot strike {fault.channel or 'any channel'} on "
            f"{fault.device or 'any device'}; {suggest('', choices)}"
        )

    def _shelf(self, name: str) -> Shelf:
        if name not in self._shelves:
            raise InputError(f"no device is called {name!r}; {suggest(name, self._shelves)}")
        return self._shelves[name]

    def _begin_later(self, fault: Fault) -> None:
        token = object()
        self._waiting[token] = fault

        def begin() -> None:
            if self._waiting.pop(token, None):
                self._begin(fault)

        shelf = self._shelf(fault.device or "")
        shelf.hooks.call(WritePoint.BEFORE_REPLY, begin, skip=fault.after_writes - 1)

    def _begin(self, fault: Fault) -> None:
        duration_s = fault.duration_s
        if fault.kind in LINE_FAULTS:
            end = self.line_faults.add(fault, self._strike_lines(fault))
        else:
            shelf = self._shelf(fault.device or "")
            if fault.kind in HAND_FAULTS:
                _change_by_hand(shelf, fault)
                return
            if fault.kind is FaultKind.REBOOT:
                duration_s = duration_s or _REBOOT_SAMPLES * shelf.settings.sample_interval_s
            end = shelf.faults.add(fault, self._strike_shelf(shelf, fault))
        if duration_s:
            asyncio.get_running_loop().call_later(duration_s, end)

    def _lines_of(self, fault: Fault) -> list[tuple[Line, float, list[int]]]:
        """Those that it strikes, each with its share of a drift and the signals that it strikes."""
        found = []
        for name, lines in self._lines.items():
            is_whole = fault.superchannel in (None, name)
            for line, share in zip(lines, (1, _REVERSE_DRIFT_SHARE), strict=False):
                routes = enumerate(sub.route for sub in line.wiring.subchannels)
                if struck := [i for i, route in routes if is_whole or fault.superchannel in route]:
                    found.append((line, share, struck))
        return found

    def _strike_lines(self, fault: Fault) -> _Undo:
        lines, port = self._lines_of(fault), Port(fault.device or "", fault.channel or "")
        interval_s = max((s.settings.sample_interval_s for s in self._shelves.values()), default=0)
        timing = self._clock.now_s(), fault.amount_or(interval_s)
        levellings = {line: Levelling(*timing, line.powers_dbm()) for line, *_ in lines}

        def strike(sign: int) -> None:
            for line, share, struck in lines:
                match fault.kind:
                    case FaultKind.LINE_LOSS:
                        line.lose(sign * fault.amount_or(_LINE_LOSS_DB), struck)
                    case FaultKind.WEAK if port in line.senders:
                        loss_db = sign * fault.amount_or(_WEAKNESS_DB)
                        line.power_offsets_db[line.senders.index(port)] -= loss_db
                    case FaultKind.LEVEL if sign > 0:
                        line.levellings.append(levellings[line])
                    case FaultKind.LEVEL:
                        line.levellings.remove(levellings[line])
                    case FaultKind.DRIFT:
                        line.drift.shift(
                            [sign * mhz for mhz in _drift_mhz(line, fault, share, struck)]
                        )

        strike(+1)
        return lambda: strike(-1)

    def _strike_shelf(self, shelf: Shelf, fault: Fault) -> _Undo:
        match fault.kind:
            case FaultKind.REBOOT:
                shelf.reboot()
            case FaultKind.FREEZE:
                # These are the readings that the shelf goes on showing.
                for channel in shelf.receivers:
                    shelf.reading(channel)
            case FaultKind.STUCK:
                return lambda: shelf.move_lights(shelf.lasers)
            case FaultKind.STALL:
                return shelf.hooks.stall(fault.point, skip=fault.after_writes).release
            case FaultKind.DARK | FaultKind.ALARM:
                key = str(next(self._alarm_ids))
                alarm = _LOSS_OF_SIGNAL if fault.kind is FaultKind.DARK else _SIGNAL_DEGRADE
                shelf.alarms[key] = replace(alarm, id=key, resource=fault.channel or "")
                return lambda: shelf.alarms.pop(key)
        return None


_LOSS_OF_SIGNAL = Alarm("", severity="CRITICAL", type="LOS", text="Loss of signal")
_SIGNAL_DEGRADE = Alarm("", severity="MAJOR", type="SIGNAL_DEGRADE", text="Signal degrade")


def _channels_open_to(kind: FaultKind, shelf: Shelf) -> list[str]:
    if kind in (*LASER_FAULTS, *WRITE_FAULTS, FaultKind.LOCK, FaultKind.STALL):
        return list(shelf.lasers)
    if kind in (FaultKind.DARK, FaultKind.FREEZE):
        return list(shelf.receivers)
    # Receivers first: an alarm is most often about one.
    return list({**shelf.receivers, **shelf.lasers})


def _drift_mhz(line: Line, fault: Fault, share: float, struck: list[int]) -> list[int]:
    """One named laser drifts by the amount; otherwise those struck drift `share` of it each way."""
    amount_mhz = round(fault.amount_or(_DRIFT_MHZ))
    ports = line.senders
    if fault.channel is not None:
        return [amount_mhz * (port == Port(fault.device or "", fault.channel)) for port in ports]
    planned_mhz = [sub.frequency_mhz for sub in line.wiring.subchannels]
    ranks = {mhz: rank for rank, mhz in enumerate(sorted({planned_mhz[i] for i in struck}))}
    return [
        round(share * amount_mhz) * (1 if ranks[mhz] % 2 else -1) if index in struck else 0
        for index, mhz in enumerate(planned_mhz)
    ]


def _change_by_hand(shelf: Shelf, fault: Fault) -> None:
    channel, grid_mhz = fault.channel or "", shelf.settings.resolution_mhz
    if fault.kind is FaultKind.MANUAL_POWER:
        change_db = shelf.nearest_power(fault.amount_or(_MANUAL_CHANGE_DB))
        change_db = change_db or shelf.settings.power_resolution_db
        low_dbm, high_dbm = shelf.power_limits_dbm
        new_dbm = min(max(shelf.lasers[channel].power_dbm + change_db, low_dbm), high_dbm)
        shelf.apply({}, BY_HAND, {channel: new_dbm})
        return
    steps = round(fault.amount_or(_MANUAL_CHANGE_MHZ) / grid_mhz) or 1
    shelf.apply({channel: shelf.lasers[channel].setpoint_mhz + steps * grid_mhz}, BY_HAND)
