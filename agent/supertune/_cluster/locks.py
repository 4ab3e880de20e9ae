"""What an agent must hold to tune a superchannel: its name, and each device that it uses.

With the devices locked too, agents whose files differ still cannot both write to one laser.
"""

from collections.abc import Collection, Iterable

from supertune._config.identity import address_of
from supertune._config.root import Config
from supertune._store.key_value import ABSENT, MOST_CHANGES, Entry, KeyChange, KeyPrefixes, Store
from supertune._store.mirror import Mirror

SUPERCHANNEL, DEVICE = "superchannel/", "device/"


def locks_of(config: Config, name: str) -> tuple[str, ...]:
    """The superchannel's own comes first."""
    shared: set[str] = set()
    for device in config.groups[name].devices:
        shared.add(DEVICE + device)
        # The address finds a device under another name.
        if address := address_of(config.devices[device]):
            shared.add(f"address/{address}")
    return SUPERCHANNEL + name, *sorted(shared)


class Locks:
    """A lock is ours once the mirror shows it under our lease, so a lost reply does not matter."""

    def __init__(
        self, store: Store, keys: KeyPrefixes, mirror: Mirror, lease: int, holder: str
    ) -> None:
        self._store, self._prefix, self._mirror = store, keys.locks, mirror
        self._lease, self._holder = lease, holder.encode(errors="replace")
        # Those that we have asked to delete. The request may land at any time.
        self._given_up: set[Entry] = set()

    def entry(self, lock: str) -> Entry | None:
        return self._mirror.entries.get(self._prefix + lock)

    def owners(self) -> dict[str, int]:
        """The lease that holds each superchannel."""
        found = self._mirror.under(self._prefix + SUPERCHANNEL)
        return {name: entry.lease for name, entry in found.items()}

    def are_ours(self, locks: Iterable[str]) -> bool:
        entries = map(self.entry, locks)
        return all(e and e.lease == self._lease and e not in self._given_up for e in entries)

    def rival(self, locks: Iterable[str], *, or_us: bool = False) -> tuple[str, str] | None:
        """The first of these that somebody else holds, and who."""
        for lock in locks:
            if (entry := self.entry(lock)) and (or_us or entry.lease != self._lease):
                return lock, entry.value.decode(errors="replace")
        return None

    async def take(self, locks: Collection[str]) -> None:
        """Ask for those that are free."""
        free = sorted(self._prefix + lock for lock in locks if not self.entry(lock))
        for first in range(0, len(free), MOST_CHANGES):
            keys = free[first : first + MOST_CHANGES]
            puts = [KeyChange(key, self._holder, self._lease) for key in keys]
            await self._store.commit(dict.fromkeys(keys, ABSENT), puts)

    async def keep_only(self, locks: Collection[str]) -> None:
        """Give up all others."""
        ours = {k: e for k, e in self._mirror.under(self._prefix).items() if e.lease == self._lease}
        self._given_up = {e for k, e in ours.items() if k not in locks or e in self._given_up}
        spare = sorted(self._given_up)
        for first in range(0, len(spare), MOST_CHANGES):
            expected = {entry.key: entry.revision for entry in spare[first : first + MOST_CHANGES]}
            await self._store.commit(expected, [KeyChange(key) for key in expected])
