"""What a driver is: two small protocols, one to tune and one to stream."""

from collections.abc import AsyncGenerator, Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from pydantic import Field

from supertune_common.quality import Metric
from supertune_common.settings import Model
from supertune_common.units import Decibels, Duration, Span


@dataclass(frozen=True, slots=True)
class Sample:
    """One new reading of an optical channel.

    An invalid sample keeps the device's dead-link value, or has NaN where it gave no data.
    `taken_at` is on the event loop's clock, whatever the device's clock says, and errs early.
    """

    channel: str
    metric: Metric
    value: float
    valid: bool
    taken_at: float


@dataclass(frozen=True, slots=True)
class Alarm:
    """A device alarm that was raised or, when not `active`, cleared."""

    id: str
    resource: str = ""
    severity: str = ""
    type: str = ""
    text: str = ""
    active: bool = True


@dataclass(frozen=True, slots=True)
class Write:
    """One edit of one device. Lasers that are set one by one go in the order given."""

    frequencies_mhz: Mapping[str, int]
    # Where these lasers are believed to be. A driver that can lock compares under the lock.
    expected_mhz: Mapping[str, int] | None = None
    # Asks the device, if it can, to undo the edit unless it is confirmed within this time.
    undo_after_s: float | None = None
    # Raises once the right to write is lost. Called before each request; thread-safe.
    check_permit: Callable[[], None] = lambda: None
    # Names the run, for a device that keeps a comment with each change.
    comment: str = ""
    # Launch powers, for a PowerTuner only. Those that fall go first, and those that rise last.
    powers_dbm: Mapping[str, float] = field(default_factory=dict)
    # Powers are counted in hundredths of a dB, so round before comparing.
    expected_dbm: Mapping[str, float] | None = None


@runtime_checkable
class Tuner(Protocol):
    """Sets lasers. Every call has a deadline, and calls from several tasks may overlap."""

    async def read_frequencies(self, channels: Collection[str]) -> dict[str, int]:
        """The configured frequency of each channel, in MHz. A missing one is a PermanentError."""

    async def write_frequencies(self, write: Write) -> None:
        """Apply the edit once. Any SupertuneError but OutcomeUnknownError means no change.

        Touch no setting that it does not name, and create no channel. Replace a dead connection
        only before anything has changed. A cancelled call must not go on to write, even from a
        thread. The device must never have more than one write of a laser to undo.
        """

    async def confirm(self, channels: Collection[str]) -> None:
        """Keep these channels' last edit, where the device would undo it. Raises if it is lost."""


@runtime_checkable
class PowerTuner(Tuner, Protocol):
    """Optional: a Tuner whose edits also set `Write.powers_dbm`, perhaps with no frequency."""

    async def read_powers(self, channels: Collection[str]) -> dict[str, float]:
        """The configured launch power of each, in dBm. A missing one is a PermanentError."""


@runtime_checkable
class ReadsAtOnce(Protocol):
    """Optional, and not public: a PowerTuner that reads both kinds of setting in one request."""

    async def read_settings(
        self, channels: Collection[str], powered: Collection[str]
    ) -> tuple[dict[str, int], dict[str, float]]:
        """The frequencies of `channels`, and the powers of `powered`."""


@runtime_checkable
class Telemetry(Protocol):
    """Streams what receivers see."""

    def stream(self, channels: Collection[str] | None) -> AsyncGenerator[Sample | Alarm, None]:
        """Connect, and yield new readings of these channels (None: of all), and alarms.

        Stale, retained and repeated readings are left out (the built-in drivers mark a repeat as
        a sign of life instead). A lost connection raises RetryableError: the agent reconnects,
        with back-off, by calling again.
        """


@dataclass(frozen=True, slots=True)
class Inventory:
    """What a device holds, for `supertune discover`."""

    # By optical channel; None where it has no frequency.
    frequencies_mhz: Mapping[str, int | None]
    # The lower and upper edge of each wavelength-router media channel, by name.
    media_channels_mhz: Mapping[str, tuple[int, int]]


