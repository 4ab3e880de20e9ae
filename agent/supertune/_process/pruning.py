"""Keeps the journal within `retention` and `retention_runs`."""

import asyncio
import time
from collections.abc import Callable

import structlog

from supertune._config.root import Config
from supertune._store.claim import JournalError
from supertune._store.journal import Journal

_log = structlog.get_logger(__name__)

_PRUNE_EVERY_S = 3600.0


async def prune(journal: Journal, config: Config, now: float) -> None:
    """`now` is by the real clock: a dry run's would soon outdate its own records."""
    try:
        before = await asyncio.to_thread(journal.time_ago, now, config.retention_s)
        await asyncio.to_thread(journal.prune, before, config.retention_runs)
    except JournalError as error:
        _log.error("cannot prune the journal", why=str(error))


async def keep_pruning(journal: Journal, config: Callable[[], Config]) -> None:
    now = time.time()
    while True:
        await prune(journal, config(), now)
        await asyncio.sleep(_PRUNE_EVERY_S)
        # A clock that leaps ahead ages nothing. Twice the sleep lets one that was behind catch up.
        now = min(time.time(), now + 2 * _PRUNE_EVERY_S)
