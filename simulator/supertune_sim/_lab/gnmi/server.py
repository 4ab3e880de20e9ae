"""The gRPC side: TLS, the login, and what a reboot does to calls in progress."""

import asyncio
from collections.abc import Awaitable, Callable
from types import SimpleNamespace
from typing import Any

import grpc
from pygnmi.spec.v080 import gnmi_pb2_grpc

from supertune_sim._lab.credentials import HOST, LabCredentials
from supertune_sim._lab.gnmi.paths import StatusError
from supertune_sim._lab.gnmi.service import Service
from supertune_sim._lab.options import GnmiOptions
from supertune_sim._lab.tree import Tree

_Method = Callable[[Any, Any], Awaitable[Any]]


class GnmiServer:
    """Serves one shelf on a free loopback port."""

    def __init__(self, tree: Tree, options: GnmiOptions, credentials: LabCredentials) -> None:
        self._shelf = tree.shelf
        self._options = options
        self._credentials = credentials
        self._server: Any = None
        self._calls: set[asyncio.Future[Any]] = set()
        self.service = Service(tree, options)
        self.port = 0

    async def start(self) -> None:
        # With the port shared, as gRPC would have it, two labs could answer on the same one.
        self._server = grpc.aio.server(options=[("grpc.so_reuseport", 0)])
        servicer = SimpleNamespace(
            Capabilities=self._guarded(self.service.capabilities),
            Get=self._guarded(self.service.get),
            Set=self._guarded(self.service.set),
            Subscribe=self._guarded(self.service.subscribe),
        )
        gnmi_pb2_grpc.add_gNMIServicer_to_server(servicer, self._server)
        if self._options.security == "plaintext":
            self.port = self._server.add_insecure_port(f"{HOST}:0")
        else:
            mutual = self._options.security == "mutual-tls"
            tls = grpc.ssl_server_credentials(
                [self._credentials.server],
                root_certificates=self._credentials.authority if mutual else None,
                require_client_auth=mutual,
            )
            self.port = self._server.add_secure_port(f"{HOST}:0", tls)
        await self._server.start()
        self._shelf.on_reboot.append(self.drop_everything)

    async def stop(self) -> None:
        if self._server is not None:
            server, self._server = self._server, None
            calls = list(self._calls)
            self.drop_everything()
            await asyncio.gather(*calls, return_exceptions=True)
            await server.stop(grace=None)

    def drop_everything(self) -> None:
        """End every call in progress as unavailable."""
        for call in self._calls:
            call.cancel()

    def _guarded(self, method: _Method) -> _Method:
        async def handle(request: Any, context: Any) -> Any:
            try:
                self._admit(dict(context.invocation_metadata()))
                return await self._until_dropped(method(request, context))
            except StatusError as error:
                await context.abort(error.code, str(error))

        return handle

    def _admit(self, metadata: dict[str, str]) -> None:
        if not self._shelf.up:
            raise StatusError(grpc.StatusCode.UNAVAILABLE, "the shelf is rebooting")
        login = (metadata.get("username", ""), metadata.get("password", ""))
        if self._options.login and not self._credentials.accepts(*login):
            raise StatusError(grpc.StatusCode.UNAUTHENTICATED, "wrong username or password")

    async def _until_dropped(self, work: Awaitable[Any]) -> Any:
        call = asyncio.ensure_future(work)
        self._calls.add(call)
        try:
            await asyncio.wait([call])
        finally:
            self._calls.discard(call)
            call.cancel()
        if call.cancelled():
            raise StatusError(grpc.StatusCode.UNAVAILABLE, "the shelf is going down")
        return call.result()
