"""A capture as a file: JSON that a person can look through before passing it on."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from typing import Literal

from pydantic import BaseModel, ValidationError

from supertune_drivers._capture.recording import Exchange, Recorder
from supertune_drivers._capture.redaction import without
from supertune_drivers._contract import DeviceSettings
from supertune_drivers._decoding import PayloadError, Vocabulary
from supertune_drivers._decoding.limits import MAX_PAYLOAD_BYTES
from supertune_drivers._decoding.paths import Message

_IS_CAPTURE = re.compile(r'"format"\s*:\s*"supertune-capture"')
# The keys that bear on what is asked and how it is read. No address, login or file is among them.
_KEYS = frozenset(
    [
        "driver",
        "profile",
        "sample_interval_s",
        "refresh_interval_s",
        "resolution_mhz",
        "datastore",
        "encoding",
        "origin",
        "topics",
        "source",
        "logical_channels",
    ]
)


class CapturedDevice(BaseModel):
    settings: dict[str, object] = {}
    exchanges: list[Exchange] = []
    # How many more there were, which did not fit.
    overflow: int = 0


class CaptureFile(BaseModel):
    format: Literal["supertune-capture"]
    version: Literal[1]
    supertune: str = ""
    problems: list[str] = []
    devices: dict[str, CapturedDevice] = {}


def capture_text(
    recorders: Mapping[str, Recorder],
    devices: Mapping[str, DeviceSettings],
    problems: Sequence[str],
) -> str:
    """No longer than `decode` reads. The device with the most loses its last messages first."""
    secrets = {secret for recorder in recorders.values() for secret in recorder.secrets}
    captured = {
        name: CapturedDevice(
            settings=devices[name].model_dump(mode="json", include=set(_KEYS), exclude_none=True),
            exchanges=recorder.exchanges(),
            overflow=recorder.overflow,
        )
        for name, recorder in recorders.items()
    }
    file = CaptureFile(
        format="supertune-capture",
        version=1,
        supertune=version("supertune"),
        problems=[without(line, secrets) for line in problems],
        devices=captured,
    )
    while True:
        text = json.dumps(file.model_dump(exclude_defaults=True), indent=1) + "\n"
        if len(text) <= MAX_PAYLOAD_BYTES or not any(one.exchanges for one in captured.values()):
            return text
        sizes = {
            name: sum(len(e.text) + 100 for e in one.exchanges) for name, one in captured.items()
        }
        for name, device in captured.items():
            if 2 * sizes[name] >= max(sizes.values()):
                kept = len(device.exchanges) // 2
                device.overflow += len(device.exchanges) - kept
                del device.exchanges[kept:]


def is_capture(text: str) -> bool:
    return text.lstrip()[:1] == "{" and _IS_CAPTURE.search(text, 0, 200) is not None


def captured_messages(text: str, vocabulary: Vocabulary) -> list[Message]:
    """What the devices sent, each as a source under its name. Raises PayloadError."""
    try:
        file = CaptureFile.model_validate_json(text)
    except ValidationError as error:
        if any(problem["loc"] == ("version",) for problem in error.errors()):
            why = "this supertune reads captures of version 1; use the one that wrote it"
            raise PayloadError(why) from None
        raise PayloadError(f"a damaged capture ({error.errors()[0]['msg']})") from None
    found = []
    for name, device in file.devices.items():
        for exchange in device.exchanges:
            # It may have been saved for just such a payload, and the others still count.
            with suppress(PayloadError):
                for updates, source in exchange.messages(vocabulary):
                    is_shared = exchange.topic and source
                    found.append(Message(updates, f"{name}/{source}" if is_shared else name))
    return found
