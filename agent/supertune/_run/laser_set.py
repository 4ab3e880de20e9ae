"""A group's lasers as one list, over however many devices hold them."""

import asyncio
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

from supertune._model.group import Setpoints
from supertune_common.errors import OutcomeUnknownError, SupertuneError
from supertune_common.port import Port
from supertune_drivers import Tuner

# How long a device that the caller can do without is waited for, and then not asked again.
_SPARE_PATIENCE_S, _SPARE_REST_S = 2.0, 60.0


class LaserSet:
    def __init__(
        self,
        ports: Sequence[Port],
        tuners: Mapping[str, Tuner],
        disable_first: frozenset[str] = frozenset(),
    ) -> None:
        """`disable_first` names the devices whose ports are to be disabled for each write."""
        self.ports, self.tuners, self.disable_first = ports, tuners, disable_first
        self._absent_until: dict[str, float] = {}

    @property
    def absent(self) -> list[str]:
        """The devices that have lately been done without."""
        now = asyncio.get_running_loop().time()
        return [name for name, until in self._absent_until.items() if now < until]

    def channels(self, device: str) -> list[str]:
        return [port.channel for port in self.ports if port.device == device]

    async def read(self, assumed_mhz: Mapping[int, int] | None = None) -> Setpoints:
        """Read every device at once. If one fails, the others are still waited for.

        A device may fail to answer if all of its lasers have an assumed value, by index.
        """
        assumed = {self.ports[i]: mhz for i, mhz in (assumed_mhz or {}).items()}
        reads = (self._read_device(name, assumed) for name in self.tuners)
        found = {}
        answers = await asyncio.gather(*reads, return_exceptions=True)
        for name, answer in zip(self.tuners, answers, strict=True):
            if isinstance(answer, BaseException):
                raise answer
            found[name] = answer
        return tuple(found[port.device][port.channel] for port in self.ports)

    async def keep(self, lasers: Iterable[int], check_permit: Callable[[], None]) -> None:
        """Have these lasers' devices keep their last edit. A read shows if it was too late."""
        for name in dict.fromkeys(self.ports[i].device for i in sorted(lasers)):
            tuner = self.tuners[name]
            check_permit()
            try:
                await tuner.confirm(self.channels(name))
            except OutcomeUnknownError:
                # No read can tell a confirmation that arrived from one that did not.
                check_permit()
                await tuner.confirm(self.channels(name))

    async def _read_device(self, name: str, assumed: Mapping[Port, int]) -> dict[str, int]:
        channels, now = self.channels(name), asyncio.get_running_loop().time
        if not all(Port(name, channel) in assumed for channel in channels):
            return await self.tuners[name].read_frequencies(channels)
        if now() >= self._absent_until.get(name, -math.inf):
            with suppress(SupertuneError, TimeoutError):
                async with asyncio.timeout(_SPARE_PATIENCE_S):
                    return await self.tuners[name].read_frequencies(channels)
            self._absent_until[name] = now() + _SPARE_REST_S
        return {channel: assumed[Port(name, channel)] for channel in channels}
