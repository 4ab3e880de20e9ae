"""A shelf's data as its platform lays it out, and what an edit of one leaf asks for."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial

from supertune_common.errors import PermanentError
from supertune_common.quality import Metric
from supertune_drivers import Alarm
from supertune_sim._lab.lasers import Changes, LaserSetting, ShelfLasers
from supertune_sim._lab.nodes import (
    EMPTY,
    Identity,
    Leaves,
    Path,
    PathNode,
    Uint64,
    Value,
    as_text,
    leaf_path,
    path_of,
    path_text,
)
from supertune_sim._lab.options import ShelfOptions
from supertune_sim._lab.platforms import platform_named
from supertune_sim._lab.platforms.description import Block, Named, Role, Variable
from supertune_sim._lab.platforms.leaf_types import ON
from supertune_sim._plant import Shelf

_FIRST_LOGICAL_INDEX = 8000
_MEDIA = "openconfig-wavelength-router:wavelength-router/media-channels/channel[index={index}]"
_ALARM = "openconfig-system:system/alarms/alarm[id={id}]/state"
# How long a shelf has been up when the lab starts.
_UPTIME_NS = 3600 * 10**9

_Contents = Mapping[str, Variable | Value]


@dataclass(frozen=True, eq=False)
class Container:
    """Leaves below one path that are all configuration, or all state."""

    path: Path
    # Takes the changes that a candidate holds.
    read: Callable[[Changes], Leaves]
    is_config: bool = False
    # The receiver whose readings it shows, if it shows any.
    receiver: str | None = None
    measurement: str | None = None

    @cached_property
    def entry(self) -> Path:
        """The port, channel or alarm that it belongs to."""
        keyed = (i + 1 for i, step in enumerate(self.path) if step.keys)
        return self.path[: next(keyed, len(self.path))]


class UnknownNodeError(PermanentError):
    """An edit names something that the shelf has not, or that cannot be written."""


class Tree:
    """The containers of one shelf. Their values are read when asked for."""

    def __init__(self, shelf: Shelf, options: ShelfOptions) -> None:
        self.shelf = shelf
        self.platform = platform_named(options.profile)
        self.lasers = ShelfLasers(shelf, self.platform)
        self.options = options
        # What only the platform's RPC returns.
        self.rpc_output: list[Container] = []
        # Each leaf of the configuration, with its channel.
        self._writable: dict[Path, tuple[str, Variable | Value]] = {}
        self._changed_ns: dict[Path, tuple[Value, int]] = {}
        self._booted_ns = time.time_ns() - _UPTIME_NS
        by_entry: dict[Path, list[Container]] = {}
        for container in (*self._ports(), *self._media_channels()):
            by_entry.setdefault(container.entry, []).append(container)
        self.fixed = [container for entry in by_entry.values() for container in entry]
        # An example of each node of the configuration, by the names that lead to it.
        self._schema = {
            _names(path[: i + 1]): step for path in self._writable for i, step in enumerate(path)
        }
        self._entries = {path[:i] for path in self._writable for i in range(len(path))}
        self._leaf_names = {_names(path) for path in self._writable}

    def containers(self) -> list[Container]:
        return [*self.fixed, *self.alarms()]

    def alarms(self) -> list[Container]:
        return [
            Container(path_of(_ALARM, id=key), partial(_alarm, alarm), measurement="alarm")
            for key, alarm in self.shelf.alarms.items()
            if "openconfig-system" in self.platform.namespaces
        ]

    def timestamp_ns(self, container: Container | None = None) -> int:
        """The time on the shelf's own clock. A frozen reading keeps the time that it froze."""
        shift_s = self.shelf.clock_skew_s
        if container and container.receiver is not None and self.shelf.frozen:
            shift_s -= self.shelf.clock.now_s() - self.shelf.reading(container.receiver).taken_s
        return time.time_ns() + round(shift_s * 1e9)

    def stamp_ns(self, leaf: Path, value: Value, now_ns: int) -> int:
        """The time that telemetry gives a value: `now_ns`, or that of its last change."""
        if not self.platform.stamps_last_change:
            return now_ns
        if leaf not in self._changed_ns and not (isinstance(value, Decimal) and value):
            self._changed_ns[leaf] = (value, self._booted_ns)
        elif leaf not in self._changed_ns or self._changed_ns[leaf][0] != value:
            self._changed_ns[leaf] = (value, now_ns)
        return self._changed_ns[leaf][1]

    def child(self, parent: Path, name: str) -> PathNode:
        """An example of a node that an edit may name, which gives its module and its keys."""
        if (node := self._schema.get((*_names(parent), name))) is None:
            raise UnknownNodeError(f"{path_text(parent)}/{name} is not a node that can be set")
        return node

    def require_entry(self, path: Path) -> None:
        if path not in self._entries:
            raise UnknownNodeError(f"{self.shelf.name} has no laser at {path_text(path)}")

    def is_leaf(self, path: Path) -> bool:
        return _names(path) in self._leaf_names

    def example(self, leaf: Path) -> Value | None:
        """A value of this leaf's type."""
        content = self._content(leaf)[1]
        return content.type.example() if isinstance(content, Variable) else content

    def exists(self, leaf: Path, pending: Changes) -> bool:
        channel, content = self._content(leaf)
        return bool(self._read(channel, {"leaf": content}, pending))

    def asked(self, leaf: Path, text: str | None) -> Changes:
        """What setting a leaf asks of the lasers, or with None, deleting it."""
        channel, content = self._content(leaf)
        if text is None and self.example(leaf) is not EMPTY:
            raise PermanentError(f"{path_text(leaf)} cannot be deleted on a live shelf")
        if isinstance(content, Variable) and isinstance(content.source, Role):
            quantity = ON if text is None else content.type.parse(text)
            return {LaserSetting(channel, content.source): quantity}
        if isinstance(content, Variable) or text != as_text(content):
            raise PermanentError(f"{path_text(leaf)} cannot be changed to {text!r:.40}")
        return {}

    def _content(self, leaf: Path) -> tuple[str, Variable | Value]:
        if leaf not in self._writable:
            if self.is_leaf(leaf):
                self.require_entry(leaf[:-1])
            raise UnknownNodeError(f"{path_text(leaf)} is not a leaf that can be set")
        return self._writable[leaf]

    def _ports(self) -> Iterator[Container]:
        shelf, platform = self.shelf, self.platform
        logical = {name: n for n, name in enumerate({**shelf.receivers, **shelf.lasers})}
        count = min(len(logical), len(platform.ports))
        numbers = {platform.channel_name(n): platform.ports[n] for n in range(count)}
        for channel in shelf.channels:
            names = {"channel": channel, "n": str(numbers.get(channel, channel))}
            names |= {key: text.format(**names) for key, text in platform.names.items()}
            names["index"] = str(_FIRST_LOGICAL_INDEX + logical[channel])
            for block in platform.blocks:
                if block.quality_under in (None, self.options.quality_under):
                    yield from self._block(block, names)

    def _block(self, block: Block, names: Mapping[str, str]) -> Iterator[Container]:
        channel, shelf = names["channel"], self.shelf
        contents: dict[str, Variable | Value] = {}
        for leaf, content in block.leaves.items():
            if isinstance(content, Named):
                contents[leaf] = (int if content.numeric else str)(names[content.name])
            elif not isinstance(content, Variable) or channel in (
                shelf.lasers if isinstance(content.source, Role) else shelf.receivers
            ):
                contents[leaf] = content
        sources = [each.source for each in contents.values() if isinstance(each, Variable)]
        if not sources and len(contents) < len(block.leaves):
            return
        container = Container(
            path_of(block.path, **names),
            partial(self._read, channel, contents),
            block.kind == "config",
            channel if any(isinstance(source, Metric) for source in sources) else None,
            block.measurement,
        )
        if block.kind == "config":
            self._writable |= {
                leaf_path(container.path, leaf): (channel, each) for leaf, each in contents.items()
            }
        if block.kind == "rpc":
            self.rpc_output.append(container)
        else:
            yield container

    def _media_channels(self) -> Iterator[Container]:
        if "openconfig-wavelength-router" not in self.platform.namespaces:
            return
        for index, (name, edges_mhz) in enumerate(self.shelf.media_channels_mhz.items(), 1):
            leaves: dict[str, Value] = {"index": index, "name": name}
            leaves["lower-frequency"], leaves["upper-frequency"] = map(Uint64, edges_mhz)
            for kind in ("config", "state"):
                path = path_of(f"{_MEDIA}/{kind}", index=str(index))
                yield Container(path, partial(self._read, "", leaves), kind == "config")

    def _read(self, channel: str, contents: _Contents, pending: Changes) -> Leaves:
        leaves: dict[str, Value] = {}
        for leaf, content in contents.items():
            if not isinstance(content, Variable):
                leaves[leaf] = content
            elif (quantity := self._quantity(channel, content.source, pending)) is not None and (
                value := content.type.show(quantity)
            ) is not None:
                leaves[leaf] = value
        return leaves

    def _quantity(self, channel: str, source: Role | Metric, pending: Changes) -> Decimal | None:
        if isinstance(source, Role):
            return self.lasers.settings(channel, pending)[source]
        _, values, locked = self.shelf.reading(channel)
        if not math.isfinite(value := values.get(source, math.nan)):
            return None
        return Decimal(
            repr(self.options.dead_ber if source is Metric.BER and not locked else value)
        )


def _names(path: Path) -> tuple[str, ...]:
    return tuple(step.name for step in path)


def _alarm(alarm: Alarm, pending: Changes) -> Leaves:
    return {
        "id": alarm.id,
        "resource": alarm.resource,
        "severity": Identity("openconfig-alarm-types", alarm.severity),
        "type-id": alarm.type,
        "text": alarm.text,
    }
