"""Starts a supervisor for each group, reloads between runs, and stops within a stated time."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import nullcontext
from importlib.metadata import version
from operator import attrgetter

import structlog

from supertune._config.root import Config
from supertune._daemon.orders import NotFoundError, Order
from supertune._daemon.reloading import allows_less, make_way, withdrawals
from supertune._daemon.run_queue import RunQueue
from supertune._daemon.shared import Shared
from supertune._daemon.status import (
    ClusterStatus,
    Status,
    SuperchannelDetail,
    SuperchannelStatus,
    worst_first,
)
from supertune._daemon.supervisor import Supervisor
from supertune._daemon.views import detail_of, status_of
from supertune._model.group import Group
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Edit, Notice, RunRecord, RunSummary
from supertune._model.result import TracePoint
from supertune._optimizers import load_optimizer
from supertune._run.recorder import RunListener, log_news
from supertune._site.site import Site
from supertune._store.claim import Claim, LeaseLostError
from supertune._store.journal import Journal
from supertune_common.errors import InputError, RetryableError, SupertuneError
from supertune_common.login_guard import retry_logins
from supertune_common.port import Port

_log = structlog.get_logger(__name__)

_READS_AT_ONCE = 16
_REQUESTS = ("person", "webhook")
_NEEDS_RESTART = ("state_dir", "api.server", "cluster", "publish", "is_simulated")
# Work on every supervisor is done in slices of this many, so that runs in progress are not held up.
_SLICE = 50
_DRAIN_EVERY_S = 0.2
# Long enough for a group that is changing hands, or being reloaded, to have an owner again.
_ALL_PATIENCE_S, _ALL_AT_ONCE = 25.0, 32


class Ownership(ABC):
    """A source of claims, and the way to other agents. By default there are none."""

    agent: str

    @abstractmethod
    async def claims(self, config: Config) -> dict[str, Claim]:
        """This agent's share of a new configuration. If it raises, nothing has changed."""

    @abstractmethod
    async def close(self) -> None:
        """Give up every claim."""

    async def follow_lasers(self, config: Config) -> None:  # noqa: B027
        """Give each claim what is on record for its lasers under another name."""

    def start(self, daemon: "Daemon") -> None:  # noqa: B027
        """From now on, superchannels may be given to the daemon and taken from it."""

    def cluster(self) -> ClusterStatus | None:
        return None

    def names(self) -> Collection[str]:
        """The superchannels in the files of other agents."""
        return ()

    def absence(self, name: str) -> str:
        """Why nobody can be asked about this superchannel."""
        return f"{name} is being reloaded; try again shortly"

    async def admit(self, daemon: "Daemon", name: str, order: Order) -> Order:
        """Make an order ready for this agent's own supervisor, or refuse it."""
        return order

    async def elsewhere(self, config: Config, own: Collection[str]) -> list[SuperchannelStatus]:
        """Every superchannel but these."""
        return []

    async def forward(self, name: str, order: Order) -> str:
        """Have the owner carry out an order."""
        raise RetryableError(self.absence(name))

    async def fetch_detail(self, name: str) -> SuperchannelDetail:
        """The owner's view."""
        raise RetryableError(self.absence(name))

    async def fetch_runs(self, name: str | None, limit: int) -> list[RunSummary]:
        """The newest in each other agent's journal."""
        return []

    async def fetch_notices(self, name: str | None, limit: int) -> list[Notice]:
        return []

    async def fetch_run(self, run_id: str) -> RunRecord | None:
        return None


