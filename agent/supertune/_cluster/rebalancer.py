"""Takes this agent's share of the superchannels, and hands over the rest."""

import asyncio
from contextlib import suppress

import structlog

from supertune._cluster.claims import LeasedClaim
from supertune._cluster.inheritance import follow_lasers
from supertune._cluster.locks import locks_of
from supertune._cluster.membership import Membership
from supertune._cluster.placement import Assignment, Member, place
from supertune._cluster.session import Session
from supertune._config.root import Config
from supertune._daemon.daemon import Daemon
from supertune._daemon.supervisor import Supervisor
from supertune._model.reasons import Cause, Reason
from supertune._store.claim import JournalError
from supertune._store.key_value import StoreError

_log = structlog.get_logger(__name__)

_LOOK_EVERY_S = 1.0


class Rebalancer:
    """It acts on what the mirror shows, so whatever fails is simply tried again."""

    def __init__(self, daemon: Daemon, session: Session, membership: Membership) -> None:
        self.has_started = False
        # Why etcd refused the last request, and why superchannels that are ours have no supervisor.
        self.failure: str | None = None
        self.problems: dict[str, str] = {}
        self._daemon, self._session, self._membership = daemon, session, membership
        self._config: Config | None = None
        self._member = Member(name=daemon.ownership.agent)
        # The revisions of the records that have problems.
        self._refused: dict[str, int] = {}
        self._wake = asyncio.Event()
        self._is_stale = True
        self._was_settled = False
        self._groups: list[Assignment] = []
        self._adopted: dict[str, LeasedClaim] = {}
        session.lease.listeners.append(self._on_lease)
        session.mirror.listeners.append(self._on_keys)

    def claims(self) -> dict[str, LeasedClaim]:
        found = (
            (name, supervisor.controller.claim)
            for name, supervisor in self._daemon.supervisors.items()
        )
        return {name: claim for name, claim in found if isinstance(claim, LeasedClaim)}

    def claims_that_fit(self, config: Config) -> dict[str, LeasedClaim]:
        """Those with the same locks and lasers in a new file. The rest are adopted afresh."""

        def needs(file: Config, name: str) -> object:
            return locks_of(file, name), [laser.port for laser in file.groups[name].lasers]

        return {
            name: claim
            for name, claim in self.claims().items()
            if name in config.groups and needs(config, name) == needs(self._daemon.config, name)
        }

    def close_unused_claims(self) -> None:
        for name in self._adopted.keys() - self._daemon.supervisors.keys():
            self._adopted.pop(name).bequeath()

    async def announce(self) -> None:
        await self._membership.announce(self._describe())

    async def serve(self) -> None:
        """Until the lease is lost."""
        while not self._session.lease.loss:
            self._wake.clear()
            try:
                await self._attend()
                self.failure = None
            except StoreError as error:
                self.failure, self._is_stale = str(error), True
            # Python 3.11's `wait_for` loses a cancellation that comes together with the event.
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_EVERY_S):
                    await self._wake.wait()

    async def _attend(self) -> None:
        session, membership, daemon = self._session, self._membership, self._daemon
        await self.announce()
        if session.lease.id not in membership.members or daemon.is_stopping:
            return
        # An agent that keeps restarting, or a fleet that is starting, moves nothing about.
        is_settled = (
            asyncio.get_running_loop().time() - membership.changed_at >= session.lease.ttl_s
        )
        async with daemon.rearranging:
            has_changed = await self._drop_lost() or self._is_stale
            if has_changed or is_settled != self._was_settled:
                has_changed, self._is_stale, self._was_settled = True, False, is_settled
                self._groups = place(
                    membership.members, session.locks.owners(), rebalance=is_settled
                )
            has_changed |= await self._hand_over()
            self.close_unused_claims()
            if session.state_sync.is_ahead:
                await session.contribute()
            if not (has_changed or self.problems):
                return
            locks = self._describe().locks
            share = [n for g in self._groups if g.owner == session.lease.id for n in g.names]
            share = [name for name in share if name in locks]
            await self._adopt(share)
        wanted = [name for name in share if not session.locks.rival(locks[name])]
        needed = {lock for name in wanted for lock in locks[name]}
        in_use = {lock for claim in self.claims().values() for lock in claim.locks}
        await session.locks.keep_only(needed | in_use)
        await session.locks.take(needed)
        self.has_started |= all(
            name in daemon.supervisors or name in self.problems for name in wanted
        )

    def _describe(self) -> Member:
        config, takes_more = self._daemon.config, not self._daemon.is_draining
        if config is not self._config or takes_more != self._member.takes_more:
            self._config = config
            self._member = Member(
                name=self._member.name,
                takes_more=takes_more,
                locks={name: locks_of(config, name) for name in config.groups},
                observed=frozenset(filter(config.refusal, config.groups)),
            )
        return self._member

    async def _drop_lost(self) -> bool:
        lost = False
        for name, claim in self.claims().items():
            claim.review()
            if loss := claim.loss:
                if self._session.lease.loss:
                    break
                _log.warning("claim lost", superchannel=name, why=loss)
                await self._daemon.dismiss([name], Cause(Reason.LEASE_LOST, loss))
                lost = True
        return lost

    async def _hand_over(self) -> bool:
        supervisors, leaving = self._daemon.supervisors, []
        for group in self._groups:
            if group.owner != self._session.lease.id:
                ours = [supervisors[name] for name in group.names if name in supervisors]
                if all(map(_is_between_runs, ours)):
                    leaving += ours
        if leaving:
            names = [supervisor.name for supervisor in leaving]
            await self._daemon.dismiss(names, Cause(Reason.SHUTDOWN, "another agent takes over"))
            for supervisor in leaving:
                await supervisor.controller.claim.release()
            _log.info("handed over", superchannels=names)
        return bool(leaving)

    async def _adopt(self, share: list[str]) -> None:
        locks, adopted, problems = self._member.locks, [], {}
        session, daemon = self._session, self._daemon
        new = [n for n in share if n not in daemon.supervisors and session.locks.are_ours(locks[n])]
        # A record that could not be read is tried each second, which must stay cheap.
        if any(self._refused.get(name) != self._revision_of(name) for name in new):
            await follow_lasers(session, daemon.config, new, list(daemon.supervisors))
        self._refused = {}
        for name in new:
            if daemon.is_stopping or session.lease.loss:
                break
            if session.locks.are_ours(locks[name]):
                try:
                    claim = self._adopted[name] = LeasedClaim(session, name, locks[name])
                    daemon.adopt(name, claim)
                    adopted.append(name)
                except JournalError as error:
                    problems[name], self._refused[name] = str(error), self._revision_of(name)
                    if name not in self.problems:
                        _log.error("cannot take over", superchannel=name, why=str(error))
                await asyncio.sleep(0)
        self.problems = problems
        if adopted:
            _log.info("took over", superchannels=adopted)

    def _revision_of(self, name: str) -> int:
        return self._session.mirror.revision_of(self._session.keys.records + name)

    def _on_lease(self) -> None:
        for claim in self.claims().values():
            claim.review()
        self._wake.set()

    def _on_keys(self, keys: list[str]) -> None:
        records = (self._session.keys.records, self._session.keys.sessions)
        if not all(key.startswith(records) for key in keys):
            self._is_stale = True
            self._wake.set()


def _is_between_runs(supervisor: Supervisor) -> bool:
    """A trigger that waits is kept in memory, so it is served first unless a person is awaited."""
    controller, state = supervisor.controller, supervisor.controller.claim.state
    awaits_person = controller.pause or state.stop or state.foreign_change
    return not supervisor.is_busy and bool(awaits_person or not supervisor.pending)
