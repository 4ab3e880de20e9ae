"""Numbers as devices spell them, and which of them show a working link."""

import base64
import math
import re
import struct
from collections.abc import Callable
from datetime import UTC, datetime

from supertune_common.quality import Metric
from supertune_drivers._decoding.limits import PayloadError
from supertune_drivers._profiles import Leaf
from supertune_drivers._profiles.checks import UNITS
from supertune_drivers._profiles.leaves import quantity
from supertune_drivers._profiles.profile import BAND_MHZ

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
_TYPED = re.compile(r"([+-]?[0-9]*[.,]?[0-9]+(?:e[+-]?[0-9]+)?)\s*([kmgt]?hz|db|%)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_MAY_BE_THOUSANDS = (Metric.FREQUENCY, Metric.CARRIER_OFFSET, Metric.UNCORRECTABLE_BLOCKS)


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
    if math.isnan(value) and isinstance(raw, str) and (typed := _as_typed(metric, raw)) is not None:
        return judge(metric, typed)
    return (math.nan if value <= _NO_DATA else value), False


def why_invalid(metric: Metric, raw: object) -> str:
    value, _ = judge(metric, raw)
    if math.isnan(value):
        return f"{str(raw)[:40]!r} is no {metric} that a receiver measured"
    low, high = _WORKING[metric]
    return (
        f"{value:g} is not between {low:g} and {high:g}, so the link is down or the unit is wrong"
    )


def _as_typed(metric: Metric, text: str) -> float | None:
    """A number with its unit or a decimal comma, such as `16,4 dB`."""
    parts = _TYPED.fullmatch(text.strip().replace("\u2212", "-")) if len(text) < 80 else None
    if not parts or (metric in _MAY_BE_THOUSANDS and _THOUSANDS.fullmatch(parts[1])):
        return None
    scale, kind = quantity(parts[2]) if parts[2] else (1, UNITS[metric][0])
    return float(parts[1].replace(",", ".")) * scale if kind == UNITS[metric][0] else None


def converter(leaf: Leaf) -> Callable[[object], object] | None:
    """What puts a leaf's value into its metric's own unit, or None if it is in that already."""
    if leaf.values or leaf.encoding == "wavelength":
        return lambda raw: None if (value := leaf.exact(raw)) is None else float(value)
    times, over = leaf.scale.as_integer_ratio()
    if times == over and leaf.encoding == "number":
        return None

    def convert(raw: object) -> object:
        value = to_number(from_base64(raw) if leaf.encoding == "float32" else raw)
        return raw if math.isnan(value) else value * times / over

    return convert


def from_base64(value: object) -> object:
    """XML and JSON write bytes in base64. Anything else is left as it is."""
    try:
        return base64.b64decode(value, validate=True) if isinstance(value, str) else value
    except ValueError:
        return value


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
