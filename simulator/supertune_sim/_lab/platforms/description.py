"""What describes a platform: its modules, where they keep each quantity, and its habits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from typing import Literal, NamedTuple

from supertune_common.quality import Metric
from supertune_sim._lab.nodes import Value
from supertune_sim._lab.options import GnmiOptions, NetconfOptions, QualityPlace
from supertune_sim._lab.platforms.leaf_types import LeafType

# The frequency that every ITU grid passes through.
ANCHOR_MHZ = 193_100_000


class Role(Enum):
    """A quantity of a laser."""

    FREQUENCY = auto()
    # Added to the frequency, or to that of a channel on a grid.
    FINE_TUNING = auto()
    GRID = auto()
    CHANNEL = auto()
    POWER = auto()
    # A laser is lit while both of these are on.
    TRANSMITTER = auto()
    ADMIN_STATE = auto()
    # These cannot be set: what the settings above come to, and in what steps.
    TUNED = auto()
    RESOLUTION = auto()


LaserSettings = Mapping[Role, Decimal]


class Variable(NamedTuple):
    """A leaf that shows a quantity. In a block of configuration, it can be set."""

    source: Role | Metric
    type: LeafType


@dataclass(frozen=True)
class Named:
    """A leaf that shows one of a port's names."""

    name: str
    numeric: bool = False


@dataclass(frozen=True)
class Block:
    """Leaves of one module below one path, which each port has if it has any of the variables."""

    kind: Literal["config", "state", "rpc"]
    path: str
    leaves: Mapping[str, Variable | Named | Value]
    # The name of the subscription that a collector publishes it under.
    measurement: str | None = None
    # Only on a shelf that keeps its quality there.
    quality_under: QualityPlace | None = None


class YangModule(NamedTuple):
    name: str
    namespace: str
    revision: str
    # RFC 7950 lists a module of YANG 1.1 in the YANG library, and not in the hello.
    version: Literal["1", "1.1"] = "1"
    deviations: str | None = None


class FrequencyRule:
    """How settings make a frequency. Here, one setting is the frequency."""

    # A change of one of these cuts the light, even where fine-tuning does not.
    coarse: tuple[Role, ...] = ()

    def tuned_mhz(self, settings: LaserSettings) -> Decimal | None:
        """Where these settings put the laser, or None if it stays where it is."""
        return settings[Role.FREQUENCY]

    def settings_for(self, frequency_mhz: int, before: LaserSettings) -> LaserSettings:
        """The settings of a laser that starts here, or that somebody has put here by hand."""
        return {Role.FREQUENCY: Decimal(frequency_mhz)}


@dataclass(frozen=True)
class Platform:
    """One platform. The tree and the servers know of no other difference between them."""

    name: str
    organization: str
    modules: tuple[YangModule, ...]
    blocks: tuple[Block, ...]
    # The channel's name, from the port's number `n` or its `slot` and `position`, all from 1.
    channel: str
    # A port's other names, from `n` and `channel`.
    names: Mapping[str, str] = field(default_factory=dict)
    # The numbers that ports have.
    ports: range = range(1, 100_000)

    band_mhz: tuple[int, int] = (191_100_000, 196_150_000)
    # Where the model fixes it. Otherwise it is the shelf's own.
    resolution_mhz: int | None = None
    # Where lasers go only from one channel of this grid to another.
    grid_mhz: int | None = None
    rule: FrequencyRule = field(default_factory=FrequencyRule)
    hitless: bool = True
    # What its transmitters are set to at first.
    power_dbm: float = 0.0
    # Given a laser's settings before and after an edit, raises a PermanentError to refuse it.
    check: Callable[[LaserSettings, LaserSettings], None] = lambda before, after: None
    # How many samples repeat each reading, or 0 if each is new.
    refresh_samples: int = 0

    # None where it has no such server.
    netconf: NetconfOptions | None = field(default_factory=NetconfOptions)
    capabilities: tuple[str, ...] = ()
    needs_filter: bool = False
    refuses_base_prefix: bool = False
    # The RPC whose reply holds the blocks of that kind, and its parameter that names a port.
    rpc: tuple[str, str] | None = None

    gnmi: GnmiOptions | None = None
    # A module's name among them confines a path to that module.
    origins: tuple[str, ...] = ("",)
    stamps_last_change: bool = False
    gets_only_config: bool = False
    # Paths name a database, a table and a key, and no YANG node.
    databases: bool = False

    @property
    def namespaces(self) -> dict[str, str]:
        return {module.name: module.namespace for module in self.modules}

    @property
    def fine_tunes(self) -> bool:
        return self.grid_mhz is None

    def channel_name(self, number: int, slot: int = 1, position: int = 1) -> str:
        """The name of a shelf's port, counted from 0."""
        return self.channel.format(n=self.ports[number], slot=slot, position=position)
