"""A group with its devices and terms, as a site hands them over."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from supertune._control.optimizer import OptimizerFactory
from supertune._control.rules import Rules
from supertune._model.group import Group, Setpoints
from supertune._model.parts import Fall, part_of
from supertune._model.state import GroupState
from supertune._run.laser_set import LaserSet
from supertune._run.meter import Meter, Timing
from supertune._run.powers import Powers, as_operator_set
from supertune._run.receivers import Receivers
from supertune._run.relock import RelockMeter
from supertune._run.tuning_limits import ReportedLimits
from supertune_common.errors import PermanentError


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
    powers: Powers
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

    def follow(self, state: GroupState, at: Setpoints | None = None) -> None:
        """Fit the rules to the record, to the devices' limits and to what was just read."""
        group = self.limits.applied(self.powers.applied(self.group, state))
        group = as_operator_set(group, state, at)
        if group is not self.group and group != self.group:
            self.rules = replace(self.rules, group=group)
            self.laser_set.follow(group)

    async def read(self, state: GroupState, assumed: Mapping[int, int] | None = None) -> Setpoints:
        """Every setting. `assumed` is for a way back, and goes by the group as last followed."""
        self.follow(state)
        try:
            at = await self.laser_set.read(assumed)
        except PermanentError:
            if not await self.powers.drop_unreadable(state):
                raise
            size = len(self.group.lasers)
            return await self.read(
                state, assumed and {k: v for k, v in assumed.items() if k < size}
            )
        await self.limits.read(in_a_hurry=assumed is not None)
        self.follow(state, at)
        return at

    def lift_bars(self) -> None:
        """For a trial that a person has agreed to, of a setting that is not yet called hitless."""
        self.powers.bar = lambda port: None
        self.rules = replace(self.rules, group=self.group.barring({}))

    def limited_to(self, superchannels: Collection[str], fall: Fall | None) -> Self:
        """For one run that moves only their signals. With none, it is the whole."""
        part = part_of(self.group, superchannels, self.rules.max_watch_loss_db, fall)
        if part is self.group:
            return self
        numbers = {receiver.port: i for i, receiver in enumerate(self.group.receivers)}
        laser_set = LaserSet([laser.port for laser in part.lasers], self.laser_set.tuners)
        laser_set.follow(part)
        return replace(
            self,
            rules=replace(self.rules, group=part),
            laser_set=laser_set,
            receivers=self.receivers.reordered([numbers[one.port] for one in part.receivers]),
            # What was learned of the whole is numbered otherwise.
            optimizer=lambda _: self.optimizer(None),
        )

    def new_meter(self) -> Meter:
        if self.group.is_in_service:
            return Meter(self.receivers, self.timing)
        return RelockMeter(self.receivers, self.timing, self.group.interrupted, self.relock_s)
