"""Numbers, times and states as the page and the report write them."""

import math
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from supertune._model.records import Origin
from supertune._model.result import shown_uncertainty_db
from supertune_common.text import sentence

MISSING = "\N{EN DASH}"


class Badge(NamedTuple):
    """Each tone has a shape as well as a colour."""

    label: str
    tone: Literal["good", "busy", "quiet", "warn", "bad"]


_BADGES = {
    "starting": Badge("Starting", "quiet"),
    "idle": Badge("Idle", "good"),
    "waiting": Badge("Waiting", "busy"),
    "running": Badge("Running", "busy"),
    "paused": Badge("Paused", "warn"),
    "held": Badge("Held", "bad"),
    "stranded": Badge("Stranded", "bad"),
    "error": Badge("Error", "bad"),
    "dark": Badge("Dark", "bad"),
    "silent": Badge("Silent", "bad"),
    "line_fault": Badge("Line fault", "bad"),
    "unowned": Badge("Unowned", "bad"),
    "improved": Badge("Improved", "good"),
    "restored": Badge("Restored", "good"),
    "unchanged": Badge("Unchanged", "quiet"),
    "aborted": Badge("Aborted", "bad"),
    "hitless": Badge("Hitless", "good"),
    "drops_signal": Badge("Drops the signal", "bad"),
    "ignores_write": Badge("Ignores the write", "bad"),
    "light_did_not_move": Badge("Light did not move", "bad"),
    "applied": Badge("Applied", "good"),
    "failed": Badge("Failed", "bad"),
    "ignored": Badge("Ignored", "bad"),
}
_KINDS = {"optimize": "Tuning run", "commission": "Commissioning trial"}
_TRIGGERS = {
    "every": "Its regular interval had passed",
    "cron": "It was scheduled",
    "drop": "An SNR dropped",
    "below": "An SNR was below its threshold",
    "alarm": "An alarm came from {actor}",
    "webhook": "An alert came from {actor}",
    "person": "Asked for by {actor}",
    "recovery": "The agent found work to walk back",
}


def badge(name: str) -> Badge:
    """For a state, an outcome or a write's status. One that is not known asks for attention."""
    return _BADGES.get(name) or Badge(sentence(words(name)), "warn")


def words(name: str) -> str:
    return name.replace("_", " ")


def kind_name(kind: str) -> str:
    return _KINDS.get(kind, kind.capitalize())


def cause(origin: Origin) -> str:
    text = _TRIGGERS.get(origin.trigger, "Triggered by {trigger}").format(**dict(origin))
    return (f"{text}: {origin.detail}" if origin.detail else text) + origin.extent


def decibels(value: float | None) -> str:
    return _number(value, "z.2f")


def signed(value: float | None) -> str:
    return _number(value, "+z.2f").replace("+0.00", "0.00")


def tenths(value: float | None) -> str:
    return _number(value, "z.1f")


def gain(value_db: float | None, uncertainty_db: float | None) -> str:
    return f"{signed(value_db)} {doubt(value_db, uncertainty_db)}".rstrip()


def doubt(value_db: float | None, uncertainty_db: float | None) -> str:
    """What follows a gain."""
    if value_db is None or not uncertainty_db:
        return ""
    return f"±\N{NO-BREAK SPACE}{decibels(shown_uncertainty_db(uncertainty_db))}"


def shift(value_mhz: float | None) -> str:
    """In GHz, to the MHz only where it has such digits."""
    if value_mhz is None or not value_mhz % 10:
        return signed(value_mhz and value_mhz / 1000)
    return _number(value_mhz / 1000, "+z.3f")


def terahertz(value_mhz: int | None) -> str:
    return _number(value_mhz and value_mhz / 1e6, ".6f")


def moment(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%d %H:%M:%S")


def time_of_day(at: float) -> str:
    return moment(at)[-8:]


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    seconds = max(seconds, 0)
    for unit_s, name in ((86_400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.{name == 'h':d}f}\N{NO-BREAK SPACE}{name}"
    return f"{seconds:.0f}\N{NO-BREAK SPACE}s"


def _number(value: float | None, style: str) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return format(value, style).replace("-", "\N{MINUS SIGN}")
