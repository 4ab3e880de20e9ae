"""A shelf's data as OpenConfig lays it out, for every protocol to spell in its own way."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from typing import NamedTuple

from supertune_common.errors import PermanentError
from supertune_common.quality import Metric
from supertune_drivers import Alarm
from supertune_sim._lab.options import ShelfOptions
from supertune_sim._plant import Shelf

# Each module is `openconfig-NAME`, in the namespace `http://openconfig.net/yang/NAME`.
MODULES = ("platform", "terminal-device", "wavelength-router", "system")


class PathNode(NamedTuple):
    """One element of a path. `module` is set where the module changes."""

    name: str
    key: tuple[str, str] | None = None
    module: str | None = None


Path = tuple[PathNode, ...]


class Identity(NamedTuple):
    """A YANG identity."""

    module: str
    name: str


class Uint64(int):
    """Told apart from `int` because JSON_IETF spells it as a string."""


Value = str | int | Decimal | Identity
# By path below the container, such as `esnr/instant`.
Leaves = Mapping[str, Value]


@dataclass(frozen=True, eq=False)
class Container:
    """One `config` or `state` container."""

    path: Path
    read: Callable[[], Leaves]
    # The receiver whose readings it shows, if it shows any.
    receiver: str | None = None

    @cached_property
    def entry(self) -> Path:
        """The component, channel or alarm that it belongs to."""
        return self.path[: next(i for i, step in enumerate(self.path) if step.key) + 1]

    @property
    def is_config(self) -> bool:
        return self.path[-1].name == "config"


def namespace(module: str) -> str:
    return f"http://openconfig.net/yang/{module}"


# Each leaf, and the fraction digits of its decimal64.
_QUALITY = {
    Metric.SNR: ("esnr/instant", 2),
    Metric.Q: ("q-value/instant", 2),
    Metric.BER: ("pre-fec-ber/instant", 18),
}
_FIRST_LOGICAL_INDEX = 8000
_OPTICAL_CHANNEL = Identity("transport-types", "OPTICAL_CHANNEL")
_FREQUENCY = ("components", "component", "optical-channel", "config", "frequency")
_NAMES = (("components", "component", "name"), ("components", "component", "config", "name"))


class Tree:
    """The containers of one shelf. Their values are read when asked for."""

    def __init__(self, shelf: Shelf, options: ShelfOptions) -> None:
        self.shelf = shelf
        self._options = options
        self.fixed = [
            *(c for channel in shelf.channels for c in self._component(channel)),
            *(c for n, rx in enumerate(shelf.receivers) for c in self._logical_channel(n, rx)),
            *(c for n, sc in enumerate(shelf.media_channels_mhz) for c in self._media(n, sc)),
        ]

    def containers(self) -> list[Container]:
        return [*self.fixed, *self.alarms()]

    def alarms(self) -> list[Container]:
        root = (PathNode("system", module="system"), PathNode("alarms"))
        return [
            Container(
                (*root, PathNode("alarm", ("id", key)), PathNode("state")), partial(_alarm, alarm)
            )
            for key, alarm in self.shelf.alarms.items()
        ]

    def timestamp_ns(self, container: Container | None = None) -> int:
        """The time on the shelf's own clock. A frozen reading keeps the time that it froze."""
        shift_s = self.shelf.clock_skew_s
        if container and container.receiver is not None and self.shelf.frozen:
            shift_s -= self.shelf.clock.now_s() - self.shelf.reading(container.receiver).taken_s
        return time.time_ns() + round(shift_s * 1e9)

    def _component(self, channel: str) -> Iterator[Container]:
        component = (
            PathNode("components", module="platform"),
            PathNode("component", ("name", channel)),
        )
        optical = (*component, PathNode("optical-channel", module="terminal-device"))
        yield Container((*component, PathNode("config")), lambda: {"name": channel})
        yield Container(
            (*component, PathNode("state")), lambda: {"name": channel, "type": _OPTICAL_CHANNEL}
        )
        if channel in self.shelf.lasers:
            yield Container((*optical, PathNode("config")), partial(self._frequency, channel))
        receiver = channel if channel in self.shelf.receivers else None
        yield Container(
            (*optical, PathNode("state")), partial(self._optical_state, channel), receiver
        )

    def _logical_channel(self, number: int, channel: str) -> Iterator[Container]:
        index = _FIRST_LOGICAL_INDEX + number
        logical = (
            PathNode("terminal-device", module="terminal-device"),
            PathNode("logical-channels"),
            PathNode("channel", ("index", str(index))),
        )
        yield from _config_and_state(logical, {"index": index})
        yield from _config_and_state(
            (
                *logical,
                PathNode("logical-channel-assignments"),
                PathNode("assignment", ("index", "1")),
            ),
            {"index": 1, "assignment-type": "OPTICAL_CHANNEL", "optical-channel": channel},
        )
        if self._options.quality_under == "logical-channel":
            path = (*logical, PathNode("otn"), PathNode("state"))
            yield Container(path, partial(self._quality, channel), channel)

    def _media(self, number: int, name: str) -> Iterator[Container]:
        lower_mhz, upper_mhz = self.shelf.media_channels_mhz[name]
        router = PathNode("wavelength-router", module="wavelength-router")
        return _config_and_state(
            (router, PathNode("media-channels"), PathNode("channel", ("index", str(number + 1)))),
            {
                "index": number + 1,
                "name": name,
                "lower-frequency": Uint64(lower_mhz),
                "upper-frequency": Uint64(upper_mhz),
            },
        )

    def _frequency(self, channel: str) -> dict[str, Value]:
        laser = self.shelf.lasers.get(channel)
        return {"frequency": Uint64(laser.setpoint_mhz)} if laser else {}

    def _optical_state(self, channel: str) -> Leaves:
        leaves = self._frequency(channel)
        if channel not in self.shelf.receivers:
            return leaves
        values = self.shelf.reading(channel).values
        if math.isfinite(offset_mhz := values.get(Metric.CARRIER_OFFSET, math.nan)):
            leaves["carrier-frequency-offset/instant"] = Decimal(f"{offset_mhz:.1f}")
        if self._options.quality_under == "optical-channel":
            leaves |= self._quality(channel)
        return leaves

    def _quality(self, channel: str) -> dict[str, Value]:
        _, values, locked = self.shelf.reading(channel)
        leaves: dict[str, Value] = {}
        for metric, (leaf, digits) in _QUALITY.items():
            if math.isfinite(value := values.get(metric, math.nan)):
                value = self._options.dead_ber if metric is Metric.BER and not locked else value
                leaves[leaf] = Decimal(f"{value:.{digits}f}")
        if Metric.UNCORRECTABLE_BLOCKS in values:
            leaves["fec-uncorrectable-blocks"] = Uint64(values[Metric.UNCORRECTABLE_BLOCKS])
        return leaves


