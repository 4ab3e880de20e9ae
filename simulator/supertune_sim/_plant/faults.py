"""What can go wrong, as data: the lab's command line and a fault campaign use the same values."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

from pydantic import Field, model_validator

from supertune_common.settings import Model, invalid
from supertune_common.units import DURATION, SPAN, Duration, Unit
from supertune_sim._plant.hooks import WritePoint


class FaultKind(StrEnum):
    """The first four strike a superchannel's line, and the others a device."""

    DRIFT = "drift"
    LINE_LOSS = "line-loss"
    WEAK = "weak"
    LEVEL = "level"
    DARK = "dark"
    REFUSE = "refuse"
    IGNORE = "ignore"
    LOSE_REPLY = "lose-reply"
    LOCK = "lock"
    FREEZE = "freeze"
    SKEW = "skew"
    REBOOT = "reboot"
    MANUAL = "manual"
    MANUAL_POWER = "manual-power"
    NOT_HITLESS = "not-hitless"
    POWER_NOT_HITLESS = "power-not-hitless"
    STUCK = "stuck"
    ALARM = "alarm"
    STALL = "stall"


LINE_FAULTS = (FaultKind.DRIFT, FaultKind.LINE_LOSS, FaultKind.WEAK, FaultKind.LEVEL)
WRITE_FAULTS = (FaultKind.REFUSE, FaultKind.IGNORE, FaultKind.LOSE_REPLY)
HAND_FAULTS = (FaultKind.MANUAL, FaultKind.MANUAL_POWER)
LASER_FAULTS = (
    *HAND_FAULTS,
    FaultKind.DRIFT,
    FaultKind.WEAK,
    FaultKind.NOT_HITLESS,
    FaultKind.POWER_NOT_HITLESS,
    FaultKind.STUCK,
)
CHANNEL_FAULTS = (*LASER_FAULTS, FaultKind.DARK, FaultKind.ALARM)

_DECIBELS = Unit({"dB": 1.0}, "2 dB")
# The unit of each kind's amount, and its least and greatest value.
_AMOUNTS = {
    FaultKind.DRIFT: (SPAN, -20_000, 20_000),
    FaultKind.MANUAL: (SPAN, -100_000, 100_000),
    FaultKind.LINE_LOSS: (_DECIBELS, 0, 100),
    FaultKind.WEAK: (_DECIBELS, -10, 30),
    FaultKind.MANUAL_POWER: (_DECIBELS, -20, 20),
    FaultKind.LEVEL: (DURATION, 0, 86_400),
    FaultKind.POWER_NOT_HITLESS: (DURATION, 0.001, 86_400),
    FaultKind.SKEW: (DURATION, -864e6, 864e6),
    FaultKind.NOT_HITLESS: (DURATION, 0.001, 86_400),
}


class Fault(Model):
    """One fault. Only `kind` is needed: the rest have defaults that suit it."""

    kind: FaultKind = Field(description="What goes wrong.")
    device: str | None = Field(None, description="By default, the first that it can strike.")
    channel: str | None = Field(None, description="One optical channel of that device.")
    superchannel: str | None = Field(None, description="For line faults; by default all.")
    amount: float | None = Field(None, description="Its size in MHz, dB or seconds, by kind.")
    duration_s: Duration | None = Field(None, gt=0, description="It clears after this time.")
    writes: int | None = Field(None, gt=0, description="A write fault clears after this many.")
    after_writes: int = Field(0, ge=0, description="It begins once the device took this many.")
    point: WritePoint = Field(WritePoint.BEFORE_WRITE, description="Where a stall holds the write.")

    @classmethod
    def parse_amount(cls, kind: FaultKind, text: str) -> float:
        """Read an amount such as `1.5 GHz`, in the unit that this kind needs."""
        if kind not in _AMOUNTS:
            raise ValueError(f"{kind} has no amount; leave it out")
        return _AMOUNTS[kind][0].parse(text)

    @model_validator(mode="after")
    def _refuse_what_does_not_apply(self) -> Self:
        applies = {
            "amount": self.kind in _AMOUNTS,
            "channel": self.kind in CHANNEL_FAULTS,
            "superchannel": self.kind in LINE_FAULTS,
            "writes": self.kind in WRITE_FAULTS,
            "duration_s": self.kind not in HAND_FAULTS,
        }
        problems = [
            ((name.removesuffix("_s"),), f"does not apply to {self.kind}; leave it out")
            for name, allowed in applies.items()
            if not allowed and getattr(self, name) is not None
        ]
        if self.point is not WritePoint.BEFORE_WRITE and self.kind is not FaultKind.STALL:
            problems.append((("point",), "applies only to stall; leave it out"))
        strikes_whole_line = self.kind in LINE_FAULTS and self.kind not in LASER_FAULTS
        if strikes_whole_line and self.device and not self.after_writes:
            problems.append((("device",), f"{self.kind} strikes a superchannel; name that instead"))
        if self.amount is not None and self.kind in _AMOUNTS:
            unit, least, most = _AMOUNTS[self.kind]
            if not least <= self.amount <= most:
                problems.append((("amount",), f"must be {unit.show(least)} to {unit.show(most)}"))
        if problems:
            raise invalid(problems)
        return self

    def amount_or(self, default: float) -> float:
        return default if self.amount is None else self.amount


@dataclass(eq=False)
class _Active:
    fault: Fault
    undo: Callable[[], object] | None
    writes_left: int | None


class ActiveFaults:
    """The faults in force on one device, or on the lines."""

    def __init__(self) -> None:
        self._active: list[_Active] = []

    def add(self, fault: Fault, undo: Callable[[], object] | None = None) -> Callable[[], None]:
        """Put a fault in force, and return what ends it."""
        # A write fault with no stated end strikes once.
        writes = fault.writes or (None if fault.duration_s else 1)
        entry = _Active(fault, undo, writes)
        self._active.append(entry)
        return lambda: self._end(entry)

    def find(self, kind: FaultKind, channel: str | None = None) -> Fault | None:
        """The fault of this kind that covers `channel`, if there is one."""
        for entry in self._active:
            if entry.fault.kind is kind and entry.fault.channel in (None, channel):
                return entry.fault
        return None

    def strikes_write(self, kind: FaultKind) -> bool:
        """Whether this write meets the fault, which uses up one of its writes."""
        entry = next((entry for entry in self._active if entry.fault.kind is kind), None)
        if entry is not None and entry.writes_left is not None:
            entry.writes_left -= 1
            if not entry.writes_left:
                self._end(entry)
        return entry is not None

    def clear(self, kind: FaultKind | None = None) -> None:
        for entry in [e for e in self._active if kind in (None, e.fault.kind)]:
            self._end(entry)

    def in_force(self) -> list[Fault]:
        return [entry.fault for entry in self._active]

    def _end(self, entry: _Active) -> None:
        if entry in self._active:
            self._active.remove(entry)
            if entry.undo is not None:
                entry.undo()
