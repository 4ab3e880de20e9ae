"""A device that is only heard, through a broker."""

import asyncio
from collections.abc import AsyncGenerator, Collection, Sequence
from contextlib import aclosing, suppress
from functools import partial

from supertune_common.broker import connect
from supertune_common.errors import PermanentError, RetryableError
from supertune_drivers._capture.recording import recorder_for
from supertune_drivers._capture.silence import ELSEWHERE
from supertune_drivers._contract import Alarm, Sample
from supertune_drivers._decoding import Decoder, Freshness, PayloadError, Vocabulary, vocabulary_of
from supertune_drivers._decoding.alarms import SAMPLES_PER_SWEEP
from supertune_drivers._decoding.aliases import by_any_name
from supertune_drivers._decoding.drops import Drops
from supertune_drivers._decoding.formats.published import is_from, published_messages
from supertune_drivers._decoding.formats.text import payload_text
from supertune_drivers._decoding.paths import Message, describes_layout, is_alarm
from supertune_drivers._decoding.vocabulary import every_platform
from supertune_drivers._mqtt.inbox import Inbox, Letter
from supertune_drivers._mqtt.recorded import exchange_of
from supertune_drivers._mqtt.settings import MqttSettings
from supertune_drivers._mqtt.topics import TopicPattern, filters_of, first_match
from supertune_drivers._profiles.catalog import DEFAULT_PROFILE

_CANCEL_AGAIN_S = 1.0
_MAX_OTHER_TOPICS = 1000
_INTERVALS_TO_RECOGNISE = 3


