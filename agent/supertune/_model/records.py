"""The entries of the history. Times are Unix seconds."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from supertune._model.layout import WithGroup
from supertune._model.result import Result, TracePoint


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Origin(_Entry):
    """Who or what caused a run."""

    # every, cron, drop, below, alarm, webhook, person, recovery, levelled
    trigger: str
    actor: str = "supertune"
    detail: str = ""
    # In a group: the run moves only the signals of these. Empty for the whole group.
    superchannels: tuple[str, ...] = ()

    @property
    def extent(self) -> str:
        """To end a sentence with, where the run is on a part of its group."""
        names = ", ".join(self.superchannels)
        return names and f"; the run moves only the signals of {names}"


class Edit(_Entry):
    """One write to one device. It is `pending` on disk before it is sent."""

    at: float
    phase: str
    device: str
    before_mhz: dict[str, int]
    after_mhz: dict[str, int]
    status: Literal["pending", "applied", "failed", "ignored", "unknown"] = "pending"
    note: str = ""
    # The channels whose ports we disabled for it.
    disabled: list[str] = []
    before_dbm: dict[str, float] = {}
    after_dbm: dict[str, float] = {}

    @property
    def form(self) -> tuple[str, bool, bool]:
        """Its device and its kinds of setting."""
        return self.device, bool(self.after_mhz), bool(self.after_dbm)


class RunSummary(_Entry):
    id: str
    superchannel: str
    kind: Literal["optimize", "rollback", "recovery", "commission"]
    origin: Origin
    simulated: bool
    started_at: float
    # These are None while the run is going.
    ended_at: float | None = None
    outcome: str | None = None
    reason: str | None = None
    explanation: str | None = None
    measurements: int | None = None
    gain_db: float | None = None
    # One standard deviation. It stays None where the run's readings did not show it.
    gain_uncertainty_db: float | None = None
    # These stay None unless the run was out of service.
    retunes: int | None = None
    outage_s: float | None = None


class RunRecord(WithGroup, RunSummary):
    """All that is known of a run. One that was killed has a trace and writes, but no result."""

    writes: list[Edit] = []
    trace: list[TracePoint] = []
    result: Result | None = None


class Notice(_Entry):
    """Something that happened outside a run: a trigger, a pause, a dark link."""

    at: float
    superchannel: str
    kind: str
    actor: str = "supertune"
    text: str
