"""A group's lasers as one list, over however many devices hold them."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from supertune._model.group import Setpoints
from supertune_common.errors import OutcomeUnknownError
from supertune_common.port import Port
from supertune_drivers import Tuner


class LaserSet:
    def __init__(self, ports: Sequence[Port], tuners: Mapping[str, Tuner]) -> None:
        self.ports, self.tuners = ports, tuners

    def channels(self, device: str) -> list[str]:
        return [port.channel for port in self.ports if port.device == device]

    async def read(self) -> Setpoints:
        """Read every device at once. If one fails, the others are still waited for."""
        reads = (tuner.read_frequencies(self.channels(name)) for name, tuner in self.tuners.items())
        found = {}
        answers = await asyncio.gather(*reads, return_exceptions=True)
        for name, answer in zip(self.tuners, answers, strict=True):
            if isinstance(answer, BaseException):
                raise answer
            found[name] = answer
        return tuple(found[port.device][port.channel] for port in self.ports)

    async def keep(self, check_permit: Callable[[], None]) -> None:
        """Have every device keep its last edit. A read afterwards shows if it was too late."""
        for name, tuner in self.tuners.items():
            check_permit()
            try:
                await tuner.confirm(self.channels(name))
            except OutcomeUnknownError:
                # No read can tell a confirmation that arrived from one that did not.
                check_permit()
                await tuner.confirm(self.channels(name))
