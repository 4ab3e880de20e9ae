"""A daemon's place in the fleet: under a lease while etcd answers, and only observing when not."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from typing import TypeVar

import structlog
from pydantic import TypeAdapter

from supertune._cluster.claims import LeasedClaim, ObserverClaim
from supertune._cluster.lease import Clock, steady_clock
from supertune._cluster.peers import Peers
from supertune._cluster.rebalancer import Rebalancer
from supertune._cluster.rollbacks import with_its_run
from supertune._cluster.rpc import RpcRequest
from supertune._cluster.session import Session, agent_name, describe_holder, open_session
from supertune._config.root import Config
from supertune._daemon.daemon import Daemon, Ownership
from supertune._daemon.orders import Order, RollbackOrder
from supertune._daemon.status import ClusterStatus, SuperchannelDetail, SuperchannelStatus
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Notice, RunRecord, RunSummary
from supertune._model.state import GroupState
from supertune._optimizers import load_optimizer
from supertune._store.claim import Claim
from supertune._store.journal import Journal
from supertune._store.key_value import Store
from supertune._store.regroup import regroup
from supertune._store.state_sync import StateSync
from supertune_common.backoff import backoff_s
from supertune_common.errors import RetryableError, SupertuneError

T = TypeVar("T")

_log = structlog.get_logger(__name__)

_TEXT, _DETAIL = TypeAdapter(str), TypeAdapter(SuperchannelDetail)
_RUNS, _NOTICES = TypeAdapter(list[RunSummary]), TypeAdapter(list[Notice])
_RUN = TypeAdapter[RunRecord | None](RunRecord | None)
_JOINING = "joining the cluster"


class ClusterOwnership(Ownership):
    """It closes `store`. On virtual time, `clock` is the event loop's."""

    def __init__(
        self, config: Config, journal: Journal, store: Store, clock: Clock = steady_clock
    ) -> None:
        assert config.cluster
        # An agent that stands by would otherwise import them with a dead one's move waiting.
        for group in config.groups.values():
            load_optimizer(group.optimizer)
        self.agent = agent_name(config)
        self._settings, self._store, self._clock = config.cluster, store, clock
        self._state_sync = StateSync(journal.database, self.agent)
        self._task: asyncio.Task[None] | None = None
        # These three are there while a lease is.
        self._session: Session | None = None
        self._rebalancer: Rebalancer | None = None
        self._peers: Peers | None = None
        self._trouble = _JOINING
        # The runs that this agent had to leave unfinished when it last lost its lease.
        self._stranded: dict[str, str | None] = {}

    def start(self, daemon: Daemon) -> None:
        self._task = asyncio.create_task(self._take_part(daemon), name="cluster")

    async def claims(self, config: Config) -> dict[str, Claim]:
        """Those in hand that still fit. The rebalancer sees to the rest."""
        return {**self._rebalancer.claims_that_fit(config)} if self._rebalancer else {}

    def cluster(self) -> ClusterStatus:
        if not (self._session and self._rebalancer and self._peers):
            return ClusterStatus(agents=[], trouble=self._trouble)
        lease, rebalancer = self._session.lease, self._rebalancer
        trouble = lease.loss or lease.doubt or self._session.refusal or rebalancer.failure
        return ClusterStatus(
            agents=sorted(member.name for member in self._peers.membership.members.values()),
            trouble=trouble or (None if rebalancer.has_started else _JOINING),
        )

    def names(self) -> Collection[str]:
        return self._peers.membership.superchannels() if self._peers else ()

    def absence(self, name: str) -> str:
        if self._rebalancer and self._peers:
            return self._rebalancer.problems.get(name) or self._peers.absence(name)
        return f"{ObserverClaim.WHY}: {self._trouble}"

    async def admit(self, daemon: Daemon, name: str, order: Order) -> Order:
        claim = daemon.supervisors[name].controller.claim
        if self._session is None or not isinstance(claim, LeasedClaim) or claim.loss:
            raise RetryableError(self.absence(name))
        if isinstance(order, RollbackOrder) and order.to != "plan":
            return await with_its_run(daemon, name, order)
        return order

    async def elsewhere(self, config: Config, own: Collection[str]) -> list[SuperchannelStatus]:
        found = await self._peers.statuses(own) if self._peers else []
        missing = config.groups.keys() - own - {status.name for status in found}
        return found + [
            SuperchannelStatus(
                name=name, agent="", state="unknown", message=self.absence(name), writable=False
            )
            for name in missing
        ]

    async def forward(self, name: str, order: Order) -> str:
        return await self._ask_owner(name, RpcRequest.ordering(name, order), _TEXT)

    async def fetch_detail(self, name: str) -> SuperchannelDetail:
        return await self._ask_owner(name, RpcRequest(about="detail", name=name), _DETAIL)

    async def fetch_runs(self, name: str | None, limit: int) -> list[RunSummary]:
        answers = await self._ask_all(RpcRequest(about="runs", name=name, limit=limit), _RUNS)
        return [run for runs in answers for run in runs]

    async def fetch_notices(self, name: str | None, limit: int) -> list[Notice]:
        answers = await self._ask_all(RpcRequest(about="notices", name=name, limit=limit), _NOTICES)
        return [notice for notices in answers for notice in notices]

    async def fetch_run(self, run_id: str) -> RunRecord | None:
        answers = await self._ask_all(RpcRequest(about="run", name=run_id), _RUN)
        return next(filter(None, answers), None)

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self._store.close()
        self._state_sync.close()

    async def _ask_owner(self, name: str, request: RpcRequest, kind: TypeAdapter[T]) -> T:
        if self._peers is None or (self._rebalancer and name in self._rebalancer.problems):
            raise RetryableError(self.absence(name))
        return await self._peers.ask_owner(name, request, kind)

    async def _ask_all(self, request: RpcRequest, kind: TypeAdapter[T]) -> list[T]:
        return await self._peers.ask_all(request, kind) if self._peers else []

    async def _take_part(self, daemon: Daemon) -> None:
        holder, waits = describe_holder(self.agent, "run"), backoff_s(0.25, 2.0)
        last_lease: int | None = None
        while not daemon.is_stopping:
            try:
                # After an outage etcd gives each lease its whole time again, and ours with it.
                if last_lease:
                    await self._store.revoke(last_lease)
                async with open_session(
                    self._store, self._settings, self._state_sync, holder, self._clock
                ) as session:
                    waits, last_lease = backoff_s(0.25, 2.0), session.lease.id
                    await self._serve(daemon, session)
            except Exception as error:
                is_known = isinstance(error, SupertuneError)
                why = str(error) if is_known else f"supertune failed with {type(error).__name__}"
                if why != self._trouble:
                    _log.error(ObserverClaim.WHY, why=why, exc_info=None if is_known else error)
                self._trouble = why
                await self._look_on(daemon)
                await asyncio.sleep(next(waits))

    async def _serve(self, daemon: Daemon, session: Session) -> None:
        self._stranded, peers = {}, Peers(daemon, session)
        rebalancer = Rebalancer(daemon, session, peers.membership)
        # Observing goes on until etcd has shown that it takes writes.
        await rebalancer.announce()
        async with daemon.rearranging:
            await daemon.dismiss(list(daemon.supervisors), Cause(Reason.SHUTDOWN, "etcd is back"))
        self._session, self._rebalancer, self._peers = session, rebalancer, peers
        _log.info("joined the cluster", agent=self.agent, lease=f"{session.lease.id:x}")
        try:
            await rebalancer.serve()
            _log.error("lease lost", why=session.lease.loss)
        finally:
            session.lease.lose("the lease was given up")
            self._trouble = session.lease.loss or _JOINING
            self._session = self._rebalancer = self._peers = None
            await self._stand_down(daemon, rebalancer)
        if session.lease.doubt:
            # etcd is away, and finding that out again would leave a gap.
            await self._look_on(daemon)

    async def _stand_down(self, daemon: Daemon, rebalancer: Rebalancer) -> None:
        """Let a write on its way end before the locks are freed. No new one can begin."""
        async with daemon.rearranging:
            claims = rebalancer.claims()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.lease_s):
                    await daemon.dismiss(claims, Cause(Reason.LEASE_LOST, self._trouble))
            rebalancer.close_unused_claims()
            self._stranded = {name: c.state.unfinished_run for name, c in claims.items()}
            if any(self._stranded.values()) and not daemon.is_stopping:
                # A device then undoes an unconfirmed commit, and frees its lock for the successor.
                await daemon.reconnect()

    async def _look_on(self, daemon: Daemon) -> None:
        """Observe everything: for all that this agent knows, no other does."""
        async with daemon.rearranging:
            names = daemon.config.groups.keys() - daemon.supervisors.keys()
            states = self._state_sync.states
            states = states | (regroup(states, daemon.config) if names else {})
            for name in names:
                if daemon.is_stopping:
                    return
                known = states.get(name, GroupState())
                run_id = self._stranded.get(name) or known.unfinished_run
                daemon.adopt(
                    name, ObserverClaim(known.model_copy(update={"unfinished_run": run_id}))
                )
                setup = daemon.supervisors[name].controller.setup
                setup.refusal = setup.refusal or ObserverClaim.WHY
                await asyncio.sleep(0)
