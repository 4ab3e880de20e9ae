"""A NETCONF session: ncclient's hello and matching of replies, on our SSH connection."""

import re
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import paramiko
from lxml import etree
from ncclient import NCClientError
from ncclient.capabilities import Capabilities
from ncclient.devices.default import DefaultDeviceHandler
from ncclient.operations import GenericRPC
from ncclient.transport.session import NetconfBase
from ncclient.transport.session import Session as NcclientSession

from supertune_common.errors import PermanentError, RetryableError, SupertuneError
from supertune_drivers._decoding import PayloadError, parse_xml
from supertune_drivers._decoding.limits import MAX_PAYLOAD_BYTES
from supertune_drivers._netconf.elements import BASE, Element, in_base, leaf_text, operation
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.transport.framing import Deframer, FramingError, frame
from supertune_drivers._netconf.transport.ssh import SILENT_LOG, Connection, SshLogin

_BASE_10 = "urn:ietf:params:netconf:base:1.0"
_BASE_11 = "urn:ietf:params:netconf:base:1.1"
MONITORING = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
# Older servers put "xml:ns:" in these.
_STANDARD = re.compile(r"urn:ietf:params:(xml:ns:)?netconf:(base|capability:[\w-]+):[0-9.]+")
# A login script may print a banner before the hello.
_START_OF_HELLO = re.compile(r"<(?:\?xml|!DOCTYPE|(?:[\w.-]+:)?hello)\s")
_BUSY_TAGS = ("in-use", "lock-denied", "resource-denied")
_GOODBYE_S = 1.0
_MAX_REASON = 300
_WIRE_ERRORS = (OSError, EOFError, paramiko.SSHException, NCClientError, FramingError)


class SessionLostError(RetryableError):
    """The session ended with a request unanswered, which the device may still have obeyed."""


@dataclass(frozen=True)
class Refusal:
    """An <rpc-error>."""

    tag: str
    message: str
    # The session that holds the lock, where the device says.
    holder: str
    # The element at fault, where the device says.
    place: str

    def __str__(self) -> str:
        tag = f"{self.tag} at {self.place}" if self.place else self.tag
        return ": ".join(filter(None, (tag, self.message)))

    @property
    def is_busy(self) -> bool:
        return self.tag in _BUSY_TAGS

    def error(self, what: str, cure: str = "", *, may_pass: bool = False) -> SupertuneError:
        """Ours, sorted by whether trying again can help."""
        text = f"it refused to {what} ({self})"
        # The catch-all tag, which a device that is starting up or busy gives to a read or a lock.
        if may_pass and self.tag == "operation-failed":
            return RetryableError(text)
        if not self.is_busy:
            return PermanentError(f"{text}; {cure}" if cure else text)
        who = f"; session {self.holder} holds the lock" if self.holder.strip("0") else ""
        return RetryableError(f"{text}{who}; try again when it is free")