@runtime_checkable
class Discoverable(Protocol):
    """Optional: a device that can list its channels."""

    async def inventory(self) -> Inventory:
        """Read what the device holds. Never writes."""


@dataclass(frozen=True, slots=True)
class TuningLimits:
    """How far and how finely a laser tunes, as far as its device says. Not public."""

    # To each side of its grid channel.
    range_mhz: int | None = None
    resolution_mhz: int | None = None
    # Its grid channel or, failing that, the spacing of its grid.
    center_mhz: int | None = None
    grid_mhz: int | None = None
    # The least and the most launch power that it takes.
    power_dbm: tuple[float, float] | None = None


@runtime_checkable
class ReportsLimits(Protocol):
    """Optional, and not public: a device that may know its lasers' limits."""

    async def read_limits(self, channels: Collection[str]) -> dict[str, TuningLimits]:
        """Of those channels that report any. A device that will not say is no error."""


@runtime_checkable
class Recognisable(Protocol):
    """Optional, and not public: a device whose platform can be told."""

    async def platforms(self) -> list[str]:
        """The shipped profiles that fit what it advertises or sends, likeliest first."""


@runtime_checkable
class SwitchesPorts(Protocol):
    """Optional, and not public: a Tuner that can disable the ports of its lasers."""

    async def read_ports(self, channels: Collection[str]) -> dict[str, bool]:
        """Whether each channel's port is configured to be enabled."""

    async def switch_ports(
        self, channels: Collection[str], *, on: bool, check_permit: Callable[[], None]
    ) -> None:
        """One edit, which the device never undoes. Errors are those of `write_frequencies`."""


@dataclass(frozen=True, slots=True)
class RehearsedStep:
    """One part of a write, tried with no effect. Not public."""

    step: str
    # None where it could not be tried.
    passed: bool | None
    detail: str


@runtime_checkable
class Rehearses(Protocol):
    """Optional, and not public: a device whose write path can be tested."""

    async def rehearse_write(
        self, channels: Collection[str], powered: Collection[str] = ()
    ) -> list[RehearsedStep]:
        """Try as much as changes nothing, of a write of these frequencies and these powers."""


@runtime_checkable
class ListensWidely(Protocol):
    """Optional, and not public: a device that is heard on some of a broker's topics."""

    async def listen_widely(self) -> None:
        """Record which other topics are in use."""


class Device(Protocol):
    """A Tuner, a Telemetry source or both. It connects on first use, and again after a loss."""

    async def close(self) -> None:
        """Free every socket and thread, within a deadline. Safe to call twice."""


class DeviceSettings(Model):
    """The keys that every entry under `devices` has. A driver's subclass adds its own."""

    driver: str = Field(description="netconf, gnmi, mqtt, simulated, or an installed plug-in.")
    hitless: bool = Field(False, description="Your word that a small retune keeps traffic up.")
    hitless_power: bool = Field(
        False, description="Your word that a small change of launch power keeps traffic up."
    )
    relock_time_s: Duration = Field(
        60.0, gt=0, description="The longest that a receiver stays dark after a retune that hits."
    )
    resolution_mhz: Span = Field(50, gt=0, description="Lasers are set to multiples of this.")
    power_resolution_db: Decibels = Field(
        0.1,
        ge=0.01,
        description="Powers are set to multiples of this, or of a coarser one in the profile.",
    )
    sample_interval_s: Duration = Field(10.0, gt=0, description="Time between samples.")
    refresh_interval_s: Duration | None = Field(
        None,
        gt=0,
        description="How often values really change, on a device that repeats them in between.",
    )


@dataclass(frozen=True, slots=True)
class Driver:
    """The target of a `supertune.drivers` entry point."""

    # Validating it neither connects nor reads secrets.
    settings: type[DeviceSettings]
    # Takes the device's name and settings. Reads secrets (InputError), but does not connect.
    open: Callable[[str, Any], Device]
    tunes: bool = True
    streams: bool = True
    # The payload that these settings and frequencies would send, for a dry run. No I/O.
    # An edit with powers, which only a PowerTuner gets, has them as a third argument.
    render_edit: Callable[..., str] | None = None
