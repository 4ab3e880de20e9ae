"""The store, on a real etcd.

aetcd's client takes one endpoint, has no TLS and never renews its login, so only its generated
stubs are used, on a channel of our own.
"""

import asyncio
import re
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import grpc
from aetcd import rpc

from supertune._config.cluster import ClusterSettings
from supertune._store.key_value import Entry, KeyChange, StoreError, StoreRefusedError

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    # Whether to send a transaction again is for its caller to decide.
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),
    # A new channel must not inherit the back-off, or the frozen socket, of the one before.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_receive_message_length", -1),
)
# A member that has lost its leader then fails calls and watches, and does not leave them hanging.
_REQUIRE_LEADER = ("hasleader", "true")
# What gRPC puts before the reason for which a connection failed.
_PREAMBLE = re.compile(r".*last error: (\w+: )?(ipv[46]:\S+ )?", re.DOTALL)
_NO_LEASE = "requested lease not found"
_STALE_TOKEN = ("invalid auth token", "revision of auth store is old")
# Words in etcd's refusals, and the cure. Another endpoint would say the same.
_CURES = {
    "authentication failed": "check cluster.username and its password",
    "authentication is not enabled": "remove cluster.username, or run `etcdctl auth enable`",
    "user name is empty": "set cluster.username and cluster.password_file",
    "permission denied": "grant this user readwrite on cluster.prefix",
    "database space exceeded": "it is full, so compact and defragment it, then disarm its alarm",
    "request is too large": "raise its --max-request-bytes",
    _NO_LEASE: "the agent that held it has gone",
}

_Metadata = tuple[tuple[str, str], ...]
_Call = Callable[[Any, _Metadata], Awaitable[Any]]


