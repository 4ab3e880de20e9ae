"""Which superchannels are this agent's. A lone agent owns them all."""

import asyncio
import socket
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING

from supertune._config.root import Config
from supertune._daemon.orders import Order
from supertune._daemon.status import ClusterStatus, SuperchannelDetail, SuperchannelStatus
from supertune._journal.journal import Journal
from supertune._journal.local_claims import LocalClaims, MemoryClaim
from supertune._journal.records import Notice, RunRecord, RunSummary
from supertune._journal.standing import Claim
from supertune_common.errors import RetryableError, SupertuneError

if TYPE_CHECKING:
    from supertune._daemon.daemon import Daemon


class Ownership(ABC):
    """A source of claims, and the way to other agents. By default there are none."""

    agent: str

    @abstractmethod
    async def claims(self, config: Config) -> dict[str, Claim]:
        """This agent's share of a new configuration. If it raises, nothing has changed."""

    @abstractmethod
    async def close(self) -> None:
        """Give up every claim."""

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
        """Make an order ready for this agent's own keeper, or refuse it."""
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


class SoleOwnership(Ownership):
    def __init__(self, journal: Journal, *, simulated: bool) -> None:
        self.agent = socket.gethostname()
        self._local = None if simulated else LocalClaims(journal.database, "run")
        self._held: dict[str, Claim] = {}

    async def claims(self, config: Config) -> dict[str, Claim]:
        if self._local is None:
            return {name: MemoryClaim() for name in config.superchannels}
        taken: dict[str, Claim] = {}
        try:
            for name in config.superchannels.keys() - self._held.keys():
                taken[name] = await asyncio.to_thread(self._local.claim, name)
            tuned = [name for name in config.superchannels if not config.refusal(name)]
            await asyncio.to_thread(self._local.hold_lasers, config.lasers_of(tuned))
        except SupertuneError:
            for claim in taken.values():
                await claim.release()
            raise
        for name in self._held.keys() - config.superchannels.keys():
            await self._held.pop(name).release()
        self._held |= taken
        return {name: self._held[name] for name in config.superchannels}

    async def close(self) -> None:
        if self._local:
            self._local.close()
