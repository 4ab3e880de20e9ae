"""A device saves its whole configuration, so it has to know whose run is still unfinished."""

from collections.abc import Awaitable, Callable, Collection
from typing import Protocol, runtime_checkable

from supertune._run.laser_set import LaserSet
from supertune_common.errors import SupertuneError


@runtime_checkable
class Saver(Protocol):
    """A tuner that can have its device keep its frequencies over a restart."""

    def hold_saving(self, channels: Collection[str]) -> None:
        """These lasers may be at a probe, as they may after any write, until `save`."""

    async def save(self, channels: Collection[str], check_permit: Callable[[], None]) -> None:
        """These lasers are where they are to stay. Save any change, once all the others are too."""


def hold_saving(laser_set: LaserSet) -> None:
    for device, tuner in laser_set.tuners.items():
        if isinstance(tuner, Saver):
            tuner.hold_saving(laser_set.channels(device))


async def save(
    laser_set: LaserSet,
    check_permit: Callable[[], None],
    notice: Callable[[str, str], Awaitable[None]],
) -> None:
    """A failure spoils no run. The device is asked again at the end of the next."""
    for device, tuner in laser_set.tuners.items():
        try:
            if isinstance(tuner, Saver):
                await tuner.save(laser_set.channels(device), check_permit)
        except SupertuneError as error:
            await notice("error", f"the frequencies were not saved to startup: {error}")