class EtcdStore:
    """Uses one endpoint until a call fails there, and then the next. Opening reads the secrets."""

    def __init__(self, settings: ClusterSettings) -> None:
        self._settings, self._password = settings, settings.read_password()
        self._tls = None
        if settings.tls:
            pems = settings.read_pems()
            self._tls = grpc.ssl_channel_credentials(pems.ca, pems.key, pems.certificate)
        # Short enough to try another endpoint before the lease is in doubt.
        self._timeout_s = min(max(settings.lease_s / 6, 1.0), 5.0)
        self._index = 0
        self._channel: Any = None
        self._token: str | None = None

    async def grant(self, ttl_s: int) -> int:
        request = rpc.LeaseGrantRequest(TTL=ttl_s)
        return int((await self._anywhere(_unary(rpc.LeaseStub, "LeaseGrant", request))).ID)

    async def keep_alive(self, lease: int) -> bool:
        async def renew(channel: Any, metadata: _Metadata) -> Any:
            request = rpc.LeaseKeepAliveRequest(ID=lease)
            call = rpc.LeaseStub(channel).LeaseKeepAlive(metadata=metadata)
            try:
                await _send(call, request)
                if (reply := await call.read()) is grpc.aio.EOF:
                    raise TimeoutError
                return reply
            finally:
                call.cancel()

        # An ended lease is no error to etcd: it answers with no time left.
        return bool((await self._once(renew)).TTL > 0)

    async def revoke(self, lease: int) -> None:
        request = rpc.LeaseRevokeRequest(ID=lease)
        try:
            await self._anywhere(_unary(rpc.LeaseStub, "LeaseRevoke", request))
        except StoreRefusedError as error:
            if _NO_LEASE not in str(error):
                raise

    async def get(self, key: str) -> Entry | None:
        reply = await self._once(_unary(rpc.KVStub, "Range", rpc.RangeRequest(key=key.encode())))
        return next(map(_entry, reply.kvs), None)

    async def range(self, prefix: str) -> tuple[list[Entry], int]:
        request = rpc.RangeRequest(**_span(prefix))
        reply = await self._anywhere(_unary(rpc.KVStub, "Range", request))
        return [*map(_entry, reply.kvs)], reply.header.revision

    async def commit(self, expected: Mapping[str, int], changes: Sequence[KeyChange]) -> int | None:
        compare = [
            {"key": key.encode(), "target": "MOD", "result": "EQUAL", "mod_revision": revision}
            for key, revision in expected.items()
        ]
        success = [
            {"request_put": {"key": key.encode(), "value": value, "lease": lease}}
            if value
            else {"request_delete_range": {"key": key.encode()}}
            for key, value, lease in changes
        ]
        request = rpc.TxnRequest(compare=compare, success=success)
        reply = await self._once(_unary(rpc.KVStub, "Txn", request))
        return int(reply.header.revision) if reply.succeeded else None

    async def watch(self, prefix: str, after: int) -> AsyncGenerator[list[Entry], None]:
        # A frozen member is noticed by the keep-alives, which then close this channel.
        request = rpc.WatchRequest(create_request={**_span(prefix), "start_revision": after + 1})
        async with self._connection() as channel:
            metadata = await self._metadata(channel)
            call = rpc.WatchStub(channel).Watch(metadata=metadata)
            try:
                await _send(call, request)
                while (reply := await call.read()) is not grpc.aio.EOF and not reply.canceled:
                    if reply.events:
                        yield [_entry(event.kv) for event in reply.events]
            finally:
                call.cancel()
        raise StoreError("etcd ended a watch")

    async def close(self) -> None:
        channel, self._channel = self._channel, None
        if channel is not None:
            await channel.close()

    async def _anywhere(self, call: _Call) -> Any:
        """For a call that does no harm if it is made twice."""
        for _ in self._settings.etcd[1:]:
            try:
                return await self._once(call)
            except StoreRefusedError:
                raise
            except StoreError:
                continue
        return await self._once(call)

    async def _once(self, call: _Call) -> Any:
        async with self._connection() as channel, asyncio.timeout(self._timeout_s):
            try:
                return await call(channel, await self._metadata(channel))
            except grpc.aio.AioRpcError as error:
                if not any(words in (error.details() or "") for words in _STALE_TOKEN):
                    raise
            # A token runs out after minutes. The call that carried it was not applied.
            self._token = None
            return await call(channel, await self._metadata(channel))

    async def _metadata(self, channel: Any) -> _Metadata:
        if self._password is None:
            return (_REQUIRE_LEADER,)
        if (token := self._token) is None:
            login = rpc.AuthenticateRequest(name=self._settings.username, password=self._password)
            call = _unary(rpc.AuthStub, "Authenticate", login)
            token = self._token = (await call(channel, (_REQUIRE_LEADER,))).token
        return _REQUIRE_LEADER, ("token", token)

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[Any]:
        """The channel in use. A failure becomes a StoreError, and moves on to the next endpoint."""
        endpoint = self._settings.etcd[self._index]
        channel = self._channel = self._channel or self._open(endpoint)
        try:
            yield channel
            return
        except grpc.aio.AioRpcError as error:
            why = (error.details() or error.code().name).removeprefix("etcdserver: ")
            if cure := next((cure for words, cure in _CURES.items() if words in why), None):
                raise StoreRefusedError(f"etcd at {endpoint} says: {why}; {cure}") from None
        except TimeoutError:
            why = "no answer"
        except (asyncio.CancelledError, grpc.aio.UsageError):
            # Closing a channel raises CancelledError in tasks that nobody cancelled.
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            why = "the connection was closed"
        if channel is self._channel:
            self._index = (self._index + 1) % len(self._settings.etcd)
            with suppress(grpc.aio.UsageError):
                await self.close()
        why = _PREAMBLE.sub("", why)
        raise StoreError(f"cannot use etcd at {endpoint} ({why}); check it and cluster.etcd")

    def _open(self, endpoint: str) -> Any:
        options: list[tuple[str, object]] = [*_OPTIONS]
        if self._settings.server_name:
            options.append(("grpc.ssl_target_name_override", self._settings.server_name))
        if self._tls is None:
            return grpc.aio.insecure_channel(f"dns:///{endpoint}", options)
        return grpc.aio.secure_channel(f"dns:///{endpoint}", self._tls, options)


async def _send(call: Any, request: Any) -> None:
    """The stream stays open: etcd's grpc-proxy drops one whose client has finished sending."""
    # If the call has ended already, reading from it says why.
    with suppress(asyncio.InvalidStateError, grpc.aio.AioRpcError):
        await call.write(request)


def _unary(stub: Any, method: str, request: Any) -> _Call:
    return lambda channel, metadata: getattr(stub(channel), method)(request, metadata=metadata)


def _span(prefix: str) -> dict[str, bytes]:
    # No byte of UTF-8 is 0xff, so the last one can always be raised.
    start = prefix.encode()
    return {"key": start, "range_end": start[:-1] + bytes([start[-1] + 1])}


def _entry(pair: Any) -> Entry:
    return Entry(pair.key.decode(errors="replace"), pair.value, pair.mod_revision, pair.lease)
