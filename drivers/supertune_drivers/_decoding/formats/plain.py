"""supertune's own JSON, for a publisher that knows nothing of OpenConfig. See docs/mqtt.md."""

from functools import cache
from typing import Any

from supertune_common.quality import Metric
from supertune_drivers._decoding.limits import PayloadError
from supertune_drivers._decoding.paths import DELETED, OWN_FORMAT, STATISTICS, Message, Path, Update
from supertune_drivers._decoding.values import to_stamp_s, to_text
from supertune_drivers._profiles import shipped_profile
from supertune_drivers._profiles.catalog import DEFAULT_PROFILE

_VERSION = 1
# Other keys that people give a metric, besides its OpenConfig leaf.
_ALSO = {"snr_db": "snr", "q_db": "q", "q_factor": "q", "osnr_db": "osnr", "cfo": "carrier_offset"}
_ALARM_LEAVES = {"resource": "resource", "severity": "severity", "type": "type-id", "text": "text"}


def as_plain(record: dict[str, Any]) -> dict[str, Any]:
    """With its keys as this format has them, however they were typed. An exact key wins."""
    typed = ((key.strip().lower().replace("-", "_"), value) for key, value in record.items())
    return {_spellings().get(key, key): value for key, value in typed} | record


@cache
def _spellings() -> dict[str, str]:
    metrics = shipped_profile(DEFAULT_PROFILE).metrics
    leaves = {leaves[0].steps[-1].name: metric.value for metric, leaves in metrics.items()}
    in_mhz = {f"{metric}_mhz": metric.value for metric in (Metric.FREQUENCY, Metric.CARRIER_OFFSET)}
    return {leaf.replace("-", "_"): metric for leaf, metric in leaves.items()} | _ALSO | in_mhz


def is_plain(record: dict[str, Any]) -> bool:
    """Whether a JSON object is meant to be in this format."""
    if isinstance(record.get("alarm"), dict):
        return "id" in record["alarm"] and "state" not in record["alarm"]
    values = [record[name] for name in Metric if name in record]
    # OpenConfig's `esnr` holds `instant`.
    has_value = any(not isinstance(each, dict) or STATISTICS.isdisjoint(each) for each in values)
    return isinstance(record.get("channel"), str | int) and has_value


def plain_message(record: dict[str, Any]) -> Message:
    if record.get("version", _VERSION) != _VERSION:
        raise PayloadError(f"only version {_VERSION} of supertune's JSON format is known")
    source = to_text(record.get("source")) or None
    if isinstance(record.get("alarm"), dict):
        return Message(_alarm_updates(record["alarm"]), source)
    stamp_s = to_stamp_s(record.get("timestamp"))
    entry = (OWN_FORMAT, to_text(record["channel"]))
    updates = [
        Update((entry, (metric.value, None)), record[metric], stamp_s)
        for metric in Metric
        if metric in record
    ]
    return Message(updates, source)


def _alarm_updates(alarm: dict[str, Any]) -> list[Update]:
    entry: Path = (("alarm", to_text(alarm["id"])),)
    updates = [Update((*entry, ("id", None)), alarm["id"])]
    updates += [
        Update((*entry, (leaf, None)), alarm[key])
        for key, leaf in _ALARM_LEAVES.items()
        if key in alarm
    ]
    return [*updates, Update(entry, DELETED)] if alarm.get("active") is False else updates
