"""A broker's messages, as a capture holds them."""

from collections.abc import Sequence
from contextlib import suppress

from supertune_drivers._capture.recording import Exchange
from supertune_drivers._decoding import PayloadError, Vocabulary
from supertune_drivers._decoding.formats.text import payload_text
from supertune_drivers._decoding.vocabulary import every_platform
from supertune_drivers._mqtt.inbox import Letter
from supertune_drivers._mqtt.topics import TopicPattern, first_match


def exchange_of(letter: Letter, patterns: Sequence[TopicPattern], own: Vocabulary) -> Exchange:
    exchange = Exchange(
        way="received",
        what="retained message" if letter.retained else "message",
        topic=letter.topic,
        role="data" if letter.retained else "samples",
    )
    if match := first_match(patterns, letter.topic):
        exchange.tags, exchange.field = match
        exchange.text = payload_text(letter.payload)
    # Every topic of a shared broker is not ours to pass on.
    is_wide = any(pattern.filter == "#" for pattern in patterns)
    if is_wide and not any(_is_telemetry(exchange, words) for words in (own, every_platform())):
        exchange.text, exchange.left_out = "", "not telemetry that supertune knows"
    return exchange


def _is_telemetry(exchange: Exchange, vocabulary: Vocabulary) -> bool:
    with suppress(PayloadError):
        return any(message.updates for message in exchange.messages(vocabulary))
    return False
