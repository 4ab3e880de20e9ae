"""Keeps the messages of the devices that are opened while a recording is on."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

from pydantic import BaseModel

from supertune_drivers._capture.redaction import redacted, without
from supertune_drivers._decoding import Vocabulary
from supertune_drivers._decoding.formats.published import published_messages
from supertune_drivers._decoding.formats.text import text_messages
from supertune_drivers._decoding.paths import Message

_MAX_BYTES, _MAX_EXCHANGES = 16 << 20, 20_000


class Exchange(BaseModel):
    """One message to or from a device. These fields are those of a capture file."""

    at_s: float = 0.0
    way: Literal["sent", "received"]
    # The operation or call, as its protocol names it.
    what: str
    # What a request asks for.
    paths: list[str] = []
    text: str = ""
    # Why there is no text: the device's refusal, or our reason for leaving it out.
    error: str = ""
    left_out: str = ""
    # Whether `text` may hold readings, and whether they would be samples.
    role: Literal["protocol", "data", "samples"] = "protocol"
    # MQTT's alone: the tags in the topic, and the field that ends it.
    topic: str = ""
    tags: dict[str, str] = {}
    field: str = ""

    def messages(self, vocabulary: Vocabulary) -> list[Message]:
        """Raises PayloadError."""
        if self.way == "sent" or self.role == "protocol" or not self.text:
            return []
        if self.topic:
            return published_messages(self.text, self.tags, self.field, vocabulary)
        return text_messages(self.text, None, vocabulary)


class Recorder:
    """One device's. Any thread may add to it."""

    def __init__(self) -> None:
        self.secrets: set[str] = set()
        # On the clock of a real event loop.
        self.answered_at: float | None = None
        self.overflow = 0
        self._began_at, self._size = time.monotonic(), 0
        self._waiting: list[tuple[float, Callable[[], Exchange]]] = []
        self._exchanges: list[Exchange] = []

    def add(self, way: Literal["sent", "received"], what: str, **fields: Any) -> None:
        exchange = Exchange(way=way, what=what, **fields)
        self.add_later(len(exchange.text), lambda: exchange, is_answer=way == "received")

    def add_later(self, size: int, make: Callable[[], Exchange], *, is_answer: bool) -> None:
        """`make` is called only if somebody looks, since writing a message out is slow."""
        now = time.monotonic()
        if is_answer and self.answered_at is None:
            self.answered_at = now
        if self._size + size > _MAX_BYTES or len(self._waiting) >= _MAX_EXCHANGES:
            self.overflow += 1
        else:
            self._size += size
            self._waiting.append((now, make))

    def exchanges(self) -> list[Exchange]:
        """All so far, in order, and without secrets."""
        for at, make in self._waiting[len(self._exchanges) :]:
            exchange = make()
            exchange.at_s = round(at - self._began_at, 3)
            exchange.text = redacted(exchange.text, self.secrets)
            exchange.error = without(exchange.error, self.secrets)
            self._exchanges.append(exchange)
        return list(self._exchanges)


_recorders: ContextVar[dict[str, Recorder] | None] = ContextVar("recorders", default=None)


@contextmanager
def recording() -> Iterator[dict[str, Recorder]]:
    """By name, each device that is opened inside this and that can record."""
    recorders: dict[str, Recorder] = {}
    token = _recorders.set(recorders)
    try:
        yield recorders
    finally:
        _recorders.reset(token)


def recorder_for(name: str, *secrets: str | None) -> Recorder | None:
    """A driver calls this as it opens a device. Outside a recording, nothing is kept."""
    if (recorders := _recorders.get()) is None:
        return None
    recorder = recorders.setdefault(name, Recorder())
    recorder.secrets.update(filter(None, secrets))
    return recorder
