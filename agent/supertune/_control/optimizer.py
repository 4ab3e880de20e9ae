"""The ask/tell interface between the state machine and an optimiser."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from supertune._control.gate import Gate
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Observation
from supertune._model.reasons import Cause
from supertune._model.result import Diagnosis

if TYPE_CHECKING:
    # It needs numpy, which reading a configuration must not wait for.
    from supertune._control.wander import WanderFit


@dataclass(frozen=True)
class Problem:
    """All that an optimiser is told, besides the measurements and the gate."""

    group: Group
    start: Setpoints
    # Of each receiver; -inf for none. Crossing one ends the run.
    floors_db: tuple[float, ...]
    # The lasers that were moved to find their light. The start is then where it was found.
    found: tuple[int, ...] = ()
    # The standard deviation of a receiver's wander, where it was seen between runs.
    idle_wander_db: float | None = None


@dataclass(frozen=True)
class Proposal:
    """Where to measure next: a probe is there to learn, and a step to gain."""

    # One for each setting. The frequency of a laser which follows another is ignored.
    setpoints: Sequence[float]
    kind: Literal["probe", "step"]


@dataclass(frozen=True)
class Findings:
    """What an optimiser leaves behind."""

    diagnosis: Diagnosis | None = None
    # Plain JSON, with a version of its own, for the next run on this superchannel.
    memory: Mapping[str, Any] | None = None


class OptimizerError(Exception):
    """The optimiser has a bug. The run walks back."""


class Optimizer(Protocol):
    """Suggests; never acts. It may be wrong or wild: the gate and the floors still hold."""

    def tell(self, observation: Observation) -> None:
        """Take in a measurement: the baseline, a proposal, or a stop on the way to one.

        The frequencies are the real ones, which the gate may have changed. Out of service, a
        measurement with a dark receiver is left out, and the gate narrows instead.
        """

    def ask(self, gate: Gate) -> Proposal | Cause:
        """The next configuration, or why to stop. One past `max_step` is walked to."""

    def best(self) -> Setpoints | None:
        """The configuration to end on, or None for the one that measured best.

        Each direction must have been measured as it is there, though not both at once.
        """

    def findings(self) -> Findings:
        """Called once, when the run ends."""


@runtime_checkable
class Modelling(Protocol):
    """An optimiser whose model of the link can tell the moves' effect from the line's wander."""

    def wander(self) -> "WanderFit | None":
        """By all that it was told."""


OptimizerFactory = Callable[[Problem], Optimizer]