class MqttDevice:
    """A Telemetry source. Each stream has a connection of its own."""

    def __init__(self, name: str, settings: MqttSettings) -> None:
        settings.read_secrets()
        self._guard = settings.login_guard(name)
        self._recorder = recorder_for(name, self._guard.secrets.password)
        self._name = name
        self._settings = settings
        self._decoder = Decoder(settings.logical_channels, vocabulary_of(settings.model))
        self._freshness = Freshness(settings, name)
        self._drops = Drops(name)
        self._source: str | None = None
        self._sweep_at: float | None = None
        self._has_answered = False
        self._listeners: set[asyncio.Task[None]] = set()

    @property
    def dropped_payloads(self) -> int:
        """How many payloads were malformed, over a limit, or overtaken while they waited."""
        return self._drops.count

    def stream(self, channels: Collection[str] | None) -> AsyncGenerator[Sample | Alarm, None]:
        return by_any_name(self._settings.model, self._stream, channels)

    async def _stream(
        self, channels: Collection[str] | None
    ) -> AsyncGenerator[Sample | Alarm, None]:
        wanted = None if channels is None else frozenset(channels)
        names = {name for channel in wanted or () for name in self._settings.model.names(channel)}
        patterns = [TopicPattern(topic, names) for topic in self._settings.topics]
        inbox = Inbox(self._drops)
        self._decoder.reconnected()
        self._freshness.reconnected()
        self._sweep_at = None
        listener = asyncio.create_task(self._listen(patterns, inbox))
        self._listeners.add(listener)
        listener.add_done_callback(lambda _: inbox.close())
        try:
            while letter := await inbox.get():
                if self._recorder:
                    make = partial(exchange_of, letter, patterns, self._decoder.vocabulary)
                    self._recorder.add_later(len(letter.payload), make, is_answer=True)
                for event in self._events(letter, patterns, wanted):
                    yield event
            if not listener.cancelled():
                listener.result()
            raise RetryableError(f"{self._name}: the connection to the broker was closed")
        finally:
            await self._stop(listener)

    async def platforms(self) -> list[str]:
        """A broker advertises nothing, so this listens for a channel in any platform's words."""
        listener = MqttDevice(self._name, self._settings)
        decoder = listener._decoder = Decoder(self._settings.logical_channels, every_platform())
        with suppress(TimeoutError):
            async with (
                asyncio.timeout(_INTERVALS_TO_RECOGNISE * self._settings.sample_interval_s + 1),
                aclosing(listener._stream(None)) as events,
            ):
                async for event in events:
                    if isinstance(event, Sample):
                        break
        # Every profile reads supertune's own JSON, which has no platform.
        return sorted(filter(None, decoder.platforms), key=lambda name: name == DEFAULT_PROFILE)

    async def listen_widely(self) -> None:
        if self._recorder is None or "#" in self._settings.topics:
            return
        inbox, topics = Inbox(self._drops), set[str]()
        listener = asyncio.create_task(self._listen([TopicPattern("#", ())], inbox))
        listener.add_done_callback(lambda _: inbox.close())
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.sample_interval_s + 1):
                    while letter := await inbox.get():
                        topics.add(letter.topic)
        finally:
            await self._stop(listener)
        for topic in sorted(topics)[:_MAX_OTHER_TOPICS]:
            self._recorder.add("received", ELSEWHERE, topic=topic, left_out="not on its `topics`")

    async def close(self) -> None:
        self._guard.close()
        for listener in list(self._listeners):
            await self._stop(listener)

    async def _stop(self, listener: asyncio.Task[None]) -> None:
        # aiomqtt swallows a cancellation that meets the end of one of its own waits.
        while not listener.done():
            listener.cancel()
            await asyncio.wait([listener], timeout=_CANCEL_AGAIN_S)
        if not listener.cancelled():
            listener.exception()  # Or asyncio logs that nobody looked.
        self._listeners.discard(listener)

    async def _listen(self, patterns: Sequence[TopicPattern], inbox: Inbox) -> None:
        filters = filters_of(patterns)
        async with connect(
            self._settings,
            self._name,
            has_answered=self._has_answered,
            guard=self._guard,
            queue_type=inbox.queue_type(),
        ) as client:
            self._has_answered = True
            # A sample that has to be sent again is too old to want, but an alarm is not.
            granted = await client.subscribe([(topic, 1) for topic in filters])
            if self._recorder:
                self._recorder.add("sent", "SUBSCRIBE", paths=filters, role="samples")
                self._recorder.add("received", "SUBACK", text=", ".join(map(str, granted)))
            for topic, code in zip(filters, granted, strict=False):
                if getattr(code, "is_failure", False):
                    raise PermanentError(
                        f"{self._name}: the broker refused a subscription to {topic!r}; "
                        "check `topics` and this user's rights"
                    )
            # Messages go to the inbox, so this waits until the connection is lost.
            await anext(client.messages)

    def _events(
        self, letter: Letter, patterns: Sequence[TopicPattern], wanted: frozenset[str] | None
    ) -> list[Sample | Alarm]:
        try:
            messages = _messages(letter, patterns, self._decoder.vocabulary)
        except PayloadError as error:
            self._drops.add(f"{letter.topic[:200]!r}: {error}")
            return []
        updates = [
            update
            for message in messages
            if message.updates and self._is_ours(message)
            for update in message.updates
            # A retained sample is old news. A retained assignment or alarm still stands.
            if not letter.retained or describes_layout(update.path)
        ]
        if not updates:
            return []
        found = self._decoder.decode(updates) + self._sweep(letter.arrived_at)
        events = self._freshness.events(found, wanted, arrived_at=letter.arrived_at)
        self._freshness.witness(updates, letter.arrived_at)
        return events

    def _sweep(self, now: float) -> list[Alarm]:
        """Telegraf forwards no deletes. An alarm that it samples ends by no longer coming."""
        if self._sweep_at is not None and now < self._sweep_at:
            return []
        period_s = SAMPLES_PER_SWEEP * self._settings.sample_interval_s
        # A pause in which nothing at all was heard says nothing about an alarm.
        steady = self._sweep_at is not None and now - self._sweep_at < period_s
        self._sweep_at = now + period_s
        return self._decoder.sweep_alarms(only_sampled=True) if steady else []

    def _is_ours(self, message: Message) -> bool:
        wanted, source = self._settings.source, message.source
        if source is None:
            # It is safe to heed an alarm that may be another device's, but not a sample.
            return wanted is None or all(is_alarm(update.path) for update in message.updates)
        if wanted is not None:
            return is_from(wanted, source)
        self._source = self._source or source
        if source != self._source:
            first, self._source = self._source, None
            raise PermanentError(
                f"{self._name}: these topics carry both {first[:100]!r} and {source[:100]!r}, "
                "whose channels could be mixed up; set `source`, or narrow `topics`"
            )
        return True


def _messages(
    letter: Letter, patterns: Sequence[TopicPattern], vocabulary: Vocabulary
) -> list[Message]:
    match = first_match(patterns, letter.topic)
    return published_messages(payload_text(letter.payload), *match, vocabulary) if match else []
