"""All that we take from ncclient: the hello, the <rpc> and its reply, and vendors' handlers.

Its own sessions poll for work, trust ~/.ssh/known_hosts, and parse with entities expanded. So this
stands in for one, with the four members that ncclient's RPC class uses. Nothing private is touched.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ncclient import NCClientError
from ncclient.devices.ciena import CienaDeviceHandler
from ncclient.manager import make_device_handler
from ncclient.operations import GenericRPC
from ncclient.transport.session import HelloHandler

from supertune_drivers._netconf.elements import Element, in_base

BASE_10 = "urn:ietf:params:netconf:base:1.0"
BASE_11 = "urn:ietf:params:netconf:base:1.1"
# ncclient's default writes <nc:rpc>, which some servers cannot read. This one writes no prefix, as
# the RFC's examples do, and so suits every server.
_NO_PREFIX = CienaDeviceHandler({})


class Vendor:
    """What one of ncclient's handlers knows. Its SSH options stay unused: they skip host keys."""

    def __init__(self, name: str | None) -> None:
        self._handler = handler = make_device_handler({"name": name or "default"})
        self.subsystems: list[str] = handler.get_ssh_subsystem_names()
        self.capabilities: list[str] = handler.get_capabilities() if name else [BASE_10, BASE_11]

    def hello(self) -> str:
        return str(HelloHandler.build(self.capabilities, _NO_PREFIX))

    def repair(self, text: str) -> str:
        """For a message that is not well-formed."""
        with suppress(SyntaxError):
            if isinstance(repaired := self._handler.handle_raw_dispatch(text), str):
                return repaired
        return text


class Calls:
    """Matches replies to requests. The worker calls `ask`, and the SSH thread the rest."""

    id = None

    def __init__(self, send: Callable[[str], None]) -> None:
        self.send = send
        self._listener: Any = None
        self.last_id = ""
        self._lock = threading.Lock()

    def ask(self, request: Element, timeout_s: float) -> Element:
        with self._lock:
            rpc = GenericRPC(self, _NO_PREFIX, async_mode=True)
            self.last_id = rpc.id
            rpc.request(request)
        if not rpc.event.wait(timeout_s):
            raise TimeoutError(f"silent for {timeout_s:g} s; if it is just slow, raise `timeout`")
        if rpc.reply is None:
            raise rpc.error
        reply: Element = rpc.reply.xml
        return reply

    def answer(self, message_id: str, reply: Element) -> bool:
        """False if no request has that id. ncclient takes the tree, so its parser never runs."""
        with self._lock, suppress(NCClientError):
            if self._listener:
                self._listener.callback((in_base("rpc-reply"), {"message-id": message_id}), reply)
                return True
        return False

    def fail(self, error: Exception) -> None:
        """End the request that waits, if any does."""
        with self._lock:
            if self._listener:
                self._listener.errback(error)

    def get_listener_instance(self, kind: type) -> Any:
        return self._listener

    def add_listener(self, listener: Any) -> None:
        self._listener = listener
