"""What the daemon says about itself. Times are Unix seconds."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from supertune._model.group import Direction
from supertune._model.layout import WithGroup
from supertune._model.records import Notice, Origin, RunRecord, RunSummary
from supertune._model.result import Diagnosis
from supertune._model.state import Hold, Stop

StateName = Literal[
    "starting",
    "idle",
    "waiting",
    "running",
    "paused",
    "held",
    "stranded",
    "error",
    "dark",
    "silent",
    "line_fault",
    # Only in a cluster: no agent looks after it, or its agent does not answer.
    "unowned",
    "unknown",
]


class _View(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class SuperchannelStatus(_View):
    name: str
    agent: str = Field(description="The agent that owns it, if any does.")
    state: StateName
    message: str = Field("", description="Why it is in that state.")
    writable: bool = Field(description="False where it is only observed.")
    frequencies_mhz: list[int] | None = Field(None, description="As last read.")
    powers_dbm: list[float | None] | None = Field(
        None, description="The launch powers as last read. None unless power is tuned."
    )
    snr_db: list[float | None] = []
    level_db: list[float] | None = Field(
        None, description="The SNRs that were confirmed last, or have risen since."
    )
    margin_db: float | None = Field(None, description="The least SNR above its `min_snr`.")
    sampled_at: float | None = None
    pause: Hold | None = None
    stop: Stop | None = Field(None, description="Why tuning has stopped, after it did harm.")
    foreign_change: Hold | None = Field(None, description="What somebody else has changed.")
    pending: Origin | None = Field(None, description="The trigger that is being served, or waits.")
    next_scheduled_at: float | None = None
    phase: str | None = Field(None, description="The state machine's state, during a run.")
    current_run: RunSummary | None = None
    last_run: RunSummary | None = None
    directions: dict[Direction, list[int]] = Field(
        {}, description="Each direction's indexes into the lists. Empty unless both are tuned."
    )
    superchannels: dict[str, list[int]] = Field(
        {}, description="Of a group: each one's indexes into the lists."
    )
    required_snr_db: list[float] = Field([], description="Empty unless the file states them.")

    def snr_by_direction_db(self) -> dict[Direction, list[float | None]]:
        return {
            direction: [snr for i, snr in enumerate(self.snr_db) if i in signals]
            for direction, signals in self.directions.items()
        } or {"forward": self.snr_db}


class ClusterStatus(_View):
    agents: list[str] = Field(description="Those that hold a lease, as far as this one knows.")
    trouble: str | None = Field(None, description="Why this agent can start no move.")


class Status(_View):
    version: str
    agent: str
    mode: Literal["live", "observe", "dry-run"]
    simulated: bool
    now: float = Field(description="The daemon's time, which runs ahead in a dry run.")
    started_at: float
    reload_error: str | None = Field(None, description="Why the last reload was refused.")
    cluster: ClusterStatus | None = None
    superchannels: list[SuperchannelStatus] = Field(description="Worst margin first.")


class ChartPoint(_View):
    at: float
    snr_db: list[float | None]


class Mark(_View):
    """A write that was applied."""

    at: float
    run: str
    phase: str


class SuperchannelDetail(WithGroup):
    status: SuperchannelStatus
    readings: list[ChartPoint] = Field(description="Oldest first. Older ones are thinned out.")
    moves: list[Mark]
    run: RunRecord | None = Field(description="The run in progress, or else the last.")
    diagnosis: Diagnosis | None = Field(description="From the last run that gave one.")
    runs: list[RunSummary]
    notices: list[Notice]


def worst_first(status: SuperchannelStatus) -> tuple[int, float, str]:
    """A sort key: no light at all, then by margin, then those without a floor by SNR."""
    known = [snr for snr in status.snr_db if snr is not None]
    if not known or len(known) < len(status.snr_db):
        return 0, 0.0, status.name
    if status.margin_db is not None:
        return 1, status.margin_db, status.name
    return 2, min(known), status.name