class _Wire(NcclientSession):  # type: ignore[misc]
    """ncclient's loop polls for requests to send, so it is either slow or never idle.

    Here the caller sends, and the thread sleeps until the device speaks.
    """

    def __init__(self, channel: paramiko.Channel) -> None:
        super().__init__(Capabilities([_BASE_10, _BASE_11]))
        self.name = "netconf-reader"
        self.logger = SILENT_LOG
        self._base = NetconfBase.BASE_10
        self.handler = self._device_handler = DefaultDeviceHandler()
        self._channel = channel
        self._connected = True

    def greet(self, timeout_s: float) -> set[str]:
        """Exchange hellos, and return the device's capabilities."""
        self._post_connect(timeout_s)
        return set(self.server_capabilities)

    def send(self, message: str) -> None:
        if not self._connected:
            raise EOFError
        self._channel.sendall(frame(message.encode(), chunked=self._base == NetconfBase.BASE_11))

    def run(self) -> None:
        deframer = Deframer(MAX_PAYLOAD_BYTES)
        try:
            while data := self._receive():
                deframer.feed(data)
                while self._deliver_next(deframer):
                    pass
            raise EOFError
        except Exception as error:
            self._connected = False
            self._dispatch_error(error if isinstance(error, _WIRE_ERRORS) else EOFError())
            # Now, and not at the next request, since the session may hold a lock (RFC 6242, 4.2).
            with suppress(*_WIRE_ERRORS):
                self._channel.close()

    def _receive(self) -> bytes:
        while True:
            # paramiko keeps what nobody reads, until the channel's window is full and all stops.
            if self._channel.recv_stderr_ready():
                self._channel.recv_stderr(self._channel.in_window_size)
            with suppress(TimeoutError):  # the channel's timeout is meant for sending
                return bytes(self._channel.recv(1 << 16))

    def _deliver_next(self, deframer: Deframer) -> bool:
        try:
            message = deframer.next_message(chunked=self._base == NetconfBase.BASE_11)
            if message is None:
                return False
            # One stray byte in a description must not hide a whole configuration.
            text = message.decode("utf-8-sig", errors="replace")
            if self.server_capabilities is None and (start := _START_OF_HELLO.search(text)):
                text = text[start.start() :]
            root = parse_xml(text)
        except PayloadError as error:
            self._dispatch_error(error)
            return True
        if root.tag.endswith("}notification"):
            return True  # nobody asked for it, and ncclient would keep it for ever
        if etree.QName(root).localname == "rpc-reply":
            _check_envelope(root)
        if self.server_capabilities is None:
            _tidy_hello(root)
            # ncclient switches on the caller's thread, too late for bytes that are here already.
            if any(uri.text == _BASE_11 for uri in root.iter("{*}capability")):
                self._base = NetconfBase.BASE_11
        # ncclient takes a tree in place of text, so its parser, which expands entities, never runs.
        for listener in list(self._listeners):
            listener.callback((root.tag, root.attrib), root)
        return True


def _check_envelope(reply: Element) -> None:
    """ncclient would wait in vain for the one, and hide the device's reason in the other."""
    if reply.tag != in_base("rpc-reply"):
        raise NCClientError("its reply is outside the NETCONF namespace")
    if reply.get("message-id") is None and (refusal := _refusal(reply)):
        raise NCClientError(f"it could not read the request: {refusal}")


def _tidy_hello(hello: Element) -> None:
    """ncclient misses a capability with space around it, and fails on some that are not ours."""
    for capabilities in hello.iterchildren("{*}capabilities"):
        for capability in list(capabilities):
            capability.text = leaf_text(capability).partition("?")[0]
            if capability.text != MONITORING and not _STANDARD.fullmatch(capability.text):
                capabilities.remove(capability)


