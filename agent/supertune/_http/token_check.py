"""Who may read, and who may change."""

import secrets
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from supertune._config.api import is_loopback

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


class TokenCheck:
    """Its two `may_` methods are dependencies of routes."""

    def __init__(self, token: str, *, is_local: bool) -> None:
        self._token, self._is_local = token.encode(), is_local

    def replace(self, token: str) -> bool:
        """From now on only this one counts. False if it is the one in force."""
        old, self._token = self._token, token.encode()
        return old != self._token

    async def may_change(self, given: Bearer) -> None:
        if given is None or not secrets.compare_digest(given.credentials.encode(), self._token):
            raise HTTPException(
                401,
                "this needs the API token, as `Authorization: Bearer TOKEN`",
                {"WWW-Authenticate": "Bearer"},
            )

    async def may_read(self, request: Request, given: Bearer) -> None:
        # A web page can point a name of its own at 127.0.0.1, so the name has to be local too.
        if not (self._is_local and is_loopback(request.url.hostname or "")):
            await self.may_change(given)
