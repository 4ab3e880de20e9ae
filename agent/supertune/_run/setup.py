"""A group with its devices and terms, as a site hands them over."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from supertune._control.optimizer import OptimizerFactory
from supertune._control.rules import Rules
from supertune._model.group import Group
from supertune._model.parts import Fall, part_of
from supertune._run.laser_set import LaserSet
from supertune._run.meter import Meter, Timing
from supertune._run.receivers import Receivers
from supertune._run.relock import RelockMeter
from supertune._run.tuning_limits import ReportedLimits


@dataclass
class GroupSetup:
    name: str
    rules: Rules
    timing: Timing
    # Between two steps of the way back.
    rest_s: float
    # The longest that a receiver is dark after a retune out of service.
    relock_s: float
    laser_set: LaserSet
    receivers: Receivers
    # Takes what the last run learned.
    optimizer: Callable[[dict[str, object] | None], OptimizerFactory]
    # Why its lasers may not be written to, if they may not.
    refusal: str | None
    # Why not even a port that we disabled may be enabled.
    mode_refusal: str | None
    simulated: bool
    now: Callable[[], float]

    @property
    def group(self) -> Group:
        return self.rules.group

    @cached_property
    def limits(self) -> ReportedLimits:
        return ReportedLimits(self.laser_set)

    async def heed_limits(self, *, in_a_hurry: bool = False) -> None:
        """Narrow the rules to what the devices report."""
        if await self.limits.read(in_a_hurry=in_a_hurry):
            self.rules = self.limits.applied(self.rules)

    def limited_to(self, superchannels: Collection[str], fall: Fall | None) -> Self:
        """For one run that moves only their signals. With none, it is the whole."""
        part = part_of(self.group, superchannels, self.rules.max_watch_loss_db, fall)
        if part is self.group:
            return self
        numbers = {receiver.port: i for i, receiver in enumerate(self.group.receivers)}
        return replace(
            self,
            rules=replace(self.rules, group=part),
            laser_set=LaserSet([laser.port for laser in part.lasers], self.laser_set.tuners),
            receivers=self.receivers.reordered([numbers[one.port] for one in part.receivers]),
            # What was learned of the whole is numbered otherwise.
            optimizer=lambda _: self.optimizer(None),
        )

    def new_meter(self) -> Meter:
        if self.group.is_in_service:
            return Meter(self.receivers, self.timing)
        return RelockMeter(self.receivers, self.timing, self.group.interrupted, self.relock_s)
