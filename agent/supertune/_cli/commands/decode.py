"""`supertune decode`: what the agent reads from a captured payload."""

import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from supertune._cli.output import JsonFlag, print_json, printable, stderr, stdout
from supertune._cli.views.table import new_table
from supertune_common.errors import InputError
from supertune_common.quality import Metric
from supertune_common.text import UNREADABLE
from supertune_drivers import Alarm
from supertune_drivers.internal.capture import captured_messages, is_capture
from supertune_drivers.internal.decoding import (
    MAX_PAYLOAD_BYTES,
    Decoder,
    PayloadError,
    Reading,
    Update,
    Vocabulary,
    every_platform,
    payload_text,
    text_messages,
    vocabulary_of,
)
from supertune_drivers.internal.profiles import DEFAULT_PROFILE, load_profile, shipped_profile

_UNITS = {
    Metric.SNR: "dB",
    Metric.Q: "dB",
    Metric.OSNR: "dB",
    Metric.EVM: "%",
    Metric.FREQUENCY: "MHz",
    Metric.CARRIER_OFFSET: "MHz",
}
_NAMES_SHOWN = 8
_CAUSES_SHOWN = 20


def command(
    file: Annotated[Path, typer.Argument(help="The capture, or `-` for standard input.")],
    source: Annotated[
        str | None, typer.Option(help="Of several devices in a capture, show only this one.")
    ] = None,
    profile_file: Annotated[
        Path | None, typer.Option(help="A profile of your own, in place of the shipped ones.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what the agent reads from a captured payload.

    Reads NETCONF XML, gNMI responses as protobuf's JSON or text, YANG data as JSON, the output
    of gnmic and Telegraf, supertune's own JSON, and the file of `check --capture`. The platform
    is told from the payload.
    """
    own = profile_file and vocabulary_of(load_profile(profile_file))
    vocabulary = own or every_platform()
    devices = _read_devices(file, vocabulary)
    named = [name for name in devices if name]
    if source is not None:
        if source not in devices:
            raise InputError(f"{file}: no source is called {source!r}; it has {_list(named)}")
        devices = {source: devices[source]}
    elif len(named) > 1:
        _note(f"the capture mixes the sources {_list(named)}; --source picks one")
    readings = [reading for updates in devices.values() for reading in _decode(updates, vocabulary)]
    if any(UNREADABLE in reading.channel for reading in readings):
        raise InputError(f"{file}: a channel's name is not UTF-8 text; save the file as UTF-8")
    if not readings:
        _note(
            f"{file} has nothing of use: no frequency, SNR, Q, BER or carrier offset of a named "
            "channel. In OpenConfig, capture /components/component/optical-channel and "
            "/terminal-device/logical-channels. A platform that supertune does not know needs "
            "--profile-file"
        )
    if as_json:
        print_json([_row(reading) for reading in readings])
    elif readings:
        _print_table(readings)


def _read_devices(file: Path, vocabulary: Vocabulary) -> dict[str | None, list[Update]]:
    """The updates of each source, as one payload: an assignment may come after its values."""
    try:
        with nullcontext(sys.stdin.buffer) if str(file) == "-" else file.open("rb") as stream:
            text = payload_text(stream.read(MAX_PAYLOAD_BYTES + 1))
        read = captured_messages if is_capture(text) else text_messages
        messages = read(text, vocabulary=vocabulary)
    except OSError as error:
        raise InputError(f"{file}: cannot read it ({error.strerror}); check the path") from None
    except PayloadError as error:
        raise InputError(f"{file}: {error}; save whole payloads, and nothing else") from None
    devices: dict[str | None, list[Update]] = {}
    for updates, source in messages:
        devices.setdefault(source, []).extend(updates)
    if len(devices) == 2 and None in devices:
        name = next(name for name in devices if name)
        return {name: [update for message in messages for update in message.updates]}
    return devices


def _decode(updates: list[Update], vocabulary: Vocabulary) -> list[Reading]:
    decoder = Decoder(vocabulary=vocabulary)
    found = decoder.decode(updates)
    for name in filter(None, decoder.platforms):
        if name != DEFAULT_PROFILE:
            _note(f"this is {shipped_profile(name).title}; give the device `profile: {name}`")
    _note_causes(decoder.dropped())
    for alarm in found:
        if isinstance(alarm, Alarm):
            about = " ".join(filter(None, (alarm.severity, alarm.type, alarm.resource, alarm.text)))
            _note(f"alarm {alarm.id} is {'raised' if alarm.active else 'cleared'}: {about}")
    readings = [reading for reading in found if isinstance(reading, Reading)]
    if loose := decoder.unassigned():
        _note(
            f"no optical channel is assigned to logical channel {_list(r.channel for r in loose)}, "
            "so its last values are shown under its index. The agent needs the assignment, from "
            "the device or from the key `logical_channels`"
        )
    if vague := [reading.channel for reading in readings + loose if reading.reach_s == math.inf]:
        _note(
            f"{_list(vague)}: a value is an average over an unknown time, which the agent never "
            "counts. Capture `instant`"
        )
    return readings + loose


def _note_causes(dropped: Mapping[str, str]) -> None:
    """A shelf has hundreds of counters with one cause, which would hide the others."""
    by_cause: dict[str, list[str]] = {}
    for path, cause in dropped.items():
        by_cause.setdefault(cause, []).append(path)
    for cause, (path, *others) in list(by_cause.items())[:_CAUSES_SHOWN]:
        also = f" (nor {'do' if others[1:] else 'does'} {len(others)} more)" if others else ""
        _note(f"{path} does not count{also}: {cause}")
    if hidden := sum(map(len, list(by_cause.values())[_CAUSES_SHOWN:])):
        _note(f"{hidden} more values do not count")


def _row(reading: Reading) -> dict[str, object]:
    whole = reading.metric in (Metric.FREQUENCY, Metric.UNCORRECTABLE_BLOCKS)
    value = round(reading.value) if whole and math.isfinite(reading.value) else reading.value
    return {
        "channel": reading.channel,
        "metric": reading.metric,
        "value": value,
        "valid": reading.valid,
    }


def _print_table(readings: list[Reading]) -> None:
    table = new_table("channel", "metric", "value", "unit", "valid", text_columns=2)
    for reading in readings:
        value = "no data" if math.isnan(reading.value) else f"{reading.value:.10g}"
        unit = _UNITS.get(reading.metric, "")
        valid = "yes" if reading.valid else "no"
        table.add_row(_safe(reading.channel), reading.metric, value, unit, valid)
    stdout.print(table)


def _list(names: Iterable[str]) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - _NAMES_SHOWN} more" if len(unique) > _NAMES_SHOWN else ""
    return ", ".join(unique[:_NAMES_SHOWN]) + more or "none"


def _note(text: str) -> None:
    stderr.print(f"note: {_safe(text)}")


def _safe(text: str) -> str:
    # JSON can spell half a surrogate pair, which no terminal encoding takes.
    return printable(text).encode(errors="replace").decode()