class Daemon:
    """Every method belongs to the event loop that made it."""

    def __init__(self, site: Site, journal: Journal, ownership: Ownership) -> None:
        self.journal, self.ownership = journal, ownership
        self.supervisors: dict[str, Supervisor] = {}
        self.listeners: list[RunListener] = [log_news]
        # Told of a new file before it waits for runs to end. One that raises refuses it.
        self.on_reload: list[Callable[[Config], None]] = []
        # By what is counted, the superchannel, and its outcome, status or kind.
        self.counts: Counter[tuple[str, str, str]] = Counter()
        self.reload_error: str | None = None
        self.is_stopping = False
        # Held by whoever changes the set of supervisors: a reload, or the cluster.
        self.rearranging = asyncio.Lock()
        self._shared = self._share(site)
        # The last file that was read, and the permissions that it took away, in force or not.
        self._newest: Config | None = None
        self._withdrawn: dict[str, str] = {}
        self._started_at, self._version = site.now(), version("supertune")

    @property
    def site(self) -> Site:
        return self._shared.site

    @property
    def config(self) -> Config:
        return self.site.config

    @property
    def is_draining(self) -> bool:
        """No run starts: it is stopping, or waits to reload."""
        return self._shared.is_draining

    async def start(self, claims: dict[str, Claim]) -> None:
        """Look after these, and after whatever the ownership brings later."""
        await self.adopt_all(claims)
        self.ownership.start(self)

    def adopt(self, name: str, claim: Claim) -> None:
        """Look after this superchannel, first walking back what an earlier owner left."""
        self.supervisors[name] = Supervisor(name, claim, self._shared)
        self._withdraw(name)

    async def dismiss(self, names: Collection[str], cause: Cause) -> None:
        """Stop looking after these, walking back any run. Their claims are the caller's."""
        leaving = {name: self.supervisors[name] for name in names if name in self.supervisors}
        try:
            await asyncio.gather(*(supervisor.stop(cause) for supervisor in leaving.values()))
        finally:
            for name in leaving:
                self.supervisors.pop(name, None)

    async def reload(self, config: Config) -> bool:
        """Switch once no run is in progress. False if a later reload has taken this one's place.

        If it raises, the old one is in force, less any permission to write that this took away.
        """
        self._newest, self._withdrawn = config, withdrawals(self.config, config)
        site = None
        retry_logins()
        try:
            for name in self.supervisors:
                self._withdraw(name)
            if fixed := [
                key
                for key in _NEEDS_RESTART
                if attrgetter(key)(config) != attrgetter(key)(self.config)
            ]:
                key = fixed[0].replace("is_simulated", "between simulated and real devices")
                key = key.replace("api.server", "api.listen, api.cert_file or api.key_file")
                raise InputError(f"a change of {key} needs a restart")
            for group in config.groups.values():
                load_optimizer(group.optimizer)
            site = Site(config)
            for renew in self.on_reload:
                renew(config)
            return await self._switch_when_free(site)
        finally:
            if self._newest is config:
                self._shared.is_draining = self._shared.is_closing = self.is_stopping
            if site and site is not self.site:
                await site.close()

    def _withdraw(self, name: str) -> None:
        supervisor = self.supervisors[name]
        if (refusal := self._withdrawn.get(name)) and not supervisor.controller.setup.refusal:
            supervisor.controller.setup.refusal = refusal
            supervisor.abort(Cause(Reason.PREEMPTED, f"after a reload, {refusal}"))

    async def _switch_when_free(self, site: Site) -> bool:
        """False, with nothing switched, once a later reload has come."""
        config, old, narrowed = site.config, None, set[str]()
        while self._newest is config:
            if old is not self.config:
                old = self.config
                narrowed = {name for name in old.groups if allows_less(old, config, name)}
            is_free = make_way(self.supervisors.values(), self._shared, narrowed)
            if is_free and not self.rearranging.locked():
                async with self.rearranging:
                    self._shared.is_closing = True
                    await self._switch(site, await self.ownership.claims(config))
                    return True
            await asyncio.sleep(_DRAIN_EVERY_S)
        return False

    async def reconnect(self) -> None:
        """End every device session, while no group is supervised. Simulated devices have none."""
        if self.site.network is None:
            old, self._shared.site = self.site, Site(self.config)
            await old.close()

    async def _switch(self, site: Site, claims: dict[str, Claim]) -> None:
        old, config = self._shared, site.config
        previous = {
            name: (k.monitor.schedule.pending, k.monitor.chart)
            for name, k in self.supervisors.items()
        }
        await self.dismiss(list(self.supervisors), Cause(Reason.SHUTDOWN, "the agent is reloading"))
        self._shared = self._share(site)
        await old.site.close()
        await self.adopt_all(claims)
        for name in previous.keys() & self.supervisors.keys():
            now, before = config.keys_of(name), old.site.config.keys_of(name)
            monitor, (pending, chart) = self.supervisors[name].monitor, previous[name]
            if _scored(config.groups[name]) == _scored(old.site.config.groups[name]):
                monitor.chart = chart
            # A request from outside still stands. One of our own may come from a removed trigger.
            if pending and (pending.trigger in _REQUESTS or now.triggers == before.triggers):
                monitor.schedule.pending = pending

    async def stop(self) -> bool:
        """Walk every run back. False if `shutdown_timeout` ran out first."""
        self.is_stopping = self._shared.is_draining = self._shared.is_closing = True
        try:
            async with asyncio.timeout(self.config.shutdown_timeout_s):
                await self.dismiss(
                    list(self.supervisors), Cause(Reason.SHUTDOWN, "the agent was stopped")
                )
        except TimeoutError:
            _log.error("shutdown_timeout ran out; the next start walks back what is left")
            return False
        finally:
            await self.ownership.close()
            await self.site.close()
        return True

    async def own_statuses(self) -> list[SuperchannelStatus]:
        statuses: list[SuperchannelStatus] = []
        for supervisor in list(self.supervisors.values()):
            statuses.append(status_of(supervisor, self.ownership.agent))
            if len(statuses) % _SLICE == 0:
                await asyncio.sleep(0)
        return statuses

    async def status(self, *, whole_fleet: bool = True) -> Status:
        everything = await self.own_statuses()
        if whole_fleet:
            own = {status.name for status in everything}
            everything += await self.ownership.elsewhere(self.config, own)
        return Status(
            version=self._version,
            agent=self.ownership.agent,
            mode=self.config.mode,
            simulated=self.config.is_simulated,
            now=self.site.now(),
            started_at=self._started_at,
            reload_error=self.reload_error,
            cluster=self.ownership.cluster(),
            superchannels=sorted(everything, key=worst_first),
        )

    def group_of(self, name: str) -> str:
        """A superchannel's name stands for its group."""
        return self.config.group_names.get(name, name)

    async def detail(self, name: str) -> SuperchannelDetail:
        name = self.group_of(name)
        if supervisor := self._supervisor(name):
            return await detail_of(supervisor, self.ownership.agent)
        return await self.ownership.fetch_detail(name)

    async def order(self, name: str, order: Order) -> str:
        if self.is_stopping:
            raise RetryableError("the agent is stopping")
        name = self.group_of(name)
        if self._supervisor(name):
            order = await self.ownership.admit(self, name, order)
        # It may have changed hands meanwhile.
        if supervisor := self._supervisor(name):
            return await order.carry_out(supervisor)
        return await self.ownership.forward(name, order)

    async def order_all(self, order: Order) -> dict[str, str | SupertuneError]:
        """Give an order for every group, on every agent. Each one's receipt, or its failure."""
        now, slots = asyncio.get_running_loop().time, asyncio.Semaphore(_ALL_AT_ONCE)
        deadline = now() + _ALL_PATIENCE_S

        async def give(name: str) -> str | SupertuneError:
            while True:
                try:
                    # Only requests to other agents queue, so that our own runs all stop at once.
                    async with nullcontext() if name in self.supervisors else slots:
                        return await self.order(name, order)
                except SupertuneError as error:
                    if not isinstance(error, RetryableError | LeaseLostError) or now() > deadline:
                        return error
                await asyncio.sleep(1)

        names = sorted({*self.config.groups, *self.ownership.names()})
        return dict(zip(names, await asyncio.gather(*map(give, names)), strict=True))

    async def runs(self, name: str | None, limit: int) -> list[RunSummary]:
        """Of every agent that answers, newest first."""
        name = name and self.group_of(name)
        own = await asyncio.to_thread(self.journal.runs, name, limit)
        # One journal knows its own order, whatever its clock said.
        if not (others := await self.ownership.fetch_runs(name, limit)):
            return own
        runs = {run.id: run for run in (*own, *others)}
        return sorted(runs.values(), key=lambda run: -run.started_at)[:limit]

    async def notices(self, name: str | None, limit: int) -> list[Notice]:
        name = name and self.group_of(name)
        own = await asyncio.to_thread(self.journal.notices, name, limit)
        if others := await self.ownership.fetch_notices(name, limit):
            return sorted({*own, *others}, key=lambda notice: -notice.at)[:limit]
        return own

    async def run(self, run_id: str) -> RunRecord:
        own = await asyncio.to_thread(self.journal.run, run_id)
        if record := own or await self.ownership.fetch_run(run_id):
            return record
        raise NotFoundError(f"there is no run {run_id!r}; see `supertune history`")

    def stuck_supervisors(self) -> list[str]:
        now = asyncio.get_running_loop().time()
        return [
            name for name, k in self.supervisors.items() if now - k.ticked_at > 3 * k.tick_s + 30
        ]

    async def unreadiness(self) -> str | None:
        """None once all lasers have been read, or tried, and recovered. Anybody may read it."""
        if (cluster := self.ownership.cluster()) and cluster.trouble:
            return "waiting for etcd"
        is_ready = not self.is_stopping and all(k.has_started for k in self.supervisors.values())
        return None if is_ready else "starting"

    def _supervisor(self, name: str) -> Supervisor | None:
        if name not in self.config.groups and name not in self.ownership.names():
            raise NotFoundError(self.config.no_such(name))
        return self.supervisors.get(name)

    async def adopt_all(self, claims: dict[str, Claim]) -> None:
        await self.ownership.follow_lasers(self.config)
        for count, (name, claim) in enumerate(claims.items(), start=1):
            self.adopt(name, claim)
            if count % _SLICE == 0:
                await asyncio.sleep(0)

    def _share(self, site: Site) -> Shared:
        return Shared(
            site=site,
            journal=self.journal,
            queue=RunQueue(site.config.max_concurrent_runs),
            follow=self._follow,
            count_notice=lambda name, kind: self.counts.update([("notices", name, kind)]),
            reads=asyncio.Semaphore(_READS_AT_ONCE),
        )

    def _follow(self, run: RunRecord, news: TracePoint | Edit | RunRecord) -> None:
        if isinstance(news, TracePoint):
            self.counts["measurements", run.superchannel, news.phase] += 1
        elif isinstance(news, Edit):
            self.counts["writes", run.superchannel, news.status] += 1
        else:
            self.counts["runs", run.superchannel, news.outcome or ""] += 1
        for follow in self.listeners:
            follow(run, news)


def _scored(group: Group) -> list[Port]:
    return [receiver.port for receiver in group.receivers[: group.scored]]
