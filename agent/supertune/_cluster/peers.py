"""The rest of the fleet, as this agent sees it. Nothing is sent unless somebody asks."""

import asyncio
import math
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import TypeVar

from pydantic import TypeAdapter

from supertune._cluster.locks import SUPERCHANNEL
from supertune._cluster.membership import Membership
from supertune._cluster.rpc import Rpc, RpcRequest, answer, read_answer
from supertune._cluster.session import Session
from supertune._daemon.daemon import Daemon
from supertune._daemon.status import SuperchannelStatus
from supertune._model.state import GroupState
from supertune._store.claim import JournalError, parse_state
from supertune_common.errors import RetryableError, SupertuneError

T = TypeVar("T")

_STATUSES = TypeAdapter(list[SuperchannelStatus])
_READ_PATIENCE_S, _ORDER_PATIENCE_S = 5.0, 30.0
# Statuses are kept for this long for each of them, which bounds the rate of writes to etcd.
_FRESH_S = 0.01


class Peers:
    def __init__(self, daemon: Daemon, session: Session) -> None:
        self.membership = Membership(session)
        self._session = session
        self._rpc = Rpc(session, partial(answer, daemon))
        self._statuses: dict[str, SuperchannelStatus] = {}
        self._silences: dict[int, str] = {}
        self._fresh_until, self._polled_owners = -math.inf, dict[str, int]()
        self._polling = asyncio.Lock()

    async def ask_owner(self, name: str, request: RpcRequest, kind: TypeAdapter[T]) -> T:
        lock = self._session.locks.entry(SUPERCHANNEL + name)
        if lock is None or lock.lease not in self.membership.others():
            raise RetryableError(self.absence(name))
        try:
            return await self._ask(lock.lease, request, kind)
        finally:
            if request.order:
                self._fresh_until = -math.inf

    async def ask_all(self, request: RpcRequest, kind: TypeAdapter[T]) -> list[T]:
        """The answers of those that give one."""
        answers: list[T] = []

        async def ask(lease: int) -> None:
            with suppress(SupertuneError):
                answers.append(await self._ask(lease, request, kind))

        await asyncio.gather(*map(ask, self.membership.others()))
        return answers

    async def statuses(self, own: Collection[str]) -> list[SuperchannelStatus]:
        """Of every superchannel in any agent's file, but for these."""
        async with self._polling:
            now, owners = asyncio.get_running_loop().time, self._session.locks.owners()
            if now() >= self._fresh_until or owners != self._polled_owners:
                self._statuses, self._silences = {}, {}
                owning = set(owners.values()).intersection(self.membership.others())
                await asyncio.gather(*map(self._poll, owning))
                self._fresh_until = now() + _FRESH_S * len(self._statuses)
                self._polled_owners = owners
            names = self.membership.superchannels().difference(own)
            return [self._statuses.get(name) or self.placeholder(name) for name in names]

    def absence(self, name: str) -> str:
        """Why no agent can speak for this superchannel."""
        files = (
            member.locks[name]
            for member in self.membership.members.values()
            if name in member.locks
        )
        locks = self._session.locks
        own = locks.entry(SUPERCHANNEL + name)
        if own and own.lease in self.membership.members:
            return self._silences.get(own.lease) or f"{name} is changing hands; try again shortly"
        if rival := locks.rival(next(files, ()), or_us=True):
            what = "it" if rival[0].startswith(SUPERCHANNEL) else rival[0]
            return f"no agent looks after {name} while {what} is held by {rival[1]}"
        return f"{name} has no owner just now; try again shortly"

    def placeholder(self, name: str) -> SuperchannelStatus:
        """What etcd itself says of a superchannel."""
        session, state, message = self._session, GroupState(), self.absence(name)
        lock = session.locks.entry(SUPERCHANNEL + name)
        owner = self.membership.members.get(lock.lease) if lock else None
        if stored := session.mirror.entries.get(session.keys.records + name):
            try:
                state = parse_state(stored.value, f"the key {stored.key} in etcd")
            except JournalError as error:
                message = str(error)
        if state.unfinished_run:
            message += f". Run {state.unfinished_run} is unfinished"
        return SuperchannelStatus(
            name=name,
            agent=owner.name if owner else "",
            state="unknown" if owner else "unowned",
            message=message,
            writable=False,
            pause=state.pause,
            stop=state.stop,
            foreign_change=state.foreign_change,
        )

    async def _poll(self, lease: int) -> None:
        try:
            found = await self._ask(lease, RpcRequest(about="statuses"), _STATUSES)
            self._statuses |= {status.name: status for status in found}
        except SupertuneError as error:
            self._silences[lease] = str(error).partition(";")[0]

    async def _ask(self, lease: int, request: RpcRequest, kind: TypeAdapter[T]) -> T:
        member = self.membership.members.get(lease)
        who = f"agent {member.name}" if member else "an agent that has left"
        patience_s = _ORDER_PATIENCE_S if request.order else _READ_PATIENCE_S
        reply = await self._rpc.ask(lease, who, request.model_dump_json().encode(), patience_s)
        return read_answer(reply, kind)
