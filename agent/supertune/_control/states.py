"""The states of a run, the events that go into its machine, and the commands that come out."""

from dataclasses import dataclass, field
from enum import StrEnum, auto

from supertune._control.gate import Gate
from supertune._control.levelling import PowerDuties
from supertune._model.group import Setpoints
from supertune._model.measurement import Floors, Measurement
from supertune._model.reasons import Cause
from supertune._model.result import Result
from supertune._model.state import TieState


class State(StrEnum):
    IDLE = auto()
    BASELINE = auto()  # measuring the start
    PROBE = auto()  # moving, to learn
    STEP = auto()  # moving, to gain
    MONITOR = auto()  # measuring a probe or a step
    CONFIRM = auto()  # returning to the best, and measuring it again
    ROLLBACK = auto()  # returning to the start


class Transition(StrEnum):
    START = auto()
    PROBE = auto()
    STEP = auto()
    MOVED = auto()
    STOP = auto()  # the search is over, and has a candidate
    GIVE_UP = auto()  # a fault, or no gain to keep
    FINISH = auto()


_SEARCHING = {
    Transition.PROBE: State.PROBE,
    Transition.STEP: State.STEP,
    Transition.GIVE_UP: State.ROLLBACK,
}
_MOVING = {Transition.MOVED: State.MONITOR, Transition.GIVE_UP: State.ROLLBACK}

TRANSITIONS: dict[State, dict[Transition, State]] = {
    State.IDLE: {Transition.START: State.BASELINE, Transition.GIVE_UP: State.ROLLBACK},
    State.BASELINE: {**_SEARCHING, Transition.FINISH: State.IDLE},
    State.PROBE: _MOVING,
    State.STEP: _MOVING,
    State.MONITOR: {**_SEARCHING, Transition.STOP: State.CONFIRM, Transition.FINISH: State.IDLE},
    State.CONFIRM: {
        Transition.MOVED: State.CONFIRM,
        Transition.GIVE_UP: State.ROLLBACK,
        Transition.FINISH: State.IDLE,
    },
    State.ROLLBACK: {
        Transition.MOVED: State.ROLLBACK,
        Transition.GIVE_UP: State.ROLLBACK,
        Transition.FINISH: State.IDLE,
    },
}


@dataclass(frozen=True)
class Started:
    """Search from here or, given a `destination`, go there as long as the floors hold."""

    setpoints: Setpoints
    destination: Setpoints | None = None
    duties: PowerDuties = field(default_factory=PowerDuties)


@dataclass(frozen=True)
class WalkBack:
    """Walk straight to `home`, whatever the receivers say: after a crash, or by order."""

    setpoints: Setpoints
    home: Setpoints
    cause: Cause
    # What an earlier run measured of the ties.
    ties: tuple[TieState, ...] = ()
    # Where a forced rollback began. No other walk can be recalled.
    began: Setpoints | None = None


@dataclass(frozen=True)
class Moved:
    """Every setting was written and read back."""

    # Where they went, if not as asked: a move that hurts is first taken back as it came.
    setpoints: Setpoints | None = None


@dataclass(frozen=True)
class Measured:
    measurement: Measurement


@dataclass(frozen=True)
class Rested:
    """The pause that `Rest` asked for is over."""


@dataclass(frozen=True)
class Displaced:
    """The lasers are not where they should be: a write failed, or something moved them."""

    cause: Cause
    setpoints: Setpoints
    # False where writing is forbidden, or it is not certain where the lasers are.
    may_write: bool
    # Each setting's, where a device has shown a coarser one than was configured.
    resolutions: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Aborted:
    """Stop and walk back. The command in hand was not carried out."""

    cause: Cause


@dataclass(frozen=True)
class Recalled:
    """A forced rollback is called off. Return to where it began."""

    cause: Cause
    began: Setpoints


Event = Started | WalkBack | Moved | Measured | Rested | Displaced | Aborted | Recalled


@dataclass(frozen=True)
class Move:
    """Write these setpoints. They have passed this gate, and so must each edit."""

    setpoints: Setpoints
    phase: str
    gate: Gate
    # To be stored with the way back.
    ties: tuple[TieState, ...] = ()


@dataclass(frozen=True)
class Measure:
    """Wait for the receivers to settle, and average. A breach of `floors` may cut it short."""

    floors: Floors


@dataclass(frozen=True)
class Rest:
    """Let the lasers arrive before the next hop back. Answer `Rested`, or `Measured`."""


@dataclass(frozen=True)
class Finish:
    result: Result


Command = Move | Measure | Rest | Finish
