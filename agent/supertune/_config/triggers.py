"""The `triggers` of a superchannel."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from fnmatch import fnmatchcase
from functools import cache
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from supertune_common.settings import Model
from supertune_common.spelling import respell, spellings_pattern
from supertune_common.units import Decibels, Duration
from supertune_drivers import Alarm

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAYS: tuple[Day, ...] = get_args(Day)
_SEVERAL_DAYS = {
    **dict.fromkeys(("weekday", "weekdays"), _DAYS[:5]),
    **dict.fromkeys(("weekend", "weekends"), _DAYS[5:]),
    **dict.fromkeys(("daily", "every day", "all"), _DAYS),
}
_UP_TO = ("to", "through", "thru", "until")
_BETWEEN_DAYS = re.compile(r"(?i)[,;/&+]|\band\b")
_RANGE = re.compile(rf"(?i)[-\u2010-\u2015]|\.\.+|\b(?:{'|'.join(_UP_TO)})\b")
_DAY_WORD = spellings_pattern([*_DAYS, *_SEVERAL_DAYS, *_UP_TO, "and"])
DAYS_PATTERN = rf"^(?:{_DAY_WORD}[ ,;/&+.\u2010-\u2015-]*)+$"
_WEEK_S = 7 * 86400
ClockTime = Annotated[str, Field(json_schema_extra={"pattern": r"^\d\d?:\d\d$"})]


def _days_in(text: str) -> Sequence[str]:
    """A day, a range that may pass the week's end, or a word for several."""
    if several := _SEVERAL_DAYS.get(respell(text, _SEVERAL_DAYS)):
        return several
    ends = [respell(end, _DAYS) for end in _RANGE.split(text, maxsplit=1)]
    if all(end in _DAYS for end in ends):
        first, last = _DAYS.index(ends[0]), _DAYS.index(ends[-1])
        return (2 * _DAYS)[first : first + (last - first) % 7 + 1]
    if len(ends) == 1 and len(words := text.split()) > 1:
        return [day for word in words for day in _days_in(word)]
    raise ValueError(f"{text[:40]!r} is not a day or a range; write 'tue', 'Tuesday' or 'mon-fri'")


class Window(Model):
    """A time of day at which runs may start. One that ends before it starts crosses midnight."""

    start: ClockTime = Field(description="Such as `01:30`.")
    end: ClockTime = Field(description="A run that is still going then is walked back.")
    days: tuple[Day, ...] = Field(_DAYS, description="The days it opens on, such as `mon-fri`.")

    @field_validator("days", mode="before")
    @classmethod
    def _each_day(cls, value: Any) -> Any:
        entries = [value] if isinstance(value, str) else value
        if not isinstance(entries, list | tuple):
            return value
        parts = (part for entry in entries for part in _BETWEEN_DAYS.split(str(entry)))
        days = [day for part in parts if part.strip() for day in _days_in(part.strip())]
        if entries and not days:
            raise ValueError("names no day; write them as 'mon-fri' or 'sat, sun'")
        return [*dict.fromkeys(days)]

    @field_validator("start", "end")
    @classmethod
    def _clock_time(cls, text: str) -> str:
        try:
            return time.fromisoformat("00:00" if text == "24:00" else text.zfill(5)).strftime(
                "%H:%M"
            )
        except ValueError:
            raise ValueError(f"{text!r} is not a time of day; write it as '01:30'") from None

    def holds(self, local: datetime) -> bool:
        clock = local.strftime("%H:%M")
        if self.start < self.end:
            return self.start <= clock < self.end and _DAYS[local.weekday()] in self.days
        opened = local if clock >= self.start else local - timedelta(days=1)
        return not self.end <= clock < self.start and _DAYS[opened.weekday()] in self.days


@cache
def _week(windows: tuple[Window, ...]) -> str:
    """An `x` for each open minute, from Monday. Cached, since a fleet has few different windows."""
    monday = datetime(2024, 1, 1, tzinfo=UTC)
    minutes = (monday + timedelta(seconds=s) for s in range(0, _WEEK_S, 60))
    return "".join("x" if any(w.holds(at) for w in windows) else " " for at in minutes)


@cache
def _longest_s(windows: tuple[Window, ...]) -> float:
    week = _week(windows)
    # Twice over, for a window that is open as the week ends.
    return 60.0 * max(map(len, (2 * week).split()), default=0) if " " in week else math.inf


