"""Database tables as sonic-gnmi serves them: one value at the path that was asked for."""

import json
from collections.abc import Iterator
from typing import Any

from pygnmi.spec.v080 import gnmi_pb2

from supertune_sim._lab.gnmi.paths import pattern_of, select
from supertune_sim._lab.gnmi.subscription import ServedSubscription
from supertune_sim._lab.gnmi.values import Speller
from supertune_sim._lab.tree import Tree


def table_notification(tree: Tree, prefix: Any, path: Any) -> Any | None:
    """A field as a string, and a key or a table as JSON, whatever encoding was asked for."""
    notification = gnmi_pb2.Notification(timestamp=tree.timestamp_ns(), prefix=prefix)
    typed = notification.update.add(path=path).val
    document: dict[str, Any] = {}
    for selection in select(pattern_of(tree.platform, prefix, path), tree.fixed):
        for leaf, value, depth in selection.leaves(selection.container.read({})):
            if depth == len(leaf):
                typed.string_val = value
                return notification
            node = document
            for step in leaf[depth:-1]:
                node = node.setdefault(step.name, {})
            node[leaf[-1].name] = value
    typed.json_ietf_val = json.dumps(document).encode()
    return notification if document else None


class TableSubscription(ServedSubscription):
    def __init__(self, tree: Tree, speller: Speller, prefix: Any, request: Any) -> None:
        super().__init__(tree, speller, prefix, request)
        self._paths = (prefix, request.path)
        self._last: Any = None

    def _notifications(self, *, everything: bool) -> Iterator[Any]:
        if (notification := table_notification(self._tree, *self._paths)) is not None:
            last, self._last = self._last, notification.update[0].val
            if everything or not self._changes_only or last != self._last:
                yield notification
