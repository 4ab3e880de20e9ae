"""A lone agent owns every group in its file."""

import asyncio
import socket

from supertune._config.root import Config
from supertune._daemon.daemon import Ownership
from supertune._store.claim import Claim
from supertune._store.journal import Journal
from supertune._store.local_claims import LocalClaims, MemoryClaim
from supertune_common.errors import SupertuneError


class SoleOwnership(Ownership):
    def __init__(self, journal: Journal, *, simulated: bool) -> None:
        self.agent = socket.gethostname()
        self._local = None if simulated else LocalClaims(journal.database, "run")
        self._held: dict[str, Claim] = {}

    async def claims(self, config: Config) -> dict[str, Claim]:
        if self._local is None:
            return {name: MemoryClaim() for name in config.groups}
        taken: dict[str, Claim] = {}
        try:
            for name in config.groups.keys() - self._held.keys():
                taken[name] = await asyncio.to_thread(self._local.claim, name)
            tuned = [name for name in config.groups if not config.refusal(name)]
            await asyncio.to_thread(self._local.hold_lasers, config.lasers_of(tuned))
        except SupertuneError:
            for claim in taken.values():
                await claim.release()
            raise
        for name in self._held.keys() - config.groups.keys():
            await self._held.pop(name).release()
        self._held |= taken
        return {name: self._held[name] for name in config.groups}

    async def follow_lasers(self, config: Config) -> None:
        if self._local:
            await asyncio.to_thread(self._local.follow_lasers, config)

    async def close(self) -> None:
        if self._local:
            self._local.close()
