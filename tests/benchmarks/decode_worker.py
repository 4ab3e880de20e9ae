"""Times one pass for each line on stdin. It uses only what the last release has too."""

import pickle
import sys
import time
from pathlib import Path

from supertune_drivers import DeviceSettings
from supertune_drivers._decoding import Decoder, Freshness
from supertune_drivers._decoding.formats.text import text_messages
from supertune_drivers._gnmi.session import read_response


def updates_of(payload):
    if isinstance(payload, bytes):
        return read_response(payload)[0]
    return [update for message in text_messages(payload) for update in message.updates]


def timed_pass(work, channels):
    """The CPU time from payloads to samples, and the number of samples."""
    decoder, freshness = Decoder(), Freshness(DeviceSettings(driver="gnmi"))
    samples, began = 0, time.process_time()
    for now, payload in work:
        found = decoder.decode(updates_of(payload))
        samples += len(freshness.events(found, channels, arrived_at=now))
    return time.process_time() - began, samples


if __name__ == "__main__":
    channels, shapes = pickle.loads(Path(sys.argv[1]).read_bytes())
    for line in sys.stdin:
        print(*timed_pass(shapes[line.strip()], channels), flush=True)
