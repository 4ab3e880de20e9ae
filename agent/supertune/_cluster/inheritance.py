"""Moves records in etcd to the groups that now have their lasers, before those are claimed.

Each agent writes only its own groups' records, and those that nobody holds. So a record that has
heirs on several agents stays until the last of them has had its part.
"""

import asyncio
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

from supertune._cluster.locks import SUPERCHANNEL
from supertune._cluster.session import Session
from supertune._config.root import Config
from supertune._model.state import GroupState
from supertune._store.claim import JournalError, parse_state
from supertune._store.key_value import (
    ABSENT,
    MOST_BYTES,
    MOST_CHANGES,
    Entry,
    KeyChange,
    StoreError,
)
from supertune._store.lineage import successor
from supertune._store.regroup import heirs_of, regroup

_TRIES = 5


async def follow_lasers(
    session: Session, config: Config, names: Collection[str], in_use: Collection[str] = ()
) -> None:
    """For groups whose locks are ours, and which have no claim yet. `in_use` have one."""
    for _ in range(_TRIES):
        plan = await _read(session, config, names, in_use)
        if changes := plan.spare_copies() | plan.own_changes():
            if not await _write(session, plan, changes):
                continue
            plan = await _read(session, config, names, in_use)
        if await _write(session, plan, plan.spent_records()):
            return
    raise StoreError("other agents keep changing the records of these lasers; try again")


class _Plan:
    """What should change, from the records and locks of one moment."""

    def __init__(
        self,
        config: Config,
        names: Collection[str],
        records: Mapping[str, Entry],
        locks: Mapping[str, Entry],
        untouchable: Collection[str],
    ) -> None:
        self.records, self.locks = records, locks
        self.states = {name: GroupState() for name in names if name not in records}
        damaged = set(records)
        for name, entry in records.items():
            # One that cannot be read is for its own claim to report.
            with suppress(JournalError):
                self.states[name] = parse_state(entry.value, name)
                damaged.remove(name)
        self._untouchable = damaged.union(untouchable)
        self._names = set(names) - self._untouchable
        self._heirs = heirs_of(self.states, config)
        self._sources = {name for name, heirs in self._heirs.items() if heirs & self._names}
        ours = self._names | self._sources
        concerned = ours.union(*(self._heirs[name] for name in ours)) & self.states.keys()
        self._changes = regroup({name: self.states[name] for name in concerned}, config)

    def spare_copies(self) -> dict[str, GroupState]:
        """Of our records that another group has yet to inherit from, since we will change them."""
        copies = {
            f"{name} at revision {self.records[name].revision}": self.states[name]
            for name in sorted(self._names)
            if self._is_awaited(name)
        }
        return {name: state for name, state in copies.items() if name not in self.records}

    def own_changes(self) -> dict[str, GroupState]:
        return {name: self._changes[name] for name in sorted(self._names & self._changes.keys())}

    def spent_records(self) -> dict[str, GroupState]:
        """What is left of those whose heirs all have their part."""
        names = (self._sources & self._changes.keys()) - self._names - self._untouchable
        return {name: self._changes[name] for name in sorted(names) if not self._is_awaited(name)}

    def _is_awaited(self, name: str) -> bool:
        return any(heir in self._changes for heir in self._heirs[name] - {name})


async def _read(
    session: Session, config: Config, names: Collection[str], in_use: Collection[str]
) -> _Plan:
    mirror, keys = session.mirror, session.keys
    await mirror.refresh()
    records, locks = mirror.under(keys.records), mirror.under(keys.locks + SUPERCHANNEL)
    theirs = {name for name, lock in locks.items() if lock.lease != session.lease.id}
    return await asyncio.to_thread(_Plan, config, names, records, locks, theirs.union(in_use))


async def _write(session: Session, plan: _Plan, states: Mapping[str, GroupState]) -> bool:
    """In order. False if a record or its lock has changed since the plan was made."""
    keys = session.keys
    for batch in _batches(plan, states):
        expected = {
            prefix + name: entries[name].revision if name in entries else ABSENT
            for prefix, entries in (
                (keys.records, plan.records),
                (keys.locks + SUPERCHANNEL, plan.locks),
            )
            for name in batch
        }
        changes = [KeyChange(keys.records + name, body) for name, body in batch.items()]
        if not await session.store.commit(expected, changes):
            return False
    return True


def _batches(plan: _Plan, states: Mapping[str, GroupState]) -> Iterator[dict[str, bytes]]:
    batch: dict[str, bytes] = {}
    for name, state in states.items():
        body = successor(state, plan.states.get(name, state)).model_dump_json().encode()
        # Each record takes two comparisons.
        if 2 * len(batch) >= MOST_CHANGES or sum(map(len, (body, *batch.values()))) > MOST_BYTES:
            yield batch
            batch = {}
        batch[name] = body
    if batch:
        yield batch