@cache
def common_windows(these: tuple[Window, ...], those: tuple[Window, ...]) -> tuple[Window, ...]:
    """The times at which one of each is open. Empty if there is none."""
    if these == those:
        return these
    week = "".join(map(min, _week(these), _week(those)))
    days: dict[tuple[int, int], list[Day]] = {}
    for number, day in enumerate(_DAYS):
        for run in re.finditer("x+", week[number * 1440 : (number + 1) * 1440]):
            days.setdefault(run.span(), []).append(day)
    return tuple(
        Window(start=f"{a // 60}:{a % 60:02}", end=f"{b // 60}:{b % 60:02}", days=tuple(on))
        for (a, b), on in days.items()
    )


class AlarmFilter(Model):
    """Which device alarms start a run. `*` stands for any text, and case does not count."""

    type: str = Field("*", description="The alarm's type-id.")
    severity: str = Field("*", description="Such as `MINOR`.")
    resource: str | None = Field(
        None, description="By default, one of this superchannel's channels on that device."
    )

    def matches(self, alarm: Alarm, is_ours: bool) -> bool:
        about_us = is_ours if self.resource is None else _like(alarm.resource, self.resource)
        return about_us and _like(alarm.type, self.type) and _like(alarm.severity, self.severity)


def _like(text: str, pattern: str) -> bool:
    pattern = pattern.lower().replace("[", "[[]")
    # Identities may carry a module prefix: `openconfig-alarm-types:MINOR`.
    return any(fnmatchcase(form, pattern) for form in (text.lower(), text.lower().split(":")[-1]))


class Triggers(Model):
    """Starting up is no trigger. A person or an Alertmanager webhook can always ask for a run."""

    every_s: Duration | None = Field(None, gt=0, description="Time from one run to the next.")
    cron: str | None = Field(None, description="A cron expression, in `time_zone`.")
    drop_db: Decibels | None = Field(
        None,
        gt=0,
        description="A subchannel's fall from the level that was confirmed last, or from a lasting "
        "rise since. Up to twice as much is needed on a link that is seen to wander that far.",
    )
    below_db: Decibels | None = Field(None, description="An SNR that a subchannel falls under.")
    alarms: tuple[AlarmFilter, ...] = Field((), description="`true` takes any on our channels.")
    sustain_s: Duration | None = Field(
        None, ge=0, description="How long `drop` or `below` must last. By default two windows."
    )
    hysteresis_db: Decibels = Field(
        0.2, ge=0, description="How far SNR must recover before `drop` or `below` is over."
    )
    cooldown_s: Duration | None = Field(
        None,
        ge=0,
        description="Quiet time after a run, doubled by each further run that found nothing. "
        "By default ten times `settle` plus `window`.",
    )
    max_backoff_s: Duration = Field(21600.0, ge=0, description="The most that it doubles to.")
    windows: tuple[Window, ...] = Field(
        (), description="Maintenance windows. If there are any, only a person runs outside them."
    )
    time_zone: str = Field("UTC", description="Of `cron` and `windows`, such as `Europe/Paris`.")

    @field_validator("alarms", mode="before")
    @classmethod
    def _any_alarm(cls, value: Any) -> Any:
        word = str(value).lower()
        return [{}] if word in ("true", "yes", "on") else [] if word in ("false", "no") else value

    @field_validator("cron")
    @classmethod
    def _cron(cls, text: str | None) -> str | None:
        try:
            if text is not None:
                next(CronSim(text, datetime.now(UTC)))
        except (CronSimError, StopIteration) as error:
            raise ValueError(
                f"is not a usable cron expression ({error}); try '0 3 * * *'"
            ) from None
        return text

    @field_validator("time_zone")
    @classmethod
    def _zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is no time zone; use a name such as Europe/Paris") from None
        return name

    def local(self, timestamp: float) -> datetime:
        return datetime.fromtimestamp(timestamp, ZoneInfo(self.time_zone))

    def in_window(self, timestamp: float) -> bool:
        return not self.windows or any(w.holds(self.local(timestamp)) for w in self.windows)

    def has_room(self, timestamp: float, length_s: float) -> bool:
        """Whether the windows stay open for this long. Those that touch count as one."""
        if not self.windows:
            return True
        # They open and close on whole minutes, and repeat each week.
        end = timestamp + min(length_s, _WEEK_S)
        return all(map(self.in_window, range(int(timestamp // 60 * 60), math.ceil(end), 60)))

    @property
    def longest_window_s(self) -> float:
        """Infinite if they never close. A change to or from summer time is left out."""
        return _longest_s(self.windows) if self.windows else math.inf

    def next_cron(self, after: float) -> float | None:
        due = next(CronSim(self.cron, self.local(after)), None) if self.cron else None
        return due.timestamp() if due else None
