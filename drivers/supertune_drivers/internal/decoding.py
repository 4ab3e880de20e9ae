"""The decoder, for `supertune decode`, and the mark that it puts on a repeated sample."""

from supertune_drivers._decoding import (
    Decoder,
    PayloadError,
    Reading,
    Update,
    Vocabulary,
    vocabulary_of,
)
from supertune_drivers._decoding.formats.text import payload_text, text_messages
from supertune_drivers._decoding.limits import MAX_PAYLOAD_BYTES
from supertune_drivers._decoding.repeats import RepeatedSample
from supertune_drivers._decoding.vocabulary import every_platform

__all__ = [
    "MAX_PAYLOAD_BYTES",
    "Decoder",
    "PayloadError",
    "Reading",
    "RepeatedSample",
    "Update",
    "Vocabulary",
    "every_platform",
    "payload_text",
    "text_messages",
    "vocabulary_of",
]
