"""What is known of the moves that a device may yet undo."""

import time
from collections.abc import Collection
from dataclasses import dataclass

import structlog

from supertune_common.errors import OutcomeUnknownError
from supertune_drivers._laser_settings import FoundValues, SettingKey, channels_of, on_channels
from supertune_drivers._netconf.elements import Element

_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class LaserMove:
    """One setting's part in a commit."""

    before: float | None
    after: float
    comment: str


Moves = dict[SettingKey, LaserMove]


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

    def find(self, key: SettingKey) -> LaserMove | None:
        return self.pending.get(key) or self.lost.get(key) or self.kept_early.get(key)

    def of(self, channels: Collection[str]) -> Moves:
        return on_channels(self.kept_early | self.lost | self.pending, channels)

    def add(self, moves: Moves, undo_after_s: float, running: Element | None) -> None:
        if not self.pending:
            self.running_before = running
        self.pending |= moves
        self.undo_at = time.monotonic() + undo_after_s

    def lose(self) -> None:
        self.lost |= self.pending
        self.pending, self.running_before = {}, None

    def keep(self, meant: Collection[SettingKey]) -> None:
        """A plain commit for these lasers has confirmed all that waited."""
        if others := {key: move for key, move in self.pending.items() if key not in meant}:
            _log.info(
                "the device will no longer undo these moves, since a commit for others kept them",
                device=self._device,
                channels=sorted(channels_of(others)),
            )
        self.kept_early |= self.lost | others
        self.pending, self.lost, self.running_before = {}, {}, None

    def forget(self, keys: Collection[SettingKey]) -> None:
        for key in keys:
            self.lost.pop(key, None)
            self.kept_early.pop(key, None)


def any_stands(moves: Moves, found: FoundValues) -> bool:
    return any(found.get(key) == move.after for key, move in moves.items())


def not_kept(keys: Collection[SettingKey]) -> OutcomeUnknownError:
    names = channels_of(keys)
    return OutcomeUnknownError(
        f"the last move of {', '.join(map(repr, names))} was not kept: the device undoes a move "
        "whose session ends, or whose time runs out, before it is confirmed"
    )
