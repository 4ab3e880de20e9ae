"""Where a rollback is to go, and how much of that the limits and the permissions allow."""

from collections.abc import Sequence
from dataclasses import dataclass

from supertune._control.rules import Rules
from supertune._control.states import WalkBack
from supertune._control.ties import Ties, arrival
from supertune._model.group import PER_DB, Group, Setpoints
from supertune._model.reasons import Cause, Reason
from supertune._model.state import TieState
from supertune_common.errors import UnsafeError

_CURE = "choose another configuration"


@dataclass(frozen=True)
class Destination:
    """By scored signal. Far ends follow, and a power that is not given stays."""

    frequencies_mhz: Sequence[int]
    powers_dbm: Sequence[float | None] = ()

    def check(self, rules: Rules) -> None:
        """Raise if a frequency is outside its limits. Those of a power may need a read first."""
        for i, why in rules.limits.violations(tuple(self.frequencies_mhz)):
            raise UnsafeError(f"{rules.group.lasers[i].name}: {why}; {_CURE}")

    def reached_from(self, rules: Rules, at: Setpoints) -> Setpoints:
        """Pinned lasers stay, a plan may lie between two settable values, and totals are held."""
        group, wishes = rules.group, self._wishes(rules.group, at)
        for k, why in rules.limits.violations(wishes):
            if k >= len(group.lasers) and wishes[k] != at[k]:
                raise UnsafeError(f"{group.laser_of(k).name}: {why}; {_CURE}")
        target = rules.gate.starting_at(at).nearest(at, wishes)
        for k, setting in enumerate(group.settings if target == at else ()):
            if setting.bar and setting.range and wishes[k] != at[k]:
                raise UnsafeError(setting.bar)
        return target

    def forced(self, rules: Rules, at: Setpoints, ties: tuple[TieState, ...]) -> WalkBack:
        gate, destination = rules.gate.starting_at(at), self.reached_from(rules, at)
        target = Ties(gate, ties).gate(at).nearest(at, destination)
        text = arrival(gate, target, destination, "the move was forced")
        return WalkBack(at, target, Cause(Reason.ARRIVED, text), ties, began=at)

    def notes(self, group: Group, end: Setpoints) -> list[str]:
        """Where the powers did not come to be as they were given."""
        if not group.powers:
            is_asked = any(power is not None for power in self.powers_dbm)
            return ["The powers were left alone, since none is tuned."] * is_asked
        wishes = self._wishes(group, end)
        free = (k for k in group.powers.values() if not group.settings[k].is_left_alone)
        is_off = any(abs(wishes[k] - end[k]) > group.settings[k].resolution for k in free)
        return ["The powers were shifted, to keep the total that the operator set."] * is_off

    def _wishes(self, group: Group, at: Setpoints) -> Setpoints:
        wishes = [*self.frequencies_mhz, *at[len(self.frequencies_mhz) :]]
        for i, power_dbm in enumerate(self.powers_dbm):
            if power_dbm is not None and i in group.powers:
                wishes[group.powers[i]] = round(power_dbm * PER_DB)
        return tuple(wishes)
