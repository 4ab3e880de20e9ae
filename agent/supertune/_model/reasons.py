"""The named reasons for which a run stops."""

from dataclasses import dataclass
from enum import StrEnum


class Reason(StrEnum):
    """Why a run stopped."""

    # The search ended.
    CONVERGED = "converged"
    NO_SAFE_MOVE = "no_safe_move"
    MEASUREMENT_BUDGET = "measurement_budget"
    TIME_BUDGET = "time_budget"
    RETUNE_BUDGET = "retune_budget"
    NOT_CONFIRMED = "not_confirmed"
    LEVELLED = "power_levelled"
    ARRIVED = "arrived"
    # The run was cut short.
    BELOW_FLOOR = "below_floor"
    DARK = "dark"
    SILENT = "silent"
    UNCORRECTABLE_BLOCKS = "uncorrectable_blocks"
    CARRIER_OFFSET = "carrier_offset"
    WRITE_FAILED = "write_failed"
    UNDONE = "undone_by_device"
    FOREIGN_CHANGE = "foreign_change"
    JOURNAL_FAILED = "journal_failed"
    LEASE_LOST = "lease_lost"
    INTERNAL_ERROR = "internal_error"
    REQUESTED = "requested"
    SHUTDOWN = "shutdown"
    PREEMPTED = "preempted"
    WINDOW_CLOSED = "window_closed"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Cause:
    """A reason for programs, and a clause for people."""

    reason: Reason
    text: str
