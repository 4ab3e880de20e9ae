"""Tells whether one state of a group came from another, as after etcd is restored from a backup.

A state's `writers` is a version vector. It needs no clock, and none of etcd's revisions, which a
restored etcd gives out a second time.
"""

import secrets
from collections.abc import Mapping

from supertune._model.state import GroupState

Writers = Mapping[str, int]

_MOST_WRITERS = 16


def new_writer() -> str:
    return secrets.token_hex(4)


def after(writer: str, *earlier: Writers) -> dict[str, int]:
    """For a state that `writer` has made from states with these."""
    counts: dict[str, int] = {}
    for writers in earlier:
        counts |= {one: max(count, counts.get(one, 0)) for one, count in writers.items()}
    counts[writer] = max(counts.values(), default=0) + 1
    return dict(sorted(counts.items(), key=lambda item: item[1])[-_MOST_WRITERS:])


def successor(state: GroupState, *earlier: GroupState) -> GroupState:
    """The same state, marked as made from these."""
    writers = after(new_writer(), *(one.writers for one in earlier))
    return state.model_copy(update={"writers": writers})


def includes(state: GroupState, other: GroupState) -> bool:
    """Whether every write that led to `other` also led to `state`."""
    known = state.writers
    forgotten = min(known.values()) if len(known) >= _MOST_WRITERS else 0
    return all(count <= known.get(one, forgotten) for one, count in other.writers.items())
