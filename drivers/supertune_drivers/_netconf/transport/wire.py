"""The messages on one SSH channel. All but `send` and `calls.ask` runs on the SSH thread."""

import asyncio
import threading
from contextlib import suppress
from typing import cast

import asyncssh

from supertune_drivers._decoding import PayloadError
from supertune_drivers._decoding.limits import MAX_PAYLOAD_BYTES
from supertune_drivers._netconf.elements import Element, leaf_text
from supertune_drivers._netconf.transport.framing import Deframer, FramingError, frame
from supertune_drivers._netconf.transport.ncclient_adapter import BASE_11, Calls, Vendor
from supertune_drivers._netconf.transport.replies import (
    Note,
    is_unasked,
    local_name,
    read_message,
    refusal,
)


class Wire(asyncssh.SSHClientSession[bytes]):
    def __init__(self, vendor: Vendor, note: Note) -> None:
        self._vendor, self._note = vendor, note
        self._deframer = Deframer(MAX_PAYLOAD_BYTES)
        self._is_chunked = False
        self.calls = Calls(self.send)
        self.capabilities: list[str] = []
        self.session_id = ""
        # Set by the device's hello, or by the end.
        self.greeted = threading.Event()
        self.ended_by: Exception | None = None

    def connection_made(self, chan: "asyncssh.SSHClientChannel[bytes]") -> None:
        self._channel, self._loop = chan, asyncio.get_running_loop()

    def session_started(self) -> None:
        self._write(frame(self._vendor.hello().encode(), chunked=False))

    def send(self, message: str) -> None:
        if self.ended_by:
            raise EOFError
        framed = frame(message.encode(), chunked=self._is_chunked)
        self._loop.call_soon_threadsafe(self._write, framed)

    def _write(self, data: bytes) -> None:
        with suppress(OSError):  # its end is on its way to us
            self._channel.write(data)

    def data_received(self, data: bytes, datatype: int | None) -> None:
        if datatype is None and not self.ended_by:  # the rest is stderr
            self._deframer.feed(data)
            try:
                while self._deliver_next():
                    pass
            except (FramingError, PayloadError) as error:
                self._end(error)

    def eof_received(self) -> bool:
        self._end(EOFError())
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        self._end(EOFError())

    def _end(self, error: Exception) -> None:
        if not self.ended_by:
            self.ended_by = error
            self.greeted.set()
            self.calls.fail(error)
            # Now, and not at the next request, since the session may hold a lock (RFC 6242, 4.2).
            self._channel.close()

    def _deliver_next(self) -> bool:
        is_first = not self.greeted.is_set()
        try:
            raw = self._deframer.next_message(chunked=self._is_chunked)
            if raw is None:
                return False
            if is_unasked(raw):
                return True
            root = read_message(raw, self._note, self._vendor.repair, first=is_first)
        except PayloadError as error:
            if is_first:
                raise
            self.calls.fail(error)
            return True
        if local_name(root) == "rpc-reply":
            self._take_reply(root)
        elif local_name(root) == "hello" and is_first:
            self._take_hello(root)
        return True

    def _take_hello(self, hello: Element) -> None:
        self.capabilities = [leaf_text(uri) for uri in hello.iter("{*}capability")]
        self.session_id = leaf_text(hello.find("{*}session-id"))
        theirs = (uri.partition("?")[0] for uri in self.capabilities)
        self._is_chunked = BASE_11 in theirs and BASE_11 in self._vendor.capabilities
        self.greeted.set()

    def _take_reply(self, reply: Element) -> None:
        # Some servers give the attribute the element's prefix.
        attributes = cast(list[tuple[str, str]], reply.items())
        ids = [text for key, text in attributes if key.rpartition("}")[2] == "message-id"]
        if not ids and (refused := refusal(reply)):
            if not refused.is_unknown:
                raise FramingError(f"it could not read the request: {refused}")
            # Some servers give up at an element that they lack, and then omit the message-id.
            ids = [self.calls.last_id]
        if not (ids and self.calls.answer(ids[0].strip(), reply)):
            raise FramingError("it sent a reply whose message-id fits no request")
