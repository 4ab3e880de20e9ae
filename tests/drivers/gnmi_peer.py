"""A scripted gNMI server, for behaviour that the lab's well-mannered shelves do not have."""

import asyncio
import json
import re
import time

import grpc
from google.protobuf.duration_pb2 import Duration
from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet
from pygnmi.spec.v080 import gnmi_pb2

OPTICAL = "/components/component[name={}]/optical-channel"
LOGICAL = "/terminal-device/logical-channels/channel"
ALARM = "/system/alarms/alarm"


def assignment(index, target, number=1):
    above = f"{LOGICAL}[index={index}]/logical-channel-assignments/assignment[index={number}]/state"
    return {f"{above}/{'logical' if isinstance(target, int) else 'optical'}-channel": target}


def proto_path(text):
    steps = re.findall(r"([^/\[]+)((?:\[[^\]]*\])*)", text)
    return gnmi_pb2.Path(
        elem=[
            {"name": name, "key": dict(re.findall(r"\[([^=]+)=([^\]]*)\]", keys))}
            for name, keys in steps
        ]
    )


def path_text(path):
    return "".join(
        f"/{element.name}" + "".join(f"[{k}={v}]" for k, v in sorted(element.key.items()))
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


def commit_in(request):
    """The id, action and seconds of a Set's `gnmi_ext.Commit`, by that file's field numbers."""

    def fields(raw):
        return {field.field_number: field.data for field in UnknownFieldSet(Empty.FromString(raw))}

    if not request.extension:
        return None
    commit = fields(fields(request.extension[0].SerializeToString())[4])
    if 2 in commit:
        return commit[1].decode(), "commit", Duration.FromString(fields(commit[2])[1]).seconds
    return commit[1].decode(), {3: "confirm", 4: "cancel"}[max(commit)], None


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
        # Whether it sends a leaf that has not changed.
        self.resends = True
        # `is_silent(call, request)`: it accepts the call, and never answers.
        self.is_silent = lambda call, request: False
        # Nanoseconds in each unit of its timestamps.
        self.stamp_unit = 1
        # With commit-confirmed, the waiting commit's id, its seconds, and the leaves before it.
        self.has_commits, self.commit = False, None

    async def start(self, port=0, key_and_certificate=None):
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
        if key_and_certificate:
            tls = grpc.ssl_server_credentials([key_and_certificate])
            self.port = self.server.add_secure_port(f"127.0.0.1:{port}", tls)
        else:
            self.port = self.server.add_insecure_port(f"127.0.0.1:{port}")
        await self.server.start()

    async def stop(self):
        await self.server.stop(None)

    async def _admit(self, call, request, context):
        self.requests[call].append(request)
        if refusal := self.refuse(call, request):
            await context.abort(grpc.StatusCode[refusal[0]], refusal[1])
        if self.is_silent(call, request):
            await asyncio.Future()

    def _below(self, call, paths):
        def matches(leaf, branch):
            return all(
                own.name.rpartition(":")[2] == asked.name.rpartition(":")[2]
                and all(text in ("*", own.key.get(key)) for key, text in asked.key.items())
                for own, asked in zip(proto_path(leaf).elem, branch.elem, strict=False)
            )

        return {
            leaf: value
            for leaf, value in self.leaves.items()
            if self.hidden[call] not in leaf and any(matches(leaf, path) for path in paths)
        }

    def _stamped(self, leaves):
        if not self.stamps_changes:
            return [notification(leaves, "", time.time_ns() // self.stamp_unit)]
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
        if self.has_commits:
            await self._heed_commit(request, context)
        for update in request.update:
            value = getattr(update.val, update.val.WhichOneof("value"))
            value = json.loads(value) if isinstance(value, bytes) else value
            leaf = re.sub(r"/[\w-]+:", "/", path_text(update.path))
            self.leaves[leaf] = int(value) if str(value).isdigit() else value
        return await self.after_set() if self.after_set else b""

    async def _heed_commit(self, request, context):
        commit_id, action, seconds = commit_in(request) or (None, None, None)
        if (action in ("confirm", "cancel")) != bool(self.commit):
            text = "a commit is in progress" if self.commit else "no commit is in progress"
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, text)
        if self.commit and commit_id != self.commit[0]:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "wrong commit id")
        if action == "cancel":
            self.let_commit_expire()
        self.commit = (commit_id, seconds, dict(self.leaves)) if action == "commit" else None

    def let_commit_expire(self):
        self.leaves, self.commit = self.commit[2], None

    async def _subscribe(self, requests, context):
        request = (await anext(requests)).subscribe
        await self._admit("Subscribe", request, context)
        paths = [subscription.path for subscription in request.subscription]
        self.streams += 1
        sent = {}
        try:
            while True:
                self.on_round()
                leaves = self._below("Subscribe", paths) | self.frozen
                due = {k: v for k, v in leaves.items() if self.resends or sent.get(k) != v}
                sent = leaves
                for update in self._stamped(due):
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
