"""One gRPC connection to a device, and the calls on it."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import grpc
from google.protobuf.message import DecodeError
from pygnmi.spec.v080 import gnmi_pb2

from supertune_common.tls import address
from supertune_drivers._capture.recording import recorder_for
from supertune_drivers._decoding import PayloadError, Update, Vocabulary, vocabulary_of
from supertune_drivers._decoding.formats.protobuf import notification_updates
from supertune_drivers._decoding.limits import MAX_PAYLOAD_BYTES, check_size
from supertune_drivers._gnmi.certificates import CertificateCheck, Tunnel
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.habits import ENCODINGS, Habits
from supertune_drivers._gnmi.login import ChannelLogin, login_guard
from supertune_drivers._gnmi.recorded import recorded
from supertune_drivers._gnmi.requests import Request
from supertune_drivers._gnmi.settings import GnmiSettings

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


class Credentials:
    """What a connection needs from files. The password is read again for each call."""

    def __init__(self, name: str, settings: GnmiSettings) -> None:
        self.guard = login_guard(name, settings)
        self.recorder = recorder_for(name, self.guard.secrets.password)
        self.tls = None
        self.check: CertificateCheck | None = None
        if settings.tls:
            pems = settings.read_pems()
            self.tls = grpc.ssl_channel_credentials(pems.ca, pems.key, pems.certificate)
            self.check = CertificateCheck(settings, pems.ca)


class GnmiSession:
    """Its methods raise RpcError, or PayloadError for a reply that cannot be read."""

    def __init__(self, settings: GnmiSettings, credentials: Credentials, habits: Habits) -> None:
        self._settings, self.habits = settings, habits
        self._is_connected = False
        self.models: list[str] = []
        self.tunnel: Tunnel | None = None
        # The scheme keeps a host called `unix` from being read as one.
        target = f"dns:///{address(settings.host, settings.port)}"
        options: list[tuple[str, object]] = [*_OPTIONS]
        if credentials.check and habits.has_nameless_certificate:
            self.tunnel = Tunnel(credentials.check)
            options.append(("grpc.default_authority", address(settings.host, settings.port)))
            self._channel = grpc.aio.insecure_channel(self.tunnel.target, options)
        elif credentials.tls is None:
            self._channel = grpc.aio.insecure_channel(target, options)
        else:
            if settings.server_name:
                options.append(("grpc.ssl_target_name_override", settings.server_name))
            self._channel = grpc.aio.secure_channel(target, credentials.tls, options)
        self._channel = recorded(self._channel, credentials.recorder)
        self._login = ChannelLogin(credentials.guard, self._channel, settings.timeout_s)

    async def close(self) -> None:
        try:
            await self._channel.close()
        finally:
            if self.tunnel:
                await self.tunnel.close()

    async def connect(self) -> None:
        """Learn the device's models and encodings, once."""
        if self._is_connected:
            return
        try:
            reply = await self._call("Capabilities", gnmi_pb2.CapabilityRequest())
        except RpcError as error:
            if error.code != grpc.StatusCode.UNIMPLEMENTED:
                raise
            reply = b""
        capabilities = _parse(gnmi_pb2.CapabilityResponse, reply)
        codes = capabilities.supported_encodings
        self.models = [model.name for model in capabilities.supported_models]
        self.habits.advertised = [
            name for name in ENCODINGS if gnmi_pb2.Encoding.Value(name.upper()) in codes
        ]
        self._is_connected = True

    async def get(self, request: Request) -> list[Update] | None:
        """The useful leaves of the reply, or None if it holds no value at all."""
        reply = await self._call("Get", gnmi_pb2.GetRequest(**request))
        notifications = _parse(gnmi_pb2.GetResponse, reply).notification
        if not any(_has_value(update.val) for each in notifications for update in each.update):
            return None
        vocabulary = vocabulary_of(self._settings.model)
        return [update for one in notifications for update in notification_updates(one, vocabulary)]

    async def set(self, request: Request, extension: bytes = b"") -> None:
        """`extension` is a serialised `gnmi_ext.Extension`, which may be newer than our stubs."""
        message = gnmi_pb2.SetRequest(**request)
        if extension:
            message.extension.add().MergeFromString(extension)
        try:
            response = _parse(gnmi_pb2.SetResponse, await self._call("Set", message))
        except PayloadError as error:
            raise RpcError("Set", grpc.StatusCode.UNKNOWN, f"the reply is {error}") from None
        # Older devices answer OK and put the error in the reply.
        for result in (response, *response.response):
            if result.message.code:
                raise RpcError("Set", grpc.StatusCode.UNKNOWN, result.message.message)

    async def subscribe(
        self, request: Request, deadline: Callable[[], float | None]
    ) -> AsyncGenerator[bytes, None]:
        """Each response, unparsed, so that a malformed one does not end the call.

        `deadline` says by when the next must have come. Once it is None, it is not asked again.
        """
        with _failures("Subscribe"):
            method = self._channel.stream_stream("/gnmi.gNMI/Subscribe")
            with ExitStack() as ending:
                async with (
                    self._login.call("Subscribe") as metadata,
                    asyncio.timeout(self._settings.timeout_s) as first,
                ):
                    call = method(metadata=metadata)
                    ending.callback(call.cancel)
                    await _send(call, gnmi_pb2.SubscribeRequest(**request).SerializeToString())
                    first.reschedule(due_at := deadline())
                    response = await call.read()
                while response is not grpc.aio.EOF:
                    yield response
                    if due_at := due_at and deadline():
                        async with asyncio.timeout_at(due_at):
                            response = await call.read()
                    else:
                        response = await call.read()
        raise RpcError("Subscribe", grpc.StatusCode.UNAVAILABLE, "the device ended the stream")

    async def _call(self, name: str, request: Any) -> bytes:
        with _failures(name):
            method = self._channel.unary_unary(f"/gnmi.gNMI/{name}")
            async with self._login.call(name) as metadata:
                reply: bytes = await method(
                    request.SerializeToString(), metadata=metadata, timeout=self._settings.timeout_s
                )
            return reply


class Response(NamedTuple):
    """A SubscribeResponse."""

    updates: list[Update]
    # Whether it holds any value, even one that is of no use to us.
    has_value: bool = False
    # Whether it ends the first, full round of updates.
    synchronises: bool = False


def read_response(raw: bytes, vocabulary: Vocabulary | None = None) -> Response:
    response = _parse(gnmi_pb2.SubscribeResponse, raw)
    kind = response.WhichOneof("response")
    if kind == "update":
        updates = notification_updates(response.update, vocabulary)
        return Response(updates, bool(updates or response.update.update))
    if kind == "error":
        codes = {code.value[0]: code for code in grpc.StatusCode}
        code = codes.get(response.error.code, grpc.StatusCode.UNKNOWN)
        raise RpcError("Subscribe", code, response.error.message)
    return Response([], synchronises=response.sync_response)


def _has_value(value: Any) -> bool:
    kind = value.WhichOneof("value")
    if kind in ("json_val", "json_ietf_val"):
        return getattr(value, kind)[:8].strip() not in (b"", b"{}", b"null")
    return kind is not None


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
