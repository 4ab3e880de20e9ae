"""The right to tune a group under a lease, and the stand-in for it without one."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, closing, suppress
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from supertune._cluster.inheritance import follow_lasers
from supertune._cluster.lease import Clock, steady_clock
from supertune._cluster.locks import DEVICE, SUPERCHANNEL, locks_of
from supertune._cluster.session import Session, agent_name, describe_holder, open_session
from supertune._config.root import Config
from supertune._model.reasons import Cause, Reason
from supertune._model.state import GroupState
from supertune._store.claim import Claim, JournalError, LeaseLostError, cure_for_held, parse_state
from supertune._store.journal import Journal
from supertune._store.key_value import ABSENT, Entry, KeyChange, Store, StoreError
from supertune._store.lineage import after, new_writer
from supertune._store.state_sync import StateSync
from supertune_common.errors import RetryableError

# As parts of the lease. The patience sees an election out.
_PATIENCE, _RETRY_EVERY = 0.5, 0.03


class LeasedClaim(Claim):
    """Made once the session's mirror shows all of `locks` as ours."""

    is_shared = True

    def __init__(self, session: Session, name: str, locks: tuple[str, ...]) -> None:
        self._name, self.locks = name, locks
        self._session, self._key = session, session.keys.records + name
        stored = session.mirror.entries.get(self._key)
        place = f"the key {self._key} in etcd"
        super().__init__(parse_state(stored.value, place) if stored else GroupState())
        self._revision = stored.revision if stored else ABSENT
        self._writer, self._writers = new_writer(), self.state.writers
        self._held = [session.locks.entry(lock) for lock in locks]
        self._fence = {entry.key: entry.revision for entry in self._held[:1] if entry}
        # What we have sent since `_revision` without hearing back. One of these may land.
        self._unanswered: set[bytes] = set()
        self._loss: str | None = None
        self.former_sessions = former_sessions(session, locks)

    @property
    def loss(self) -> str | None:
        return self._loss or self._session.lease.loss

    def check(self) -> None:
        if loss := self.loss:
            raise LeaseLostError(loss)

    def review(self) -> None:
        """End the run in progress if the claim is lost, or soon may be."""
        mirror = self._session.mirror
        if [*map(self._session.locks.entry, self.locks)] != self._held:
            self._lose("its lock in etcd was removed")
        elif mirror.revision >= self._revision and not self._is_ours(mirror.entries.get(self._key)):
            self._lose("its record in etcd was changed by somebody else")
        if loss := self.loss:
            self.interrupt(Cause(Reason.LEASE_LOST, loss))
        elif doubt := self._session.lease.doubt:
            self.interrupt(Cause(Reason.JOURNAL_FAILED, doubt))

    async def register_session(self, device: str, identity: str) -> None:
        # With etcd in doubt, the time that is left is for undoing the move in hand.
        if not (self.loss or self._session.lease.doubt):
            await record_session(self._session, self._fence, device, identity)

    async def release(self) -> None:
        """Its locks may serve other superchannels too, so they are the session's to give up."""
        self._lose("it was handed over")

    def bequeath(self) -> None:
        """Once it is out of use: a stop that could not be stored must not end with it."""
        if self.unsaved.get("stop"):
            self._session.state_sync.keep_stop(self._name, self.state)

    async def update(self, **changes: Any) -> None:
        await super().update(**changes)
        self.state = self.state.model_copy(update={"writers": self._writers})

    async def _save(self, state: GroupState) -> None:
        self.check()
        if state == self.state and not (self._unanswered or self.unsaved):
            return
        writers, lease = after(self._writer, self._writers), self._session.lease
        body = state.model_copy(update={"writers": writers}).model_dump_json().encode()
        now = asyncio.get_running_loop().time
        deadline, why = now() + _PATIENCE * lease.ttl_s, "etcd did not answer"
        while not lease.doubt and now() < deadline:
            try:
                if await self._try(body):
                    self._writers = writers
                    return
            except StoreError as error:
                why = str(error)
                await asyncio.sleep(_RETRY_EVERY * lease.ttl_s)
            self.check()
        raise JournalError(lease.doubt or why)

    async def _try(self, body: bytes) -> bool:
        store = self._session.store
        self._unanswered.add(body)
        expected = {**self._fence, self._key: self._revision}
        if revision := await store.commit(expected, [KeyChange(self._key, body)]):
            self._revision, self._unanswered = revision, set()
            return True
        # Refused: either an earlier attempt did land, or the superchannel is no longer ours.
        stored = await store.get(self._key)
        locks = [await store.get(key) for key in self._fence]
        if locks != self._held[:1]:
            self._lose("its lock in etcd has ended")
        elif stored is None or not self._is_ours(stored):
            self._lose("its record in etcd was changed by somebody else")
        else:
            # If that was an older body, etcd and `state` differ until a save succeeds.
            self._revision = stored.revision
            self._unanswered = set() if stored.value == body else {stored.value}
            return stored.value == body
        return False

    def _is_ours(self, stored: Entry | None) -> bool:
        if stored is None:
            return self._revision == ABSENT
        return stored.revision == self._revision or stored.value in self._unanswered

    def _lose(self, why: str) -> None:
        self._loss = self.loss or f"this agent no longer owns the superchannel: {why}"


