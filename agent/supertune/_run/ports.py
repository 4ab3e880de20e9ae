"""Some platforms retune only a port that is disabled. No port that we disable may stay so."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial

from supertune._model.group import Group
from supertune._model.result import Outcome, Result
from supertune._run.laser_set import LaserSet
from supertune._run.patience import ROLLBACK, patiently
from supertune._store.claim import Claim, JournalError
from supertune_common.errors import OutcomeUnknownError, PermanentError, SupertuneError, UnsafeError
from supertune_common.port import Port
from supertune_drivers.internal.profiles import SwitchesPorts

_Notice = Callable[[str, str], Awaitable[None]]

# Enabling twice does no harm, so it is tried again after a refusal or a lost reply too.
_ENABLING_TRIES, _ENABLING_REST_S = 4, 1.0


class PortDisabledError(SupertuneError):
    """A port that we disabled could not be enabled again."""


class Ports:
    """Those of a group's lasers. The claim's state lists the ones that we may have disabled."""

    def __init__(self, laser_set: LaserSet, claim: Claim) -> None:
        self._laser_set, self._claim = laser_set, claim

    @property
    def ours(self) -> list[Port]:
        """By device, since the file may have dropped a subchannel whose port we disabled."""
        return [p for p in self._claim.state.disabled if p.device in self._laser_set.tuners]

    async def require_enabled(self, group: Group) -> None:
        """Raise for a port that somebody else has disabled. No search could find its light."""
        ports = [laser.port for laser in group.lasers if not laser.is_in_service]
        for device in sorted(self._laser_set.disable_first & {port.device for port in ports}):
            own = [port for port in ports if port.device == device]
            self._refuse_theirs(own, await self._enabled(own, "baseline"))

    @asynccontextmanager
    async def disabled(
        self, ports: Sequence[Port], phase: str, check_right: Callable[[], None]
    ) -> AsyncIterator[None]:
        """Around the retunes of one edit. A port that somebody else has disabled stays so."""
        if not ports or ports[0].device not in self._laser_set.disable_first:
            yield
            return
        device, is_in_doubt = ports[0].device, False
        enabled = await self._enabled(ports, phase)
        if phase != ROLLBACK:
            self._refuse_theirs(ports, enabled)
        try:
            if enabled:
                check_right()
                listed = dict.fromkeys((*self._claim.state.disabled, *enabled))
                await self._claim.update(disabled=tuple(listed))
                await self._switch(enabled, phase, check_right, on=False)
                is_in_doubt = True
                if left := await self._enabled(enabled, phase):
                    raise PermanentError(f"{_names(left)} could not be disabled")
                is_in_doubt = False
            yield
        except BaseException:
            # The run's end tries again, and says which ports are left.
            with suppress(SupertuneError):
                await self._enable(device, is_in_doubt=is_in_doubt)
            raise
        await self._enable(device)

    async def explained(self, result: Result, notice: _Notice) -> Result:
        """At the end of a run: a last try at any port that is left, and its name if that fails."""
        try:
            await self.enable_ours(None, notice)
        except PortDisabledError as error:
            text = "" if str(error) in result.explanation else f" {error}."
            return replace(result, outcome=Outcome.ABORTED, explanation=result.explanation + text)
        return result

    async def enable_ours(self, refusal: str | None, notice: _Notice) -> None:
        """After a failure or a crash. A device that fails does not hold up the others."""
        ours = self.ours
        if ours and refusal:
            raise PortDisabledError(_left(ours, refusal))
        devices = dict.fromkeys(port.device for port in ours)
        ends = await asyncio.gather(*map(self._enable, devices), return_exceptions=True)
        if done := [port for port in ours if port not in self.ours]:
            await notice("ports_enabled", f"{_names(done)}: enabled again after a retune")
        for error in filter(None, ends):
            raise error

    async def _enable(self, device: str, *, is_in_doubt: bool = False) -> None:
        """`is_in_doubt` where a request to disable may yet land, so that a read proves nothing."""
        ours = [port for port in self.ours if port.device == device]
        if not ours:
            return
        why = "the device left it so"
        for tries in range(1, _ENABLING_TRIES + 1):
            try:
                if await self._try_to_enable(ours, is_in_doubt=is_in_doubt):
                    break
            except PermanentError as error:
                why = str(error)
            except SupertuneError as error:
                raise PortDisabledError(_left(ours, str(error))) from error
            if tries == _ENABLING_TRIES:
                raise PortDisabledError(_left(ours, why))
            await asyncio.sleep(_ENABLING_REST_S * tries)
        self._claim.remember(disabled=tuple(p for p in self._claim.state.disabled if p not in ours))
        with suppress(JournalError):
            await self._claim.update()

    async def _try_to_enable(self, ports: list[Port], *, is_in_doubt: bool) -> bool:
        if not is_in_doubt and await self._enabled(ports, ROLLBACK) == ports:
            return True
        await self._switch(ports, ROLLBACK, self._claim.check, on=True)
        return await self._enabled(ports, ROLLBACK) == ports

    async def _enabled(self, ports: Sequence[Port], phase: str) -> list[Port]:
        channels = [port.channel for port in ports]
        found = await patiently(self._device(ports).read_ports, phase, channels)
        return [port for port in ports if found[port.channel]]

    async def _switch(
        self, ports: Sequence[Port], phase: str, check: Callable[[], None], *, on: bool
    ) -> None:
        """Answered or not, only a read shows what came of it."""
        switch = partial(self._device(ports).switch_ports, on=on, check_permit=check)
        with suppress(OutcomeUnknownError):
            await patiently(switch, phase, [port.channel for port in ports])

    def _device(self, ports: Sequence[Port]) -> SwitchesPorts:
        tuner = self._laser_set.tuners[ports[0].device]
        if not isinstance(tuner, SwitchesPorts):
            raise UnsafeError(f"the driver of {ports[0].device} cannot disable or enable a port")
        return tuner

    def _refuse_theirs(self, ports: Sequence[Port], enabled: Sequence[Port]) -> None:
        if theirs := [port for port in ports if port not in (*enabled, *self.ours)]:
            cure = "enable the port, or pin its subchannel"
            raise UnsafeError(f"somebody else has disabled {_names(theirs)}; {cure}")


def _names(ports: Sequence[Port]) -> str:
    return ", ".join(map(str, ports))


def _left(ports: Sequence[Port], why: str) -> str:
    return (
        f"{_names(ports)} may still be disabled from a retune ({why}). The next command or "
        "daemon in live mode enables the port, and so can you"
    )
