"""The `triggers` of a superchannel."""

from datetime import UTC, datetime, time, timedelta
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from supertune_common.settings import AnyCase, Model
from supertune_common.units import Decibels, Duration
from supertune_drivers import Alarm

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAYS: tuple[Day, ...] = get_args(Day)
ClockTime = Annotated[str, Field(json_schema_extra={"pattern": r"^\d\d?:\d\d$"})]


class Window(Model):
    """A time of day at which runs may start. One that ends before it starts crosses midnight."""

    start: ClockTime = Field(description="Such as `01:30`.")
    end: ClockTime = Field(description="A run that is still going then is walked back.")
    days: tuple[Annotated[Day, AnyCase], ...] = Field(_DAYS, description="The days it opens on.")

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
        None, gt=0, description="A subchannel's fall from the level that was confirmed last."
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

    def next_cron(self, after: float) -> float | None:
        due = next(CronSim(self.cron, self.local(after)), None) if self.cron else None
        return due.timestamp() if due else None
