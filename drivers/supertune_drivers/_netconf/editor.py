"""Moves a device's lasers. Runs on the worker."""

import time
from collections.abc import Sequence

from supertune_common.errors import ForeignChangeError, OutcomeUnknownError, SupertuneError
from supertune_drivers._contract import Write
from supertune_drivers._laser_settings import (
    FoundValues,
    SettingKey,
    channels_of,
    expected_of,
    on_channels,
    targets_of,
)
from supertune_drivers._netconf.commits import whole_seconds
from supertune_drivers._netconf.elements import Element
from supertune_drivers._netconf.keeper import Keeper, decisive
from supertune_drivers._netconf.lasers import Entries, edits
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.reader import LaserReader
from supertune_drivers._netconf.transaction import Transaction
from supertune_drivers._netconf.transport.session import Refusal, SessionLostError
from supertune_drivers._netconf.unconfirmed import LaserMove, Moves, any_stands, not_kept
from supertune_drivers._netconf.worker import Checkpoint
from supertune_drivers._profiles import Profile

_IF_REFUSED = "check the values and this user's rights"


class Editor:
    """What the device would undo is never more than one write of any laser."""

    def __init__(self, keeper: Keeper, profile: Profile) -> None:
        self._keeper, self._unconfirmed = keeper, keeper.unconfirmed
        self._profile, self._reader = profile, LaserReader(profile)

    def write(self, permitted: Checkpoint, write: Write) -> None:
        permitted()
        try:
            transaction, running, entries = self._keeper.in_transaction(
                permitted, lambda transaction, requests: self._prepare(transaction, requests, write)
            )
            targets = targets_of(write)
            moves = {
                key: LaserMove(entries[key].value, value, write.comment)
                for key, value in targets.items()
            }
            configs = edits(self._profile, targets, entries)
            requests = Requests(transaction.session, permitted)
            if transaction.datastore == "running":
                self._edit_running(transaction, requests, configs, moves)
            else:
                self._stage_and_commit(transaction, requests, write, configs, moves, running)
            self._unconfirmed.forget(moves)
        finally:
            self._keeper.release()

    def _prepare(
        self, transaction: Transaction, requests: Requests, write: Write
    ) -> tuple[Transaction, Element | None, Entries]:
        """Lock, and compare. Changes no laser."""
        running = transaction.secure(requests)
        expected = expected_of(write)
        entries = self._reader.require(requests, [*targets_of(write) | expected], running)
        for key, value in expected.items():
            self._compare(key, value, entries[key].value)
        return transaction, running, entries

    def _compare(self, key: SettingKey, expected: float, found: float | None) -> None:
        if found == expected:
            return
        move = self._unconfirmed.find(key)
        if move and (move.after, move.before) == (expected, found):
            raise not_kept([key])
        raise ForeignChangeError(
            f"{key.channel!r} is at {key.show(found)}, not at {key.show(expected)}: somebody else "
            "changed it, so it was left alone"
        )

    def _edit_running(
        self, transaction: Transaction, requests: Requests, configs: Sequence[Element], moves: Moves
    ) -> None:
        for taken, config in enumerate(configs):
            try:
                with decisive():
                    if refusal := transaction.edit(requests, config, {}):
                        self._refused(transaction, refusal, "take the edit", moves)
            except SupertuneError as error:
                if taken and not isinstance(error, OutcomeUnknownError):
                    raise OutcomeUnknownError(f"{error}. It took a part of the edit") from None
                raise

    def _stage_and_commit(
        self,
        transaction: Transaction,
        requests: Requests,
        write: Write,
        configs: Sequence[Element],
        moves: Moves,
        running: Element | None,
    ) -> None:
        unconfirmed, timeout_s = self._unconfirmed, None
        if write.undo_after_s is not None and transaction.can_undo:
            self._keep_earlier(transaction, requests, moves)
            # A follow-up restarts the device's one timer, and must not shorten the others' wait.
            left_s = unconfirmed.undo_at - time.monotonic() if unconfirmed.pending else 0
            timeout_s = whole_seconds(max(write.undo_after_s, left_s))
        try:
            for config in configs:
                if refusal := transaction.edit(requests, config, targets_of(write)):
                    raise refusal.error("take the edit", _IF_REFUSED)
            with decisive():
                try:
                    refusal = transaction.commit(requests, write.comment, timeout_s)
                except SessionLostError:
                    if timeout_s:
                        unconfirmed.lost |= moves
                    raise
            if refusal:
                if timeout_s and not unconfirmed.pending:
                    self._keeper.disarm(transaction, is_busy=refusal.is_busy)
                self._refused(transaction, refusal, "commit", moves)
        except BaseException:
            transaction.discard()
            raise
        if timeout_s:
            unconfirmed.add(moves, timeout_s, running)
        else:
            unconfirmed.keep(moves)

    def _keep_earlier(self, transaction: Transaction, requests: Requests, moves: Moves) -> None:
        """Confirm what would else be undone along with these moves: a step of theirs before, or a
        lost session's move whose timer may still run.
        """
        pending, lost = self._unconfirmed.pending, self._unconfirmed.lost
        earlier = on_channels(pending, channels_of(moves))
        if earlier or (lost and any_stands(lost, self._reader.values(requests, lost))):
            self._keeper.keep_all(transaction, requests, earlier)
            # Had the timer run out just before, this write would be two steps long.
            if late := _displaced(moves, self._reader.values(requests, moves)):
                raise not_kept(late)

    def _refused(self, transaction: Transaction, refusal: Refusal, what: str, moves: Moves) -> None:
        """Raise the refusal, once it is certain that no laser moved all the same."""
        error = refusal.error(what, _IF_REFUSED)
        try:
            found = self._reader.values(Requests(transaction.session), moves)
        except SupertuneError:
            raise OutcomeUnknownError(f"{error}. It then failed to show its lasers") from None
        if _displaced(moves, found):
            raise OutcomeUnknownError(f"{error}. It applied some of it all the same")
        raise error


def _displaced(moves: Moves, found: FoundValues) -> list[SettingKey]:
    """The settings that are not where their moves begin."""
    return [key for key, move in moves.items() if found.get(key) != move.before]
