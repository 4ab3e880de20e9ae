"""The contract between supertune and a device. Only these names and `testing` are public."""

from supertune_common.errors import (
    ForeignChangeError,
    InputError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    SupertuneError,
    UnsafeError,
)
from supertune_common.quality import Metric
from supertune_drivers._contract import (
    Alarm,
    Device,
    DeviceSettings,
    Discoverable,
    Driver,
    Inventory,
    PowerTuner,
    Sample,
    Telemetry,
    Tuner,
    Write,
)

__all__ = [
    "Alarm",
    "Device",
    "DeviceSettings",
    "Discoverable",
    "Driver",
    "ForeignChangeError",
    "InputError",
    "Inventory",
    "Metric",
    "OutcomeUnknownError",
    "PermanentError",
    "PowerTuner",
    "RetryableError",
    "Sample",
    "SupertuneError",
    "Telemetry",
    "Tuner",
    "UnsafeError",
    "Write",
]
