"""Running and candidate, their locks, and confirmed commit (RFC 6241, 7.5, 8.3 and 8.4)."""

import asyncio
from dataclasses import dataclass
from decimal import Decimal

from supertune_common.errors import PermanentError
from supertune_sim._lab.lasers import Changes, LaserSetting, ShelfLasers
from supertune_sim._lab.netconf.messages import RpcReplyError
from supertune_sim._lab.netconf.monitoring import Lock, timestamp
from supertune_sim._plant import FaultKind, Shelf, WritePoint
from supertune_sim._plant.shelf import BY_UNDO

# RFC 6241 gives this session number to a holder that is no NETCONF session.
_OUTSIDER = 0


@dataclass(frozen=True)
class Commit:
    """The parameters of a `<commit>`."""

    confirmed: bool
    timeout_s: int
    persist: str | None
    persist_id: str | None


@dataclass
class _Unconfirmed:
    session: int
    persist: str | None
    timer: asyncio.TimerHandle
    # Each setting before the first commit of the series, and after the last.
    changes: dict[LaserSetting, tuple[Decimal, Decimal]]


class Datastores:
    """One shelf's configuration, which all its sessions share."""

    def __init__(self, shelf: Shelf, lasers: ShelfLasers) -> None:
        self._shelf = shelf
        self._lasers = lasers
        self.locks: dict[str, Lock] = {}
        self._unconfirmed: _Unconfirmed | None = None
        # What the candidate holds that running does not.
        self.pending: dict[LaserSetting, Decimal] = {}

    @property
    def awaits_confirmation(self) -> bool:
        return self._unconfirmed is not None

    def lock(self, session: int, target: str) -> None:
        holder = self._holder(target)
        if holder is not None:
            raise RpcReplyError("lock-denied", f"{target} is locked", session_id=str(holder))
        if target == "candidate" and self.pending:
            text = "the candidate has changes that are not committed"
            raise RpcReplyError("lock-denied", text, session_id=str(_OUTSIDER))
        owner = self._unconfirmed.session if self._unconfirmed else session
        if target == "running" and owner not in (session, _OUTSIDER):
            text = "another session's confirmed commit is in progress"
            raise RpcReplyError("lock-denied", text, session_id=str(owner))
        self.locks[target] = Lock(session, timestamp())
        if target == "running":
            self._shelf.locked_by = _author(session)

    def unlock(self, session: int, target: str) -> None:
        if target not in self._locked_by(session):
            raise RpcReplyError("operation-failed", f"this session holds no lock on {target}")
        del self.locks[target]
        if target == "running":
            self._shelf.locked_by = None
        else:
            self.pending.clear()

    async def edit(self, session: int, target: str, changes: Changes) -> None:
        self._require_access(session, target)
        if target == "candidate":
            self.pending |= changes
            return
        try:
            await self._lasers.write(
                changes,
                _author(session),
                check=lambda: self._require_access(session, target),
            )
        except PermanentError as error:
            raise RpcReplyError("operation-failed", str(error), "application") from None

    def discard_changes(self, session: int) -> None:
        self._require_access(session, "candidate")
        self.pending.clear()

    async def commit(self, session: int, commit: Commit) -> None:
        def check() -> None:
            self._require_access(session, "running", "candidate")
            self._require_ownership(session, commit.persist_id)

        def applied(old: Changes) -> None:
            self.pending.clear()
            self._settle(session, commit, old)

        check()
        if not self.pending:
            if self._unconfirmed and not commit.confirmed:
                await self._shelf.hooks.reach(WritePoint.BEFORE_CONFIRM)
                check()
            self._settle(session, commit, {})
            return
        try:
            await self._lasers.write(
                dict(self.pending), _author(session), check=check, applied=applied
            )
        except PermanentError as error:
            raise RpcReplyError("operation-failed", str(error), "application") from None

    def cancel_commit(self, session: int, persist_id: str | None) -> None:
        if self._unconfirmed is None:
            raise RpcReplyError("operation-failed", "no confirmed commit is in progress")
        self._require_ownership(session, persist_id)
        self._roll_back()

    def end_session(self, session: int) -> None:
        for target in self._locked_by(session):
            self.unlock(session, target)
        if self._unconfirmed and self._unconfirmed.session == session:
            if self._unconfirmed.persist is None:
                self._roll_back()
            else:
                self._unconfirmed.session = _OUTSIDER

    def reset(self) -> None:
        """What a reboot does."""
        self.locks.clear()
        self.pending.clear()
        self._roll_back()

    def _locked_by(self, session: int) -> list[str]:
        return [target for target, lock in self.locks.items() if lock.session == session]

    def _holder(self, target: str) -> int | None:
        # Like any other, the injected lock has to wait its turn.
        if self.locks or self._unconfirmed or not self._shelf.faults.find(FaultKind.LOCK):
            return self.locks[target].session if target in self.locks else None
        return _OUTSIDER

    def _require_access(self, session: int, *targets: str) -> None:
        for target in targets:
            if self._holder(target) not in (None, session):
                raise RpcReplyError("in-use", f"{target} is locked by another session")

    def _require_ownership(self, session: int, persist_id: str | None) -> None:
        unconfirmed = self._unconfirmed
        if persist_id is not None:
            if unconfirmed is None or unconfirmed.persist != persist_id:
                raise RpcReplyError("invalid-value", "no confirmed commit has this persist-id")
        elif unconfirmed and (unconfirmed.persist is not None or unconfirmed.session != session):
            raise RpcReplyError("in-use", "another confirmed commit is in progress")

    def _settle(self, session: int, commit: Commit, old: Changes) -> None:
        """Confirm the series of commits, or begin or extend one."""
        changes = {}
        if self._unconfirmed:
            self._unconfirmed.timer.cancel()
            changes, self._unconfirmed = self._unconfirmed.changes, None
        if commit.confirmed:
            for setting, value in old.items():
                first = changes[setting][0] if setting in changes else value
                changes[setting] = (first, self._lasers.value(setting))
            timer = asyncio.get_running_loop().call_later(commit.timeout_s, self._roll_back)
            persist = commit.persist if commit.persist is not None else commit.persist_id
            self._unconfirmed = _Unconfirmed(session, persist, timer, changes)

    def _roll_back(self) -> None:
        if self._unconfirmed is None:
            return
        unconfirmed, self._unconfirmed = self._unconfirmed, None
        unconfirmed.timer.cancel()
        # What has since been set by other means is no longer this commit's to undo.
        back = {
            setting: before
            for setting, (before, after) in reversed(unconfirmed.changes.items())
            if self._lasers.value(setting) == after
        }
        self._lasers.apply(back, BY_UNDO)


def _author(session: int) -> str:
    return f"netconf session {session}"
