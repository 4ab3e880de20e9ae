"""gNMI paths, with their wildcards, and the leaves that they select."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import grpc

from supertune_sim._lab.nodes import Leaves, Path, PathNode, Value, leaf_path
from supertune_sim._lab.platforms.description import Platform
from supertune_sim._lab.tree import Container


class StatusError(Exception):
    """Ends an RPC with this status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class Wanted(NamedTuple):
    """One element of a requested path. A key or a module that is left out matches any."""

    name: str
    keys: Mapping[str, str]
    module: str = ""


Pattern = tuple[Wanted, ...]

DATABASE_ORIGIN = "sonic-db"

_MAX_ELEMENTS = 32


def pattern_of(platform: Platform, prefix: Any, path: Any) -> Pattern:
    """The prefix and the path as one."""
    if prefix.origin and path.origin:
        raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, "origin is in both prefix and path")
    origin = prefix.origin or path.origin
    elements = [*prefix.elem, *path.elem]
    if len(elements) > _MAX_ELEMENTS or sum(each.name == "..." for each in elements) > 2:
        raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, "the path is too long or too wild")
    if platform.databases:
        return _in_database(origin, prefix.target, elements)
    if origin not in platform.origins:
        if origin:
            raise StatusError(grpc.StatusCode.UNIMPLEMENTED, f"origin {origin!r} is not served")
        raise StatusError(grpc.StatusCode.NOT_FOUND, "without an origin, no model has this path")
    pattern = [wanted_node(each.name, dict(each.key)) for each in elements]
    if origin in platform.namespaces and pattern and not pattern[0].module:
        pattern[0] = pattern[0]._replace(module=origin)
    return tuple(pattern)


def wanted_node(spelt: str, keys: Mapping[str, str]) -> Wanted:
    module, _, name = spelt.rpartition(":")
    return Wanted(name, keys, module)


def _in_database(origin: str, target: str, elements: Sequence[Any]) -> Pattern:
    """The database is the target, or else the path's first element, before the host's name."""
    names = [each.name for each in elements]
    if origin == DATABASE_ORIGIN and names[1:2] == ["localhost"]:
        del names[1]
    elif origin != DATABASE_ORIGIN and target:
        names.insert(0, target)
    else:
        raise StatusError(grpc.StatusCode.NOT_FOUND, "the path names no database")
    if len(names) < 2 or {"*", "..."} & set(names) or any(each.key for each in elements):
        raise StatusError(grpc.StatusCode.NOT_FOUND, "a path is a table, a key and a field")
    return tuple(Wanted(name, {}) for name in names)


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
                path = leaf_path(self.container.path, leaf)
                self._known[leaf] = (path, _matched_depth(self._pattern, path, 0))
            path, depth = self._known[leaf]
            if depth is not None:
                yield path, value, depth


def select(pattern: Pattern, containers: Sequence[Container]) -> list[Selection]:
    """The containers that may hold leaves of this pattern."""
    return [Selection(pattern, each) for each in containers if _may_reach(pattern, each.path)]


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
    keys = dict(step.keys or ())
    return (
        wanted.name in ("*", step.name)
        and wanted.module in ("", step.module)
        and all(name in keys and text in ("*", keys[name]) for name, text in wanted.keys.items())
    )
