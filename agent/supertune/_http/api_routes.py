"""The routes under /v1."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel

from supertune._daemon.daemon import Daemon
from supertune._daemon.orders import (
    AbortOrder,
    AlertOrder,
    Order,
    PauseAllOrder,
    PauseOrder,
    ResumeOrder,
    RollbackOrder,
    TriggerOrder,
    all_done,
)
from supertune._daemon.status import Status, SuperchannelDetail
from supertune._http.bridge import Bridge
from supertune._http.token_check import TokenCheck
from supertune._model.records import Notice, RunRecord, RunSummary
from supertune_common.errors import InputError, SupertuneError

Limit = Annotated[int, Query(ge=1, le=100_000)]
# `:path`, because a name may hold a slash.
_ONE = "/superchannels/{name:path}"


class Receipt(BaseModel):
    superchannel: str
    message: str


class Alert(BaseModel):
    status: str = "firing"
    labels: dict[str, str] = {}


class AlertGroup(BaseModel):
    """An Alertmanager webhook's body. Other fields are ignored."""

    alerts: list[Alert]


async def _refuse_unknown_parameters(request: Request) -> None:
    """A webhook's URL is its sender's to choose, and `_` is how clients get past a cache."""
    route = request.scope["route"]
    known = {"_", *(parameter.alias for parameter in route.dependant.query_params)}
    unknown = sorted(request.query_params.keys() - known)
    if unknown and not route.path.endswith("/alertmanager"):
        cure = "give it in the JSON body" if request.method == "POST" else "see /openapi.json"
        raise InputError(f"query.{unknown[0][:100]}: not a parameter of this route; {cure}")


def read_routes(bridge: Bridge, tokens: TokenCheck) -> APIRouter:
    checks = [Depends(tokens.may_read), Depends(_refuse_unknown_parameters)]
    router = APIRouter(prefix="/v1", dependencies=checks, tags=["read"])

    @router.get("/status")
    async def status() -> Status:
        """Every superchannel, worst margin first."""
        return await bridge.call(Daemon.status)

    @router.get(_ONE)
    async def superchannel(name: str) -> SuperchannelDetail:
        """One superchannel, with its recent SNRs, moves and runs."""
        return await bridge.call(lambda daemon: daemon.detail(name))

    @router.get("/runs")
    async def runs(superchannel: str | None = None, limit: Limit = 50) -> list[RunSummary]:
        """Newest first. In a cluster, those of every agent that answers."""
        return await bridge.call(lambda daemon: daemon.runs(superchannel, limit))

    @router.get("/runs/{run_id}")
    async def run(run_id: str) -> RunRecord:
        """One run, with each write and measurement."""
        return await bridge.call(lambda daemon: daemon.run(run_id))

    @router.get("/notices")
    async def notices(superchannel: str | None = None, limit: Limit = 50) -> list[Notice]:
        """Triggers, pauses and faults, newest first."""
        return await bridge.call(lambda daemon: daemon.notices(superchannel, limit))

    return router


def change_routes(bridge: Bridge, tokens: TokenCheck) -> APIRouter:
    checks = [Depends(tokens.may_change), Depends(_refuse_unknown_parameters)]
    router = APIRouter(prefix="/v1", dependencies=checks, tags=["change"])
    _add_routes_for_all(router, bridge)

    async def give(name: str, order: Order) -> Receipt:
        async def carry_out(daemon: Daemon) -> Receipt:
            message = await daemon.order(name, order)
            return Receipt(superchannel=daemon.group_of(name), message=message)

        return await bridge.call(carry_out)

    @router.post(f"{_ONE}/trigger", status_code=202, description=TriggerOrder.__doc__)
    async def trigger(name: str, order: TriggerOrder | None = None) -> Receipt:
        return await give(name, order or TriggerOrder())

    @router.post(f"{_ONE}/abort", status_code=202, description=AbortOrder.__doc__)
    async def abort(name: str, order: AbortOrder | None = None) -> Receipt:
        return await give(name, order or AbortOrder())

    @router.post(f"{_ONE}/pause", description=PauseOrder.__doc__)
    async def pause(name: str, order: PauseOrder | None = None) -> Receipt:
        return await give(name, order or PauseOrder())

    @router.post(f"{_ONE}/resume", description=ResumeOrder.__doc__)
    async def resume(name: str, order: ResumeOrder | None = None) -> Receipt:
        return await give(name, order or ResumeOrder())

    @router.post(f"{_ONE}/rollback", status_code=202, description=RollbackOrder.__doc__)
    async def rollback(name: str, order: RollbackOrder | None = None) -> Receipt:
        return await give(name, order or RollbackOrder())

    @router.post("/alertmanager")
    async def alertmanager(group: AlertGroup) -> list[Receipt]:
        """Each firing alert asks for a run of the superchannel in its `superchannel` label."""
        firing = [alert.labels for alert in group.alerts if alert.status == "firing"]
        receipts = []
        for name, labels in {labels.get("superchannel", ""): labels for labels in firing}.items():
            order = AlertOrder(actor="alertmanager", reason=labels.get("alertname", "")[:500])
            try:
                receipts.append(await give(name, order))
            except SupertuneError as error:
                # An error status would only make Alertmanager send the whole group again.
                receipts.append(Receipt(superchannel=name, message=f"ignored: {error}"))
        return receipts

    return router


def _add_routes_for_all(router: APIRouter, bridge: Bridge) -> None:
    async def give_all(order: Order) -> list[Receipt]:
        answers = await bridge.call(lambda daemon: daemon.order_all(order))
        return [
            Receipt(superchannel=name, message=text) for name, text in all_done(answers).items()
        ]

    @router.post("/pause")
    async def pause_all(order: PauseAllOrder | None = None) -> list[Receipt]:
        """Pause every superchannel, on every agent. A 503 names those that were not."""
        return await give_all(order or PauseAllOrder())

    @router.post("/resume")
    async def resume_all(order: ResumeOrder | None = None) -> list[Receipt]:
        """Resume every superchannel, on every agent. A 503 names those that were not."""
        return await give_all(order or ResumeOrder())
