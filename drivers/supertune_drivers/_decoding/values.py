"""Numbers as devices spell them, and which of them show a working link."""

import math
import struct
from datetime import UTC, datetime

from supertune_common.quality import Metric
from supertune_drivers._decoding.limits import PayloadError

# The O band to the U band, 1260 to 1675 nm. Outside it, a frequency is in the wrong unit.
BAND_MHZ = (178_000_000, 238_000_000)

_NO_DATA = -99.0
# Each range is open. A dead link reads 0 dB, or a BER of 0, 0.5 or 1.
_WORKING = {
    Metric.SNR: (0.0, 60.0),
    Metric.Q: (0.0, 60.0),
    Metric.OSNR: (0.0, 90.0),
    Metric.BER: (0.0, 0.5),
    Metric.EVM: (0.0, 100.0),
    Metric.FREQUENCY: BAND_MHZ,
    Metric.CARRIER_OFFSET: (-100_000.0, 100_000.0),
    Metric.UNCORRECTABLE_BLOCKS: (-1.0, math.inf),
}


def to_number(value: object) -> float:
    """A finite number, or NaN for anything else, such as `NA`, `nil` or `-inf`."""
    if type(value) is float:
        return value if math.isfinite(value) else math.nan
    if isinstance(value, bytes):
        value = from_float32(struct.unpack(">f", value)[0]) if len(value) == 4 else None
    if isinstance(value, bool) or not isinstance(value, (str, int, float)):
        return math.nan
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def from_float32(value: float) -> float:
    """The decimal that a 32-bit float stands for: 16.6, not 16.600000381."""
    return value if value.is_integer() else float(f"{value:.7g}")


def from_decimal(digits: object, precision: object) -> float:
    """A gNMI Decimal64. Protobuf leaves out a zero, so either part may be missing (None)."""
    places = to_number(precision or 0)
    return to_number(digits or 0) / math.pow(10, places) if 0 <= places <= 30 else math.nan


def judge(metric: Metric, raw: object) -> tuple[float, bool]:
    """The value, NaN where the device has none, and whether it shows a working link."""
    value = to_number(raw)
    low, high = _WORKING[metric]
    if low < value < high:
        return value, True
    return (math.nan if value <= _NO_DATA else value), False


def to_text(value: object) -> str:
    """A key or a name. An index may come as a number."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, str | int) else ""


def to_stamp_s(value: object) -> float | None:
    """Seconds since 1970, from RFC 3339 text or a count of s, ms, us or ns. Zero is no time."""
    stamp = to_number(value)
    if value is None or stamp == 0:
        return None
    if 0 < stamp < 1e20:
        return stamp / next((size for size in (1e9, 1e6, 1e3) if stamp >= size * 1e8), 1)
    try:
        time = datetime.fromisoformat(to_text(value))
    except ValueError:
        raise PayloadError("a timestamp is neither a count since 1970 nor RFC 3339 text") from None
    # A wrong zone is only a wrong clock.
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
