"""One gRPC connection to a device, and the calls on it."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from pygnmi.spec.v080 import gnmi_pb2

from supertune_common.tls import address
from supertune_drivers._decoding import PayloadError, Update
from supertune_drivers._decoding.formats.protobuf import notification_updates
from supertune_drivers._decoding.limits import MAX_PAYLOAD_BYTES, check_size
from supertune_drivers._decoding.paths import Path
from supertune_drivers._gnmi import requests
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.login import ChannelLogin, login_guard
from supertune_drivers._gnmi.settings import Encoding, GnmiSettings

_OPTIONS = (
    # $https_proxy is meant for the Internet, not for the management network.
    ("grpc.enable_http_proxy", 0),
    # A Set must go out once.
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),
    # A new channel must not inherit the back-off, or the frozen socket, of the one before.
    ("grpc.use_local_subchannel_pool", 1),
    # gRPC ends a stream at its own limit. Ours is lower, and drops only the one message.
    ("grpc.max_receive_message_length", 4 * MAX_PAYLOAD_BYTES),
    # Probing for bandwidth answers most messages with a ping. A fixed window is enough here.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 4 << 20),
    ("grpc.enable_channelz", 0),
    # Servers hang up on pings that are under five minutes apart.
    ("grpc.keepalive_time_ms", 360_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
)
_STATUS_OVERWRITTEN = "Internal error from Core"
# In order of preference. Scalars are the cheapest to stream; JSON is the most widely accepted.
_FOR_CALLS: tuple[Encoding, ...] = ("json_ietf", "json", "proto")
_FOR_STREAMS: tuple[Encoding, ...] = ("proto", "json_ietf", "json")


class Credentials:
    """What a connection needs from files. The password is read again for each call."""

    def __init__(self, name: str, settings: GnmiSettings) -> None:
        self.guard = login_guard(name, settings)
        self.tls = None
        if settings.tls:
            pems = settings.read_pems()
            self.tls = grpc.ssl_channel_credentials(pems.ca, pems.key, pems.certificate)


class GnmiSession:
    """Its methods raise RpcError, or PayloadError for a reply that cannot be read."""

    def __init__(self, settings: GnmiSettings, credentials: Credentials) -> None:
        self._settings = settings
        self._advertised: Sequence[Encoding] | None = None
        self._rejected: set[tuple[str, Encoding]] = set()
        # The scheme keeps a host called `unix` from being read as one.
        target = f"dns:///{address(settings.host, settings.port)}"
        options: list[tuple[str, object]] = [*_OPTIONS]
        if settings.server_name:
            options.append(("grpc.ssl_target_name_override", settings.server_name))
        if credentials.tls is None:
            self._channel = grpc.aio.insecure_channel(target, options)
        else:
            self._channel = grpc.aio.secure_channel(target, credentials.tls, options)
        self._login = ChannelLogin(credentials.guard, self._channel, settings.timeout_s)

    async def close(self) -> None:
        await self._channel.close()

    async def connect(self) -> None:
        """Learn the device's encodings, once."""
        if self._advertised is not None:
            return
        try:
            reply = await self._call("Capabilities", gnmi_pb2.CapabilityRequest())
        except RpcError as error:
            if error.code != grpc.StatusCode.UNIMPLEMENTED:
                raise
            reply = b""
        codes = _parse(gnmi_pb2.CapabilityResponse, reply).supported_encodings
        known = [name for name in _FOR_CALLS if gnmi_pb2.Encoding.Value(name.upper()) in codes]
        self._advertised = known or _FOR_CALLS

    def encoding(self, call: str) -> Encoding:
        return self._encodings(call)[0]

    def try_another_encoding(self, error: RpcError, tried: Encoding) -> bool:
        """Whether to ask again. Capabilities has one list, but devices differ from call to call."""
        if not error.rejects_encoding:
            return False
        if self._encodings(error.call) == [tried]:
            # So the encoding may not have been at fault. The next call starts from the best.
            self._rejected -= {(error.call, name) for name in _FOR_CALLS}
            return False
        self._rejected.add((error.call, tried))
        return True

    async def get(self, paths: Sequence[Path]) -> list[Update]:
        reply = await self._negotiate(
            "Get",
            lambda how: gnmi_pb2.GetRequest(**requests.get_request(self._settings, paths, how)),
        )
        notifications = _parse(gnmi_pb2.GetResponse, reply).notification
        return [update for each in notifications for update in notification_updates(each)]

    async def set(self, frequencies_mhz: Mapping[str, int], check: Callable[[], None]) -> None:
        def request(encoding: Encoding) -> Any:
            check()
            fields = requests.set_request(self._settings, frequencies_mhz, encoding)
            return gnmi_pb2.SetRequest(**fields)

        try:
            response = _parse(gnmi_pb2.SetResponse, await self._negotiate("Set", request))
        except PayloadError as error:
            raise RpcError("Set", grpc.StatusCode.UNKNOWN, f"the reply is {error}") from None
        # Older devices answer OK and put the error in the reply.
        for result in (response, *response.response):
            if result.message.code:
                raise RpcError("Set", grpc.StatusCode.UNKNOWN, result.message.message)

    async def subscribe(
        self, subscriptions: Sequence[requests.Subscription], encoding: Encoding
    ) -> AsyncGenerator[bytes, None]:
        """Each response, unparsed, so that a malformed one does not end the call."""
        fields = requests.subscribe_request(self._settings, subscriptions, encoding)
        with _failures("Subscribe"):
            method = self._channel.stream_stream("/gnmi.gNMI/Subscribe")
            with ExitStack() as ending:
                async with (
                    self._login.call("Subscribe") as metadata,
                    asyncio.timeout(self._settings.timeout_s) as deadline,
                ):
                    call = method(metadata=metadata)
                    ending.callback(call.cancel)
                    await _send(call, gnmi_pb2.SubscribeRequest(**fields).SerializeToString())
                    # Some devices say nothing until their first sample is due.
                    wait_s = self._settings.timeout_s + self._settings.sample_interval_s
                    deadline.reschedule(asyncio.get_running_loop().time() + wait_s)
                    response = await call.read()
                while response is not grpc.aio.EOF:
                    yield response
                    response = await call.read()
        raise RpcError("Subscribe", grpc.StatusCode.UNAVAILABLE, "the device ended the stream")

    def _encodings(self, call: str) -> list[Encoding]:
        if self._settings.encoding:
            return [self._settings.encoding]
        return [
            name
            for name in (_FOR_STREAMS if call == "Subscribe" else _FOR_CALLS)
            if name in (self._advertised or ()) and (call, name) not in self._rejected
        ]

    async def _negotiate(self, call: str, request: Callable[[Encoding], Any]) -> bytes:
        while True:
            encoding = self.encoding(call)
            try:
                return await self._call(call, request(encoding))
            except RpcError as error:
                if not self.try_another_encoding(error, encoding):
                    raise

    async def _call(self, name: str, request: Any) -> bytes:
        with _failures(name):
            method = self._channel.unary_unary(f"/gnmi.gNMI/{name}")
            async with self._login.call(name) as metadata:
                reply: bytes = await method(
                    request.SerializeToString(), metadata=metadata, timeout=self._settings.timeout_s
                )
            return reply


