"""Serves the page. The routes under /page answer with HTML for it, and are no public API.

Names travel in the query, because a browser would read `..` in a path as a step up.
"""

import asyncio
from dataclasses import dataclass
from pathlib import PurePath

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from supertune._daemon.daemon import Daemon
from supertune._daemon.orders import NotFoundError
from supertune._http.bridge import Bridge
from supertune._http.page.render import STATIC, render
from supertune._http.page.report import report_html, report_name
from supertune._http.token_check import Bearer, TokenCheck
from supertune._model.records import RunRecord
from supertune_common.errors import SupertuneError

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Banner:
    """What every view says about the daemon."""

    agent: str
    mode: str
    simulated: bool
    in_cluster: bool
    now: float
    reload_error: str | None
    cluster_trouble: str | None = None

    @staticmethod
    async def of(daemon: Daemon) -> "Banner":
        cluster = daemon.ownership.cluster()
        return Banner(
            agent=daemon.ownership.agent,
            mode=daemon.config.mode,
            simulated=daemon.config.is_simulated,
            in_cluster=cluster is not None,
            now=daemon.site.now(),
            reload_error=daemon.reload_error,
            cluster_trouble=cluster.trouble if cluster else None,
        )


def static_routes(tokens: TokenCheck) -> APIRouter:
    """These hold no data, and need no token."""
    router = APIRouter(include_in_schema=False)
    # Read once, so that an upgrade on disk cannot mix new scripts with the running daemon.
    contents = {file.name: file.read_bytes() for file in STATIC.iterdir() if file.is_file()}

    @router.get("/static/{name}")
    async def static(name: str) -> Response:
        media_type = _MEDIA_TYPES.get(PurePath(name).suffix)
        if name not in contents or media_type is None:
            raise HTTPException(404)
        return Response(contents[name], headers=_HEADERS, media_type=media_type)

    @router.get("/")
    async def index() -> Response:
        return await static("index.html")

    @router.get("/page/access")
    async def access(request: Request, given: Bearer) -> JSONResponse:
        """What the caller may do, so that the page can ask for the token before it is refused."""
        rights = {"read": False, "change": False}
        try:
            await tokens.may_read(request, given)
            rights["read"] = True
            await tokens.may_change(given)
            rights["change"] = True
        except HTTPException:
            pass
        return JSONResponse(rights, headers=_HEADERS)

    return router


def view_routes(bridge: Bridge, tokens: TokenCheck) -> APIRouter:
    router = APIRouter(
        prefix="/page", dependencies=[Depends(tokens.may_read)], include_in_schema=False
    )

    async def show(template: str, **values: object) -> HTMLResponse:
        banner = await bridge.call(Banner.of)
        html = await asyncio.to_thread(render, template, banner=banner, **values)
        return HTMLResponse(html.encode(errors="replace"), headers=_HEADERS)

    async def find_run(run_id: str) -> RunRecord:
        return await bridge.call(lambda daemon: daemon.run(run_id))

    @router.get("/banner")
    async def banner() -> HTMLResponse:
        return await show("view")

    @router.get("/fleet")
    async def fleet() -> HTMLResponse:
        return await show("fleet", status=await bridge.call(Daemon.status))

    @router.get("/superchannel")
    async def superchannel(name: str) -> HTMLResponse:
        try:
            detail = await bridge.call(lambda daemon: daemon.detail(name))
        except SupertuneError as error:
            return await show("absent", name=name, why=str(error))
        return await show("superchannel", detail=detail)

    @router.get("/run")
    async def run(name: str) -> HTMLResponse:
        try:
            return await show("run", run=await find_run(name))
        except NotFoundError as error:
            return await show("absent", name=name, why=str(error))

    @router.get("/report")
    async def report(name: str) -> HTMLResponse:
        record = await find_run(name)
        html = await asyncio.to_thread(report_html, record)
        saving = {"Content-Disposition": f'attachment; filename="{report_name(record)}"'}
        return HTMLResponse(html.encode(errors="replace"), headers=_HEADERS | saving)

    return router
