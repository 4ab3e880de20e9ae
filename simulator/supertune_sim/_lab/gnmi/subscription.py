"""One path of a Subscribe request: what it has sent, and what is due."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import grpc
from pygnmi.spec.v080 import gnmi_pb2

from supertune_sim._lab.gnmi.paths import Selection, StatusError, pattern_of, select
from supertune_sim._lab.gnmi.values import Speller
from supertune_sim._lab.nodes import Path, Value
from supertune_sim._lab.tree import Container, Tree

_Leaves = list[tuple[Path, Value]]
_News = dict[Container, _Leaves]

_SHORTEST_INTERVAL_S = 0.005
# An on-change subscription looks for changes at least this often.
_CHANGE_CHECK_S = 1.0


class ServedSubscription:
    """In target-defined mode, readings are sampled and all else is sent on change."""

    def __init__(self, tree: Tree, speller: Speller, prefix: Any, request: Any) -> None:
        self._tree = tree
        self._speller = speller
        self._pattern = pattern = pattern_of(tree.platform, prefix, request.path)
        by_entry = groupby(select(pattern, tree.fixed), key=lambda each: each.container.entry)
        self._entries = [list(selections) for _, selections in by_entry]
        self._mode = request.mode
        self._changes_only = request.suppress_redundant or request.mode == gnmi_pb2.ON_CHANGE
        self._heartbeat_s = request.heartbeat_interval / 1e9
        self._sent: dict[Path, Value] = {}
        self._alarms: list[Path] = []
        self._version = tree.lasers.version()
        own_interval_s = tree.shelf.settings.sample_interval_s
        if request.mode == gnmi_pb2.ON_CHANGE:
            self._interval_s = min(own_interval_s, _CHANGE_CHECK_S)
        else:
            self._interval_s = request.sample_interval / 1e9 or own_interval_s
        if self._interval_s < min(_SHORTEST_INTERVAL_S, own_interval_s):
            text = f"the shortest sample interval is {_SHORTEST_INTERVAL_S} s"
            raise StatusError(grpc.StatusCode.INVALID_ARGUMENT, text)
        self._beaten_s = tree.shelf.clock.now_s()
        self.due_s = self._beaten_s + self._interval_s

    def everything(self) -> list[Any]:
        """The notifications of a first pass, or of a poll."""
        return list(self._notifications(everything=True))

    def take_due(self, now_s: float) -> list[Any]:
        """The notifications that are due. A sample that is missed is not made up for."""
        if now_s < self.due_s:
            return []
        self.due_s += self._interval_s * ((now_s - self.due_s) // self._interval_s + 1)
        if self._tree.shelf.frozen:
            return []
        beats = bool(self._heartbeat_s) and now_s >= self._beaten_s + self._heartbeat_s
        if beats:
            self._beaten_s = now_s
        return list(self._notifications(everything=beats))

    def _notifications(self, *, everything: bool) -> Iterator[Any]:
        alarms = select(self._pattern, self._tree.alarms())
        yield from self._deletions([selection.container.entry for selection in alarms])
        version = self._tree.lasers.version()
        edited, self._version = version != self._version, version
        for entry in (*self._entries, *([alarm] for alarm in alarms)):
            news: _News = {}
            for selection in entry:
                measured = selection.container.receiver is not None
                sampled = not self._changes_only and (measured or self._mode == gnmi_pb2.SAMPLE)
                due = everything or sampled or measured or edited or selection in alarms
                if due and (leaves := self._leaves(selection, repeat=everything or sampled)):
                    news[selection.container] = leaves
            for timestamp_ns, stamped in self._by_time(news).items():
                yield self._notification(timestamp_ns, stamped)

    def _deletions(self, alarms: list[Path]) -> Iterator[Any]:
        gone, self._alarms = [path for path in self._alarms if path not in alarms], alarms
        for path in gone:
            self._sent = {p: v for p, v in self._sent.items() if p[: len(path)] != path}
            notification = self._speller.notification(self._tree.timestamp_ns())
            self._speller.spell_path(notification.delete.add(), path)
            yield notification

    def _leaves(self, selection: Selection, *, repeat: bool) -> _Leaves:
        values = selection.container.read({})
        leaves = [(path, value) for path, value, _ in selection.leaves(values)]
        if self._mode == gnmi_pb2.SAMPLE and not self._changes_only:
            return leaves
        leaves = [leaf for leaf in leaves if repeat or self._sent.get(leaf[0]) != leaf[1]]
        self._sent.update(leaves)
        return leaves

    def _by_time(self, news: _News) -> dict[int, _News]:
        now_ns = min((self._tree.timestamp_ns(container) for container in news), default=0)
        by_time: dict[int, _News] = {}
        for container, leaves in news.items():
            for leaf in leaves:
                stamped = by_time.setdefault(self._tree.stamp_ns(*leaf, now_ns), {})
                stamped.setdefault(container, []).append(leaf)
        return by_time

    def _notification(self, timestamp_ns: int, news: _News) -> Any:
        """One list entry's news, under the longest prefix that they share."""
        speller, first = self._speller, next(iter(news))
        if speller.is_json and speller.options.subtrees:
            notification = speller.notification(timestamp_ns)
            for container, leaves in news.items():
                below = [(path[len(container.path) :], value) for path, value in leaves]
                speller.add_subtree(notification, container.path, below)
            return notification
        prefix = first.path if len(news) == 1 else first.entry
        notification = speller.notification(timestamp_ns, prefix)
        for leaves in news.values():
            for path, value in leaves:
                speller.add_leaf(notification, path, value)
        return notification