def read_response(raw: bytes) -> tuple[list[Update], bool]:
    """A SubscribeResponse's updates, and whether it ends the first, full round of them."""
    response = _parse(gnmi_pb2.SubscribeResponse, raw)
    kind = response.WhichOneof("response")
    if kind == "update":
        return notification_updates(response.update), False
    if kind == "error":
        codes = {code.value[0]: code for code in grpc.StatusCode}
        code = codes.get(response.error.code, grpc.StatusCode.UNKNOWN)
        raise RpcError("Subscribe", code, response.error.message)
    return [], response.sync_response


async def _send(call: Any, request: bytes) -> None:
    """Our side stays open: some devices take its end for the end of the subscription."""
    try:
        await call.write(request)
    except (asyncio.InvalidStateError, grpc.aio.AioRpcError):
        # The call has ended already. Reading gives the device's reason, unless grpc.aio has put
        # its own in that place. The device never saw the paths, so they were not refused.
        if await call.details() == _STATUS_OVERWRITTEN:
            text = "the device ended the call before it took the request"
            raise RpcError("Subscribe", grpc.StatusCode.UNAVAILABLE, text) from None


def _parse(message_type: Any, raw: bytes) -> Any:
    check_size(len(raw))
    try:
        return message_type.FromString(raw)
    except DecodeError:
        raise PayloadError("not a valid protobuf message") from None


@contextmanager
def _failures(call: str) -> Iterator[None]:
    try:
        yield
    except grpc.aio.AioRpcError as error:
        raise RpcError(call, error.code(), error.details()) from None
    except TimeoutError:
        raise RpcError(call, grpc.StatusCode.DEADLINE_EXCEEDED, "no answer") from None
    except (asyncio.CancelledError, grpc.aio.UsageError):
        # Closing a channel raises CancelledError in tasks that nobody cancelled.
        task = asyncio.current_task()
        if task is not None and task.cancelling():
            raise
        raise RpcError(call, grpc.StatusCode.CANCELLED, "the connection was closed") from None
