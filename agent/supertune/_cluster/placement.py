"""Who should own what. Each agent works it out alike; the locks, not this, keep owners apart."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict


class Member(BaseModel):
    """What an agent tells the others about itself."""

    model_config = ConfigDict(frozen=True)

    name: str
    # False while it stops or waits to reload.
    takes_more: bool = True
    # The superchannels in its file, with the locks of each.
    locks: dict[str, tuple[str, ...]] = {}
    # Those of them that it may not write to.
    observed: frozenset[str] = frozenset()


@dataclass
class Assignment:
    """Superchannels that are tied by the devices which they use, in any agent's file."""

    names: list[str]
    # The leases of the agents that may have it, and of the one that should.
    able: list[int]
    owner: int | None


def place(
    members: Mapping[int, Member], owners: Mapping[str, int], *, rebalance: bool
) -> list[Assignment]:
    """A group stays where it is, unless a move makes the spread strictly more even."""
    groups = [_group(names, members, owners) for names in _tied(members)]
    groups.sort(key=lambda group: (-len(group.names), group.names))
    loads: Counter[int] = Counter()
    for group in groups:
        if group.owner is not None:
            loads[group.owner] += len(group.names)

    def move(group: Assignment, lease: int) -> None:
        if group.owner is not None:
            loads[group.owner] -= len(group.names)
        group.owner = lease
        loads[lease] += len(group.names)

    def idlest(group: Assignment) -> int:
        return min(group.able, key=lambda lease: (loads[lease], lease))

    for group in groups:
        if group.owner is None and group.able:
            move(group, idlest(group))
    while rebalance:
        rebalance = False
        for group in groups:
            if group.owner and loads[idlest(group)] + len(group.names) < loads[group.owner]:
                move(group, idlest(group))
                rebalance = True
    return groups


def _group(
    names: list[str], members: Mapping[int, Member], owners: Mapping[str, int]
) -> Assignment:
    """It belongs with an agent that may tune the most of it, and then that knows the most."""
    held = Counter(owners[name] for name in names if name in owners)
    scores = {}
    for lease, member in members.items():
        known = [name for name in names if name in member.locks]
        if known and (member.takes_more or lease in held):
            scores[lease] = (sum(name not in member.observed for name in known), len(known))
    able = [lease for lease, score in scores.items() if score == max(scores.values())]
    holders = [lease for lease in able if lease in held]
    return Assignment(
        names, able, max(holders, key=lambda lease: (held[lease], lease), default=None)
    )


def _tied(members: Mapping[int, Member]) -> list[list[str]]:
    parents: dict[str, str] = {}

    def root(lock: str) -> str:
        while (parent := parents.setdefault(lock, lock)) != lock:
            parents[lock] = parents[parent]
            lock = parent
        return lock

    files = {entry for member in members.values() for entry in member.locks.items()}
    for _, locks in files:
        for lock in locks[1:]:
            parents[root(locks[0])] = root(lock)
    groups: dict[str, set[str]] = {}
    for name, locks in files:
        groups.setdefault(root(locks[0]), set()).add(name)
    return [sorted(names) for names in groups.values()]
