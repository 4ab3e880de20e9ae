"""gNMI paths, with their wildcards, and the leaves that they select."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import grpc

from supertune_sim._lab.tree import Container, Leaves, Path, PathNode, Value


class StatusError(Exception):
    """Ends an RPC with this status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class Wanted(NamedTuple):
    """One element of a requested path. A key that is left out matches any."""

    name: str
    keys: Mapping[str, str]


Pattern = tuple[Wanted, ...]

_MAX_ELEMENTS = 32


def pattern_of(prefix: Any, path: Any) -> Pattern:
    """The prefix and the path as one, without module prefixes."""
    if prefix.origin and path.origin:
        raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, "origin is in both prefix and path")
    origin = prefix.origin or path.origin
    if origin and not origin.startswith("openconfig"):
        raise StatusError(grpc.StatusCode.UNIMPLEMENTED, f"origin {origin!r} is not served")
    elements = [*prefix.elem, *path.elem]
    if len(elements) > _MAX_ELEMENTS or sum(each.name == "..." for each in elements) > 2:
        raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, "the path is too long or too wild")
    return tuple(Wanted(each.name.rpartition(":")[2], dict(each.key)) for each in elements)


class Selection:
    """What one pattern selects of one container."""

    def __init__(self, pattern: Pattern, container: Container) -> None:
        self.container = container
        self._pattern = pattern
        self._known: dict[str, tuple[Path, int | None]] = {}

    def leaves(self, values: Leaves) -> Iterator[tuple[Path, Value, int]]:
        """Each selected leaf's path and value, and how much of the path the pattern names."""
        for leaf, value in values.items():
            if leaf not in self._known:
                path = (*self.container.path, *_steps(leaf))
                self._known[leaf] = (path, _matched_depth(self._pattern, path, 0))
            path, depth = self._known[leaf]
            if depth is not None:
                yield path, value, depth


def select(pattern: Pattern, containers: Sequence[Container]) -> list[Selection]:
    """The containers that may hold leaves of this pattern."""
    return [Selection(pattern, each) for each in containers if _may_reach(pattern, each.path)]


@cache
def _steps(leaf: str) -> Path:
    return tuple(map(PathNode, leaf.split("/")))


def _may_reach(pattern: Pattern, path: Path) -> bool:
    for wanted, step in zip(pattern, path, strict=False):
        if wanted.name == "...":
            break
        if not _matches(wanted, step):
            return False
    return True


def _matched_depth(pattern: Pattern, path: Path, depth: int) -> int | None:
    if not pattern:
        return depth
    if pattern[0].name == "...":
        found = (_matched_depth(pattern[1:], path, d) for d in range(depth, len(path) + 1))
        return next((d for d in found if d is not None), None)
    if depth == len(path) or not _matches(pattern[0], path[depth]):
        return None
    return _matched_depth(pattern[1:], path, depth + 1)


def _matches(wanted: Wanted, step: PathNode) -> bool:
    return wanted.name in ("*", step.name) and all(
        step.key is not None and name == step.key[0] and value in ("*", step.key[1])
        for name, value in wanted.keys.items()
    )
