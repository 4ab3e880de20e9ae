"""A device's lock lasts as long as its session, which can outlive its owner's lease.

So each owner puts its sessions on record, and its successor ends those that still hold a lock.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Protocol, runtime_checkable

from supertune._run.laser_set import LaserSet
from supertune._store.claim import Claim
from supertune_common.errors import PermanentError, RetryableError, SupertuneError


@runtime_checkable
class SessionHolder(Protocol):
    """A tuner whose device can tell one session from every other, past or future."""

    async def identify_session(self) -> str | None:
        """The open session, if there is one and the device tells enough about it."""

    async def end_session(self, identity: str, check_permit: Callable[[], None]) -> bool:
        """End just that session, if it is still there and holds a lock. Whether it did."""


@runtime_checkable
class SessionRegister(Protocol):
    """A claim that may have been another agent's, and may yet be."""

    # By device: the last session of an agent that has since lost the right to that device.
    former_sessions: dict[str, str]

    async def register_session(self, device: str, identity: str) -> None: ...


async def register_sessions(laser_set: LaserSet, claim: Claim) -> None:
    """Before a move takes any lock. If this fails, a successor only has to wait."""
    if isinstance(claim, SessionRegister):
        for device, tuner in laser_set.tuners.items():
            with suppress(SupertuneError):
                if isinstance(tuner, SessionHolder) and (
                    identity := await tuner.identify_session()
                ):
                    await claim.register_session(device, identity)


async def end_former_sessions(
    laser_set: LaserSet,
    claim: Claim,
    check_permit: Callable[[], None],
    notice: Callable[[str, str], Awaitable[None]],
) -> bool:
    """Whether any was ended. One that stays stops nothing here: its lock is then waited for."""
    former = claim.former_sessions if isinstance(claim, SessionRegister) else {}
    has_ended = False
    for device, tuner in laser_set.tuners.items():
        if isinstance(tuner, SessionHolder) and (identity := former.get(device)):
            try:
                if await tuner.end_session(identity, check_permit):
                    has_ended = True
                    text = f"the last owner still held a lock on {device}, with {identity}"
                    await notice("session_ended", text)
            except RetryableError:
                continue
            except PermanentError as error:
                del former[device]
                await notice("error", f"the last owner's session was not ended: {error}")
    return has_ended