class UnknownNodeError(PermanentError):
    """An edit names something that the shelf has not, or that cannot be written."""


def edited_frequency(shelf: Shelf, path: Path, text: str) -> dict[str, int]:
    """What setting one leaf asks of the lasers. A component's own name asks nothing."""
    names = tuple(step.name for step in path)
    key = path[1].key if len(path) > 1 else None
    if key is None or key[0] != "name" or names not in (_FREQUENCY, *_NAMES):
        raise UnknownNodeError(f"/{'/'.join(names)} is not a leaf that can be set")
    channel = key[1]
    if channel not in (shelf.lasers if names == _FREQUENCY else shelf.channels):
        raise UnknownNodeError(f"{shelf.name} has no laser called {channel!r}")
    if names != _FREQUENCY:
        if text != channel:
            raise PermanentError(f"component {channel!r} cannot be called {text!r}")
        return {}
    digits = text.strip().removeprefix("+")
    if not (digits.isascii() and digits.isdigit() and len(digits) <= 20):
        raise PermanentError(f"{text[:40]!r} is not a uint64")
    return {channel: int(digits)}


def as_text(value: Value) -> str:
    """A value in YANG's lexical form, with an identity as JSON spells it."""
    if isinstance(value, Identity):
        return f"openconfig-{value.module}:{value.name}"
    return f"{value:f}" if isinstance(value, Decimal) else str(value)


def _config_and_state(path: Path, leaves: Leaves) -> Iterator[Container]:
    return (Container((*path, PathNode(name)), lambda: leaves) for name in ("config", "state"))


def _alarm(alarm: Alarm) -> Leaves:
    return {
        "id": alarm.id,
        "resource": alarm.resource,
        "severity": Identity("alarm-types", alarm.severity),
        "type-id": alarm.type,
        "text": alarm.text,
    }
