"""The HTTP application: /v1, health, metrics and the page."""

import asyncio
from importlib.metadata import version

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.types import ASGIApp, Receive, Scope, Send

from supertune._daemon.orders import NotFoundError
from supertune._daemon.watchdog import Watchdog
from supertune._http.api_routes import change_routes, read_routes
from supertune._http.bridge import Bridge
from supertune._http.metrics import Scrape
from supertune._http.page_routes import static_routes, view_routes
from supertune._http.token_check import TokenCheck
from supertune_common.errors import InputError, SupertuneError, UnsafeError

# A body is parsed before its token is checked.
_MAX_BODY_BYTES = 1 << 20
_STATUSES = {NotFoundError: 404, InputError: 422, UnsafeError: 409, SupertuneError: 503}


class _HeadAsGet:
    """Load balancers and uptime monitors ask with HEAD. The server leaves the body out."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A copy, since the server looks at its own to tell whether to send a body.
        is_head = scope.get("method") == "HEAD"
        await self._app({**scope, "method": "GET"} if is_head else scope, receive, send)


def create_app(bridge: Bridge, tokens: TokenCheck, watchdog: Watchdog) -> FastAPI:
    # No /docs: those pages load their scripts from the internet.
    app = FastAPI(
        title="supertune",
        version=version("supertune"),
        docs_url=None,
        redoc_url=None,
        max_body_size=_MAX_BODY_BYTES,
    )
    app.add_middleware(_HeadAsGet)
    app.include_router(read_routes(bridge, tokens))
    app.include_router(change_routes(bridge, tokens))
    app.include_router(static_routes(tokens))
    app.include_router(view_routes(bridge, tokens))

    @app.exception_handler(SupertuneError)
    async def refused(request: Request, error: SupertuneError) -> JSONResponse:
        status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
        return JSONResponse({"detail": str(error)}, status)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> JSONResponse:
        # Without the input, which the default reply would echo.
        lines = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()]
        return JSONResponse({"detail": "; ".join(lines)}, 422)

    @app.get("/healthz", tags=["health"])
    async def healthz() -> JSONResponse:
        """200 while the loops advance, else 503. It needs no token."""
        trouble = watchdog.trouble()
        return JSONResponse({"status": trouble or "ok"}, 503 if trouble else 200)

    @app.get("/readyz", tags=["health"])
    async def readyz() -> JSONResponse:
        """200 once start-up and any recovery are over, while etcd answers. It needs no token."""
        why = watchdog.trouble() or await bridge.call(lambda daemon: daemon.unreadiness())
        return JSONResponse({"status": why or "ok"}, 503 if why else 200)

    @app.get("/metrics", tags=["health"], dependencies=[Depends(tokens.may_read)])
    async def metrics() -> Response:
        """Prometheus metrics."""
        scrape = await bridge.call(lambda daemon: Scrape.take(daemon, watchdog))
        return Response(await asyncio.to_thread(scrape.render), media_type=CONTENT_TYPE_LATEST)

    return app
