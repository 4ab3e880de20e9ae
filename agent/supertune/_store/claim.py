"""What must outlive the agent for each superchannel, and the right to change it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from supertune._model.reasons import Cause
from supertune_common.errors import SupertuneError, UnsafeError

STATE_VERSION = 1


class JournalError(SupertuneError):
    """The way back cannot be read or recorded, so no new move may be made."""


class LeaseLostError(UnsafeError):
    """This agent is no longer sure that it owns the superchannel."""


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True)


class Setpoint(_Stored):
    device: str
    channel: str
    confirmed_mhz: int
    # While a run is unfinished: the values that our own writes may have left it at.
    possible_mhz: tuple[int, ...] = ()


class Hold(_Stored):
    """No run starts. It has an author, a reason and, unless it awaits a person, an end."""

    author: str
    reason: str
    since: float
    until: float | None = None


class GroupState(_Stored):
    version: int = STATE_VERSION
    setpoints: tuple[Setpoint, ...] = ()
    # The run that has moved lasers and not yet confirmed them or walked them back.
    unfinished_run: str | None = None
    # The SNRs at the confirmed setpoints, and the metrics that they were derived from.
    level_db: tuple[float, ...] | None = None
    level_metrics: tuple[str, ...] = ()
    pause: Hold | None = None
    # Set when somebody else has changed a frequency. Only a person lifts it.
    foreign_change: Hold | None = None
    last_run_at: float | None = None
    fruitless_runs: int = 0
    memory: dict[str, Any] | None = None

    @classmethod
    def parse(cls, text: str | bytes, place: str) -> Self:
        try:
            state = cls.model_validate_json(text)
        except ValidationError:
            raise JournalError(f"{place} is damaged; restore it from a backup") from None
        if state.version > STATE_VERSION:
            raise JournalError(f"{place} was written by a newer supertune; upgrade this one")
        return state


class Claim(ABC):
    """The sole right to tune one superchannel, and its state."""

    # True where another agent may take over, and so has to be able to explain every write.
    is_shared = False

    def __init__(self, state: GroupState) -> None:
        self.state = state
        # Its controller's, to end the run in progress when the claim is lost or soon may be.
        self.interrupt: Callable[[Cause], None] = lambda cause: None
        self._saving = asyncio.Lock()

    async def update(self, **changes: Any) -> None:
        """Store these changes durably, or raise JournalError or LeaseLostError."""
        async with self._saving:
            state = self.state.model_copy(update=changes)
            await self._save(state)
            self.state = state

    @abstractmethod
    def check(self) -> None:
        """Raise LeaseLostError unless it is safe to write now. Any thread may call it."""

    @abstractmethod
    async def release(self) -> None:
        """Let another agent have the superchannel."""

    @abstractmethod
    async def _save(self, state: GroupState) -> None: ...
