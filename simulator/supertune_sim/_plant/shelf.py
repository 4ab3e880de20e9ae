"""A device without a protocol. The simulated driver and the lab's servers are its faces."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from supertune_common.errors import PermanentError, RetryableError
from supertune_drivers import Alarm, DeviceSettings
from supertune_sim._plant.clock import Clock
from supertune_sim._plant.faults import ActiveFaults, FaultKind
from supertune_sim._plant.hooks import Hooks, WritePoint
from supertune_sim._plant.laser import SimulatedLaser
from supertune_sim._plant.receiver import ReceiverReading, SimulatedReceiver

# From the O band to the U band: any plan fits, and a frequency in the wrong unit does not.
TUNING_RANGE_MHZ = (175_000_000, 240_000_000)
# So that months of simulated time take no more memory than days.
RECORD_LIMIT = 100_000
# The authors of the changes that no client made.
BY_HAND = "by hand"
BY_UNDO = "undo"


class ReplyLostError(Exception):
    """The write was handled, and its reply must not reach the writer."""


@dataclass(frozen=True, slots=True)
class AppliedWrite:
    """One line of a device's own record."""

    # Counts up across the network. Lasers that changed together share one.
    edit: int
    at_s: float
    device: str
    channel: str
    old_mhz: int
    new_mhz: int
    author: str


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
        # Faces drop their connections and their unconfirmed edits here.
        self.on_reboot: list[Callable[[], None]] = []
        self.boots = 0
        # The client that has locked the configuration.
        self.locked_by: str | None = None
        # How long the light is lost at each retune, and after a port is enabled. 0 is hitless.
        self.relock_s = 0.0
        # Whether the simulated driver may retune only a port that is disabled.
        self.disable_first = False
        self._delay_s = delay_s
        self._edit_numbers = edit_numbers
        self._readings: dict[str, ReceiverReading] = {}
        self._undos: dict[str, tuple[object, int]] = {}
        self._awaits_read_back = False
        for laser in lasers.values():
            steps = round(laser.setpoint_mhz / settings.resolution_mhz)
            laser.start_at(steps * settings.resolution_mhz)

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

    def validate(self, frequencies_mhz: Mapping[str, int]) -> None:
        """Raise a PermanentError unless each of these lasers can be set so."""
        self.require_lasers(frequencies_mhz)
        low_mhz, high_mhz = TUNING_RANGE_MHZ
        for channel, frequency_mhz in frequencies_mhz.items():
            if not low_mhz <= frequency_mhz <= high_mhz:
                problem = f"is outside the tuning range, {low_mhz} to {high_mhz} MHz"
            elif frequency_mhz % self.settings.resolution_mhz:
                problem = f"is not a multiple of {self.settings.resolution_mhz} MHz"
            else:
                continue
            raise PermanentError(f"{self.name} {channel}: {frequency_mhz} MHz {problem}")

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
        applied: Callable[[dict[str, int]], None] = lambda old_mhz: None,
        is_undo: bool = False,
    ) -> None:
        """A client's edit, all or nothing, which meets the hooks and the faults.

        Nothing else happens between `check`, which raises to refuse, the change, and `applied`.
        An undo is no new edit, and so is neither refused nor ignored.
        """

        def checks() -> None:
            self.validate(frequencies_mhz)
            check()

        def change(is_ignored: bool) -> None:
            applied(self.apply({} if is_ignored else frequencies_mhz, author))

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

    def apply(self, frequencies_mhz: Mapping[str, int], author: str) -> dict[str, int]:
        """Set lasers, past every check, and return where those that changed were."""
        now_s, edit = self.clock.now_s(), next(self._edit_numbers)
        self.keep(frequencies_mhz)
        old_mhz = {}
        for channel, new_mhz in frequencies_mhz.items():
            laser = self.lasers[channel]
            if laser.setpoint_mhz == new_mhz:
                continue
            old_mhz[channel], laser.setpoint_mhz = laser.setpoint_mhz, new_mhz
            self.record.append(
                AppliedWrite(edit, now_s, self.name, channel, old_mhz[channel], new_mhz, author)
            )
        self.move_lights(old_mhz)
        return old_mhz

    def move_lights(self, channels: Collection[str]) -> None:
        """Have lasers follow their setpoints, as far as their faults allow."""
        for channel in channels:
            if not self.faults.find(FaultKind.STUCK, channel):
                fault = self.faults.find(FaultKind.NOT_HITLESS, channel)
                outage_s = fault.amount_or(self.brief_outage_s) if fault else self.relock_s
                self.lasers[channel].follow_setpoint(self.clock.now_s(), outage_s)

    def switch(self, channel: str, *, on: bool) -> None:
        """Enable or disable a port, past every check. A disabled port sends no light."""
        self.lasers[channel].switch(self.clock.now_s(), self.relock_s, on=on)

    def disabled(self) -> list[str]:
        return [channel for channel, laser in self.lasers.items() if not laser.enabled]

    def undo_later(self, old_mhz: Mapping[str, int], delay_s: float) -> None:
        """Put these lasers back, but for those that are kept or written again before then."""
        token = object()
        self._undos.update({channel: (token, mhz) for channel, mhz in old_mhz.items()})
        asyncio.get_running_loop().call_later(delay_s, self._undo, token)

    def unconfirmed_mhz(self) -> dict[str, int]:
        """Where `undo_later` has yet to put each laser."""
        return {channel: mhz for channel, (_, mhz) in self._undos.items()}

    def keep(self, channels: Collection[str]) -> None:
        for channel in channels:
            self._undos.pop(channel, None)

    def reboot(self) -> None:
        """Restart the controller. The lasers stay lit and keep their confirmed setpoints."""
        self.boots += 1
        self.locked_by = None
        for token in dict.fromkeys(token for token, _ in reversed(self._undos.values())):
            self._undo(token)
        for receiver in self.receivers.values():
            receiver.uncorrectable_blocks = 0
        for callback in list(self.on_reboot):
            callback()

    def _undo(self, token: object) -> None:
        if due := {channel: mhz for channel, (of, mhz) in self._undos.items() if of is token}:
            # Backwards, so that the order is as safe as the edit's own.
            self.apply(dict(reversed(due.items())), BY_UNDO)


def alarm_changes(known: dict[str, Alarm], active: Mapping[str, Alarm]) -> list[Alarm]:
    """The alarms cleared and raised since `known`, which is brought up to date."""
    cleared = [replace(alarm, active=False) for key, alarm in known.items() if key not in active]
    raised = [alarm for key, alarm in active.items() if key not in known]
    known.clear()
    known.update(active)
    return cleared + raised
