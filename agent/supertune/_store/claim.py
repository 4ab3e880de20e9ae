"""The right to tune a group and to change its state, wherever that is stored."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from supertune._model.reasons import Cause
from supertune._model.state import STATE_VERSION, GroupState
from supertune_common.errors import SupertuneError, UnsafeError


class JournalError(SupertuneError):
    """The way back cannot be read or recorded, so no new move may be made."""


class LeaseLostError(UnsafeError):
    """This agent is no longer sure that it owns the group."""


def cure_for_held(command: str) -> str:
    """What to do where another agent has the group that this command wants."""
    if command.endswith("--out-of-service"):
        return "no daemon tunes out of service, so stop it, or reload it without this superchannel"
    return "stop that agent, or ask it with `supertune trigger`"


def parse_state(text: str | bytes, place: str) -> GroupState:
    """A stored state of this or an earlier version. `place` is for the error."""
    try:
        return GroupState.model_validate_json(text)
    except ValidationError as error:
        if any(map(_is_newer, error.errors())):
            raise JournalError(
                f"{place} was written by a newer supertune; upgrade this one"
            ) from None
        raise JournalError(f"{place} is damaged; restore it from a backup") from None


def _is_newer(problem: ErrorDetails) -> bool:
    """A later version, or a field or a setting that this one does not know."""
    if problem["loc"] == ("version",):
        return isinstance(problem["input"], int) and problem["input"] > STATE_VERSION
    return problem["type"] == "extra_forbidden" or problem["loc"][-1:] == ("[key]",)


class Claim(ABC):
    """The sole right to tune one superchannel, and its state."""

    # True where another agent may take over, and so has to be able to explain every write.
    is_shared = False

    def __init__(self, state: GroupState) -> None:
        self.state = state
        # Its controller's, to end the run in progress when the claim is lost or soon may be.
        self.interrupt: Callable[[Cause], None] = lambda cause: None
        self._saving = asyncio.Lock()
        self.unsaved: dict[str, Any] = {}

    def remember(self, **changes: Any) -> None:
        """These hold from now on, whatever the store does. The next update stores them too."""
        self.state = self.state.model_copy(update=changes)
        self.unsaved = self.unsaved | changes

    async def update(self, **changes: Any) -> None:
        """Store these changes durably, or raise JournalError or LeaseLostError."""
        async with self._saving:
            state, included = self.state.model_copy(update=changes), self.unsaved
            await self._save(state)
            self.unsaved = {
                key: value
                for key, value in self.unsaved.items()
                if key not in included or included[key] is not value
            }
            self.state = state.model_copy(update=self.unsaved)

    @abstractmethod
    def check(self) -> None:
        """Raise LeaseLostError unless it is safe to write now. Any thread may call it."""

    @abstractmethod
    async def release(self) -> None:
        """Let another agent have the superchannel."""

    @abstractmethod
    async def _save(self, state: GroupState) -> None: ...
