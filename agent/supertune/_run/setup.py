"""A group with its devices and terms, as a site hands them over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from supertune._control.optimizer import OptimizerFactory
from supertune._control.rules import Rules
from supertune._model.group import Group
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

    def new_meter(self) -> Meter:
        if self.group.is_in_service:
            return Meter(self.receivers, self.timing)
        return RelockMeter(self.receivers, self.timing, self.group.interrupted, self.relock_s)
