"""Saves the running configuration to startup, when a change is to stay and no probe is in it."""

from collections.abc import Collection

import structlog

from supertune_drivers._contract import Write
from supertune_drivers._laser_settings import SettingKey, channels_of, expected_of, targets_of
from supertune_drivers._netconf.keeper import Keeper
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.reader import LaserReader
from supertune_drivers._netconf.transaction import Transaction
from supertune_drivers._netconf.unconfirmed import any_stands
from supertune_drivers._netconf.worker import Checkpoint

_log = structlog.get_logger(__name__)


class Startup:
    """Used by the worker alone, but for `hold`."""

    def __init__(self, device: str, keeper: Keeper, reader: LaserReader) -> None:
        self._device, self._keeper, self._reader = device, keeper, reader
        # The lasers of unfinished runs. Even a move that the device has kept may be a probe.
        self._held: set[str] = set()
        # Where each setting that was written since the last save was before.
        self._saved: dict[SettingKey, float | None] = {}
        self._is_missing = False

    def hold(self, channels: Collection[str]) -> None:
        self._held.update(channels)

    def note(self, write: Write) -> None:
        """Before it is sent, since it may land though it fails."""
        targets, expected = targets_of(write), expected_of(write)
        self.hold(channels_of(targets))
        for key in targets:
            self._saved.setdefault(key, expected.get(key))

    def save(self, permitted: Checkpoint, channels: Collection[str]) -> None:
        self._held.difference_update(channels)
        if self._saved and not self._held and not self._keeper.unconfirmed.pending:
            try:
                self._keeper.in_transaction(permitted, self._copy)
            finally:
                self._keeper.release()

    def _copy(self, transaction: Transaction, requests: Requests) -> None:
        lost = self._keeper.unconfirmed.lost
        found = self._reader.values(requests, {**self._saved, **lost})
        if any_stands(lost, found):
            return
        if not requests.session.offers("startup"):
            if not self._is_missing:
                _log.info("the device has no startup configuration to save", device=self._device)
            self._is_missing = True
        elif not self._saved.items() <= found.items():
            transaction.save(requests)
            _log.info("saved the running configuration to startup", device=self._device)
        self._saved = {}
