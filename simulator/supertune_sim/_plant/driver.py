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
from supertune_drivers.internal.profiles import ProfileSettings
from supertune_sim._plant.hooks import WritePoint
from supertune_sim._plant.shelf import ReplyLostError, Shelf, alarm_changes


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

    async def write_frequencies(self, write: Write) -> None:
        shelf = await self._reach()
        write.check_permit()

        def arm_undo(old_mhz: dict[str, int]) -> None:
            if write.undo_after_s is not None:
                shelf.undo_later(old_mhz, write.undo_after_s)

        try:
            await shelf.write(
                write.frequencies_mhz,
                self.author,
                check=lambda: self._check(write),
                applied=arm_undo,
            )
        except ReplyLostError:
            raise OutcomeUnknownError(f"{self.name} did not answer the write") from None

    async def undo_unconfirmed(self, write: Write) -> bool:
        """As with NETCONF, it is everything that is unconfirmed or nothing, and needs no lock."""
        shelf = await self._reach()
        write.check_permit()
        if shelf.unconfirmed_mhz() != write.frequencies_mhz:
            return False
        try:
            await shelf.write(
                write.frequencies_mhz,
                self.author,
                check=lambda: self._compare(write.expected_mhz or {}),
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
        self._compare(write.expected_mhz or {})
        if shelf.disable_first and not set(shelf.disabled()).issuperset(write.frequencies_mhz):
            raise PermanentError(f"{self.name} retunes only a port that is disabled")

    def _compare(self, expected_mhz: Mapping[str, int]) -> None:
        self.shelf.require_lasers(expected_mhz)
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
