"""The four RPCs of gNMI, on one shelf."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import grpc
from pygnmi.spec.v080 import gnmi_pb2

from supertune_common.errors import PermanentError, RetryableError
from supertune_sim._lab.gnmi.paths import DATABASE_ORIGIN, StatusError, pattern_of, select
from supertune_sim._lab.gnmi.subscription import ServedSubscription
from supertune_sim._lab.gnmi.tables import TableSubscription, table_notification
from supertune_sim._lab.gnmi.values import Speller, edited_path, set_leaves
from supertune_sim._lab.lasers import Changes, LaserSetting
from supertune_sim._lab.nodes import Path, Value
from supertune_sim._lab.options import GnmiOptions
from supertune_sim._lab.tree import Tree, UnknownNodeError
from supertune_sim._plant import ReplyLostError

_Code = grpc.StatusCode


class Service:
    """Each method raises a StatusError to refuse."""

    def __init__(self, tree: Tree, options: GnmiOptions) -> None:
        self._tree = tree
        self._shelf = tree.shelf
        self._platform = tree.platform
        self._options = options
        self.open_streams = 0

    async def capabilities(self, request: Any, context: Any) -> Any:
        return gnmi_pb2.CapabilityResponse(
            supported_models=[
                gnmi_pb2.ModelData(
                    name=module.name,
                    organization="OpenConfig working group"
                    if module.name.startswith("openconfig")
                    else self._platform.organization,
                    version=module.revision,
                )
                for module in self._platform.modules
            ],
            supported_encodings=[name.upper() for name in self._options.encodings],
            gNMI_version="0.8.0",
        )

    async def get(self, request: Any, context: Any) -> Any:
        speller = Speller(self._tree, self._options, request.encoding, request.prefix.target)
        if self._platform.gets_only_config and request.type != request.CONFIG:
            raise StatusError(_Code.UNIMPLEMENTED, "Get supports only the type CONFIG")
        await self._shelf.read()
        return gnmi_pb2.GetResponse(
            notification=[
                self._snapshot(speller, request.prefix, path, request.type) for path in request.path
            ]
        )

    async def set(self, request: Any, context: Any) -> Any:
        response = gnmi_pb2.SetResponse(prefix=request.prefix)
        changes: dict[LaserSetting, Decimal] = {}
        edits = [("DELETE", path, None) for path in request.delete]
        for operation, updates in (("REPLACE", request.replace), ("UPDATE", request.update)):
            edits += [(operation, update.path, update.val) for update in updates]
        try:
            for operation, path, typed in edits:
                changes |= self._asked(request.prefix, path, typed, operation)
                response.response.add(path=path, op=operation)
            self._tree.lasers.validate(changes)
        except UnknownNodeError as error:
            raise StatusError(_Code.NOT_FOUND, str(error)) from None
        except PermanentError as error:
            raise StatusError(_Code.INVALID_ARGUMENT, str(error)) from None
        try:
            if changes:
                await self._tree.lasers.write(changes, "gnmi", check=self._shelf.require_unlocked)
        except RetryableError as error:
            raise StatusError(_Code.ABORTED, str(error)) from None
        except PermanentError as error:
            raise StatusError(_Code.FAILED_PRECONDITION, str(error)) from None
        except ReplyLostError:
            # Until the client gives up.
            await asyncio.Event().wait()
        response.timestamp = self._tree.timestamp_ns()
        return response

    async def subscribe(self, requests: Any, context: Any) -> None:
        if self.open_streams >= self._options.max_streams:
            raise StatusError(_Code.RESOURCE_EXHAUSTED, "too many subscriptions")
        self.open_streams += 1
        try:
            await self._subscribe(context)
        finally:
            self.open_streams -= 1

    async def _subscribe(self, context: Any) -> None:
        first = await context.read()
        if first is grpc.aio.EOF or not first.subscribe.subscription:
            raise StatusError(_Code.INVALID_ARGUMENT, "the first request must list subscriptions")
        asked = first.subscribe
        speller = Speller(self._tree, self._options, asked.encoding, asked.prefix.target)
        kind = TableSubscription if self._platform.databases else ServedSubscription
        subscriptions = [
            kind(self._tree, speller, asked.prefix, each) for each in asked.subscription
        ]

        async def send_everything(*, silently: bool) -> None:
            for subscription in subscriptions:
                notifications = subscription.everything()
                await _send(context, [] if silently else notifications)
            await context.write(gnmi_pb2.SubscribeResponse(sync_response=True))

        await send_everything(silently=asked.updates_only)
        if asked.mode == asked.POLL:
            while (request := await context.read()) is not grpc.aio.EOF:
                if not request.HasField("poll"):
                    raise StatusError(_Code.INVALID_ARGUMENT, "only a poll may follow")
                await send_everything(silently=asked.updates_only)
        clock = self._shelf.clock
        while asked.mode == asked.STREAM:
            await asyncio.sleep(min(each.due_s for each in subscriptions) - clock.now_s())
            now_s = clock.now_s()
            await _send(context, [n for each in subscriptions for n in each.take_due(now_s)])

    def _snapshot(self, speller: Speller, prefix: Any, asked: Any, data_type: int) -> Any:
        """One notification, with an update for each node that the path names."""
        pattern = pattern_of(self._platform, prefix, asked)
        if self._platform.databases and (table := table_notification(self._tree, prefix, asked)):
            return table
        subtrees: dict[Path, list[tuple[Path, Value]]] = defaultdict(list)
        for selection in select(pattern, self._tree.containers()):
            container = selection.container
            wants_config = data_type == gnmi_pb2.GetRequest.CONFIG
            if data_type == gnmi_pb2.GetRequest.ALL or container.is_config == wants_config:
                for path, value, depth in selection.leaves(container.read({})):
                    subtrees[path[:depth]].append((path[depth:], value))
        if not subtrees:
            names = "/".join(wanted.name for wanted in pattern)
            raise StatusError(_Code.NOT_FOUND, f"nothing is at /{names}")
        notification = speller.notification(self._tree.timestamp_ns())
        for root, leaves in subtrees.items():
            if speller.is_json:
                speller.add_subtree(notification, root, leaves)
                continue
            for below, value in leaves:
                speller.add_leaf(notification, (*root, *below), value)
        return notification

    def _asked(self, prefix: Any, asked: Any, typed: Any, operation: str) -> Changes:
        tree = self._tree
        if self._platform.databases and DATABASE_ORIGIN not in (prefix.origin, asked.origin):
            raise StatusError(_Code.UNIMPLEMENTED, f"a write needs the origin {DATABASE_ORIGIN}")
        path = edited_path(tree, pattern_of(self._platform, prefix, asked))
        if operation != "UPDATE" and not tree.is_leaf(path):
            raise PermanentError(f"only a leaf takes a {operation.lower()} on a live shelf")
        if operation == "DELETE":
            return tree.asked(path, None)
        changes: dict[LaserSetting, Decimal] = {}
        for leaf, text in set_leaves(tree, path, typed, self._options):
            changes |= tree.asked(leaf, text)
        return changes


async def _send(context: Any, notifications: Iterable[Any]) -> None:
    for notification in notifications:
        await context.write(gnmi_pb2.SubscribeResponse(update=notification))
