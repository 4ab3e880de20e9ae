"""One decoder for every payload: bytes -> updates -> readings -> fresh samples.

A device keeps one Decoder and one Freshness for life, so that a reconnect forgets nothing.
A driver that polls uses them like this:

    decoder = Decoder(vocabulary=vocabulary_of(settings.model))
    freshness = Freshness(settings)                         # both once per device

    decoder.reconnected()                                   # once per stream()
    freshness.reconnected()
    while True:
        asked_at = loop.time()
        reply = parse_xml(await get())                      # PayloadError: count it, go on
        found = decoder.decode(xml_updates(reply, decoder.vocabulary))
        found += decoder.sweep_alarms()                     # the reply held every active alarm
        for event in freshness.events(found, channels, asked_at=asked_at):
            yield event

`decoder.inventory()` lists the channels and media channels seen so far, and
`decoder.dropped()` says why a leaf gave no reading.
"""

from supertune_drivers._decoding.decoder import Decoder, Reading
from supertune_drivers._decoding.formats.xml import parse_xml, xml_updates
from supertune_drivers._decoding.freshness import Freshness
from supertune_drivers._decoding.limits import PayloadError
from supertune_drivers._decoding.paths import Update
from supertune_drivers._decoding.vocabulary import Vocabulary, vocabulary_of

__all__ = [
    "Decoder",
    "Freshness",
    "PayloadError",
    "Reading",
    "Update",
    "Vocabulary",
    "parse_xml",
    "vocabulary_of",
    "xml_updates",
]
