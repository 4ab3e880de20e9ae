"""The two ways in which RFC 6242 marks the end of a message."""

import re

MAX_MESSAGE_BYTES = 4 * 2**20

_END = b"]]>]]>"
_END_OF_CHUNKS = b"\n##\n"
_CHUNK_HEADER = re.compile(rb"\n#([1-9][0-9]{0,9})\n")
_UNFINISHED_HEADER = re.compile(rb"(\n(#(#|[1-9][0-9]{0,9})?)?)?")


class ClientFramingError(Exception):
    """The peer broke the framing, after which the session must end."""


class Framer:
    """Starts with end-of-message marks. Set `chunked` once both hellos name base 1.1."""

    def __init__(self, chunk_bytes: int) -> None:
        self.chunked = False
        self._chunk_bytes = chunk_bytes
        self._buffer = bytearray()
        self._message = bytearray()

    def frame(self, message: bytes) -> bytes:
        if not self.chunked:
            return message + _END
        size = self._chunk_bytes
        chunks = (message[start : start + size] for start in range(0, len(message), size))
        return b"".join(b"\n#%d\n%b" % (len(chunk), chunk) for chunk in chunks) + _END_OF_CHUNKS

    def feed(self, data: bytes) -> None:
        self._buffer += data
        if len(self._buffer) + len(self._message) > MAX_MESSAGE_BYTES:
            raise ClientFramingError(f"more than {MAX_MESSAGE_BYTES} bytes are waiting")

    def next_message(self) -> bytes | None:
        """The next whole message, if it has arrived."""
        if self.chunked:
            return self._next_chunked()
        message, end, rest = self._buffer.partition(_END)
        if not end:
            return None
        self._buffer = rest
        return bytes(message)

    def _next_chunked(self) -> bytes | None:
        while header := _CHUNK_HEADER.match(self._buffer):
            end = header.end() + int(header[1])
            if end > len(self._buffer):
                return None
            self._message += self._buffer[header.end() : end]
            self._buffer = self._buffer[end:]
        if self._message and self._buffer.startswith(_END_OF_CHUNKS):
            message, self._message = bytes(self._message), bytearray()
            self._buffer = self._buffer[len(_END_OF_CHUNKS) :]
            return message
        if not _UNFINISHED_HEADER.fullmatch(self._buffer):
            raise ClientFramingError("expected a chunk header")
        return None
