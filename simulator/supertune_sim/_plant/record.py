"""A device's own record of what was changed on it, by which tests judge the agent."""

from dataclasses import dataclass

# So that months of simulated time take no more memory than days.
RECORD_LIMIT = 100_000


@dataclass(frozen=True, slots=True)
class AppliedWrite:
    """One change of a frequency."""

    # Counts up across the network. Settings that changed together share one.
    edit: int
    at_s: float
    device: str
    channel: str
    old_mhz: int
    new_mhz: int
    author: str


@dataclass(frozen=True, slots=True)
class AppliedPower:
    """One change of a launch power. Its `edit` is counted with those of frequencies."""

    edit: int
    at_s: float
    device: str
    channel: str
    old_dbm: float
    new_dbm: float
    author: str
