"""What Telegraf would publish, with its gNMI input subscribed to a shelf."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from supertune_sim._lab.nodes import Identity, Path, Value, as_text, leaf_path
from supertune_sim._lab.options import MqttLayout
from supertune_sim._lab.tree import Container, Tree

# What the next topic level names, in the field layout.
_SUBJECTS = {
    "optical_channel": "{channel}",
    "otn": "{index}",
    "assignment": "{index}",
    "alarm": "{alarm}",
}


class _Metric(NamedTuple):
    name: str
    # The value of the path's first key: a component's name, a channel's index, an alarm's id.
    subject: str
    tags: dict[str, str]
    fields: dict[str, str | int | float]
    timestamp_ns: int


def messages(tree: Tree, layout: MqttLayout, root: str) -> Iterator[tuple[str, str]]:
    """The topics and payloads of one round of samples."""
    metrics = [metric for container in tree.containers() for metric in _metrics(tree, container)]
    # Assignments first, so that a listener who has just joined can place the readings.
    metrics.sort(key=lambda metric: metric.name != "assignment")
    if layout == "batch":
        yield f"{root}/batch", json.dumps({"metrics": [_json(metric) for metric in metrics]})
        return
    for metric in metrics:
        topic = f"{root}/{metric.name}"
        if layout == "field":
            for field, value in metric.fields.items():
                yield f"{topic}/{topic_level(metric.subject)}/{field}", str(value)
        else:
            yield topic, _line(metric) if layout == "line" else json.dumps(_json(metric))


def topic_patterns(layout: MqttLayout, root: str) -> list[str]:
    """The `topics` of a device that listens to these messages."""
    if layout != "field":
        return [f"{root}/#"]
    return [f"{root}/{name}/{subject}/#" for name, subject in _SUBJECTS.items()]


def topic_level(name: str) -> str:
    """A name without the characters that MQTT forbids in a topic."""
    return re.sub("[+#\0]", "_", name)


def _metrics(tree: Tree, container: Container) -> Iterator[_Metric]:
    """One for each time that the container's leaves are stamped with."""
    if container.measurement is None:
        return
    path, tags = container.path, {}
    for depth, step in enumerate(path, 1):
        for key, text in step.keys or ():
            # Telegraf gives a key its whole path where its short name is taken.
            tag = f"{_names(path[:depth])}/{key}" if key in tags else key.replace("-", "_")
            tags[tag] = text
    subject = next(iter(tags.values()), path[-1].name)
    tags["source"] = tree.shelf.name
    if not path[0].module.startswith("openconfig"):
        tags["path"] = _names(path[1:-1] if tree.platform.databases else path)
    # A database's table comes as one value, so its keys are part of the fields' names.
    above = f"{subject}/" if tree.platform.databases else ""
    now_ns = tree.timestamp_ns(container)
    by_time: dict[int, dict[str, str | int | float]] = {}
    for leaf, value in container.read({}).items():
        fields = by_time.setdefault(tree.stamp_ns(leaf_path(path, leaf), value, now_ns), {})
        fields[above + leaf.replace("-", "_")] = _plain(value)
    for timestamp_ns, fields in by_time.items():
        yield _Metric(container.measurement, subject, tags, fields, timestamp_ns)


def _names(path: Path) -> str:
    return "".join(f"/{step.name}" for step in path)


def _plain(value: Value) -> str | int | float:
    if isinstance(value, Identity):
        return value.name
    if isinstance(value, Decimal):
        return float(value)
    return value if isinstance(value, int) else as_text(value)


def _json(metric: _Metric) -> dict[str, object]:
    # As with json_timestamp_units = "1ms": whole seconds are too coarse for a lab.
    timestamp = metric.timestamp_ns // 1_000_000
    return {
        "fields": metric.fields,
        "name": metric.name,
        "tags": metric.tags,
        "timestamp": timestamp,
    }


def _line(metric: _Metric) -> str:
    tags = "".join(
        f",{_escaped(key)}={_escaped(text)}" for key, text in sorted(metric.tags.items())
    )
    fields = ",".join(f"{key}={_line_value(value)}" for key, value in metric.fields.items())
    return f"{metric.name}{tags} {fields} {metric.timestamp_ns}\n"


def _escaped(text: str) -> str:
    return re.sub("[,= ]", r"\\\g<0>", text)


def _line_value(value: str | int | float) -> str:
    if isinstance(value, str):
        return '"' + re.sub(r'["\\]', r"\\\g<0>", value) + '"'
    return f"{value}i" if isinstance(value, int) else repr(value)
