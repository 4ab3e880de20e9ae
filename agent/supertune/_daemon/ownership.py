"""What a daemon asks of whoever decides which groups are its own."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING

from supertune._config.root import Config
from supertune._daemon.orders import Order
from supertune._daemon.status import ClusterStatus, SuperchannelDetail, SuperchannelStatus
from supertune._model.records import Notice, RunRecord, RunSummary
from supertune._store.claim import Claim
from supertune_common.errors import RetryableError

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
