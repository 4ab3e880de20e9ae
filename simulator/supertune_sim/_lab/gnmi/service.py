"""The four RPCs of gNMI, on one shelf."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import grpc
from pygnmi.spec.v080 import gnmi_pb2

from supertune_common.errors import PermanentError, RetryableError
from supertune_sim._lab.gnmi.paths import Pattern, StatusError, pattern_of, select
from supertune_sim._lab.gnmi.subscription import ServedSubscription
from supertune_sim._lab.gnmi.values import Speller, set_leaves
from supertune_sim._lab.options import GnmiOptions
from supertune_sim._lab.tree import (
    MODULES,
    Path,
    PathNode,
    Tree,
    UnknownNodeError,
    Value,
    edited_frequency,
)
from supertune_sim._plant import ReplyLostError

_Code = grpc.StatusCode


class Service:
    """Each method raises a StatusError to refuse."""

    def __init__(self, tree: Tree, options: GnmiOptions) -> None:
        self._tree = tree
        self._shelf = tree.shelf
        self._options = options
        self.open_streams = 0

    async def capabilities(self, request: Any, context: Any) -> Any:
        return gnmi_pb2.CapabilityResponse(
            supported_models=[
                gnmi_pb2.ModelData(name=f"openconfig-{m}", organization="OpenConfig working group")
                for m in MODULES
            ],
            supported_encodings=[name.upper() for name in self._options.encodings],
            gNMI_version="0.8.0",
        )

    async def get(self, request: Any, context: Any) -> Any:
        speller = Speller(self._options, request.encoding, request.prefix.target)
        await self._shelf.read()
        patterns = [pattern_of(request.prefix, path) for path in request.path]
        return gnmi_pb2.GetResponse(
            notification=[self._snapshot(speller, each, request.type) for each in patterns]
        )

    async def set(self, request: Any, context: Any) -> Any:
        if request.delete:
            raise StatusError(_Code.INVALID_ARGUMENT, "nothing can be deleted on a live shelf")
        response = gnmi_pb2.SetResponse(prefix=request.prefix)
        asked_mhz: dict[str, int] = {}
        for operation, updates in (("REPLACE", request.replace), ("UPDATE", request.update)):
            for update in updates:
                asked_mhz |= self._asked(request.prefix, update, replace=operation == "REPLACE")
                response.response.add(path=update.path, op=operation)
        try:
            if asked_mhz:
                await self._shelf.write(asked_mhz, "gnmi", check=self._shelf.require_unlocked)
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
        speller = Speller(self._options, asked.encoding, asked.prefix.target)
        subscriptions = [
            ServedSubscription(self._tree, speller, pattern_of(asked.prefix, each.path), each)
            for each in asked.subscription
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

    def _snapshot(self, speller: Speller, pattern: Pattern, data_type: int) -> Any:
        """One notification, with an update for each node that the path names."""
        subtrees: dict[Path, list[tuple[Path, Value]]] = defaultdict(list)
        for selection in select(pattern, self._tree.containers()):
            container = selection.container
            wants_config = data_type == gnmi_pb2.GetRequest.CONFIG
            if data_type == gnmi_pb2.GetRequest.ALL or container.is_config == wants_config:
                for path, value, depth in selection.leaves(container.read()):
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

    def _asked(self, prefix: Any, update: Any, *, replace: bool) -> dict[str, int]:
        pattern = pattern_of(prefix, update.path)
        path = tuple(PathNode(name, next(iter(keys.items()), None)) for name, keys in pattern)
        asked_mhz: dict[str, int] = {}
        try:
            for leaf, text in set_leaves(path, update.val, self._options):
                if replace and leaf != path:
                    raise PermanentError("only a leaf can be replaced on a live shelf")
                asked_mhz |= edited_frequency(self._shelf, leaf, text)
            self._shelf.validate(asked_mhz)
        except UnknownNodeError as error:
            raise StatusError(_Code.NOT_FOUND, str(error)) from None
        except PermanentError as error:
            raise StatusError(_Code.INVALID_ARGUMENT, str(error)) from None
        return asked_mhz


async def _send(context: Any, notifications: Iterable[Any]) -> None:
    for notification in notifications:
        await context.write(gnmi_pb2.SubscribeResponse(update=notification))
