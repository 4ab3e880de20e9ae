"""supertune's own JSON, for a publisher that knows nothing of OpenConfig. See docs/mqtt.md."""

from typing import Any

from supertune_common.quality import Metric
from supertune_drivers._decoding.limits import PayloadError
from supertune_drivers._decoding.paths import DELETED, METRICS, Message, Path, Update
from supertune_drivers._decoding.values import to_stamp_s, to_text

_VERSION = 1
_LEAF_OF = {metric: leaf for leaf, metric in reversed(METRICS.items())}
_ALARM_LEAVES = {"resource": "resource", "severity": "severity", "type": "type-id", "text": "text"}


def is_plain(record: dict[str, Any]) -> bool:
    """Whether a JSON object is meant to be in this format."""
    if isinstance(record.get("alarm"), dict):
        return "id" in record["alarm"] and "state" not in record["alarm"]
    return isinstance(record.get("channel"), str | int) and any(name in record for name in Metric)


def plain_message(record: dict[str, Any]) -> Message:
    if record.get("version", _VERSION) != _VERSION:
        raise PayloadError(f"only version {_VERSION} of supertune's JSON format is known")
    source = to_text(record.get("source")) or None
    if isinstance(record.get("alarm"), dict):
        return Message(_alarm_updates(record["alarm"]), source)
    stamp_s = to_stamp_s(record.get("timestamp"))
    above: Path = (("component", to_text(record["channel"])), ("optical-channel", None))
    updates = [
        Update((*above, (_LEAF_OF[metric], None)), record[metric], stamp_s)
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
