"""A superchannel's lasers as one list, over however many devices hold them."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from supertune._model.plan import Frequencies
from supertune_common.errors import OutcomeUnknownError
from supertune_drivers import Tuner

# One value for each laser of a laser_set: the transmitters, then their far ends.
Setpoints = tuple[int, ...]


@dataclass(frozen=True)
class Laser:
    device: str
    channel: str
    resolution_mhz: int
    # For a far end: the index of the transmitter that it moves with.
    leader: int | None = None

    def __str__(self) -> str:
        return f"{self.device}/{self.channel}"


class LaserSet:
    def __init__(self, lasers: Sequence[Laser], tuners: Mapping[str, Tuner]) -> None:
        self.lasers, self.tuners = lasers, tuners
        self.size = sum(laser.leader is None for laser in lasers)

    def channels(self, device: str) -> list[str]:
        return [laser.channel for laser in self.lasers if laser.device == device]

    async def read(self) -> Setpoints:
        """Read every device at once. If one fails, the others are still waited for."""
        reads = (tuner.read_frequencies(self.channels(name)) for name, tuner in self.tuners.items())
        found = {}
        answers = await asyncio.gather(*reads, return_exceptions=True)
        for name, answer in zip(self.tuners, answers, strict=True):
            if isinstance(answer, BaseException):
                raise answer
            found[name] = answer
        return tuple(found[laser.device][laser.channel] for laser in self.lasers)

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

    def with_far_ends(self, frequencies_mhz: Frequencies, home: Setpoints) -> Setpoints:
        """Each far end shifts as its transmitter has from home, to the nearest of its own grid."""
        setpoints = list(frequencies_mhz)
        for i, laser in enumerate(self.lasers):
            if laser.leader is not None:
                shift, grid = (
                    frequencies_mhz[laser.leader] - home[laser.leader],
                    laser.resolution_mhz,
                )
                setpoints.append(home[i] + (shift + grid // 2) // grid * grid)
        return tuple(setpoints)

    def describe(self, found: Setpoints, expected: Setpoints) -> str:
        return "; ".join(
            f"{laser} is at {at} MHz, not {wanted} MHz"
            for laser, at, wanted in zip(self.lasers, found, expected, strict=True)
            if at != wanted
        )
