"""A device without a protocol. The simulated driver and the lab's servers are its faces."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from itertools import count
from types import MappingProxyType
from typing import NamedTuple

from supertune_common.errors import PermanentError, RetryableError
from supertune_drivers import Alarm, DeviceSettings
from supertune_sim._plant.clock import Clock
from supertune_sim._plant.faults import ActiveFaults, FaultKind
from supertune_sim._plant.hooks import Hooks, WritePoint
from supertune_sim._plant.laser import SimulatedLaser
from supertune_sim._plant.receiver import ReceiverReading, SimulatedReceiver
from supertune_sim._plant.record import RECORD_LIMIT, AppliedPower, AppliedWrite

# From the O band to the U band: any plan fits, and a frequency in the wrong unit does not.
TUNING_RANGE_MHZ = (175_000_000, 240_000_000)
POWER_RANGE_DBM = (-40.0, 20.0)
# The authors of the changes that no client made.
BY_HAND = "by hand"
BY_UNDO = "undo"

_NO_POWERS: Mapping[str, float] = MappingProxyType({})


class ReplyLostError(Exception):
    """The write was handled, and its reply must not reach the writer."""


class OldSettings(NamedTuple):
    """What an edit replaced, by channel."""

    frequencies_mhz: Mapping[str, int]
    powers_dbm: Mapping[str, float]


class Shelf:
    """Setpoints, readings, alarms and faults, and the record of every change."""

    def __init__(
        self,
        name: str,
        settings: DeviceSettings,
        *,
        lasers: Mapping[str, SimulatedLaser],
        receivers: Mapping[str, SimulatedReceiver],
        media_channels_mhz: Mapping[str, tuple[int, int]],
        clock: Clock,
        delay_s: float,
        edit_numbers: Iterator[int],
    ) -> None:
        self.name = name
        self.settings = settings
        self.lasers = lasers
        self.receivers = receivers
        self.channels = dict.fromkeys(sorted({*lasers, *receivers})).keys()
        self.media_channels_mhz = media_channels_mhz
        self.clock = clock
        self.faults = ActiveFaults()
        self.hooks = Hooks()
        self.alarms: dict[str, Alarm] = {}
        self.record: deque[AppliedWrite] = deque(maxlen=RECORD_LIMIT)
        self.power_record: deque[AppliedPower] = deque(maxlen=RECORD_LIMIT)
        self.power_limits_dbm = POWER_RANGE_DBM
        # Faces drop their connections and their unconfirmed edits here.
        self.on_reboot: list[Callable[[], None]] = []
        self.boots = 0
        # The client that has locked the configuration.
        self.locked_by: str | None = None
        # How long the light is lost at each retune, and after a port is enabled. 0 is hitless.
        self.relock_s = 0.0
        # The same at each change of a launch power.
        self.power_relock_s = 0.0
        # Whether the simulated driver may retune only a port that is disabled.
        self.disable_first = False
        self._delay_s = delay_s
        self._edit_numbers = edit_numbers
        self._readings: dict[str, ReceiverReading] = {}
        self._undo_tokens = count()
        # By channel: which edit's undo it is, and the value to go back to.
        self._undos: dict[str, tuple[int, int]] = {}
        self._power_undos: dict[str, tuple[int, float]] = {}
        self._awaits_read_back = False
        for laser in lasers.values():
            steps = round(laser.setpoint_mhz / settings.resolution_mhz)
            laser.start_at(steps * settings.resolution_mhz, self.nearest_power(laser.power_dbm))

    @property
    def up(self) -> bool:
        return self.faults.find(FaultKind.REBOOT) is None

    @property
    def frozen(self) -> bool:
        return self.faults.find(FaultKind.FREEZE) is not None

    @property
    def clock_skew_s(self) -> float:
        fault = self.faults.find(FaultKind.SKEW)
        return fault.amount_or(3600.0) if fault else 0.0

    @property
    def brief_outage_s(self) -> float:
        """For a laser that is not hitless, where nobody has said how long it stays dark."""
        return 3 * self.settings.sample_interval_s

    def setpoints_mhz(self) -> dict[str, int]:
        return {channel: laser.setpoint_mhz for channel, laser in self.lasers.items()}

    def powers_dbm(self) -> dict[str, float]:
        return {channel: laser.power_dbm for channel, laser in self.lasers.items()}

    def nearest_power(self, power_dbm: float) -> float:
        """The multiple of the resolution that is nearest to this."""
        step_db = self.settings.power_resolution_db
        return round(round(power_dbm / step_db) * step_db, 6)

    def reading(self, channel: str) -> ReceiverReading:
        """What this receiver shows now: the same as before, if frozen or between refreshes."""
        time_s = self.clock.now_s()
        if refresh_s := self.settings.refresh_interval_s:
            # The margin keeps a timer that fires on the dot from falling in the period before.
            time_s = min(time_s, math.floor(time_s / refresh_s + 1e-6) * refresh_s)
        time_s -= self._delay_s
        last = self._readings.get(channel)
        if last is None or (time_s > last.taken_s + 1e-4 and not self.frozen):
            last = self._readings[channel] = self.receivers[channel].read(
                time_s,
                self.settings.sample_interval_s,
                unplugged=self.faults.find(FaultKind.DARK, channel) is not None,
            )
        return last

    def validate(self, frequencies_mhz: Mapping[str, int], powers_dbm: Mapping[str, float]) -> None:
        """Raise a PermanentError unless each of these lasers can be set so."""
        self.require_lasers([*frequencies_mhz, *powers_dbm])
        low_mhz, high_mhz = TUNING_RANGE_MHZ
        for channel, frequency_mhz in frequencies_mhz.items():
            if not low_mhz <= frequency_mhz <= high_mhz:
                problem = f"is outside the tuning range, {low_mhz} to {high_mhz} MHz"
            elif frequency_mhz % self.settings.resolution_mhz:
                problem = f"is not a multiple of {self.settings.resolution_mhz} MHz"
            else:
                continue
            raise PermanentError(f"{self.name} {channel}: {frequency_mhz} MHz {problem}")
        low_dbm, high_dbm = self.power_limits_dbm
        for channel, power_dbm in powers_dbm.items():
            if not low_dbm <= power_dbm <= high_dbm:
                problem = f"is outside the power range, {low_dbm:g} to {high_dbm:g} dBm"
            elif not is_same_power(power_dbm, self.nearest_power(power_dbm)):
                problem = f"is not a multiple of {self.settings.power_resolution_db:g} dB"
            else:
                continue
            raise PermanentError(f"{self.name} {channel}: {power_dbm:g} dBm {problem}")

    def require_lasers(self, channels: Collection[str]) -> None:
        for channel in channels:
            if channel not in self.lasers:
                raise PermanentError(f"{self.name} has no laser called {channel!r}")

    def require_up(self) -> None:
        if not self.up:
            raise RetryableError(f"{self.name} is unreachable: it is rebooting")

    def require_unlocked(self) -> None:
        if holder := self.locked_by or (self.faults.find(FaultKind.LOCK) and "another operator"):
            raise RetryableError(f"{self.name} is locked by {holder}")

    async def read(self) -> None:
        """Note that a client reads the configuration."""
        if self._awaits_read_back:
            self._awaits_read_back = False
            await self.hooks.reach(WritePoint.BEFORE_READ_BACK)

    async def write(
        self,
        frequencies_mhz: Mapping[str, int],
        author: str,
        *,
        check: Callable[[], None],
        applied: Callable[[Mapping[str, int]], None] = lambda old_mhz: None,
        powers_dbm: Mapping[str, float] = _NO_POWERS,
        undo_after_s: float | None = None,
        is_undo: bool = False,
    ) -> None:
        """A client's edit, all or nothing, which meets the hooks and the faults.

        Nothing else happens between `check`, which raises to refuse, the change, and `applied`.
        An undo is no new edit, and so is neither refused nor ignored.
        """

        def checks() -> None:
            self.validate(frequencies_mhz, powers_dbm)
            check()

        def change(is_ignored: bool) -> None:
            new_mhz, new_dbm = ({}, _NO_POWERS) if is_ignored else (frequencies_mhz, powers_dbm)
            old = self.apply(new_mhz, author, new_dbm)
            if undo_after_s is not None:
                self.undo_later(old, undo_after_s)
            applied(old.frequencies_mhz)

        await self._edit(checks, change, is_undo=is_undo)

    async def write_switches(self, channels: Collection[str], *, on: bool) -> None:
        """A client's edit of these ports, which meets the same hooks and faults."""

        def check() -> None:
            self.require_lasers(channels)
            self.require_unlocked()

        def change(is_ignored: bool) -> None:
            for channel in () if is_ignored else channels:
                self.switch(channel, on=on)

        await self._edit(check, change)

    async def _edit(
        self, check: Callable[[], None], change: Callable[[bool], None], *, is_undo: bool = False
    ) -> None:
        await self.hooks.reach(WritePoint.BEFORE_WRITE)
        self.require_up()
        check()
        if not is_undo and self.faults.strikes_write(FaultKind.REFUSE):
            raise PermanentError(f"{self.name} refused the edit")
        reply_is_lost = self.faults.strikes_write(FaultKind.LOSE_REPLY)
        change(not is_undo and self.faults.strikes_write(FaultKind.IGNORE))
        self._awaits_read_back = True
        boots = self.boots
        await self.hooks.reach(WritePoint.BEFORE_REPLY)
        if reply_is_lost or self.boots != boots:
            raise ReplyLostError

    def apply(
        self,
        frequencies_mhz: Mapping[str, int],
        author: str,
        powers_dbm: Mapping[str, float] = _NO_POWERS,
    ) -> OldSettings:
        """Set lasers, past every check, and return the old values of the settings that changed."""
        stamp = next(self._edit_numbers), self.clock.now_s(), self.name
        old_mhz, old_dbm = {}, {}
        for channel, new_mhz in frequencies_mhz.items():
            self._undos.pop(channel, None)
            laser = self.lasers[channel]
            if laser.setpoint_mhz != new_mhz:
                old_mhz[channel], laser.setpoint_mhz = laser.setpoint_mhz, new_mhz
                self.record.append(AppliedWrite(*stamp, channel, old_mhz[channel], new_mhz, author))
        for channel, new_dbm in powers_dbm.items():
            self._power_undos.pop(channel, None)
            laser = self.lasers[channel]
            if not is_same_power(laser.power_dbm, new_dbm):
                old_dbm[channel], laser.power_dbm = laser.power_dbm, round(new_dbm, 6)
                change = old_dbm[channel], laser.power_dbm
                self.power_record.append(AppliedPower(*stamp, channel, *change, author))
        self.move_lights([*old_mhz, *old_dbm])
        return OldSettings(old_mhz, old_dbm)

    def move_lights(self, channels: Collection[str]) -> None:
        """Have lasers follow their setpoints, as far as their faults allow."""
        for channel in channels:
            if not self.faults.find(FaultKind.STUCK, channel):
                self.lasers[channel].follow_setpoints(
                    self.clock.now_s(),
                    self._outage_s(FaultKind.NOT_HITLESS, channel, self.relock_s),
                    self._outage_s(FaultKind.POWER_NOT_HITLESS, channel, self.power_relock_s),
                )

    def _outage_s(self, kind: FaultKind, channel: str, usual_s: float) -> float:
        fault = self.faults.find(kind, channel)
        return fault.amount_or(self.brief_outage_s) if fault else usual_s

    def switch(self, channel: str, *, on: bool) -> None:
        """Enable or disable a port, past every check. A disabled port sends no light."""
        self.lasers[channel].switch(self.clock.now_s(), self.relock_s, on=on)

    def disabled(self) -> list[str]:
        return [channel for channel, laser in self.lasers.items() if not laser.enabled]

    def undo_later(self, old: OldSettings, delay_s: float) -> None:
        """Put these settings back, but for those that are kept or written again before then."""
        token = next(self._undo_tokens)
        self._undos |= {channel: (token, mhz) for channel, mhz in old.frequencies_mhz.items()}
        self._power_undos |= {channel: (token, dbm) for channel, dbm in old.powers_dbm.items()}
        asyncio.get_running_loop().call_later(delay_s, self._undo, token)

    def unconfirmed_mhz(self) -> dict[str, int]:
        """Where `undo_later` has yet to put each laser."""
        return {channel: mhz for channel, (_, mhz) in self._undos.items()}

    def unconfirmed_dbm(self) -> dict[str, float]:
        return {channel: dbm for channel, (_, dbm) in self._power_undos.items()}

    def keep(self, channels: Collection[str]) -> None:
        for channel in channels:
            self._undos.pop(channel, None)
            self._power_undos.pop(channel, None)

    def reboot(self) -> None:
        """Restart the controller. The lasers stay lit and keep their confirmed setpoints."""
        self.boots += 1
        self.locked_by = None
        pending = (*self._undos.values(), *self._power_undos.values())
        for token in sorted({token for token, _ in pending}, reverse=True):
            self._undo(token)
        for receiver in self.receivers.values():
            receiver.uncorrectable_blocks = 0
        for callback in list(self.on_reboot):
            callback()

    def _undo(self, token: int) -> None:
        # Backwards, so that the order is as safe as the edit's own.
        due_mhz = {name: mhz for name, (of, mhz) in reversed(self._undos.items()) if of == token}
        due_dbm = {n: dbm for n, (of, dbm) in reversed(self._power_undos.items()) if of == token}
        if due_mhz or due_dbm:
            self.apply(due_mhz, BY_UNDO, due_dbm)


def is_same_power(one_dbm: float, other_dbm: float) -> bool:
    return abs(one_dbm - other_dbm) < 1e-6


def alarm_changes(known: dict[str, Alarm], active: Mapping[str, Alarm]) -> list[Alarm]:
    """The alarms cleared and raised since `known`, which is brought up to date."""
    cleared = [replace(alarm, active=False) for key, alarm in known.items() if key not in active]
    raised = [alarm for key, alarm in active.items() if key not in known]
    known.clear()
    known.update(active)
    return cleared + raised
