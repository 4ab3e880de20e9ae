"""Holds the locks while a confirmed commit waits, and ends the wait: keeps it, or undoes it."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from supertune_common.errors import (
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    SupertuneError,
)
from supertune_drivers._contract import Write
from supertune_drivers._laser_settings import (
    FoundValues,
    SettingKey,
    Values,
    expected_of,
    targets_of,
)
from supertune_drivers._netconf.candidate import holds_only
from supertune_drivers._netconf.commits import Committer
from supertune_drivers._netconf.lasers import read_lasers, values_in
from supertune_drivers._netconf.link import Link, Requests
from supertune_drivers._netconf.reader import LaserReader
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.transaction import Staged, Transaction
from supertune_drivers._netconf.transport.session import SessionLostError
from supertune_drivers._netconf.unconfirmed import Moves, Unconfirmed, any_stands, not_kept
from supertune_drivers._netconf.view import ConfigurationView
from supertune_drivers._netconf.worker import Checkpoint

T = TypeVar("T")

# After the device's timer has run out, and before we end the session that set it.
_GRACE_S = 0.5
# A device may close an idle session, whatever SSH's keepalives, and so undo a commit that waits.
_KEEP_BUSY_S = 10.0
# How long an undo may take to show, before an ordinary write takes its place.
_UNDO_SHOWS_S, _UNDO_LOOK_S = 1.0, 0.1


class Keeper:
    """The candidate stays locked until a confirmed commit is settled, as RFC 6241 (8.4.1) advises:
    else undoing it could remove somebody's later change, and confirming it could commit one.

    Whatever one group keeps is kept at once, and the others' moves with it: waiting for them
    could hold up a way back.
    """

    def __init__(self, link: Link, settings: NetconfSettings) -> None:
        self._link, self._settings = link, settings
        self.unconfirmed = Unconfirmed(link.name)
        self._reader = LaserReader(settings.model)
        self._view = ConfigurationView(link, settings.model)
        self._committer = Committer(settings.comment_style, link.route.note)
        self._transaction: Transaction | None = None
        self._staged = Staged()
        self._keeps_timer, self._note = False, link.route.note

    def tend(self) -> float | None:
        """Keep a waiting commit's session busy, until it is undone. Returns when to look again."""
        drop_at = self.unconfirmed.undo_at + _GRACE_S
        if self.unconfirmed.pending and time.monotonic() >= drop_at:
            self._link.drop()
        next_read_at = self._keep_busy()
        self._link.drop_if_dead()
        self._forget_if_dead()
        if not self.unconfirmed.pending:
            return None
        return max(0, min(drop_at, next_read_at) - time.monotonic())

    def _keep_busy(self) -> float:
        """Read something, if that is due. Returns when it next will be."""
        if not self.unconfirmed.pending or self._transaction is None:
            return math.inf
        session = self._transaction.session
        if session.is_alive and time.monotonic() >= session.answered_at + _KEEP_BUSY_S:
            with suppress(SupertuneError):  # a refusal will do, and a loss ends the session
                self._reader.values(Requests(session), self.unconfirmed.pending)
        return session.answered_at + _KEEP_BUSY_S

    def _forget_if_dead(self) -> None:
        if self._transaction is not None and not self._transaction.session.is_alive:
            self.unconfirmed.lose()
            self._transaction = None

    def in_transaction(
        self, checkpoint: Checkpoint, job: Callable[[Transaction, Requests], T]
    ) -> T:
        """Run a job that may be repeated. The caller then calls `release`.

        One failure to show the configuration may be chance. After two, less is asked for.
        """

        def begin(requests: Requests) -> T:
            self._forget_if_dead()
            self._transaction = self._transaction or Transaction(
                requests.session, self._settings, self._view, self._committer, self._staged
            )
            return job(self._transaction, requests)

        failures, may_narrow = self._view.failures, True
        failures.clear()
        while True:
            before = failures.copy()
            try:
                return self._link.repeatable(checkpoint, begin)
            except SupertuneError:
                self._forget_if_dead()
                if not (may_narrow and failures - before) or self.unconfirmed.pending:
                    raise
                self.release()
                if failures.total() >= 2:
                    may_narrow = False
                    if not self._view.narrow(checkpoint):
                        raise

    def release(self) -> None:
        """Unlock, unless a commit waits."""
        if self._transaction is not None and not self.unconfirmed.pending:
            self._transaction.release()
            self._transaction = None

    def keep_all(self, transaction: Transaction, requests: Requests, meant: Moves) -> None:
        """The confirming commit. With nothing to confirm it changes nothing."""
        comment = next((f"{move.comment}, kept" for move in meant.values() if move.comment), "")
        with decisive():
            if refusal := transaction.commit(requests, comment):
                raise refusal.error("confirm the last move", "it will undo that move")
        self.unconfirmed.keep(meant)

    def disarm(self, transaction: Transaction, *, is_busy: bool) -> None:
        """After a refused confirmed commit, which leaves netopeer2's rollback armed all the same.

        That would later restore the whole configuration, over whatever came in between. A busy
        device may hold somebody else's confirmed commit, which only a cancel could harm.
        """
        with suppress(SessionLostError):
            if not is_busy and transaction.cancel(Requests(transaction.session)):
                self._note("it leaves the rollback of a refused commit armed; that is cancelled")
            else:
                transaction.is_last = True

    def confirm(self, checkpoint: Checkpoint, channels: Collection[str]) -> None:
        unconfirmed = self.unconfirmed
        moves = unconfirmed.of(channels)
        try:
            if self._transaction is not None and moves.keys() & unconfirmed.pending.keys():
                requests = Requests(self._transaction.session, checkpoint)
                with suppress(SessionLostError, OutcomeUnknownError):  # they then count as lost
                    self._transaction.secure(requests)
                    self.keep_all(self._transaction, requests, moves)
                self._forget_if_dead()
            elif not moves:
                # They may be a dead agent's, which a device that keeps its timer will yet undo.
                if channels and self._settings.confirmed_commit:
                    self._stop_timer(checkpoint, moves)
                return
            found = self._read(checkpoint, moves)
            lost = {key: move for key, move in moves.items() if key in unconfirmed.lost}
            if any_stands(lost, found):
                self._stop_timer(checkpoint, moves)
                found = self._read(checkpoint, moves)
        finally:
            self.release()
        unconfirmed.forget(moves)
        if undone := [key for key, move in moves.items() if found.get(key) != move.after]:
            raise not_kept(undone)

    def _stop_timer(self, checkpoint: Checkpoint, meant: Moves) -> None:
        """Make sure that nothing of a lost session will be undone later.

        A device that has yet to notice the loss refuses the locks. One that grants them may still
        have the timer running, and only a commit stops it. So did any that waits now.
        """

        def commit(transaction: Transaction, requests: Requests) -> None:
            if transaction.can_undo and not self.unconfirmed.pending:
                transaction.secure(requests)
                self.keep_all(transaction, requests, meant)

        try:
            self.in_transaction(checkpoint, commit)
        except RetryableError as error:
            raise RetryableError(f"it may yet undo the move of a lost session: {error}") from None

    def undo(self, checkpoint: Checkpoint, permitted: Checkpoint, write: Write) -> bool:
        """Cancel the commit that waits, if that is just what `write` asks for."""
        transaction, pending = self._transaction, self.unconfirmed.pending
        back = targets_of(write)
        if transaction is None or back != {key: move.before for key, move in pending.items()}:
            return False
        requests, is_cancelled = Requests(transaction.session, permitted), False
        left = {key: move.after for key, move in pending.items()} | expected_of(write)
        with suppress(SessionLostError):  # which undoes it as well
            if not self._is_as_left(requests, left):
                return False
            if not (is_cancelled := transaction.cancel(requests)):
                # The rest of the way back needs a session.
                if self._keeps_timer or not self._link.route.may_log_in:
                    return False
                permitted()
                self._link.drop()
        self.unconfirmed.lose()
        transaction.discard()
        self.release()
        try:
            is_undone = self._wait_for(checkpoint, back)
        except SupertuneError as error:
            raise OutcomeUnknownError(f"it was to undo a move, and then: {error}") from None
        if is_undone:
            self.unconfirmed.forget(back)
        elif not is_cancelled:
            self._keeps_timer = True
            self._note("it keeps a move when its session ends; moves are written back instead")
        return is_undone

    def _is_as_left(self, requests: Requests, left: Values) -> bool:
        """An undo restores the whole configuration, and must take nobody else's change with it."""
        before, profile = self.unconfirmed.running_before, self._settings.model
        expected = {} if before is None else values_in(read_lasers(profile, before))
        try:
            if not requests.session.offers("writable-running"):
                # Our lock keeps other sessions out, so a quick look at the lasers will do.
                found = self._reader.values(requests, None if expected else left)
                return all(found.get(key) == value for key, value in {**expected, **left}.items())
            if before is None or not self._view.is_whole:
                return False
            now = self._view.read(requests, "running")
        except SessionLostError:
            raise
        except (RetryableError, PermanentError):
            return False
        is_there = left.items() <= values_in(read_lasers(profile, now)).items()
        return is_there and holds_only(profile, before, now, left)

    def _wait_for(self, checkpoint: Checkpoint, values: Values) -> bool:
        deadline = math.inf
        while not values.items() <= self._read(checkpoint, values).items():
            deadline = min(deadline, time.monotonic() + _UNDO_SHOWS_S)
            if time.monotonic() >= deadline:
                return False
            time.sleep(_UNDO_LOOK_S)
        return True

    def _read(self, checkpoint: Checkpoint, keys: Collection[SettingKey]) -> FoundValues:
        return self._link.repeatable(checkpoint, lambda asker: self._reader.values(asker, keys))


@contextmanager
def decisive() -> Iterator[None]:
    """Around a request that changes lasers."""
    try:
        yield
    except SessionLostError as error:
        raise OutcomeUnknownError(f"{error}, so the lasers may or may not have moved") from None
