"""As much of a write as changes nothing. gNMI has no lock and no validation, so that is little."""

from grpc import StatusCode

from supertune_drivers._contract import RehearsedStep
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.requests import Spelling, set_request
from supertune_drivers._gnmi.session import GnmiSession
from supertune_drivers._gnmi.settings import GnmiSettings


async def rehearse_set(session: GnmiSession, settings: GnmiSettings) -> RehearsedStep:
    """A Set with no paths is valid and does nothing (specification, 3.4)."""
    try:
        await session.set(set_request(settings, [], Spelling()))
    except RpcError as error:
        if error.lost:
            raise
        text = str(error.as_error("")).removeprefix(": ")
        if error.code in (StatusCode.PERMISSION_DENIED, StatusCode.UNIMPLEMENTED):
            return RehearsedStep("Set", False, text)
        return RehearsedStep("Set", None, f"it takes no empty Set: {text}")
    return RehearsedStep("Set", True, "it took an empty Set; rights to single paths do not show")