class ObserverClaim(Claim):
    """Lets an agent that has no lease go on observing. It permits no write."""

    is_shared = True
    WHY = "this agent holds no lease in etcd, so it only observes"

    def check(self) -> None:
        raise LeaseLostError(self.WHY)

    async def release(self) -> None:
        """Nothing is held."""

    async def _save(self, state: GroupState) -> None:
        """Levels and cool-downs are kept in memory. No order reaches an observer."""


@asynccontextmanager
async def leased_claim(
    config: Config,
    journal: Journal,
    name: str,
    command: str,
    store: Store,
    clock: Clock = steady_clock,
) -> AsyncIterator[Claim]:
    """Hold it for the length of the block, or raise and say who does."""
    assert config.cluster
    agent, locks = agent_name(config), locks_of(config, name)
    holder = describe_holder(agent, command)
    with closing(StateSync(journal.database, agent)) as state_sync:
        async with open_session(store, config.cluster, state_sync, holder, clock) as session:
            while not session.locks.are_ours(locks):
                if rival := session.locks.rival(locks):
                    raise RetryableError(_refusal(name, command, *rival))
                await session.locks.take(locks)
                await session.mirror.refresh()
            await follow_lasers(session, config, [name])
            claim = LeasedClaim(session, name, locks)
            session.lease.listeners.append(claim.review)
            session.mirror.listeners.append(lambda keys: claim.review())
            try:
                yield claim
            finally:
                claim.bequeath()


def _refusal(name: str, command: str, lock: str, holder: str) -> str:
    how = "is" if lock.startswith(SUPERCHANNEL) else f"needs {lock}, which is"
    return (
        f"superchannel {name!r} {how} held by {holder}; {cure_for_held(command)}. "
        "If it has died, wait for its lease to end"
    )


class _Record(BaseModel):
    version: Literal[1] = 1
    lease: int
    # As the driver gave it.
    identity: str


def former_sessions(session: Session, locks: Iterable[str]) -> dict[str, str]:
    """Those of other leases, which are fenced out while these locks are ours."""
    found = {}
    for device in (lock.removeprefix(DEVICE) for lock in locks if lock.startswith(DEVICE)):
        if entry := session.mirror.entries.get(session.keys.sessions + device):
            # A record that cannot be read proves nothing.
            with suppress(ValidationError):
                record = _Record.model_validate_json(entry.value)
                if record.lease != session.lease.id:
                    found[device] = record.identity
    return found


async def record_session(
    session: Session, fence: Mapping[str, int], device: str, identity: str
) -> None:
    key = session.keys.sessions + device
    body = _Record(lease=session.lease.id, identity=identity).model_dump_json().encode()
    if (stored := session.mirror.entries.get(key)) is None or stored.value != body:
        await session.store.commit(fence, [KeyChange(key, body)])
