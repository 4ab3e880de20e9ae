"""What is known of the moves that a device may yet undo."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import structlog

from supertune_common.errors import OutcomeUnknownError
from supertune_drivers._netconf.elements import Element

_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class LaserMove:
    """One laser's part in a commit."""

    before_mhz: int | None
    after_mhz: int
    comment: str


Moves = dict[str, LaserMove]


class Unconfirmed:
    """A device has one confirmed commit for all its groups, and any plain commit keeps it all."""

    def __init__(self, device: str) -> None:
        self._device = device
        # The moves that the device will undo at `undo_at`, and what it will then go back to.
        self.pending: Moves = {}
        self.undo_at = 0.0
        self.running_before: Element | None = None
        # Those whose session was lost. Most devices then undo them, but Junos waits for its timer.
        self.lost: Moves = {}
        # Those that a commit for other lasers has kept, unless the device had just undone them.
        self.kept_early: Moves = {}

    def find(self, name: str) -> LaserMove | None:
        return self.pending.get(name) or self.lost.get(name) or self.kept_early.get(name)

    def add(self, moves: Moves, undo_after_s: float, running: Element | None) -> None:
        if not self.pending:
            self.running_before = running
        self.pending |= moves
        self.undo_at = time.monotonic() + undo_after_s

    def lose(self) -> None:
        self.lost |= self.pending
        self.pending, self.running_before = {}, None

    def keep(self, meant: Collection[str]) -> None:
        """A plain commit for these lasers has confirmed all that waited."""
        if others := {name: move for name, move in self.pending.items() if name not in meant}:
            _log.info(
                "the device will no longer undo these moves, since a commit for others kept them",
                device=self._device,
                channels=sorted(others),
            )
        self.kept_early |= self.lost | others
        self.pending, self.lost, self.running_before = {}, {}, None

    def forget(self, names: Collection[str]) -> None:
        for name in names:
            self.lost.pop(name, None)
            self.kept_early.pop(name, None)


def any_stands(moves: Moves, found_mhz: Mapping[str, int | None]) -> bool:
    return any(found_mhz.get(name) == move.after_mhz for name, move in moves.items())


def not_kept(names: Collection[str]) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        f"the last move of {', '.join(map(repr, names))} was not kept: the device undoes a move "
        "whose session ends, or whose time runs out, before it is confirmed"
    )
