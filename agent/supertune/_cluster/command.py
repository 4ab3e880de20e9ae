"""One superchannel under a lease, for `optimize` and `commission`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from supertune._cluster.claims import LeasedClaim
from supertune._cluster.copies import Copies
from supertune._cluster.lease import Clock, steady_clock
from supertune._cluster.locks import SUPERCHANNEL, locks_of
from supertune._cluster.session import agent_name, describe_holder, open_session
from supertune._cluster.store import Store
from supertune._config.root import Config
from supertune._journal.journal import Journal
from supertune._journal.standing import Claim
from supertune_common.errors import RetryableError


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
    with closing(Copies(journal.database, agent)) as copies:
        async with open_session(store, config.cluster, copies, holder, clock) as session:
            while not session.locks.are_ours(locks):
                if rival := session.locks.rival(locks):
                    raise RetryableError(_refusal(name, *rival))
                await session.locks.take(locks)
                await session.mirror.refresh()
            claim = LeasedClaim(session, name, locks)
            session.lease.listeners.append(claim.review)
            session.mirror.listeners.append(lambda keys: claim.review())
            yield claim


def _refusal(name: str, lock: str, holder: str) -> str:
    how = "is" if lock.startswith(SUPERCHANNEL) else f"needs {lock}, which is"
    return (
        f"superchannel {name!r} {how} held by {holder}; stop that agent, or ask it with "
        "`supertune trigger`. If it has died, wait for its lease to end"
    )
