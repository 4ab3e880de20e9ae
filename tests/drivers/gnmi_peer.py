"""A scripted gNMI server, for behaviour that the lab's well-mannered shelves do not have."""

import asyncio
import json
import time

import grpc
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers._decoding.paths import LIST_KEYS, parse_path

OPTICAL = "/components/component[name={}]/optical-channel"
LOGICAL = "/terminal-device/logical-channels/channel"
ALARM = "/system/alarms/alarm"


def assignment(index, target, number=1):
    above = f"{LOGICAL}[index={index}]/logical-channel-assignments/assignment[index={number}]/state"
    return {f"{above}/{'logical' if isinstance(target, int) else 'optical'}-channel": target}


def proto_path(text):
    names = [part.partition("[")[0] for part in text.strip("/").split("/")]
    return gnmi_pb2.Path(
        elem=[
            {"name": spelt, "key": {} if key is None else {LIST_KEYS[name]: key}}
            for spelt, (name, key) in zip(names, parse_path(text), strict=False)
        ]
    )


def path_text(path):
    return "".join(
        f"/{element.name}" + "".join(f"[{k}={v}]" for k, v in element.key.items())
        for element in path.elem
    )


def notification(leaves, prefix="", stamp_ns=None):
    def typed(value):
        return value if isinstance(value, dict) else {"json_val": json.dumps(value).encode()}

    return gnmi_pb2.Notification(
        timestamp=stamp_ns or time.time_ns(),
        prefix=proto_path(prefix),
        update=[{"path": proto_path(path), "val": typed(value)} for path, value in leaves.items()],
    )


class Peer:
    """Serves `leaves`. `refuse(call, request)` may return a status code and its text."""

    def __init__(self):
        self.leaves = {OPTICAL.format(name) + "/config/frequency": 193_100_000 for name in "AB"}
        self.encodings = ["JSON", "JSON_IETF", "PROTO"]
        self.refuse = lambda call, request: None
        self.hidden = {"Get": "nothing", "Subscribe": "nothing"}
        self.after_set = None
        self.synchronises = True
        self.requests = {"Capabilities": [], "Get": [], "Set": [], "Subscribe": []}
        # Raw responses to slip into the stream. None ends it.
        self.extra = []
        self.streams = 0
        # Stamps each leaf with the time of its last change. `on_round` is called before each round.
        self.stamps_changes = False
        self.on_round = lambda: None
        # What the stream goes on sending, whatever `leaves` has.
        self.frozen = {}
        self._changes = {}

    async def start(self, port=0):
        unary, stream = grpc.unary_unary_rpc_method_handler, grpc.stream_stream_rpc_method_handler
        handlers = {
            "Capabilities": unary(self._capabilities, gnmi_pb2.CapabilityRequest.FromString),
            "Get": unary(self._get, gnmi_pb2.GetRequest.FromString),
            "Set": unary(self._set, gnmi_pb2.SetRequest.FromString),
            "Subscribe": stream(self._subscribe, gnmi_pb2.SubscribeRequest.FromString),
        }
        self.server = grpc.aio.server()
        self.server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler("gnmi.gNMI", handlers)]
        )
        self.port = self.server.add_insecure_port(f"127.0.0.1:{port}")
        await self.server.start()

    async def stop(self):
        await self.server.stop(None)

    async def _admit(self, call, request, context):
        self.requests[call].append(request)
        if refusal := self.refuse(call, request):
            await context.abort(grpc.StatusCode[refusal[0]], refusal[1])

    def _below(self, call, paths):
        def matches(leaf, branch):
            pairs = zip(parse_path(leaf), parse_path(path_text(branch)), strict=False)
            return all(a == b and key in (None, "*", own) for (a, own), (b, key) in pairs)

        return {
            leaf: value
            for leaf, value in self.leaves.items()
            if self.hidden[call] not in leaf and any(matches(leaf, path) for path in paths)
        }

    def _stamped(self, leaves):
        if not self.stamps_changes:
            return [notification(leaves)]
        for leaf, value in leaves.items():
            if leaf not in self._changes:
                self._changes[leaf] = (value, time.time_ns() - 3600 * 10**9)
            elif self._changes[leaf][0] != value:
                self._changes[leaf] = (value, time.time_ns())
        return [notification({leaf: leaves[leaf]}, "", self._changes[leaf][1]) for leaf in leaves]

    async def _capabilities(self, request, context):
        await self._admit("Capabilities", request, context)
        return gnmi_pb2.CapabilityResponse(supported_encodings=self.encodings).SerializeToString()

    async def _get(self, request, context):
        await self._admit("Get", request, context)
        found = [self._below("Get", [path]) for path in request.path]
        if not all(found):
            await context.abort(grpc.StatusCode.NOT_FOUND, "no such path")
        return gnmi_pb2.GetResponse(notification=map(notification, found)).SerializeToString()

    async def _set(self, request, context):
        await self._admit("Set", request, context)
        for update in request.update:
            value = getattr(update.val, update.val.WhichOneof("value"))
            mhz = value if isinstance(value, int) else int(json.loads(value))
            self.leaves[path_text(update.path)] = mhz
        return await self.after_set() if self.after_set else b""

    async def _subscribe(self, requests, context):
        request = (await anext(requests)).subscribe
        await self._admit("Subscribe", request, context)
        paths = [subscription.path for subscription in request.subscription]
        self.streams += 1
        try:
            while True:
                self.on_round()
                for update in self._stamped(self._below("Subscribe", paths) | self.frozen):
                    yield gnmi_pb2.SubscribeResponse(update=update).SerializeToString()
                if self.synchronises:
                    yield gnmi_pb2.SubscribeResponse(sync_response=True).SerializeToString()
                while self.extra:
                    if (raw := self.extra.pop(0)) is None:
                        return
                    yield raw
                await asyncio.sleep(0.02)
        finally:
            self.streams -= 1
