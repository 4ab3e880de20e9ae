"""What a payload may cost. docs/telemetry.md states the same figures."""

from supertune_common.errors import SupertuneError

MAX_PAYLOAD_BYTES = 32 << 20
MAX_DEPTH = 64
# Longer names are ignored, and longer alarm texts are cut.
MAX_TEXT = 1024
# How many series, assignments, alarms or media channels are remembered for one device.
MAX_ENTRIES = 50_000


class PayloadError(SupertuneError):
    """A payload is malformed or over a limit. A stream drops it, counts it and goes on."""


def check_size(size_bytes: int, limit_bytes: int = MAX_PAYLOAD_BYTES) -> None:
    if size_bytes > limit_bytes:
        raise PayloadError(f"larger than the limit of {limit_bytes >> 20} MiB")


def too_deep() -> PayloadError:
    return PayloadError(f"nested deeper than the limit of {MAX_DEPTH} levels")
