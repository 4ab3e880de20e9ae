"""Reads, moves and confirms a device's lasers. Runs on the worker."""

import math
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import structlog

from supertune_common.errors import (
    ForeignChangeError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    SupertuneError,
)
from supertune_common.settings import suggest
from supertune_drivers._contract import Write
from supertune_drivers._netconf.elements import Element
from supertune_drivers._netconf.lasers import LaserEntry, edit, laser_filter, read_lasers
from supertune_drivers._netconf.link import Link, Requests
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.transaction import Transaction, whole_seconds
from supertune_drivers._netconf.transport.session import Refusal, SessionLostError
from supertune_drivers._netconf.worker import Checkpoint

_log = structlog.get_logger(__name__)

# After the device's timer has run out, and before we end the session that set it.
_GRACE_S = 0.5
# A device may close an idle session, whatever SSH's keepalives, and so undo a commit that waits.
_KEEP_BUSY_S = 10.0


@dataclass(frozen=True)
class _Move:
    """One laser's part in a confirmed commit."""

    before_mhz: int | None
    after_mhz: int


class Editor:
    """What the device would undo is never more than one write of any laser.

    The candidate stays locked until a confirmed commit is settled, as RFC 6241 (8.4.1) advises:
    else undoing it could remove somebody's later change, and confirming it could commit one.

    A device has one such commit for all its superchannels. Whatever one of them keeps is kept
    at once, and the others' moves with it: waiting for them could hold up a way back.
    """

    def __init__(self, link: Link, settings: NetconfSettings) -> None:
        self._link = link
        self._settings = settings
        self._profile = settings.model
        self._transaction: Transaction | None = None
        self._staged_mhz: dict[str, int] = {}
        # The moves that the device will undo at `_undo_at`, and those whose session was lost.
        self._pending: dict[str, _Move] = {}
        self._undo_at = 0.0
        self._lost: dict[str, _Move] = {}
        # Those that a commit for other lasers has kept, unless the device had just undone them.
        self._kept_early: dict[str, _Move] = {}

    def tend(self) -> float | None:
        """Keep a waiting commit's session busy, until it is undone. Returns when to look again."""
        if self._pending and time.monotonic() >= self._undo_at + _GRACE_S:
            self._link.drop()
        next_read_at = self._keep_busy()
        self._link.drop_if_dead()
        self._forget_if_dead()
        if not self._pending:
            return None
        return max(0, min(self._undo_at + _GRACE_S, next_read_at) - time.monotonic())

    def _keep_busy(self) -> float:
        """Read something, if that is due. Returns when it next will be."""
        if not self._pending or self._transaction is None:
            return math.inf
        session = self._transaction.session
        if session.is_alive and time.monotonic() >= session.answered_at + _KEEP_BUSY_S:
            with suppress(SupertuneError):  # a refusal will do, and a loss ends the session
                self._get(Requests(session), self._pending)
        return session.answered_at + _KEEP_BUSY_S

    def _forget_if_dead(self) -> None:
        if self._transaction is not None and not self._transaction.session.is_alive:
            self._lost |= self._pending
            self._pending, self._transaction = {}, None

    def read(self, checkpoint: Checkpoint, channels: Collection[str]) -> dict[str, int]:
        lasers = self._link.repeatable(checkpoint, lambda asker: self._require(asker, channels))
        return {name: lasers[name].frequency_mhz or 0 for name in channels}

    def read_all(self, requests: Requests) -> dict[str, int | None]:
        return self._frequencies(requests, None)

    def _frequencies(
        self, requests: Requests, channels: Collection[str] | None
    ) -> dict[str, int | None]:
        return {name: laser.frequency_mhz for name, laser in self._get(requests, channels).items()}

    def _get(self, requests: Requests, channels: Collection[str] | None) -> dict[str, LaserEntry]:
        subtree = laser_filter(self._profile, channels)
        data = requests.get_config("running", subtree, cure="check that `profile` is its model")
        return read_lasers(self._profile, data)

    def _require(
        self, requests: Requests, channels: Collection[str], running: Element | None = None
    ) -> dict[str, LaserEntry]:
        """These lasers. Each must exist, or an edit would create it."""
        lasers = (
            self._get(requests, channels)
            if running is None
            else read_lasers(self._profile, running)
        )
        for name in channels:
            if name not in lasers or lasers[name].frequency_mhz is None:
                raise _missing(name, self.read_all(requests))
        return lasers

    def write(self, checkpoint: Checkpoint, write: Write) -> None:
        def permitted() -> None:
            write.check_permit()
            checkpoint()

        permitted()
        try:
            transaction, lasers = self._link.repeatable(
                permitted, lambda requests: self._prepare(requests, write)
            )
            self._apply(transaction, Requests(transaction.session, permitted), write, lasers)
            for name in write.frequencies_mhz:
                self._lost.pop(name, None)
                self._kept_early.pop(name, None)
        finally:
            self._release_unless_pending()

    def _prepare(
        self, requests: Requests, write: Write
    ) -> tuple[Transaction, dict[str, LaserEntry]]:
        """Lock, and compare. Changes no laser."""
        transaction = self._begin(requests)
        running = transaction.secure(requests)
        expected_mhz = write.expected_mhz or {}
        lasers = self._require(requests, [*{**write.frequencies_mhz, **expected_mhz}], running)
        for name, mhz in expected_mhz.items():
            self._compare(name, mhz, lasers[name].frequency_mhz)
        return transaction, lasers

    def _begin(self, requests: Requests) -> Transaction:
        self._forget_if_dead()
        if self._transaction is None:
            self._transaction = Transaction(requests.session, self._settings, self._staged_mhz)
        return self._transaction

    def _compare(self, name: str, expected_mhz: int, found_mhz: int | None) -> None:
        if found_mhz == expected_mhz:
            return
        move = self._pending.get(name) or self._lost.get(name) or self._kept_early.get(name)
        if move and (move.after_mhz, move.before_mhz) == (expected_mhz, found_mhz):
            raise _not_kept([name])
        raise ForeignChangeError(
            f"{name!r} is at {found_mhz} MHz, not at {expected_mhz} MHz: somebody else changed "
            "it, so it was left alone"
        )

    def _apply(
        self,
        transaction: Transaction,
        requests: Requests,
        write: Write,
        lasers: Mapping[str, LaserEntry],
    ) -> None:
        config = edit(self._profile, write.frequencies_mhz, lasers)
        moves = {
            name: _Move(lasers[name].frequency_mhz, mhz)
            for name, mhz in write.frequencies_mhz.items()
        }
        undo_after_s = write.undo_after_s if transaction.can_undo else None
        if undo_after_s is not None and self._pending.keys() & moves.keys():
            self._confirm_pending(transaction, requests, moves)
            # Had the timer run out just before, this write would be two steps long.
            found = self._frequencies(requests, moves)
            if late := [name for name in moves if found.get(name) != moves[name].before_mhz]:
                raise _not_kept(late)
        if transaction.datastore == "running":
            with _decisive():
                if refusal := transaction.edit(requests, config, write.frequencies_mhz):
                    self._refused(transaction, refusal, "take the edit", moves)
            return
        try:
            if refusal := transaction.edit(requests, config, write.frequencies_mhz):
                raise refusal.error("take the edit", "check the frequencies and this user's rights")
            self._commit(transaction, requests, moves, undo_after_s)
        except BaseException:
            transaction.discard()
            raise

    def _commit(
        self,
        transaction: Transaction,
        requests: Requests,
        moves: dict[str, _Move],
        undo_after_s: float | None,
    ) -> None:
        if undo_after_s is not None:
            # A follow-up restarts the device's one timer, and must not shorten the others' wait.
            left_s = self._undo_at - time.monotonic() if self._pending else 0
            undo_after_s = whole_seconds(max(undo_after_s, left_s))
        with _decisive():
            try:
                refusal = transaction.commit(requests, undo_after_s)
            except SessionLostError:
                if undo_after_s is not None:
                    self._lost |= moves
                raise
            if refusal:
                self._refused(transaction, refusal, "commit", moves)
        if undo_after_s is None:
            self._note_kept(moves)
        else:
            self._pending |= moves
            self._undo_at = time.monotonic() + undo_after_s

    def _refused(
        self, transaction: Transaction, refusal: Refusal, what: str, moves: Mapping[str, _Move]
    ) -> None:
        """Raise the refusal, once it is certain that no laser moved all the same."""
        error = refusal.error(what, "check the frequencies and this user's rights")
        try:
            found = self._frequencies(Requests(transaction.session), moves)
        except SupertuneError:
            raise OutcomeUnknownError(f"{error}. It then failed to show its lasers") from None
        if any(found.get(name) != move.before_mhz for name, move in moves.items()):
            raise OutcomeUnknownError(f"{error}. It applied some of it all the same")
        raise error

    def confirm(self, checkpoint: Checkpoint, channels: Collection[str]) -> None:
        asked = {name: self._pending[name] for name in channels if name in self._pending}
        early = {name: self._kept_early[name] for name in channels if name in self._kept_early}
        found: dict[str, int | None] = {}
        try:
            if asked and self._transaction is not None:
                with suppress(SessionLostError, OutcomeUnknownError):  # they then count as lost
                    found |= self._accept(self._transaction, checkpoint, asked)
                self._forget_if_dead()
            if lost := {name: self._lost[name] for name in channels if name in self._lost}:
                found |= self._link.repeatable(checkpoint, lambda asker: self._fate(asker, lost))
            if early:
                found |= self._link.repeatable(checkpoint, lambda r: self._frequencies(r, early))
        finally:
            self._release_unless_pending()
        moves = early | asked | lost
        for name in moves:
            self._lost.pop(name, None)
            self._kept_early.pop(name, None)
        if undone := [name for name, move in moves.items() if found.get(name) != move.after_mhz]:
            raise _not_kept(undone)

    def _fate(self, requests: Requests, lost: Mapping[str, _Move]) -> dict[str, int | None]:
        """Where the lasers of a lost session's commit are, for good."""
        found = self._frequencies(requests, lost)
        if all(found.get(name) != move.after_mhz for name, move in lost.items()):
            return found
        # Either it was confirmed after all, or the device has yet to notice the loss and will
        # undo it later. In that case the old session still holds its lock.
        try:
            self._begin(requests).secure(requests)
        except SessionLostError:
            raise
        except RetryableError as error:
            raise RetryableError(f"it may yet undo the move of a lost session: {error}") from None
        return self._frequencies(requests, lost)

    def _accept(
        self, transaction: Transaction, checkpoint: Checkpoint, asked: Mapping[str, _Move]
    ) -> Mapping[str, int | None]:
        """Confirm. Returns where the lasers are."""
        requests = Requests(transaction.session, checkpoint)
        transaction.secure(requests)
        self._confirm_pending(transaction, requests, asked)
        return self._frequencies(requests, asked)

    def _confirm_pending(
        self, transaction: Transaction, requests: Requests, meant: Collection[str]
    ) -> None:
        with _decisive():
            if refusal := transaction.commit(requests):
                raise refusal.error("confirm the last move", "it will undo that move")
        self._note_kept(meant)

    def _note_kept(self, meant: Collection[str]) -> None:
        """A plain commit for these lasers has confirmed all that waited."""
        if others := {name: move for name, move in self._pending.items() if name not in meant}:
            self._kept_early |= others
            _log.info(
                "the device will no longer undo these moves, since a commit for others kept them",
                device=self._link.name,
                channels=sorted(others),
            )
        self._pending = {}

    def _release_unless_pending(self) -> None:
        if self._transaction is not None and not self._pending:
            self._transaction.release()
            self._transaction = None


@contextmanager
def _decisive() -> Iterator[None]:
    """Around a request that changes lasers."""
    try:
        yield
    except SessionLostError as error:
        raise OutcomeUnknownError(f"{error}, so the lasers may or may not have moved") from None


def _not_kept(names: Collection[str]) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        f"the last move of {', '.join(map(repr, names))} was not kept: the device undoes a move "
        "whose session ends, or whose time runs out, before it is confirmed"
    )


def _missing(name: str, known: Mapping[str, int | None]) -> PermanentError:
    if name in known:
        return PermanentError(f"{name!r} has no frequency configured; provision it first")
    cure = suggest(name, known) if known else "it shows none, so check `profile`"
    return PermanentError(f"it has no optical channel {name!r}; {cure}")
