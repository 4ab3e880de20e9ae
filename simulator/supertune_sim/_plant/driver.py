"""The `simulated` driver: a shelf behind the driver contract, with no protocol in between."""

import asyncio
import math
from collections.abc import AsyncGenerator, Callable, Collection, Iterator, Mapping

from supertune_common.errors import (
    ForeignChangeError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
)
from supertune_common.quality import Metric
from supertune_drivers import Alarm, DeviceSettings, Driver, Inventory, Sample, Write
from supertune_drivers.internal.profiles import ProfileSettings, TuningLimits
from supertune_sim._plant.hooks import WritePoint
from supertune_sim._plant.shelf import (
    POWER_RANGE_DBM,
    ReplyLostError,
    Shelf,
    alarm_changes,
    is_same_power,
)


class SimulatedDevice:
    """One client's connection to a shelf. `SimulatedNetwork.attach` plugs it in."""

    def __init__(self, name: str, settings: DeviceSettings) -> None:
        self.name = name
        self.settings = settings
        # What the shelf's record calls this client. Give each agent of a fleet its own.
        self.author = "agent"
        self._shelf: Shelf | None = None

    @property
    def shelf(self) -> Shelf:
        if self._shelf is None:
            raise PermanentError(f"simulated device {self.name} is attached to no network")
        return self._shelf

    def plug_into(self, shelf: Shelf) -> None:
        self._shelf = shelf

    async def read_frequencies(self, channels: Collection[str]) -> dict[str, int]:
        shelf = await self._reach()
        await shelf.read()
        shelf.require_up()
        shelf.require_lasers(channels)
        return {channel: shelf.lasers[channel].setpoint_mhz for channel in channels}

    async def read_powers(self, channels: Collection[str]) -> dict[str, float]:
        await self.read_frequencies(channels)
        return {channel: self.shelf.lasers[channel].power_dbm for channel in channels}

    async def read_limits(self, channels: Collection[str]) -> dict[str, TuningLimits]:
        """Like most devices, it reports none, unless its shelf was given narrower ones."""
        shelf = self.shelf
        if shelf.power_limits_dbm == POWER_RANGE_DBM:
            return {}
        await self._reach()
        limits = TuningLimits(power_dbm=shelf.power_limits_dbm)
        return {channel: limits for channel in channels if channel in shelf.lasers}

    async def write_frequencies(self, write: Write) -> None:
        shelf = await self._reach()
        write.check_permit()
        try:
            await shelf.write(
                write.frequencies_mhz,
                self.author,
                check=lambda: self._check(write),
                powers_dbm=self._falling_first(write.powers_dbm),
                undo_after_s=write.undo_after_s,
            )
        except ReplyLostError:
            raise OutcomeUnknownError(f"{self.name} did not answer the write") from None

    async def undo_unconfirmed(self, write: Write) -> bool:
        """As with NETCONF, it is everything that is unconfirmed or nothing, and needs no lock."""
        shelf = await self._reach()
        write.check_permit()
        back_dbm = {channel: round(dbm, 6) for channel, dbm in write.powers_dbm.items()}
        if (shelf.unconfirmed_mhz(), shelf.unconfirmed_dbm()) != (write.frequencies_mhz, back_dbm):
            return False
        try:
            await shelf.write(
                write.frequencies_mhz,
                self.author,
                check=lambda: self._compare(write),
                powers_dbm=self._falling_first(write.powers_dbm),
                is_undo=True,
            )
        except ReplyLostError:
            raise OutcomeUnknownError(f"{self.name} did not answer the undo") from None
        return True

    async def read_ports(self, channels: Collection[str]) -> dict[str, bool]:
        await self.read_frequencies(channels)
        return {channel: self.shelf.lasers[channel].enabled for channel in channels}

    async def switch_ports(
        self, channels: Collection[str], *, on: bool, check_permit: Callable[[], None]
    ) -> None:
        shelf = await self._reach()
        check_permit()
        try:
            await shelf.write_switches(channels, on=on)
        except ReplyLostError:
            raise OutcomeUnknownError(f"{self.name} did not answer the edit of its ports") from None

    async def confirm(self, channels: Collection[str]) -> None:
        shelf = await self._reach()
        await shelf.hooks.reach(WritePoint.BEFORE_CONFIRM)
        shelf.require_up()
        shelf.keep(channels)

    async def inventory(self) -> Inventory:
        shelf = await self._reach()
        setpoints_mhz = shelf.setpoints_mhz()
        return Inventory(
            {channel: setpoints_mhz.get(channel) for channel in shelf.channels},
            dict(shelf.media_channels_mhz),
        )

    async def stream(
        self, channels: Collection[str] | None
    ) -> AsyncGenerator[Sample | Alarm, None]:
        shelf = await self._reach()
        boots = shelf.boots
        receivers = [name for name in shelf.receivers if channels is None or name in channels]
        sent_s: dict[str, float] = {}
        alarms: dict[str, Alarm] = {}
        while True:
            if shelf.boots != boots:
                raise RetryableError(f"{self.name} closed the stream: it rebooted")
            if not shelf.frozen:
                # Measured in one go, however slowly the consumer takes them.
                batch: list[Sample | Alarm] = [*self._samples(receivers, sent_s)]
                batch += alarm_changes(alarms, shelf.alarms)
                for item in batch:
                    yield item
            await asyncio.sleep(shelf.settings.sample_interval_s)

    async def close(self) -> None:
        """There is nothing to free. An unconfirmed edit is still undone when its time is up."""

    async def _reach(self) -> Shelf:
        # Like a real request, this lets other tasks run.
        await asyncio.sleep(0)
        self.shelf.clock.start()
        self.shelf.require_up()
        return self.shelf

    def _check(self, write: Write) -> None:
        shelf = self.shelf
        shelf.require_unlocked()
        self._compare(write)
        if shelf.disable_first and not set(shelf.disabled()).issuperset(write.frequencies_mhz):
            raise PermanentError(f"{self.name} retunes only a port that is disabled")

    def _falling_first(self, powers_dbm: Mapping[str, float]) -> dict[str, float]:
        now_dbm = self.shelf.powers_dbm() if powers_dbm else {}
        return dict(sorted(powers_dbm.items(), key=lambda new: new[1] > now_dbm.get(new[0], 0)))

    def _compare(self, write: Write) -> None:
        expected_mhz, expected_dbm = write.expected_mhz or {}, write.expected_dbm or {}
        self.shelf.require_lasers([*expected_mhz, *expected_dbm])
        for channel, believed_dbm in expected_dbm.items():
            found_dbm = self.shelf.lasers[channel].power_dbm
            if not is_same_power(found_dbm, believed_dbm):
                raise ForeignChangeError(
                    f"{self.name} {channel} is at {found_dbm:g} dBm, not {believed_dbm:g} dBm: "
                    "somebody else changed it"
                )
        for channel, believed_mhz in expected_mhz.items():
            found_mhz = self.shelf.lasers[channel].setpoint_mhz
            if found_mhz != believed_mhz:
                raise ForeignChangeError(
                    f"{self.name} {channel} is at {found_mhz} MHz, not {believed_mhz} MHz: "
                    "somebody else changed it"
                )

    def _samples(self, channels: list[str], sent_s: dict[str, float]) -> Iterator[Sample]:
        shelf = self.shelf
        # The plant's clock is read last, so that the times err early.
        origin_s = asyncio.get_running_loop().time() - shelf.clock.now_s()
        for channel in channels:
            taken_s, values, locked = shelf.reading(channel)
            if sent_s.get(channel) == taken_s:
                continue
            sent_s[channel] = taken_s
            for metric, value in values.items():
                valid = (locked or metric is Metric.UNCORRECTABLE_BLOCKS) and not math.isnan(value)
                yield Sample(channel, metric, value, valid, origin_s + taken_s)


DRIVER = Driver(settings=ProfileSettings, open=SimulatedDevice)
