"""Recording, explaining and rehearsing, for `supertune check --connect` and `decode`."""

from supertune_drivers._capture.file import capture_text, captured_messages, is_capture
from supertune_drivers._capture.recording import Recorder, recording
from supertune_drivers._capture.silence import Explanation, Transcript, nearest
from supertune_drivers._contract import ListensWidely, RehearsedStep, Rehearses

__all__ = [
    "Explanation",
    "ListensWidely",
    "Recorder",
    "RehearsedStep",
    "Rehearses",
    "Transcript",
    "capture_text",
    "captured_messages",
    "is_capture",
    "nearest",
    "recording",
]
