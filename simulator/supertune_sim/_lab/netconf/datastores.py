"""Running and candidate, their locks, and confirmed commit (RFC 6241, 7.5, 8.3 and 8.4)."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from supertune_common.errors import PermanentError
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
    # Each laser's frequency before the first commit of the series, and after the last.
    changes_mhz: dict[str, tuple[int, int]]


class Datastores:
    """One shelf's configuration, which all its sessions share."""

    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self.locks: dict[str, Lock] = {}
        self._unconfirmed: _Unconfirmed | None = None
        # What the candidate holds that running does not.
        self.pending_mhz: dict[str, int] = {}

    @property
    def awaits_confirmation(self) -> bool:
        return self._unconfirmed is not None

    def lock(self, session: int, target: str) -> None:
        holder = self._holder(target)
        if holder is not None:
            raise RpcReplyError("lock-denied", f"{target} is locked", session_id=str(holder))
        if target == "candidate" and self.pending_mhz:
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
            self.pending_mhz.clear()

    async def edit(self, session: int, target: str, frequencies_mhz: Mapping[str, int]) -> None:
        self._require_access(session, target)
        if target == "candidate":
            self.pending_mhz |= frequencies_mhz
            return
        try:
            await self._shelf.write(
                frequencies_mhz,
                _author(session),
                check=lambda: self._require_access(session, target),
            )
        except PermanentError as error:
            raise RpcReplyError("operation-failed", str(error), "application") from None

    def discard_changes(self, session: int) -> None:
        self._require_access(session, "candidate")
        self.pending_mhz.clear()

    async def commit(self, session: int, commit: Commit) -> None:
        def check() -> None:
            self._require_access(session, "running", "candidate")
            self._require_ownership(session, commit.persist_id)

        def applied(old_mhz: dict[str, int]) -> None:
            self.pending_mhz.clear()
            self._settle(session, commit, old_mhz)

        check()
        if not self.pending_mhz:
            if self._unconfirmed and not commit.confirmed:
                await self._shelf.hooks.reach(WritePoint.BEFORE_CONFIRM)
                check()
            self._settle(session, commit, {})
            return
        try:
            await self._shelf.write(
                dict(self.pending_mhz), _author(session), check=check, applied=applied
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
        self.pending_mhz.clear()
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

    def _settle(self, session: int, commit: Commit, old_mhz: Mapping[str, int]) -> None:
        """Confirm the series of commits, or begin or extend one."""
        changes_mhz = {}
        if self._unconfirmed:
            self._unconfirmed.timer.cancel()
            changes_mhz, self._unconfirmed = self._unconfirmed.changes_mhz, None
        if commit.confirmed:
            for channel, mhz in old_mhz.items():
                first_mhz = changes_mhz[channel][0] if channel in changes_mhz else mhz
                changes_mhz[channel] = (first_mhz, self._shelf.lasers[channel].setpoint_mhz)
            timer = asyncio.get_running_loop().call_later(commit.timeout_s, self._roll_back)
            persist = commit.persist if commit.persist is not None else commit.persist_id
            self._unconfirmed = _Unconfirmed(session, persist, timer, changes_mhz)

    def _roll_back(self) -> None:
        if self._unconfirmed is None:
            return
        unconfirmed, self._unconfirmed = self._unconfirmed, None
        unconfirmed.timer.cancel()
        setpoints_mhz = self._shelf.setpoints_mhz()
        # A laser that has since been set by other means is no longer this commit's to undo.
        back_mhz = {
            channel: before_mhz
            for channel, (before_mhz, after_mhz) in reversed(unconfirmed.changes_mhz.items())
            if setpoints_mhz[channel] == after_mhz
        }
        self._shelf.apply(back_mhz, BY_UNDO)


def _author(session: int) -> str:
    return f"netconf session {session}"
