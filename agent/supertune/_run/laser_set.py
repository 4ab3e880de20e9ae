"""A group's settings as one list, over however many devices hold them."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress

from supertune._model.group import PER_DB, Group, Setpoints
from supertune_common.errors import OutcomeUnknownError, PermanentError, SupertuneError
from supertune_common.port import Port
from supertune_drivers import PowerTuner, Tuner
from supertune_drivers.internal.profiles import ReadsAtOnce

# How long a device that the caller can do without is waited for, and then not asked again.
_SPARE_PATIENCE_S, _SPARE_REST_S = 2.0, 60.0


class LaserSet:
    def __init__(
        self,
        ports: Sequence[Port],
        tuners: Mapping[str, Tuner],
        disable_first: frozenset[str] = frozenset(),
    ) -> None:
        """`disable_first` names the devices whose ports are to be disabled for each retune."""
        # One for each setting: every laser's, and then those of the lasers that have a power.
        self.ports, self.tuners, self.disable_first = ports, tuners, disable_first
        self._size = len(ports)
        self._absent_until: dict[str, float] = {}

    @property
    def absent(self) -> list[str]:
        """The devices that have lately been done without."""
        now = asyncio.get_running_loop().time()
        return [name for name, until in self._absent_until.items() if now < until]

    def follow(self, group: Group) -> None:
        """Read this group's powers too, and no others."""
        self.ports = [group.lasers[i].port for i in group.owners]

    def channels(self, device: str) -> list[str]:
        return [port.channel for port in self.ports[: self._size] if port.device == device]

    def by_channel(self, values: Mapping[int, int]) -> tuple[dict[str, int], dict[str, float]]:
        """Some settings of one device as a driver takes them: in MHz, and in dBm."""
        channels = [(k < self._size, self.ports[k].channel, value) for k, value in values.items()]
        return (
            {channel: value for is_frequency, channel, value in channels if is_frequency},
            {c: value / PER_DB for is_frequency, c, value in channels if not is_frequency},
        )

    async def read(
        self, assumed: Mapping[int, int] | None = None, only: Collection[str] | None = None
    ) -> Setpoints:
        """Read every device at once. If one fails, the others are still waited for.

        A device may fail to answer if all of its settings have an assumed value, by number.
        With `only`, all have one, and the other devices are not asked.
        """
        names = (name for name in self.tuners if only is None or name in only)
        reads = (self._read_device(name, assumed or {}) for name in names)
        found = {} if only is None else dict(assumed or {})
        for answer in await asyncio.gather(*reads, return_exceptions=True):
            if isinstance(answer, BaseException):
                raise answer
            found |= answer
        return tuple(found[k] for k in range(len(found)))

    async def read_some(self, settings: Sequence[int]) -> dict[int, int]:
        """These settings of one device."""
        device = self.ports[settings[0]].device
        channels = {k: self.ports[k].channel for k in settings if k < self._size}
        powered = {k: self.ports[k].channel for k in settings if k >= self._size}
        mhz, dbm = await _ask(self.tuners[device], [*channels.values()], [*powered.values()])
        for channel in (one for one in powered.values() if not math.isfinite(dbm[one])):
            raise PermanentError(f"{Port(device, channel)} shows a power of {dbm[channel]} dBm")
        powers = {k: round(dbm[channel] * PER_DB) for k, channel in powered.items()}
        return {k: mhz[channel] for k, channel in channels.items()} | powers

    async def keep(self, settings: Iterable[int], check_permit: Callable[[], None]) -> None:
        """Have these settings' devices keep their last edit. A read shows if it was too late."""
        for name in dict.fromkeys(self.ports[k].device for k in sorted(settings)):
            tuner = self.tuners[name]
            check_permit()
            try:
                await tuner.confirm(self.channels(name))
            except OutcomeUnknownError:
                # No read can tell a confirmation that arrived from one that did not.
                check_permit()
                await tuner.confirm(self.channels(name))

    async def _read_device(self, name: str, assumed: Mapping[int, int]) -> dict[int, int]:
        settings = [k for k, port in enumerate(self.ports) if port.device == name]
        now = asyncio.get_running_loop().time
        if not all(k in assumed for k in settings):
            return await self.read_some(settings)
        if now() >= self._absent_until.get(name, -math.inf):
            with suppress(SupertuneError, TimeoutError):
                async with asyncio.timeout(_SPARE_PATIENCE_S):
                    return await self.read_some(settings)
            self._absent_until[name] = now() + _SPARE_REST_S
        return {k: assumed[k] for k in settings}


async def _ask(
    tuner: Tuner, channels: list[str], powered: list[str]
) -> tuple[dict[str, int], dict[str, float]]:
    if powered and isinstance(tuner, ReadsAtOnce):
        return await tuner.read_settings(channels, powered)
    mhz = await tuner.read_frequencies(channels) if channels else {}
    if not powered:
        return mhz, {}
    assert isinstance(tuner, PowerTuner)
    return mhz, await tuner.read_powers(powered)
