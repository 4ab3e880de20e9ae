"""Chooses where a configuration's history and claims are kept."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing

import structlog

from supertune._config.root import Config
from supertune._daemon.daemon import Ownership
from supertune._daemon.sole_ownership import SoleOwnership
from supertune._store.claim import Claim, JournalError
from supertune._store.journal import Journal, journal_path
from supertune._store.local_claims import LocalClaims, MemoryClaim

_log = structlog.get_logger(__name__)


def open_journal(config: Config) -> Journal:
    try:
        return Journal.open(journal_path(config.state_dir, simulated=config.is_simulated))
    except JournalError as error:
        if not config.is_simulated:
            raise
        # A dry run takes a configuration as it is, even from a user who cannot write state_dir.
        _log.warning("this simulated run is not kept", why=str(error))
        return Journal.open(None)


def open_ownership(config: Config, journal: Journal) -> Ownership:
    """Simulated devices never touch etcd, and a lone agent imports nothing of it."""
    if config.cluster is None or config.is_simulated:
        return SoleOwnership(journal, simulated=config.is_simulated)
    from supertune._cluster.ownership import ClusterOwnership
    from supertune._store.etcd import EtcdStore

    return ClusterOwnership(config, journal, EtcdStore(config.cluster))


@asynccontextmanager
async def sole_claim(
    config: Config, journal: Journal, name: str, command: str
) -> AsyncIterator[Claim]:
    """Hold one superchannel for the length of a command, or raise and say who does."""
    if config.is_simulated:
        yield MemoryClaim()
        return
    async with AsyncExitStack() as stack:
        if config.cluster is None:
            claims = stack.enter_context(closing(LocalClaims(journal.database, command)))
            claim = await asyncio.to_thread(claims.claim, name)
            await asyncio.to_thread(claims.hold_lasers, config.lasers_of([name]))
            await asyncio.to_thread(claims.follow_lasers, config)
            yield claim
            return
        from supertune._cluster.claims import leased_claim
        from supertune._store.etcd import EtcdStore

        store = EtcdStore(config.cluster)
        stack.push_async_callback(store.close)
        yield await stack.enter_async_context(leased_claim(config, journal, name, command, store))
