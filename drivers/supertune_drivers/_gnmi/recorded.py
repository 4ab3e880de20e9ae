"""A gRPC channel whose calls go into a capture, in protobuf's text format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

import grpc
from google.protobuf import text_format
from google.protobuf.message import DecodeError
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers._capture.recording import Exchange, Recorder
from supertune_drivers._capture.redaction import HIDDEN, is_secret_name, redacted

_Role = Literal["protocol", "data", "samples"]
_CALLS: dict[str, tuple[Any, Any, _Role]] = {
    "Capabilities": (gnmi_pb2.CapabilityRequest, gnmi_pb2.CapabilityResponse, "protocol"),
    "Get": (gnmi_pb2.GetRequest, gnmi_pb2.GetResponse, "data"),
    "Set": (gnmi_pb2.SetRequest, gnmi_pb2.SetResponse, "protocol"),
    "Subscribe": (gnmi_pb2.SubscribeRequest, gnmi_pb2.SubscribeResponse, "samples"),
}


def recorded(channel: Any, recorder: Recorder | None) -> Any:
    """The password travels as metadata, which is never looked at."""
    return channel if recorder is None else _RecordedChannel(channel, recorder)


class _RecordedChannel:
    def __init__(self, channel: Any, recorder: Recorder) -> None:
        self._channel, self._recorder = channel, recorder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._channel, name)

    def unary_unary(self, method: str) -> Callable[..., Any]:
        tap = _RecordedCall(self._recorder, method)

        async def call(request: bytes, **options: Any) -> bytes:
            tap.add("sent", request)
            with tap.failures():
                reply: bytes = await self._channel.unary_unary(method)(request, **options)
            tap.add("received", reply)
            return reply

        return call

    def stream_stream(self, method: str) -> Callable[..., Any]:
        start = self._channel.stream_stream(method)
        return lambda **options: _RecordedCall(self._recorder, method, start(**options))


class _RecordedCall:
    def __init__(self, recorder: Recorder, method: str, call: Any = None) -> None:
        self._recorder, self._name, self._call = recorder, method.rpartition("/")[2], call

    def __getattr__(self, name: str) -> Any:
        return getattr(self._call, name)

    async def write(self, request: bytes) -> None:
        self.add("sent", request)
        await self._call.write(request)

    async def read(self) -> Any:
        with self.failures():
            response = await self._call.read()
        if response is not grpc.aio.EOF:
            self.add("received", response)
        return response

    def add(self, way: Literal["sent", "received"], raw: bytes) -> None:
        make = partial(_exchange, way, self._name, raw)
        self._recorder.add_later(len(raw), make, is_answer=way == "received")

    @contextmanager
    def failures(self) -> Iterator[None]:
        try:
            yield
        except grpc.aio.AioRpcError as error:
            text = f"{error.code().name}: {error.details()}"
            self._recorder.add("received", self._name, error=text, role=_CALLS[self._name][2])
            raise


def _exchange(way: Literal["sent", "received"], name: str, raw: bytes) -> Exchange:
    request, response, role = _CALLS[name]
    try:
        message = (request if way == "sent" else response).FromString(raw)
    except DecodeError:
        return Exchange(way=way, what=name, role=role, error="not a valid protobuf message")
    paths = []
    if way == "received" and role != "protocol":
        for notification in message.notification if name == "Get" else [message.update]:
            _hide_secrets(notification)
    elif name == "Get":
        paths = [_path_text(message.prefix, path) for path in message.path]
    elif name == "Subscribe":
        asked = message.subscribe
        paths = [_path_text(asked.prefix, one.path) for one in asked.subscription]
    text = text_format.MessageToString(message, as_one_line=True, as_utf8=True)
    return Exchange(way=way, what=name, paths=paths, text=text, role=role)


def _hide_secrets(notification: Any) -> None:
    for update in notification.update:
        names = (e.name for path in (notification.prefix, update.path) for e in path.elem)
        kind = update.val.WhichOneof("value")
        if any(map(is_secret_name, names)):
            update.val.string_val = HIDDEN
        elif kind in ("json_val", "json_ietf_val"):
            text = getattr(update.val, kind).decode(errors="replace")
            setattr(update.val, kind, redacted(text).encode())


def _path_text(*parts: Any) -> str:
    return "".join(
        f"/{element.name}" + "".join(f"[{key}={text}]" for key, text in sorted(element.key.items()))
        for part in parts
        for element in part.elem
    )