class NetconfSession:
    """One session, used by one thread. Only `cut` may be called from another."""

    def __init__(self, settings: NetconfSettings, *, has_answered: bool) -> None:
        self._settings = settings
        self._connection = Connection(settings, has_answered=has_answered)
        self._wire: _Wire | None = None
        self._capabilities: set[str] = set()
        self.id = ""
        self.answered_at = 0.0

    def open(self, login: SshLogin) -> None:
        """Connect and say hello. The caller closes the session if this fails."""
        timeout_s = self._settings.connect_timeout_s
        self._connection.dial()
        watchdog = threading.Timer(timeout_s, self.cut)
        watchdog.daemon = True
        watchdog.start()
        try:
            self._wire = _Wire(self._connection.open_channel(login))
            self._capabilities = self._wire.greet(2 * timeout_s)
        except (*_WIRE_ERRORS, PayloadError) as error:
            late = f"no answer in {timeout_s:g} s"
            reason = late if self._connection.was_cut else _reason(error)
            raise self._connection.failure(
                f"cannot start a session ({reason})", "check that NETCONF listens on this `port`"
            ) from None
        finally:
            watchdog.cancel()
            watchdog.join()
        if not any(uri.endswith((":base:1.0", ":base:1.1")) for uri in self._capabilities):
            raise PermanentError("it speaks neither NETCONF 1.0 nor 1.1; check `port`")
        self.id = (self._wire.id or "").strip()
        if not self.id:
            # RFC 6241 (8.1) ends such a session, and without a <close-session>.
            raise PermanentError("its hello has no session-id, so it is no server; check `port`")

    @property
    def is_alive(self) -> bool:
        return self._wire is not None and self._wire.connected and not self._connection.was_cut

    @property
    def is_monitored(self) -> bool:
        """Whether the device lists its sessions and locks (RFC 6022)."""
        return MONITORING in self._capabilities

    def offers(self, capability: str) -> bool:
        """Whether the device advertises any version of a capability, such as `candidate`."""
        return any(f":netconf:capability:{capability}:" in uri for uri in self._capabilities)

    def ask(
        self, request: Element, *, timeout_s: float | None = None, droppable: bool = False
    ) -> Element | Refusal:
        """Send one request, and return the reply's <data> (empty for <ok/>) or its first error.

        A reply that cannot be read ends the session or, if `droppable`, is a PayloadError.
        """
        try:
            reply = self._exchange(request, timeout_s or self._settings.timeout_s)
            # A platform's own RPC has its output where the protocol's have <data>.
            is_own = droppable and etree.QName(request).namespace != BASE
            return (_refusal(reply) or reply) if is_own else _outcome(reply)
        except (*_WIRE_ERRORS, PayloadError) as error:
            if droppable and isinstance(error, PayloadError):
                raise
            self.cut()
            name = etree.QName(request).localname
            raise SessionLostError(f"no usable reply to <{name}> ({_reason(error)})") from None

    def _exchange(self, request: Element, timeout_s: float) -> Element:
        assert self._wire is not None
        rpc = GenericRPC(self._wire, self._wire.handler, async_mode=True)
        rpc.logger = SILENT_LOG
        rpc.request(request)
        if not rpc.event.wait(timeout_s):
            raise TimeoutError(f"silent for {timeout_s:g} s; if it is just slow, raise `timeout`")
        if rpc.reply is None:
            raise rpc.error
        self.answered_at = time.monotonic()
        reply: Element = rpc.reply.xml
        return reply

    def cut(self) -> None:
        self._connection.cut()

    def close(self) -> None:
        """End the session, which frees its locks and undoes its unconfirmed commit."""
        if self.is_alive and self.id:
            with suppress(SessionLostError):
                self.ask(operation("close-session"), timeout_s=_GOODBYE_S)
        self.cut()
        self._connection.close()
        if self._wire is not None and self._wire.is_alive():
            self._wire.join(_GOODBYE_S)


def _outcome(reply: Element) -> Element | Refusal:
    if refusal := _refusal(reply):
        return refusal
    if (data := reply.find("{*}data")) is not None:
        return data
    # A warning takes the place of <ok/> (RFC 6241, 4.4).
    if next(reply.iter("{*}ok", in_base("rpc-error")), None) is None:
        raise PayloadError("neither ok, data nor an error")
    return operation("data")


def _refusal(reply: Element) -> Refusal | None:
    # Some devices nest their errors in a <commit-results> or the like.
    for error in reply.iter(in_base("rpc-error")):
        if leaf_text(error.find(in_base("error-severity"))) != "warning":
            return Refusal(
                tag=_one_line(error.find(in_base("error-tag"))),
                message=_one_line(error.find(in_base("error-message"))),
                holder=_one_line(error.find(".//{*}session-id")),
                place=_one_line(error.find(in_base("error-path")))
                or _one_line(error.find(f".//{in_base('bad-element')}")),
            )
    return None


def _one_line(leaf: Element | None) -> str:
    return " ".join(leaf_text(leaf).split())[:_MAX_REASON]


def _reason(error: Exception) -> str:
    return " ".join(str(error).split())[:_MAX_REASON] or "it closed the connection"
